"""What a panel promises: its error rate under weights, a perfect marker's p-value, its correction, and its terms."""

import numpy as np
import pandas as pd
import pytest
from helpers import consistent_with
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import special, stats

import jcaroc
from jcaroc.design.study_design import StudyDesign
from jcaroc.roc.panel import ranking, tails
from jcaroc.roc.panel.deviates import likelihood_root
from jcaroc.roc.panel.normal_null import draw_deviates

FEW = {"n_resamples": 40, "seed": 1}


def noise(count, cases, controls, seed=0):
    rng = np.random.default_rng(seed)
    n = cases + controls
    data = pd.DataFrame(rng.normal(size=(n, count))).add_prefix("m")
    return data.assign(ill=np.arange(n) < cases, a=rng.normal(size=n), b=rng.integers(0, 2, n))


def codes(notes):
    return [each.code for each in notes]


@pytest.mark.parametrize(("count", "mean"), [(0, 8.0), (2, 14.0), (9, 25.0), (40, 66.0)])
def test_the_likelihood_root_gives_a_poisson_tail(count, mean):
    """Each event counts against the marker, and a great many small terms make up the expected number."""
    root = likelihood_root(np.array([-1, 1e-7]), np.array([count, 1e7 * mean]), 1.0)
    assert special.ndtr(-root) == pytest.approx(stats.poisson.cdf(count, mean), rel=0.15)


def test_scores_part_people_at_the_groups_own_threshold_and_split_ties():
    is_case = np.arange(30) >= 20
    members = StudyDesign.of_independent_people(is_case).everybody

    def scores(places, quantile):
        return tails.threshold_scores(places, is_case, members, np.array([quantile]))

    assert_allclose(scores(np.arange(30), 0.3), -1.0 * (np.arange(30) < 22))
    assert_allclose(scores(np.arange(30), 0.8), np.arange(30) > 16)
    # Five cases share the floor, and two of them come before the third.
    assert_allclose(scores(np.arange(-24, 6).clip(0), 0.3), -0.4 * (np.arange(30) < 25))


def test_without_covariates_a_levels_test_is_the_precedence_test():
    data = noise(6, 60, 140)
    data.iloc[:, :6] += 0.4 * data.ill.to_numpy()[:, None]
    table = jcaroc.screen("m*", "1", data, status="ill").at(0.9, n_resamples=2000)
    markers = data.iloc[:, :6]
    n_below = (markers < np.sort(markers[data.ill], axis=0)[5]).sum()
    exact = stats.hypergeom.cdf(5, 200, 60, n_below)
    assert_allclose(table.p_value, exact.clip(1 / 2001), rtol=0.2)


@pytest.mark.parametrize("rows", [3, 500])
def test_drawn_deviates_are_standard_and_have_the_scores_correlation(rows):
    scores = np.random.default_rng(0).normal(size=(3, rows))[[0, 0, 1, 2]].astype(np.float32)
    unit = scores / np.linalg.norm(scores, axis=1, keepdims=True)
    assert_allclose(np.cov(draw_deviates(scores, 20_000, 0).T), unit @ unit.T, atol=0.04)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"direction": "either"},
        {"fixed": "specificity"},
        {"weights": "w"},
        {"frequencies": "w"},
        {"cluster": "family"},
    ],
)
def test_a_perfect_marker_gets_the_least_p_value(options):
    data = noise(12, 40, 160).assign(w=1 + np.arange(200) % 3, family=np.arange(200) // 2)
    data["m0"] += 10 * data.ill
    data["m1"] = data.m0.clip(5)
    data["m2"] = data.m0.mask(data.index % 9 == 0)
    panel = jcaroc.screen("m*", "a", data, status="ill", **options)
    table = panel.at([0.9, 0.1], n_resamples=199)
    assert_allclose(table.p_adjusted[:6], 1 / 200)
    assert_allclose(table.p_value[:6], table.p_value.min())
    if not options:
        assert_allclose(panel.auc((0.9, 1), n_resamples=199).p_adjusted[:3], 1 / 200)


def verified(seed, n, prevalence, gap=0.0):
    """Markers follow a first test. All with a high one are verified, and one in twelve of the rest."""
    rng = np.random.default_rng(seed)
    ill, trait = rng.random(n) < prevalence, rng.normal(size=n)
    data = pd.DataFrame(trait[:, None] + 0.7 * rng.normal(size=(n, 3))).add_prefix("m")
    data = data.assign(m0=data.m0 + gap * ill, ill=ill, w=np.where(trait + 1.6 * ill > 0.6, 1, 12))
    return jcaroc.screen("m*", "1", data[rng.random(n) < 1 / data.w], status="ill", weights="w")


@pytest.mark.parametrize(("n", "prevalence"), [(1000, 0.2), (700, 0.06)])
def test_useless_markers_are_rarely_called_when_weights_follow_them(n, prevalence):
    """In the smaller study, the thinly sampled people often include no case."""
    panels = (verified(seed, n, prevalence) for seed in range(50))
    called = sum((each.at(0.9, n_resamples=59).p_adjusted <= 0.05).any() for each in panels)
    assert consistent_with(called, 50, 0, 0.05)


def test_a_useful_marker_is_still_found_under_such_weights():
    table = verified(0, 2000, 0.2, gap=1.3).at(0.95, n_resamples=99)
    assert table.p_adjusted[0] == 0.01


def test_a_table_of_counts_has_the_p_values_of_its_people():
    data = noise(3, 40, 60).assign(count=1 + np.arange(100) % 4)
    people = data.loc[data.index.repeat(data["count"])]
    counted = jcaroc.screen("m*", "a", data, status="ill", frequencies="count", adapt=False)
    listed = jcaroc.screen("m*", "a", people, status="ill", adapt=False)
    assert_allclose(counted.at(0.8, **FEW).p_value, listed.at(0.8, **FEW).p_value, rtol=1e-4)


def test_copies_of_a_person_are_no_further_evidence():
    data = noise(4, 60, 120).rename_axis("id").reset_index()
    data.iloc[:, 1:5] += 0.3 * data.ill.to_numpy()[:, None]
    once = jcaroc.screen("m*", "1", data, status="ill").at(0.7, **FEW)
    copied = jcaroc.screen("m*", "1", pd.concat([data] * 5), status="ill", cluster="id")
    assert_allclose(
        special.ndtri(copied.at(0.7, **FEW).p_value), special.ndtri(once.p_value), atol=0.25
    )


def test_the_whole_curve_tells_a_true_winner_from_a_lucky_one():
    rng = np.random.default_rng(0)
    luck = rng.normal(size=(2, 150))
    estimates = 0.1 + 0.03 * luck[0].clip(-2.5, 2.5)
    estimates[0] = 0.19
    replicates = estimates + 0.03 * rng.normal(size=(200, 150))

    def corrected(deviate):
        deviates = np.r_[deviate, (0.5 * luck[0] + 0.87 * luck[1])[1:]]
        whole_curve = ranking.WholeCurve(deviates, 0.5)
        return ranking.corrected_for_picking(estimates, replicates, 1.0, whole_curve)[0]

    assert corrected(7.0) == pytest.approx(0.19, abs=0.001)
    assert corrected(1.5) < 0.13


def test_a_true_winner_keeps_its_estimate_at_a_level_and_the_best_of_the_rest_does_not():
    data = noise(40, 90, 240)
    data["m0"] += 0.9 * data.ill
    table = jcaroc.screen("m*", "a", data, status="ill").at(0.9, n_resamples=100)
    assert table.corrected[0] == pytest.approx(table.specificity[0], abs=0.005)
    lucky = table[1:].nlargest(1, "specificity").iloc[0]
    assert lucky.corrected - 0.1 < (lucky.specificity - 0.1) / 2


def crossed():
    """The product of two covariates drives the status and the markers. One marker has gaps."""
    data = noise(4, 0, 900)
    product = data.a * (data.b - 0.5)
    data["ill"] = np.random.default_rng(1).random(900) < special.expit(2.5 * product)
    data.iloc[:, :4] += product.to_numpy()[:, None]
    return data.assign(m1=data.m1.mask(data.index % 10 == 0))


def test_an_interaction_that_drives_the_status_joins_every_markers_formula():
    panel = jcaroc.screen("m*", "a + b", crossed(), status="ill")
    (added,) = panel.additions
    assert (added.model, added.terms, panel.covariates) == ("formula", "a:b", "a + b + a:b")
    assert "status depends on the interaction of a and b" in added.reason
    assert codes(panel.warnings) == ["markers_with_gaps"]
    table = panel.auc(**FEW)
    assert_frame_equal(table, jcaroc.screen("m*", "a * b", crossed(), status="ill").auc(**FEW))
    assert table.estimate.mean() == pytest.approx(0.5, abs=0.03)


def test_a_formula_that_is_kept_gets_one_warning_for_the_interaction():
    panel = jcaroc.screen("m*", "a + b", crossed(), status="ill", adapt=False)
    table = panel.auc(**FEW)
    assert not panel.additions
    assert codes(table.attrs["warnings"]) == ["status_has_interaction", "markers_with_gaps"]
    assert table.attrs["warnings"][0].endswith("a + b + a:b")
    assert table.estimate.mean() > 0.55


@pytest.mark.parametrize("n_bent", [1, 50])
def test_a_bend_in_any_marker_is_fitted_for_all(n_bent):
    data = noise(50, 200, 200)
    data.iloc[:, 50 - n_bent : 50] += 0.8 * data.a.to_numpy()[:, None] ** 2
    panel = jcaroc.screen("m*", "a + b", data, status="ill")
    assert "curved effect of a" in panel.additions[0].reason
    single = jcaroc.fit(f"m49 ~ {panel.covariates}", data, status="ill", adapt=False)
    assert panel.at(0.8, **FEW).specificity[49] == single.at(0.8, **FEW).specificity[0]
    (warning,) = jcaroc.screen("m*", "a + b", data, status="ill", adapt=False).warnings
    assert warning.code == "model_fails_check"
    assert warning.endswith(panel.covariates)


def test_beyond_the_samples_reach_the_limits_are_open_with_one_warning():
    data = noise(5, 40, 300)
    data["m0"] += 10 * data.ill
    panel = jcaroc.screen("m*", "a", data, status="ill")
    table = panel.at(0.99, **FEW)
    assert (table.lower == 0).all()
    assert (table.rank_lower == 1).all()
    assert (table.rank_upper == 5).all()
    assert codes(table.attrs["warnings"]) == ["level_out_of_reach"]
    assert panel.at(0.7, **FEW).rank_upper[0] == 1


@pytest.mark.parametrize(("cases", "level"), [(20, "80%"), (80, "90%")])
def test_the_default_level_is_within_reach(cases, level, tmp_path):
    panel = jcaroc.screen("m*", "1", noise(2, cases, 100), status="ill")
    panel.report(tmp_path / "panel.html", **FEW)
    assert f"at {level} sensitivity" in (tmp_path / "panel.html").read_text()
    assert "level_out_of_reach" not in codes(panel.warnings)
