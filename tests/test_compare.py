"""Comparisons at a level: the bagged limits, the sample's reach, and formulas that fail their check."""

import numpy as np
import pandas as pd
import pytest
from helpers import codes, consistent_with
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import ndtr

import jcaroc
from jcaroc.warn import quietly

FEW = {"n_resamples": 100}


def two_markers(seed=0, cases=150, controls=300, gaps=(1.5, 2.0), n_covariates=1):
    """Normal markers, correlated 0.6."""
    rng = np.random.default_rng(seed)
    ill = np.repeat([1, 0], [cases, controls])
    x = rng.normal(size=(len(ill), n_covariates))
    a, b = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], len(ill)).T + 0.3 * x.sum(axis=1)
    data = pd.DataFrame(x).add_prefix("x")
    return data.assign(ill=ill, a=a + gaps[0] * ill, b=b + gaps[1] * ill)


def test_the_default_limits_are_students_around_the_replicates_mean():
    pair = jcaroc.compare(["a ~ 1", "b ~ 1"], two_markers(), status="ill")
    levels = np.array([0.9, 0.8, 0.3])
    table = pair.at(levels, **FEW)
    bagged = pair.band(levels, monotone="none", **FEW).replicates.mean(axis=0)
    law = stats.t(2 * 150 * np.minimum(levels, 1 - levels), bagged, table.se)
    assert np.abs(bagged - table.difference).min() > 1e-4
    assert_allclose([table.lower, table.upper], law.interval(0.95))
    assert_allclose(table.p_value, 2 * law.cdf(0), atol=1e-6)
    assert table.attrs["method"]["centre"] == "bagged"


@pytest.mark.parametrize("confidence", [0.1, 0.5, 0.95, 0.999])
def test_the_limits_hold_the_difference_and_agree_with_the_test(confidence):
    data = two_markers(gaps=(1.5, 1.6), n_covariates=3)
    pair = jcaroc.compare(["a ~ x0 + x1 + x2", "b ~ x0"], data, status="ill")
    table = pair.at(np.arange(2, 99, 3) / 100, confidence_level=confidence, **FEW)
    assert table.difference.between(table.lower, table.upper).all()
    leaves_out_zero = (table.lower > 1e-9) | (table.upper < -1e-9)
    assert ((table.p_value < 1 - confidence) == leaves_out_zero).all()


def test_the_limits_cover_for_a_marker_and_a_score_of_it():
    """The marker misses a fifth of the cases, so that few of them lie near its threshold."""

    def specificity(gap, gap_if_missed):
        def shortfall(cut):
            return 0.8 * ndtr(gap - cut) + 0.2 * ndtr(gap_if_missed - cut) - 0.9

        return ndtr(optimize.brentq(shortfall, -9, 9))

    spread = np.hypot(1, 0.2)
    truth = specificity(2.7 / spread, 0.2 / spread) - specificity(2.5, 0)
    ill, covered = np.repeat([1, 0], [100, 300]), 0
    for seed in range(120):
        rng = np.random.default_rng(seed)
        a = 2.5 * ill * (rng.random(400) > 0.2) + rng.normal(size=400)
        data = {"ill": ill, "a": a, "b": a + 0.2 * (ill + rng.normal(size=400))}
        with quietly():
            row = jcaroc.compare(["a ~ 1", "b ~ 1"], data, status="ill").at(0.9, **FEW).iloc[0]
        covered += row.lower <= truth <= row.upper
    assert consistent_with(covered, 120, 0.95, 1)


def test_with_many_covariates_the_default_rejects_as_often_as_the_bootstrap():
    right, rejections = " + ".join(f"x{at}" for at in range(10)), {"auto": 0, "bootstrap": 0}
    for seed in range(30):
        data = two_markers(seed, 100, 200, (2.5, 1.8), 10)
        with quietly():
            pair = jcaroc.compare([f"a ~ {right}", f"b ~ {right}"], data, status="ill")
            for se in rejections:
                rejections[se] += pair.at(0.9, se=se, **FEW).p_value[0] <= 0.05
    assert rejections["auto"] >= rejections["bootstrap"] > 10


def of_markers(cases):
    data = two_markers(cases=cases, gaps=(0.0, 4.0))
    return jcaroc.compare(["a ~ x0", "b ~ x0"], data, status="ill")


def of_groups(cases):
    """Only the first group is small."""
    parts = two_markers(0, cases, gaps=(0.0, 0.0)), two_markers(1, 600, gaps=(4.0, 4.0))
    data = pd.concat([part.assign(site=at) for at, part in enumerate(parts)], ignore_index=True)
    return jcaroc.compare_groups("a ~ x0", data, status="ill", by="site")


@pytest.mark.parametrize("make", [of_markers, of_groups])
def test_beyond_reach_the_limits_are_open_and_no_test_rejects(make):
    pair, levels = make(60), [0.99, 0.8]
    for table in (pair.at(levels, **FEW), pair.band(levels, **FEW).table):
        far, near = table.itertuples()
        assert (far.lower, far.upper) == (-1, 1)
        assert far.p_value >= 0.99**60
        assert near.lower > 0
        assert near.p_value < 0.05
        assert codes(table).count("level_out_of_reach") == 1
    assert pair.at(0.99, se="bootstrap", **FEW).lower[0] > 0


@pytest.mark.parametrize("make", [of_markers, of_groups])
@pytest.mark.parametrize(("confidence", "is_open"), [(0.5, False), (0.95, True)])
def test_the_warning_of_reach_goes_with_the_open_limits(make, confidence, is_open):
    table = make(60).at(0.95, confidence_level=confidence, **FEW)
    assert (table.lower[0] == -1) == ("level_out_of_reach" in codes(table)) == is_open


@pytest.mark.parametrize("make", [of_markers, of_groups])
def test_the_default_band_and_levels_stay_within_reach(make):
    pair = make(45)
    band = pair.band(**FEW)
    assert 0.85 < band.table.sensitivity.max() < 0.95
    assert (band.table.upper - band.table.lower < 2).all()
    assert "95%" not in pair._repr_html_()
    pair.report(None, n_resamples=20)
    assert "level_out_of_reach" not in codes(pair)


def test_a_scores_gain_has_open_limits_beyond_reach():
    score = jcaroc.combine(["a", "b"], "x0", two_markers(cases=60), status="ill", base="a")
    far, near = score.added.at([0.99, 0.8], **FEW).itertuples()
    assert (far.lower, far.upper) == (-1, 1)
    assert -1 < near.lower < near.upper < 1


def bent():
    """Only `a` bends with the covariate."""
    data = two_markers(cases=400, controls=400)
    return data.assign(a=data.a + data.x0**2)


def test_only_the_marker_that_bends_gets_further_terms():
    pair = jcaroc.compare(["a ~ x0", "b ~ x0"], bent(), status="ill")
    assert pair.formulas == [jcaroc.fit("a ~ x0", bent(), status="ill").formula, "b ~ x0"]
    assert pair.formulas[0] != "a ~ x0"
    table = pair.at(0.8, **FEW)
    assert table.reference[0] == pair.formulas[0]
    assert len(table.attrs["additions"]) == 1
    assert "model_fails_check" not in codes(table)


@pytest.mark.parametrize(
    ("formulas", "adapt"), [(["b ~ x0", "a ~ x0"], False), (["a ~ 1", "a ~ x0"], True)]
)
def test_formulas_that_stay_as_written_carry_their_failed_check(formulas, adapt):
    pair = jcaroc.compare(formulas, bent(), status="ill", adapt=adapt)
    assert pair.formulas == formulas
    for result in (pair, pair.at(0.8, **FEW), pair.auc(**FEW), pair.band([0.8], **FEW)):
        assert "model_fails_check" in codes(result)


def test_each_group_gets_its_own_terms():
    straight = two_markers(1, 400, 400)
    data = pd.concat([straight.assign(site=0), bent().assign(site=1)], ignore_index=True)
    options = {"status": "ill", "by": "site"}
    groups = jcaroc.compare_groups("a ~ x0", data, **options)
    assert [each == "a ~ x0" for each in groups.formulas] == [True, False]
    as_written = jcaroc.compare_groups("a ~ x0", data, **options, adapt=False)
    assert as_written.formulas == ["a ~ x0"] * 2
    assert "model_fails_check" in codes(as_written.at(0.8, **FEW))
