"""Estimates, intervals, repairs and bands against their definitions."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import cohort, design, fitted, plain_estimate, resample_weights
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import expit, logit

import jcaroc
from jcaroc.engine.cpu import path
from jcaroc.roc.curve.monotone import bridge, monotone_on_grid, walk_estimates

Z = stats.norm.ppf(0.975)
LEVELS = [0.95, 0.5, 0.8, 0.1]
GRID = np.arange(5, 96) / 100


@pytest.mark.parametrize("decimals", [None, 0])
def test_one_categorical_covariate_gives_each_groups_quantile(decimals):
    data = cohort(decimals=decimals)
    roc = fitted(data, "marker ~ site")
    for level in LEVELS:
        groups = data[data.ill == 1].groupby("site").marker
        expected = groups.apply(np.quantile, round(1 - level, 9), method="inverted_cdf")
        assert_allclose(
            roc.rule(level, calibrate=None).thresholds({"site": list(expected.index)}),
            expected,
            rtol=1e-14,
        )


@pytest.mark.parametrize("decimals", [None, 1, 0])
def test_no_covariate_gives_the_empirical_curve_and_mann_whitney(decimals):
    data = cohort(decimals=decimals)
    cases, controls = data.marker[data.ill == 1].to_numpy(), data.marker[data.ill == 0].to_numpy()
    cuts = np.r_[np.unique(data.marker), np.inf][:, None]
    empirical = np.column_stack([(cases >= cuts).mean(axis=1), (controls < cuts).mean(axis=1)])
    roc = fitted(data, "marker ~ 1")
    outline = roc.curve(monotone="none").outline.to_numpy()
    assert (np.abs(outline[:, None] - empirical).max(axis=2).min(axis=1) < 1e-11).all()
    area = stats.mannwhitneyu(cases, controls).statistic / (150 * 350)
    assert roc.auc(n_resamples=20).estimate[0] == pytest.approx(area, abs=1e-11)
    assert roc.youden().youden[0] == pytest.approx((empirical.sum(axis=1) - 1).max(), abs=1e-7)
    best = roc.youden().iloc[0]
    found = roc.rule(best.sensitivity, calibrate=None).evaluate(data, status="ill").estimate
    assert_allclose(found, best[found.index], atol=1e-8)


@pytest.mark.parametrize("ties", ["split", "optimistic", "conservative"])
def test_tie_rules_follow_their_definition(ties):
    data = cohort(decimals=0)
    roc = fitted(data, ties=ties)
    planes = roc.coefficients(LEVELS).estimate.to_numpy().reshape(4, 3)
    expected = [
        plain_estimate(data, np.ones(500), *each, ties) for each in zip(planes, LEVELS, strict=True)
    ]
    assert_allclose(roc.at(LEVELS).specificity, expected)


def test_fixed_specificity_and_a_falling_marker_are_mirror_images():
    data = cohort(decimals=1)
    mirror = fitted(data.assign(marker=-data.marker, ill=1 - data.ill))
    for roc, sign in [
        (fitted(data, fixed="specificity"), -1),
        (fitted(data.assign(marker=-data.marker), fixed="specificity", direction="lower"), 1),
    ]:
        ours, theirs = roc.at(LEVELS, se="sample"), mirror.at(LEVELS, se="sample")
        assert_allclose(
            ours[["specificity", "sensitivity", "se"]], theirs[["sensitivity", "specificity", "se"]]
        )
        assert_allclose(
            roc.coefficients(LEVELS).estimate, sign * mirror.coefficients(LEVELS).estimate
        )
        assert_allclose(roc.curve().table.sensitivity, mirror.curve().table.specificity)


def test_arrays_give_what_a_formula_gives():
    data = cohort(decimals=0)
    ill, z = data.ill.to_numpy() == 1, design(data)[:, 1:]
    roc = jcaroc.fit_arrays(
        jnp.asarray(data.marker[ill]), data.marker[~ill], jnp.asarray(z[ill]), z[~ill]
    )
    pd.testing.assert_frame_equal(roc.at(LEVELS), fitted(data).at(LEVELS))
    assert_allclose(roc.thresholds(z[:3], 0.8), fitted(data).thresholds(data[:3], 0.8))


def test_intervals_follow_their_formulas():
    wald, logits = (
        fitted().at(LEVELS[:3], se="bootstrap", interval=each) for each in ("wald", "logit")
    )
    estimate, se = wald.specificity, wald.se
    assert_allclose(wald.lower, (estimate - Z * se).clip(0))
    assert_allclose(logits.upper, expit(logit(estimate) + Z * se / (estimate * (1 - estimate))))
    assert fitted().at(0.8, confidence_level=0.5).upper[0] < logits.upper[2]


def test_bootstrap_errors_are_the_spread_of_refits():
    data = cohort()
    roc, ill, options = fitted(data), data.ill == 1, {"se": "bootstrap", "n_resamples": 24}
    weights = resample_weights(roc, 24)
    quantiles = 1 - np.array(LEVELS)
    planes = jcaroc.quantile_regression(
        design(data[ill]), data.marker[ill], quantiles, weights=weights[:, ill]
    ).coefficients
    assert_allclose(roc.coefficients(LEVELS, **options).se, planes.std(axis=0, ddof=1).ravel())
    assert_allclose(
        roc.coefficient_band(LEVELS, n_resamples=24).table.se, planes.std(axis=0, ddof=1).ravel()
    )
    thresholds = roc.thresholds(data[:5], LEVELS[0], **options)
    assert_allclose(
        thresholds.upper - thresholds.threshold,
        Z * (planes[:, 0] @ design(data[:5]).T).std(axis=0, ddof=1),
    )
    replicates = roc.band(LEVELS, monotone="none", n_resamples=24).replicates
    assert_allclose(roc.at(LEVELS, monotone="roc", **options).se, replicates.std(axis=0, ddof=1))


def test_the_default_error_is_the_bootstraps_and_the_sample_one_is_refused_where_unsound():
    assert fitted().at([0.8, 0.995]).se_method.tolist() == ["bootstrap", "bootstrap"]
    with pytest.raises(jcaroc.InputError, match=r"does not exist at level 0\.995"):
        fitted().at(0.995, se="sample")
    with pytest.raises(jcaroc.InputError, match="independent"):
        fitted(strata="site").at(0.8, se="sample")


def walk(values, first, in_order):
    """The indices that Huang's walk keeps, one knot at a time."""
    kept = [first]
    for way in (1, -1):
        last = first
        for k in range(first + way, len(values) if way > 0 else -1, way):
            if in_order(way * (values[k] - values[last])):
                kept.append(last := k)
    return sorted(kept)


def test_replicates_get_each_repair_on_the_grid():
    data = cohort(decimals=1)
    roc, ill = fitted(data), data.ill == 1
    raw, repaired, ordered = (
        roc.band(monotone=each, n_resamples=24).replicates for each in ("none", "roc", "regression")
    )
    for before, after in zip(raw, repaired, strict=True):
        kept = walk(-before, 45, lambda rise: rise >= -1e-12)
        assert_allclose(after, np.interp(GRID, GRID[kept], before[kept]))
    for weights, after in zip(resample_weights(roc, 24)[:3], ordered, strict=False):
        planes = jcaroc.quantile_regression(
            design(data[ill]), data.marker[ill], 1 - GRID, weights=weights[ill]
        ).coefficients
        kept = walk(-planes, 45, lambda rise: (design(data) @ rise >= -1e-10).all())
        planes = np.column_stack([np.interp(GRID, GRID[kept], column[kept]) for column in planes.T])
        expected = [plain_estimate(data, weights, *each) for each in zip(planes, GRID, strict=True)]
        assert_allclose(after, expected)


def test_a_sloped_step_across_the_middle_is_left_as_it_is():
    roc = jcaroc.fit_arrays([1] * 2 + [2] * 7 + [3], [1] * 5 + [2] * 4 + [3])
    raw, repaired = (
        roc.at(GRID, monotone=each, n_resamples=2).specificity for each in ("none", "roc")
    )
    assert_allclose(repaired, raw)
    assert_allclose(raw, np.interp(GRID, [0, 0.1, 0.8, 1], [1, 0.9, 0.5, 0]))


@pytest.mark.parametrize("monotone", ["none", "roc", "regression"])
def test_bands_follow_their_formulas(monotone):
    roc = fitted()
    classic = roc.band(monotone=monotone, method="classic", n_resamples=256)
    estimate, replicates = classic.table.specificity.to_numpy(), classic.replicates
    assert_allclose(estimate, roc.at(GRID, monotone=monotone, n_resamples=2).specificity)
    se = replicates.std(axis=0, ddof=1)
    critical = np.quantile(
        (np.abs(replicates - estimate)[:, se > 0] / se[se > 0]).max(axis=1), 0.95
    )
    assert classic.critical_value == pytest.approx(critical)
    assert_allclose(classic.table.lower, (estimate - critical * se).clip(0, 1))

    angles, centre = (
        np.arcsin(np.sqrt((350 * each + 3 / 8) / 350.75)) for each in (replicates, estimate)
    )
    se = angles.std(axis=0, ddof=1).clip(1 / (2 * np.sqrt(350)))
    critical = np.quantile((np.abs(angles - angles.mean(axis=0)) / se).max(axis=1), 0.95)
    table = roc.band(monotone=monotone, n_resamples=256).table
    for limit, sign in ((table.lower, -1), (table.upper, 1)):
        assert_allclose(
            limit,
            (
                (np.sin((centre + sign * critical * se).clip(0, np.pi / 2)) ** 2 * 350.75 - 3 / 8)
                / 350
            ).clip(0, 1),
        )
    pd.testing.assert_frame_equal(classic.with_limits(method="stabilized").table, table)


def test_on_ties_the_band_takes_in_the_curve_repaired_on_its_grid():
    rounded = jcaroc.simulate.SCENARIOS["rounded"]
    widened = 0
    for seed in range(6):
        band = rounded.fit(rounded.draw(np.random.default_rng(seed), 150, 350)).band(
            n_resamples=256
        )
        ours, alone = band.table, replace(band, _second_centre=None).with_limits().table
        assert ((ours.lower <= alone.lower) & (ours.upper >= alone.upper)).all()
        widened += (ours.upper > alone.upper + 0.01).any()
    assert widened


def test_a_large_group_uses_a_grid_and_says_so(monkeypatch):
    data = cohort(cases=2500, controls=3000)
    whole = fitted(data)
    assert whole.curve().exact
    monkeypatch.setattr(path, "MAX_EXACT_ROWS", 1000)
    roc = fitted(data)
    curve = roc.curve(monotone="none")
    assert [each.code for each in curve.notes] == ["curve_on_grid"]
    assert not curve.exact
    on_grid = curve.table.set_index("sensitivity").specificity[LEVELS]
    assert_allclose(on_grid, whole.at(LEVELS).specificity)
    for monotone in ("roc", "regression"):
        assert_allclose(
            *(each.at(LEVELS, monotone=monotone).specificity for each in (roc, whole)), atol=0.005
        )
    assert roc.auc(n_resamples=2).estimate[0] == pytest.approx(
        whole.auc(n_resamples=2).estimate[0], abs=2e-4
    )


def test_results_print_in_a_terminal_and_in_jupyter():
    roc = fitted()
    assert f"{roc.at(0.9).specificity[0]:.1%}" in repr(roc.summary())
    assert "150 cases (ill = 1) and 350 controls" in repr(roc)
    band = roc.band(LEVELS)
    assert "simultaneous band" in repr(band)
    assert "<table" in band._repr_html_()


@pytest.mark.parametrize("ends", [(0.05, 0.95), (0.1, 0.4), (0.5, 0.9), (0.6, 0.9), (0.2, 0.5)])
def test_the_compiled_repair_is_the_plain_one(ends):
    quantiles = np.linspace(*ends, 19)
    raw = (quantiles + np.random.default_rng(0).normal(0, 0.05, (21, 19))).round(2)
    start = raw[:, np.argmin(np.abs(quantiles - 0.5))]
    knots, values, kept = walk_estimates(quantiles, raw, start)
    added = np.searchsorted(quantiles, 0.5, side="right")
    expected = np.delete(bridge(knots, values, kept), added, axis=1)
    assert not np.array_equal(raw, expected)
    for estimates in (raw, np.asfortranarray(raw)):
        assert_array_equal(monotone_on_grid(quantiles, estimates), expected)
