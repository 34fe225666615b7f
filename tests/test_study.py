"""Areas, comparisons, subgroups, sampling designs and checks of the model."""

import numpy as np
import pandas as pd
import pytest
from helpers import cohort, design, fitted, needs_shared, reference, resample_weights, study
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit
from scipy.stats import multivariate_normal, norm

import jcaroc
from jcaroc.model.base import solution_of
from jcaroc.simulate import SCENARIOS

LEVELS = [0.95, 0.5, 0.8, 0.1]
PEOPLE = pd.DataFrame({"age": [45, 70], "sex": ["f", "m"]})


@needs_shared
def test_areas_equal_proc_and_their_errors_are_near_delongs():
    pair = jcaroc.compare(["ca125 ~ 1", "ca199 ~ 1"], study("wieand_pancreas.csv"), status="status")
    for roc, area, se in zip(pair.models, (0.7055556, 0.8614379), (0.0468, 0.0306), strict=True):
        row = roc.auc().iloc[0]
        assert (row.estimate, row.se) == (
            pytest.approx(area, abs=1e-7),
            pytest.approx(se, rel=0.06),
        )
    assert pair.models[1].auc((0.8, 1)).estimate[0] == pytest.approx(0.0794118, abs=1e-7)
    row = pair.auc().iloc[0]
    assert (row.difference, row.se) == (
        pytest.approx(0.1558823, abs=2e-7),
        pytest.approx(0.0573, rel=0.06),
    )


def test_the_adjusted_area_is_the_integral_of_the_raw_curve():
    roc = fitted(cohort(decimals=1))
    middles = (np.arange(2000) + 0.5) / 2000
    estimates, options = (
        solution_of(roc).curves.at((1 - middles).round(12), "none"),
        {"n_resamples": 20},
    )
    assert roc.auc(**options).estimate[0] == pytest.approx(estimates.mean(), abs=3e-4)
    assert roc.auc((0.8, 1), **options).estimate[0] == pytest.approx(
        estimates[1600:].sum() / 2000, abs=3e-4
    )


def test_a_comparison_is_the_difference_on_shared_resamples():
    data = cohort()
    data["other"] = -data.marker + np.random.default_rng(1).normal(0, 2, 500)
    formulas = ["marker ~ age + sex", "other ~ age + sex", "marker ~ 1"]
    pair = jcaroc.compare(formulas, data, status="ill", direction=["higher", "lower", "higher"])
    first, *others = (each.band(LEVELS, monotone="none") for each in pair.models)
    table = pair.at(LEVELS, se="bootstrap")
    assert table.formula.tolist() == np.repeat(formulas[1:], 4).tolist()
    assert_allclose(
        table.difference,
        np.concatenate([each.table.specificity - first.table.specificity for each in others]),
    )
    replicates = np.hstack([each.replicates - first.replicates for each in others])
    assert_allclose(table.se, replicates.std(axis=0, ddof=1))
    assert ((table.p_value < 0.05) == (table.lower * table.upper > 0)).all()

    band = pair.band(LEVELS, monotone="none", method="classic")
    assert_allclose(band.replicates, replicates)
    assert ((band.table.lower < table.lower) & (band.table.p_value >= table.p_value - 0.01)).all()
    assert band.p_value < 0.01


def two_markers(seed=0, n=150):
    data = SCENARIOS["equal_markers"].draw(np.random.default_rng(seed), n, n)
    return data.assign(id=data.index)


def test_a_differences_error_is_that_of_the_binormal_formula():
    """Both errors are normal with correlation 0.5, and the cases' are shifted by 1.5."""
    n, levels = 4000, np.array([0.9, 0.7, 0.5])
    table = jcaroc.compare(["a ~ z", "b ~ z"], two_markers(n=n), status="status").at(
        levels, n_resamples=1000
    )

    def disagreement(cut):
        return 2 * (norm.cdf(cut) - multivariate_normal.cdf([cut, cut], cov=[[1, 0.5], [0.5, 1]]))

    expected = [
        np.sqrt((disagreement(cut + 1.5) + disagreement(cut) * slope**2) / n)
        for cut in norm.ppf(1 - levels)
        for slope in [norm.pdf(cut + 1.5) / norm.pdf(cut)]
    ]
    assert (table.se_method == "linear").all()
    assert_allclose(table.se, expected, rtol=0.15)  # the slopes rest on a hundred or so people


@pytest.mark.parametrize("scheme", ["multinomial", "exponential"])
def test_the_linear_part_follows_its_definition(scheme, monkeypatch):
    monkeypatch.setattr("jcaroc.roc.study._CELLS_AT_ONCE", 300)
    data, levels, count = two_markers(1), np.array([0.6, 0.9, 0.75]), 200
    data["id"], data["site"] = data.index % 130, data.index % 130 % 2
    data["w"] = np.random.default_rng(2).uniform(0.5, 2, len(data))
    design = {"cluster": "id", "strata": "site", "weights": "w"}
    pair = jcaroc.compare(["a ~ z", "b ~ 1"], data, status="status", **design)
    options = {"n_resamples": count, "resampling": scheme}
    ill, w = data.status.to_numpy(), data.w.to_numpy()
    drawn, signs = (resample_weights(pair.models[0], count, each).T for each in (scheme, "signs"))
    # Units are drawn among those of their stratum and kind, and so signs are centred there.
    units = data.groupby("id").agg(site=("site", "first"), ill=("status", "mean"))
    kind = [units.site, np.sign(units.ill) + np.floor(units.ill)]
    signs = pd.DataFrame(signs).groupby(data.id).first()
    signs = (signs - signs.groupby(kind).transform("mean")).to_numpy()[data.id]

    def terms(values, group):
        share = (w * group / (w * group).sum())[:, None]
        return share * (values - (share * values).sum(axis=0))

    def deviations(model, marker, x, level):
        residual = marker - x @ model.coefficients(level, **options).estimate.to_numpy()
        on = np.abs(residual) < 1e-9
        below = (residual < 0) & ~on
        call = below + on * (1 - level - np.average(below, weights=w * ill)) / np.average(
            on, weights=w * ill
        )
        share, score = terms(call[:, None], ~ill), terms(x * (call - (1 - level))[:, None], ill)
        rest = model.band([level], monotone="none", **options).replicates - drawn.T @ share
        slopes = np.linalg.lstsq(np.column_stack([np.ones(count), drawn.T @ score]), rest)[0][1:]
        return signs.T @ (share + score @ slopes)

    x = np.column_stack([np.ones(len(data)), data.z])
    expected = [
        np.std(
            deviations(pair.models[1], data.b.to_numpy(), x[:, :1], level)
            - deviations(pair.models[0], data.a.to_numpy(), x, level),
            ddof=1,
        )
        for level in levels
    ]
    inflation = solution_of(pair.models[0]).study.correction("multinomial").inflation
    assert 1 < inflation < np.sqrt(50 / 49)
    assert_allclose(pair.at(levels, **options).se, inflation * np.array(expected), rtol=1e-7)


def test_a_comparisons_limits_and_tests_agree():
    data = two_markers()
    pair = jcaroc.compare(["a ~ z", "z ~ 1", "a ~ z"], data, status="status")
    levels = [0.5, 0.9, 0.8, 0.5, 0.95]
    points, band = (
        pair.at(levels, n_resamples=500),
        pair.band(levels, monotone="none", n_resamples=500),
    )
    for table in (points, band.table):
        assert ((table.p_value < 0.05) == (table.lower * table.upper > 0)).all()
        assert (table.p_value[:5] < 0.05).any()
        assert (table.p_value[5:] == 1).all()
        assert table.iloc[0].equals(table.iloc[3])
    assert (band.table.lower <= points.lower).all()
    assert_allclose(band.table.se, points.se)
    assert band.p_value == band.table.p_value[:5].min()
    assert points.equals(pair.at(levels, n_resamples=500, batch=64))

    thrice = jcaroc.compare(pair.formulas, pd.concat([data] * 3), status="status", cluster="id")
    once = jcaroc.compare(pair.formulas, data, status="status", cluster="id").at(
        levels, n_resamples=500
    )
    pd.testing.assert_frame_equal(thrice.at(levels, n_resamples=500), once, atol=1e-9)
    assert_allclose(once.se, points.se * np.sqrt(150 / 149), atol=1e-9)


def test_on_material_ties_a_comparison_takes_the_bootstraps_error():
    pair = jcaroc.compare(["a ~ 1", "b ~ z"], two_markers().round({"a": 0}), status="status")
    table = pair.at(LEVELS, n_resamples=200)
    assert (table.se_method == "bootstrap").all()
    assert table.se.equals(pair.at(LEVELS, se="bootstrap", n_resamples=200).se)


def test_subgroups_equal_caroc():
    expected = reference("subgroups.csv")
    roc = jcaroc.fit("marker ~ z1 + z2", study("simulated.csv"), status="status")
    for level, rows in expected.groupby("sensitivity"):
        assert_allclose(
            roc.subgroups(rows, level, n_resamples=2).specificity, rows.specificity, atol=1e-7
        )


def test_subgroups_and_their_errors_equal_a_plain_logistic_regression():
    data = cohort(shift=0.5)
    roc, ill = fitted(data), data.ill.to_numpy() == 1

    def plain(weights, level):
        fit = jcaroc.quantile_regression(
            design(data[ill]), data.marker[ill], 1 - level, weights=weights[ill]
        )
        x = design(data[~ill])
        below = (data.marker[~ill] < x @ fit.coefficients[0]).to_numpy()
        return expit(
            design(PEOPLE)
            @ optimize.fsolve(lambda b: x.T @ (weights[~ill] * (below - expit(x @ b))), np.zeros(3))
        )

    table = roc.subgroups(PEOPLE, [0.8, 0.5], n_resamples=24)
    assert table.sensitivity.tolist() == [0.8, 0.5, 0.8, 0.5]
    assert_allclose(table.specificity[::2], plain(np.ones(500), 0.8), rtol=1e-6)
    assert_allclose(
        table.se[1::2],
        np.std([plain(each, 0.5) for each in resample_weights(roc, 24)], axis=0, ddof=1),
        rtol=1e-5,
    )
    band = roc.subgroup_bands(PEOPLE, [0.8, 0.5], monotone="none", n_resamples=24)[1]
    assert_allclose(band.table[["specificity", "se"]], table[["specificity", "se"]][2:])
    assert (band.table.lower < band.table.specificity).all()


def test_separated_subgroups_are_finite_and_noted():
    data = cohort()
    data.loc[(data.sex == "m") & (data.ill == 0), "marker"] -= 50
    table = fitted(data, "marker ~ sex").subgroups({"sex": ["m"]}, 0.9, n_resamples=24)
    assert [each.code for each in table.attrs["notes"]] == ["separation"]
    row = table.iloc[0]
    men = ((data.sex == "m") & (data.ill == 0)).sum()
    assert row.specificity == pytest.approx(
        (men + 0.5) / (men + 1), abs=1e-6
    )  # Firth's, when saturated
    assert row.lower < 1 - 3 / men


def test_repeating_every_row_under_one_cluster_changes_nothing():
    data = cohort(decimals=1).assign(id=range(500))
    once, thrice = fitted(data, cluster="id"), fitted(pd.concat([data] * 3), cluster="id")
    inflation = np.sqrt((150 / 149 + 350 / 349) / 2)
    assert_allclose(once.at(LEVELS).se, inflation * fitted(data).at(LEVELS).se)
    pd.testing.assert_frame_equal(thrice.at(LEVELS), once.at(LEVELS))
    pd.testing.assert_frame_equal(thrice.band(LEVELS).table, once.band(LEVELS).table)
    pd.testing.assert_frame_equal(
        *(each.subgroups(PEOPLE, 0.8, n_resamples=24) for each in (thrice, once))
    )
    assert fitted(pd.concat([data] * 3)).at(0.8, se="bootstrap").se[0] < 0.8 * thrice.at(0.8).se[0]


def test_whole_weights_estimate_what_repeated_rows_do_and_their_scale_is_nothing():
    data = cohort(decimals=1).assign(w=np.arange(500) % 3 + 1)
    weighted, repeated = (
        fitted(data, weights="w"),
        fitted(data.loc[data.index.repeat(data.w)], adapt=False),
    )
    assert_allclose(weighted.curve().table, repeated.curve().table, atol=1e-10)
    pd.testing.assert_frame_equal(
        fitted(data.assign(w=data.w * 1024), weights="w").at(LEVELS), weighted.at(LEVELS)
    )
    assert_allclose(
        fitted(data.assign(w=data.w / 10), weights="w").at(LEVELS).se, weighted.at(LEVELS).se
    )
    controls = data.w[data.ill == 0]
    assert weighted.band(LEVELS).effective_size == pytest.approx(
        controls.sum() ** 2 / (controls**2).sum()
    )


def test_bad_designs_are_refused():
    with pytest.raises(jcaroc.InputError, match="more than one stratum"):
        fitted(cluster="age", strata="site")
    with pytest.raises(jcaroc.InputError, match="'w' is negative"):
        fitted(cohort().assign(w=-1), weights="w")
    with pytest.warns(jcaroc.AnalysisWarning, match="only 3 clusters"):
        fitted(cluster="site")


def test_checks_of_the_model_equal_direct_counts():
    data = cohort(cases=2500, controls=3000)
    data.loc[[3000, 3001], "age"] = 90
    roc, cases = fitted(data), data[data.ill == 1]
    balance = roc.balance(0.8).set_index(["covariate", "group"])
    common = (
        (cases.marker > np.quantile(cases.marker, 0.2, method="inverted_cdf"))
        .groupby(cases.sex)
        .mean()
    )
    assert_allclose(balance.unadjusted["sex"], common)
    assert_allclose(balance.adjusted["sex"], 0.8, atol=0.003)
    assert balance.n["age"].sum() == 2500
    assert np.ptp(balance.unadjusted["age"]) > 0.25 > 0.06 > np.ptp(balance.adjusted["age"])
    assert roc.extrapolation().n_outside.tolist() == [2, 2]

    small = fitted()
    thresholds = (
        design(cohort())
        @ small.coefficients(np.arange(80, 90) / 100).estimate.to_numpy().reshape(10, 3).T
    )
    crossed = (np.diff(thresholds) > 1e-10).mean(axis=0)
    assert crossed.any()
    assert_allclose(small.crossing(np.arange(80, 90) / 100).share, crossed)


def test_the_coefficient_band_holds_the_true_slope_and_is_wider_than_intervals():
    table = fitted().coefficient_band(n_resamples=256).table.query("term == 'age'")
    assert ((table.lower < 0.05) & (table.upper > 0.05)).all()
    assert ((table.upper - table.estimate) / table.se > stats.norm.ppf(0.99)).all()
