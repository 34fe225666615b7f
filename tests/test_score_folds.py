"""A score's cross-validation: its folds, its choice of markers, and the estimates that follow."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, command, consistent_with, needs_shared
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit, ndtr, ndtri
from test_combine import DATA, FEW, NAMES, columns, combined, logistic, people

import jcaroc
from jcaroc import InputError
from jcaroc.roc.combination.lasso import LassoFits

MANY = people(0, 60, 120, np.r_[1.0, 0.9, 0.8, np.zeros(97)])


def test_the_area_is_that_of_cross_validation_by_hand():
    score, z = combined(), columns(DATA, [])
    residuals = DATA[NAMES].to_numpy() - z @ np.linalg.lstsq(z, DATA[NAMES])[0]
    final, areas = residuals @ score.weights.to_numpy(), []
    for repeat in score._learnt.folds.held[:3] == 1:
        left_out = DATA[NAMES].to_numpy() @ score.weights.to_numpy() - final
        for held in repeat:
            ranks = stats.rankdata(residuals @ logistic(DATA[~held])[2:]).astype(int)
            left_out[held] += np.sort(final)[ranks[held] - 1]
        roc = jcaroc.fit("s ~ age", DATA.assign(s=left_out), status="ill", adapt=False)
        areas.append(roc.auc(n_resamples=2).estimate[0])
    ours = [each.outline.area(0, 1) for each in score._learnt.repeats]
    assert_allclose(ours[:3], areas, atol=1e-9)
    assert score.auc(**FEW).estimate[0] == pytest.approx(np.mean(ours))


def test_folds_balance_the_groups_and_the_strata_and_keep_clusters_whole():
    data = DATA.assign(region=DATA.centre % 4)
    held = combined(data, strata="region")._learnt.folds.held
    assert held.shape == (20, 5, 240)
    assert (held.sum(axis=1) == 1).all()
    for rows in data.groupby(["ill", "region"]).indices.values():
        assert np.ptp(held[..., rows].sum(axis=2), axis=1).max() <= 1
    fold = combined(cluster="centre")._learnt.folds.held.argmax(axis=1)
    assert (pd.DataFrame(fold.T).groupby(DATA.centre).nunique() == 1).all(axis=None)
    assert len(np.unique(fold, axis=0)) == 20


@pytest.mark.parametrize("select", [None, 2, "lasso"])
def test_the_seed_fixes_the_folds(select):
    first, again, other = (
        combined(select=select, seed=seed).auc(**FEW).estimate[0] for seed in (1, 1, 2)
    )
    assert first == again != other


@pytest.mark.parametrize("select", [None, 3, "lasso"])
def test_nothing_in_a_fold_bears_on_its_own_weights(select, monkeypatch):
    """The status of a fold's people is shuffled, and the folds are kept."""
    data = MANY.filter(regex=r"^(m\d|ill|age)$")
    learnt = combined(data, select=select)._learnt
    monkeypatch.setattr("jcaroc.model.combination.learning.deal", lambda *_: learnt.folds)
    is_held = learnt.folds.held[0, 0] == 1
    data.loc[is_held, "ill"] = data.ill[is_held].to_numpy()[::-1]
    before, after = learnt._learnt.weights, combined(data, select=select)._learnt._learnt.weights
    assert_allclose(after[1], before[1], atol=0.01 if select == "lasso" else 1e-6)
    assert np.abs(after[2] - before[2]).max() > 0.1


def test_a_marker_that_one_case_has_teaches_nothing_about_that_case():
    rare = {f"r{at}": 1.0 * (DATA.index == at) for at in range(25)}
    area = combined(DATA.assign(**rare), ["m2", *rare]).auc(**FEW).iloc[0]
    assert area.estimate < 0.56 < 0.62 < area.apparent


def test_the_curve_the_band_and_the_points_agree():
    score, levels = combined(), [0.943, 0.871, 0.512, 0.113]
    points = score.at(levels, monotone="roc", **FEW).specificity
    curve = score.curve().table
    assert_allclose(np.interp(levels, curve.sensitivity, curve.specificity), points, atol=1e-3)
    assert_allclose(score.band(levels, **FEW).table.specificity, points)
    assert curve.specificity.is_monotonic_decreasing


def test_the_estimate_in_the_tail_is_not_flattered_by_many_covariates():
    shifts, errors = np.array([1.2, 0.9, 0.0]), []
    for seed in range(80):
        idle = np.random.default_rng([1, seed]).normal(size=(5, 300))
        data = people(seed, 100, 200, shifts).assign(**dict(zip("uvwxy", idle, strict=True)))
        score = combined(data, covariates="age + u + v + w + x + y")
        truth = ndtr(score.weights @ shifts / np.linalg.norm(score.weights) - ndtri(0.95))
        errors.append(score.at(0.95, n_resamples=2)[["specificity", "apparent"]].iloc[0] - truth)
    honest, apparent = np.mean(errors, axis=0)
    assert honest < 0.02 < 0.04 < apparent


def table_of_counts(counts):
    rows = [
        (*tests, ill, n)
        for tests, sizes in counts.items()
        for ill, n in zip((1, 0), sizes, strict=True)
    ]
    return pd.DataFrame(rows, columns=["a", "b", "ill", "n"])


def pairs_in_order(values, ill):
    return (
        stats.mannwhitneyu(values[ill == 1], values[ill == 0]).statistic
        / ill.sum()
        / (1 - ill).sum()
    )


@pytest.mark.parametrize("as_counts", [False, True])
def test_two_yes_or_no_tests_keep_their_area_and_their_rule(as_counts):
    table = table_of_counts(
        {(0, 0): (635, 963), (0, 1): (171, 21), (1, 0): (161, 15), (1, 1): (33, 1)}
    )
    data = table.loc[table.index.repeat(table.n)]
    given, options = (table, {"frequencies": "n"}) if as_counts else (data, {})
    score = combined(given, ["a", "b"], "1", base="a", **options)
    area = pairs_in_order(data.a + data.b, data.ill)
    assert score.auc(**FEW).estimate[0] == pytest.approx(area, abs=0.003)
    gain = area - pairs_in_order(data.a, data.ill)
    assert score.added.auc(**FEW).difference[0] == pytest.approx(gain, abs=0.003)
    assert (score.rule(0.35).classify(table).positive == (table.a + table.b > 0)).all()


def test_the_gain_over_a_graded_or_a_useless_base_is_not_inflated():
    rng = np.random.default_rng(0)
    ill = 1 * (rng.random(1000) < 0.4)
    grades = (rng.choice([1, 2, 3], 1000, p=each) for each in ([0.2, 0.5, 0.3], [0.55, 0.25, 0.2]))
    data = pd.DataFrame({"ill": ill, "grade": np.where(ill, *grades), "m": rng.normal(ill)})
    score = combined(data, ["grade", "m"], "1", base="grade")
    gain = pairs_in_order(score.scores(data), ill) - pairs_in_order(data.grade, ill)
    assert score.added.auc(**FEW).difference[0] == pytest.approx(gain, abs=0.01)
    studies = (people(seed, 120, 180, [0.0, 1.0]) for seed in range(40))
    gains = [combined(each, base="m0").added.auc(n_resamples=2).difference[0] for each in studies]
    assert max(gains) < 0.4  # where the truth is 0.26


def test_the_best_have_the_largest_score_statistics_and_the_base_stays():
    score = combined(MANY, base="m50", select=4)
    x, markers = columns(MANY, ["m50"]), MANY.filter(like="m").drop(columns="m50")
    risk = expit(x @ logistic(MANY, ["m50"]))
    variance = risk * (1 - risk)
    residuals = markers - x @ np.linalg.solve((x.T * variance) @ x, (x.T * variance) @ markers)
    statistics = ((MANY.ill - risk) @ residuals) ** 2 / (variance @ residuals**2)
    assert set(score.added.markers) == set(statistics.nlargest(4).index)
    assert_allclose(score.weights, logistic(MANY, score.markers)[2:], rtol=1e-5)
    assert score.selection["m50"] == 1
    assert score.selection.sum() == pytest.approx(5)
    assert len(score.selection) == 100
    assert score.selection.is_monotonic_decreasing
    with pytest.raises(InputError, match="no valid limits"):
        score.weight_limits()


@pytest.mark.parametrize("select", [2, "lasso"])
def test_a_constant_or_a_copy_among_the_candidates_does_no_harm(select):
    data = DATA.assign(m3=2 * DATA.m0, m4=7.0, m5=DATA.age / 3, m6=(88.4 * DATA.m0).round(3))
    score = combined(data, select=select)
    assert not {"m4", "m5"} & set(score.markers)
    assert "m1" in score.markers
    plain = combined(select=select).auc(**FEW).estimate[0]
    assert score.auc(**FEW).estimate[0] == pytest.approx(plain, abs=0.01)


def test_the_lasso_is_the_minimum_that_a_general_optimiser_finds():
    x = np.column_stack(
        [np.ones(180), stats.zscore(MANY[["age", *(f"m{at}" for at in range(12))]])]
    )
    y, weight = MANY.ill.to_numpy(), MANY.w.to_numpy()
    fits = LassoFits(x.T, 2, y, weight[None])
    fits.solve(0, 2.0, 1e-14)
    share = np.average(y, weights=weight)
    penalty = 2.0 * np.sqrt(weight.sum() * share * (1 - share)) * (np.arange(14) >= 2)

    def loss(parts):
        log_odds = x @ (parts[:14] - parts[14:])
        return weight @ (np.logaddexp(0, log_odds) - y * log_odds) + np.tile(penalty, 2) @ parts

    found = optimize.minimize(
        loss, np.zeros(28), jac="3-point", bounds=[(0, None)] * 28, tol=1e-13
    ).x
    assert_allclose(fits.coefficients[0], found[:14] - found[14:], atol=1e-4)
    assert 2 < np.count_nonzero(fits.coefficients[0]) < 14


def test_the_lasso_finds_the_real_markers_and_does_not_shrink_the_base():
    score = combined(MANY, base="m50", select="lasso")
    assert {"m0", "m1", "m2", "m50"} <= set(score.markers)
    assert len(score.markers) < 30
    fixed = MANY[score.added.markers].to_numpy() @ score.weights[score.added.markers].to_numpy()
    x, y = columns(MANY, ["m50"]), MANY.ill.to_numpy()
    found = optimize.minimize(
        lambda b: np.sum(np.logaddexp(0, x @ b + fixed) - y * (x @ b + fixed)), np.zeros(3)
    )
    assert score.weights["m50"] == pytest.approx(found.x[2], abs=1e-3)


@pytest.mark.parametrize("select", [3, "lasso"])
def test_chosen_useless_markers_are_found_useless(select):
    areas = pd.concat(
        combined(people(seed, 40, 80, np.zeros(40)), select=select).auc(**FEW) for seed in range(20)
    )
    assert abs(areas.estimate.mean() - 0.5) < 0.04 < 0.12 < areas.apparent.mean() - 0.5
    assert consistent_with(((areas.lower < 0.5) & (areas.upper > 0.5)).sum(), 20, 0.93, 1)


def test_the_test_allows_for_the_choice_and_finds_a_real_marker():
    def rejects(seed, shift):
        data = people(seed, 50, 100, np.r_[1.0, shift, np.zeros(38)])
        return combined(data, base="m0", select=3).added.test().p_value[0] <= 0.05

    assert consistent_with(sum(rejects(seed, 0) for seed in range(40)), 40, 0.03, 0.07)
    assert sum(rejects(seed, 1.0) for seed in range(5)) >= 4


def test_too_many_markers_are_refused_with_advice_that_runs():
    with pytest.raises(
        InputError, match=r"too few cases: 60 for 100 markers.*select=5 \(--select 5\)"
    ):
        combined(MANY)
    with pytest.raises(InputError, match="a number up to 57"):
        combined(MANY, base="m0", select=58)
    wide = people(0, 300, 300, np.zeros(201))
    with pytest.raises(InputError, match=r"may have 200 coefficients.*select=5"):
        combined(wide)


def test_gaps_that_leave_few_people_with_every_candidate_are_refused():
    is_kept = np.random.default_rng(0).random((180, 100)) > 0.02
    data = MANY.assign(**MANY.filter(like="m").where(is_kept))
    with pytest.raises(InputError, match=f"only {is_kept.all(axis=1).sum()} of 180 do"):
        combined(data, select=3)
    with pytest.raises(InputError, match="no values of 'm9'"):
        combined(MANY.assign(m9=np.nan), select=3)


@pytest.mark.parametrize("digits", [9, 0])
def test_a_shortlist_from_a_panel_of_the_same_people_is_refused(digits):
    data, other = (people(seed, 100, 200, np.zeros(12)).round(digits) for seed in (0, 1))
    table = jcaroc.screen("m*", "age", data, status="ill").auc(n_resamples=10)
    best = table.sort_values("rank").marker[:5]
    for shortlist in best, list(best), ["w", *best], table.nsmallest(5, "rank").marker.to_numpy():
        with pytest.raises(InputError, match=r"are 5 of the 12 .*select=5"):
            combined(data.sample(frac=1, random_state=0), shortlist)
    with pytest.raises(InputError, match=r"5 of the 12 .*select=2"):
        combined(data[20:], best, "1", select=2)
    with pytest.raises(InputError, match="base has 1 of the 12"):
        combined(data, base=best[:1], select=2)
    assert combined(other, best).markers == list(best)
    assert len(combined(data, table.marker, select=5).markers) == 5
    assert {type(name) for name in combined(other, best).markers} == {str}


@pytest.mark.parametrize("select", [3, "lasso"])
def test_a_scores_own_choice_is_such_a_shortlist(select):
    score = combined(MANY, base="m50", select=select)
    for shortlist in score.markers, score.weights.index, score.selection.index[:4]:
        with pytest.raises(InputError, match="of the 99 that were ranked on these same people"):
            combined(MANY, shortlist)
    with pytest.raises(InputError, match="of the 99"):
        combined(MANY, score.added.markers)
    other = people(1, 60, 120, np.zeros(100))
    assert combined(other, score.markers).markers == score.markers
    assert combined(MANY, ["m0", "m50"], base=score.base).base == ["m50"]


def test_the_advice_on_a_long_shortlist_runs():
    score = combined(MANY, select=2)
    with pytest.raises(InputError, match="select=58"):
        combined(MANY, score.selection.index[:80])
    assert len(combined(MANY, score.selection.index, select=58).markers) == 58


@pytest.mark.parametrize(("shifts", "least", "most"), [([2, 1.5, 0], 1, 1.01), ([0] * 8, 1.2, 1.8)])
def test_an_areas_error_grows_only_as_far_as_it_rests_on_learning(shifts, least, most):
    scores = [combined(people(seed, shifts=np.array(shifts))) for seed in range(8)]
    ratios = [each.auc(**FEW).se[0] / each._learnt.left_out.auc(**FEW).se[0] for each in scores]
    assert least <= np.mean(ratios) < most


def test_the_lasso_gives_a_marker_in_two_units_one_weight():
    score = combined(DATA.assign(m3=-10 * DATA.m1), select="lasso")
    assert score.selection["m3"] == 0
    assert score.selection["m1"] == 1


def test_the_command_selects_and_its_page_says_how(tmp_path):
    MANY.to_csv(tmp_path / "study.csv", index=False)
    line = (
        "--markers m* --base m0 --covariates age --status ill --levels 0.9 --resamples 50 --seed 3"
    )
    code, _, err = command(
        "combine", tmp_path / "study.csv", *line.split(), "--select", 2, "--out", tmp_path / "out"
    )
    assert code == 0, err
    stored = json.loads((tmp_path / "out" / "results.json").read_text())
    score = combined(MANY, base="m0", select=2, seed=3, adapt=True)
    assert [each["marker"] for each in stored["weights"]] == score.markers
    assert [each["share_of_folds"] for each in stored["selection"]] == score.selection.tolist()
    assert stored["areas"][0]["estimate"] == pytest.approx(score.auc(**FEW).estimate[0])
    text = re.sub(r"<[^>]*>", " ", html.unescape((tmp_path / "out" / "report.html").read_text()))
    assert "How often each marker was chosen" in text
    assert "Of 99 candidates, we kept the 2 with the largest" in text
    assert "chosen anew in each of 1,999 permutations" in text
    assert ", chosen from 99 candidates, to m0 changes" in text
    assert "Wald's limits" not in text
    assert "m57" not in text
    assert "Regression shrinkage" in combined(select="lasso").report(None, 0.9, **FEW).html


def test_a_panels_page_shows_how_to_combine_its_best_markers():
    panel = jcaroc.screen("m*", "age", DATA, status="ill")
    assert "--select 5" in panel.report(None, n_resamples=20).html


@needs_shared
def test_the_tutorials_real_study_gives_its_table(monkeypatch):
    page = (Path(__file__).parents[1] / "docs/tutorials/combining-markers.md").read_text("utf-8")
    monkeypatch.chdir(SHARED / "data")
    made = {}
    exec(re.findall(r"```python\n(.*?)```", page, re.S)[-1], made)
    assert len(made["analytes"]) == 127
    for name in "best", "lasso":
        score = made[name]
        area, gain = score.auc().iloc[0], score.added.auc().iloc[0]
        row = re.search(rf"\| `{name}` \|(.*)", page)[1]
        found = [len(score.markers), *area[["apparent", "estimate", "lower", "upper"]]]
        found += list(gain[["difference", "lower", "upper"]])
        assert_allclose(found, list(map(float, re.findall(r"[\d.]+", row))), atol=0.001)
        assert (score.selection[["Cystatin_C", "VEGF"]] == 1).all()
