"""A score's weights, rules, reports and refusals, against brute force and closed forms."""

import html
import json
import re

import docx
import numpy as np
import pandas as pd
import pytest
from helpers import codes, command, consistent_with, needs_shared, study
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import expit, ndtr

import jcaroc
from jcaroc import InputError
from jcaroc.model.base import solution_of

FEW = {"n_resamples": 50}
SHIFTS = np.array([1.0, 0.7, 0.0])


def people(seed=0, cases=80, controls=160, shifts=SHIFTS):
    """Given age, the markers are independent and normal."""
    rng = np.random.default_rng(seed)
    ill = np.arange(cases + controls) < cases
    age = rng.normal(60 + 3 * ill, 10)
    markers = np.outer(ill, shifts) + age[:, None] / 20 + rng.normal(size=(len(ill), len(shifts)))
    table = pd.DataFrame(markers).add_prefix("m")
    return table.assign(
        ill=ill, age=age, centre=rng.integers(40, size=len(ill)), w=rng.uniform(1, 4, len(ill))
    )


DATA, NAMES = people(), ["m0", "m1", "m2"]


def combined(data=DATA, markers="m*", covariates="age", **options):
    return jcaroc.combine(markers, covariates, data, **{"status": "ill", "adapt": False} | options)


def left_out(score):
    return solution_of(score._roc).dataset.marker


def columns(data, names):
    return np.column_stack([np.ones(len(data)), data.age - 60, data[names]])


def logistic(data, names=NAMES, weight=1.0, firth=False):
    """The coefficients, by a general optimiser."""
    x, y = columns(data, names), data.ill.to_numpy()

    def loss(b):
        log_odds = x @ b
        information = (x.T * (expit(log_odds) * expit(-log_odds))) @ x
        penalty = np.linalg.slogdet(information)[1] / 2 if firth else 0
        return np.sum(weight * (np.logaddexp(0, log_odds) - y * log_odds)) - penalty

    return optimize.minimize(loss, np.zeros(x.shape[1]), jac="3-point", tol=1e-9).x


@pytest.mark.parametrize("weights", [None, "w"])
def test_the_weights_are_logistic_coefficients_in_the_markers_order_and_units(weights):
    expected = logistic(DATA, weight=DATA.get(weights, 1.0))[2:]
    data = DATA.assign(raw=np.exp(DATA.m1), m0=1e6 * DATA.m0 + 1e9)
    score = combined(data, ["m2", "log(raw)", "m0"], weights=weights)
    assert list(score.weights.index) == ["m2", "log(raw)", "m0"]
    assert_allclose(score.weights, expected[::-1] / [1, 1, 1e6], rtol=1e-5)


def test_separated_groups_get_firths_weights_and_a_far_outlier_does_not():
    data = DATA.assign(m0=DATA.m0 + 8 * DATA.ill)
    score = combined(data)
    assert [each.code for each in score.notes] == ["separation"]
    assert_allclose(score.weights, logistic(data, firth=True)[2:], rtol=1e-3)
    assert score.auc(**FEW).attrs["method"]["score"] == "firth"
    far = DATA.assign(m0=DATA.m0.mask(DATA.index == 0, 1e5))
    score = combined(far)
    assert "skewed_marker" in codes(score)
    assert not score.notes
    assert_allclose(score.weights, logistic(DATA[1:])[2:], rtol=1e-4)


@pytest.mark.parametrize("seed", range(9))
def test_firths_fit_is_as_high_as_a_general_optimisers_on_skewed_and_separated_data(seed):
    rng, data = np.random.default_rng(seed), people(seed, 40, 60, [2.5, 0.5, 0])
    data = data.assign(m0=np.exp(1.5 * data.m0))
    if seed % 3 == 0:
        data["m0"] += data.ill * data.m0.max()
    else:
        data["m2"] = data.ill * (data.index % 8 == 0)
    if seed % 3 == 2:
        data.loc[rng.integers(100), "m1"] = 1e4
    model = combined(data)._learnt.risk_model
    x, y = model.columns, data.ill.to_numpy()

    def loss(b):
        information = (x.T * (expit(x @ b) * expit(-x @ b))) @ x
        return np.sum(np.logaddexp(0, x @ b) - y * (x @ b)) - np.linalg.slogdet(information)[1] / 2

    starts = np.outer([0, 0.5, 2], model.coefficients)
    with np.errstate(all="ignore"):
        best = np.nanmin([optimize.minimize(loss, each).fun for each in starts])
    assert model.is_separated
    assert loss(model.coefficients) <= best + 1e-5


def test_a_marker_that_only_cases_have_does_not_displace_a_skewed_one():
    rng, ill = np.random.default_rng(3), np.arange(100) < 40
    afp = np.exp(np.where(ill, rng.normal(5, 2, 100), rng.normal(2, 0.8, 100))).round(1)
    data = pd.DataFrame({"ill": ill, "afp": afp, "other": rng.normal(0.5 * ill)})
    data["mutation"] = ill & (data.index % 8 == 0)
    without, together = (
        combined(data, markers, "1").auc(**FEW).estimate[0]
        for markers in (["afp", "other"], ["afp", "other", "mutation"])
    )
    assert together == pytest.approx(without, abs=0.025)


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"weights": "w", "cluster": "centre"}])
def test_the_weights_limits_are_those_of_the_model_or_of_the_sandwich(options):
    weight = DATA.get(options.get("weights"), np.ones(len(DATA)))
    x, weight = columns(DATA, NAMES), np.asarray(weight)
    risk = expit(x @ logistic(DATA, weight=weight))
    weighted, residual = x.T * weight * risk * (1 - risk), weight * (DATA.ill.to_numpy() - risk)
    variance, freedom = np.linalg.inv(weighted @ x), np.inf
    is_clustered = "cluster" in options  # and so has a small allowance for unequal clusters
    if options:
        # Each unit's part is one Newton step of the fit without it.
        units = DATA.groupby(DATA.get(options.get("cluster"), DATA.index)).indices.values()
        steps = np.array(
            [
                np.linalg.solve(weighted @ x - weighted[:, own] @ x[own], residual[own] @ x[own])
                for own in units
            ]
        )
        variance = np.cov(steps.T) * len(steps)
        of_tails = (steps**4).sum(axis=0) / (steps**2).sum(axis=0) ** 2 - 2 / (len(steps) + 2)
        freedom = 1 / of_tails[2:].clip(is_clustered / (len(steps) - 1))
    found = combined(**options, direction="lower").weight_limits()
    assert_allclose(found.weight, -logistic(DATA, weight=weight)[2:], rtol=1e-5)
    assert_allclose(found.se, np.sqrt(variance.diagonal()[2:]), rtol=1e-4)
    for margin in found.upper - found.weight, found.weight - found.lower:
        expected = stats.t.ppf(0.975, freedom)
        assert_allclose(margin / found.se, expected, rtol=0.02 if is_clustered else 1e-4)


@pytest.mark.parametrize("select", [None, 2])
def test_case_control_weights_leave_the_test_as_it_is(select):
    """They move only the intercept. Taken as they are, they would let a few controls decide the variance."""
    data = people(0, 60, 140, np.r_[1.5, np.zeros(6)])
    data["w"] = np.where(data.ill, 1, 20)
    plain, weighted = (
        combined(data, base="m0", select=select, weights=each).added.test() for each in (None, "w")
    )
    assert_allclose(weighted.statistic, plain.statistic, rtol=1e-5)
    assert_allclose(weighted.p_value, plain.p_value, atol=0.01)  # the permutations are centred anew


def test_a_gain_has_the_bootstraps_error_by_default():
    assert combined(base="m0").added.at(0.9, **FEW).se_method[0] == "bootstrap"


def test_a_bands_other_limits_keep_the_allowance():
    score = combined()
    levels = np.arange(1, 10) / 10
    found = score.band(levels, **FEW).with_limits(confidence_level=0.8).table
    pd.testing.assert_frame_equal(found, score.band(levels, confidence_level=0.8, **FEW).table)


def test_the_estimate_is_that_of_new_people_where_the_apparent_one_is_far_too_high():
    shifts, errors = np.r_[SHIFTS, np.zeros(9)], []
    for seed in range(60):
        score = combined(people(seed, 60, 120, shifts))
        truth = ndtr(score.weights @ shifts / np.linalg.norm(score.weights) / np.sqrt(2))
        errors.append(score.auc(n_resamples=2)[["estimate", "apparent"]].iloc[0] - truth)
    honest, apparent = np.mean(errors, axis=0)
    assert abs(honest) < 0.015 < 0.04 < apparent


@pytest.mark.parametrize("options", [{}, {"cluster": "centre"}])
def test_left_out_scores_of_graded_markers_are_values_that_the_score_takes(options):
    data = DATA.assign(m0=DATA.m0 > 3.5, m1=DATA.m1.round())
    score = combined(data, ["m0", "m1"], "1", **options)
    assert set(left_out(score).round(9)) <= set(score.scores(data).round(9))
    area = score.auc(**FEW).iloc[0]
    assert area.estimate == pytest.approx(area.apparent, abs=0.01)  # broken ties would cost 0.05


def test_a_threshold_on_the_assays_floor_calls_those_people_positive():
    data = DATA.assign(**DATA[NAMES].clip(4.2))
    at_floor = (data[["m0", "m1"]] == 4.2).all(axis=1)
    assert at_floor[data.ill].mean() > 0.15
    for direction in ("higher", "lower"):
        rule = combined(data, ["m0", "m1"], "1", direction=direction).rule(0.9, calibrate="mean")
        assert rule.classify(data).positive[at_floor].all()
        assert rule.remaining.estimate.iloc[0] == 0


def test_the_statistic_is_the_generalised_score_statistic():
    x, new = columns(DATA, ["m1"]), DATA[["m0", "m2"]].to_numpy()
    weight = DATA.w.groupby(DATA.ill).transform(lambda each: each * each.sum() / (each**2).sum())
    risk = expit(x @ logistic(DATA, ["m1"], weight))
    weighted = x.T * (weight.to_numpy() * risk * (1 - risk))
    parts = (new - x @ np.linalg.solve(weighted @ x, weighted @ new)) * (
        weight * (DATA.ill - risk)
    ).to_numpy()[:, None]
    expected = parts.sum(axis=0) @ np.linalg.solve(parts.T @ parts, parts.sum(axis=0))
    found = combined(base="m1", weights="w").added.test().iloc[0]
    assert (found.statistic, found.df) == (pytest.approx(expected, rel=1e-5), 2)
    found = combined(base=["m0", "m1"]).added.test().iloc[0]
    assert found.p_value == pytest.approx(stats.chi2.sf(found.statistic, 1), rel=0.05)


def test_copies_within_a_cluster_are_no_further_evidence():
    data = DATA.assign(id=DATA.index)
    once, often = (
        combined(each, base=["m0", "m2"], cluster="id") for each in (data, pd.concat([data] * 5))
    )
    assert_allclose(once.added.test(), often.added.test(), rtol=1e-5)
    assert_allclose(left_out(often)[: len(data)], left_out(once))


def test_a_marker_that_only_follows_a_very_skewed_one_adds_nothing():
    rejected = 0
    for seed in range(60):
        data = people(seed, 400, 800, [1.2, 0.0])
        level = data.m0 - data.age / 20
        data = data.assign(m0=np.exp(1.3 * level), m1=level + data.m1)
        rejected += combined(data, base="m0").added.test().p_value[0] <= 0.05
    assert consistent_with(rejected, 60, 0.03, 0.07)


def test_a_rule_keeps_its_promise_where_that_of_the_apparent_score_does_not():
    shifts, reached = np.r_[SHIFTS, np.zeros(9)], []
    for seed in range(40):
        data = people(seed, 60, 120, shifts)
        score = combined(
            data.assign(**data.filter(like="m").sub(data.age / 20, axis=0)), covariates="1"
        )
        naive = jcaroc.fit(
            score.formula,
            data.filter(like="m").sub(data.age / 20, axis=0).join(data.ill),
            status="ill",
        )
        cuts = [each.rule(0.9, calibrate="mean").coefficients.iloc[0] for each in (score, naive)]
        reached.append(
            ndtr((score.weights @ shifts - np.array(cuts)) / np.linalg.norm(score.weights))
        )
    ours, theirs = np.mean(reached, axis=0)
    assert theirs < 0.88 < 0.89 < ours < 0.92


def test_the_command_saves_a_rule_that_runs_on_the_markers_own_columns(tmp_path):
    data = DATA.assign(**{"CA 19-9": np.exp(DATA.m0)}).drop(columns="m0")
    data.to_csv(tmp_path / "study.csv", index=False)
    markers = ["log(CA 19-9)", "pmax(m1, 2)", "scale(m2)"]
    line = [
        "--markers",
        ",".join(markers),
        "--base",
        markers[0],
        "--covariates",
        "age",
        "--status",
        "ill",
    ]
    line += [
        "--levels",
        0.9,
        "--resamples",
        50,
        "--as-specified",
        "--save-rule",
        tmp_path / "rule.json",
    ]
    code, out, err = command("combine", tmp_path / "study.csv", *line, "--json")
    assert code == 0, err
    score, stored = combined(data, markers, base=markers[0]), json.loads(out)
    assert stored["kind"] == "jcaroc score"
    assert_allclose([row["weight"] for row in stored["weights"]], score.weights)
    assert_allclose(stored["points"][0]["lower"], score.at(0.9, **FEW).lower)
    assert_allclose(stored["added_test"][0]["p_value"], score.added.test().p_value)

    new = people(1)
    new.assign(**{"CA 19-9": np.exp(new.m0)}).drop(columns="m0").to_csv(
        tmp_path / "new.csv", index=False
    )
    assert (
        command(
            "apply", tmp_path / "rule.json", tmp_path / "new.csv", "--out", tmp_path / "calls.csv"
        )[0]
        == 0
    )
    values = np.column_stack([new.m0, new.m1.clip(2), (new.m2 - DATA.m2.mean()) / DATA.m2.std()])
    intercept, slope = score.rule(0.9, calibrate="mean").coefficients
    expected = values @ score.weights.to_numpy() >= intercept + slope * new.age
    calls = pd.read_csv(tmp_path / "calls.csv")
    assert (calls.positive == expected).all()
    assert_allclose(calls.score, values @ score.weights.to_numpy())
    assert 0 < expected.mean() < 1


def test_the_page_and_the_word_file_say_what_was_done(tmp_path):
    score = combined(base="m0", labels={"m0": "CA 19-9"})
    page = html.unescape(score.report(tmp_path / "score.docx", 0.9, calibrate="mean", **FEW).html)
    document = docx.Document(tmp_path / "score.docx")
    cells = (cell.text for table in document.tables for row in table.rows for cell in row.cells)
    words = " ".join([*(each.text for each in document.paragraphs), *cells])
    point, limits = score.at(0.9, **FEW).iloc[0], score.weight_limits()
    for text in (re.sub(r"<[^>]*>", " ", page), words):
        assert (
            f"Score = {score.weights.iloc[0]:.6g} × CA 19-9 + {score.weights.iloc[1]:.6g} × m1"
            in text
        )
        assert f"specificity of {point.specificity:.1%} (95% CI {point.lower:.1%} to" in text
        assert f"appears to be {point.apparent:.1%}" in text
        assert "The base score lacks m1 and m2" in text
        assert "limits may include zero when the test rejects" in text
        assert f"{limits.lower[1]:.3g} to {limits.upper[1]:.3g}" in text
        assert "20 repeats of stratified 5-fold cross-validation" in text
        assert "Three steps are jcaroc's own" in text
        assert "Selection bias in gene extraction" in text
        assert "The rule at 90% sensitivity" in text
    assert len(document.inline_shapes) == 3
    without_base = combined().report(None, 0.9, **FEW).html
    assert "gain" not in without_base
    assert "Boos" not in without_base


BAD = DATA.assign(
    same=3.0,
    total=DATA.m0 - DATA.m1,
    months=12 * DATA.age,
    again=2.0 * DATA.ill,
    side=DATA.centre % 3,
)


@pytest.mark.parametrize(
    ("markers", "options", "words"),
    [
        (["m0"], {}, "two or more markers.*only 'm0'"),
        (["m0", "M0"], {}, "'m0' is listed twice"),
        (["m0", "same"], {}, "'same' is constant"),
        (["m0", "m1", "total"], {}, "'total' is collinear with 'm0', 'm1'"),
        (["m0", "months"], {}, "'months' is collinear with 'age'"),
        (["m0", "ill"], {}, "'ill' uses the status"),
        (["m0", "again"], {}, "'again' is the status"),
        (["m0", "log(age)"], {}, r"'log\(age\)' is a covariate"),
        (["m0", "log(m1 - 3)"], {}, r"The term 'log\(m1 - 3\)' is infinite"),
        (["m0", "x*"], {}, "matches no column"),
        (NAMES, {"base": NAMES}, "has every marker"),
        (NAMES, {"base": "log(m0)"}, "none of the markers"),
        (NAMES, {"subset": "ill == 0 | age > 82"}, "too few cases"),
        (NAMES, {"select": 0}, "the number of markers to keep"),
        (NAMES, {"select": "ridge"}, 'or "lasso", and not'),
        (["m0", "again"], {"select": 1}, "'again' is the status"),
        (["m0", "same"], {"select": 1, "base": "m0"}, "No candidate varies"),
        (["m0", "months"], {"select": "lasso", "base": "m0"}, "No candidate varies"),
        (["m0", "C(centre)"], {}, "has 40 categories"),
        (NAMES, {"cluster": "side"}, "too few clusters with cases: 3 for 3 markers"),
        (NAMES, {"covariates": "age + months"}, "The term 'months' is collinear"),
    ],
)
def test_bad_input_is_refused_by_name(markers, options, words):
    with pytest.raises(InputError, match=words):
        combined(BAD, markers, **options)


def test_a_star_is_a_product_of_columns_and_otherwise_a_pattern():
    data = DATA.rename(columns={"m0": "IL 6", "m1": "IL 8 (pg/mL)"})
    assert combined(data, ["IL *", "m2*w"]).markers == ["IL 6", "IL 8 (pg/mL)", "m2*w"]


def test_what_needs_a_base_or_cannot_have_one_is_refused():
    with pytest.raises(InputError, match=r"base=\['m0'\]"):
        _ = combined().added
    with pytest.raises(InputError, match="no form for the gain"):
        combined(base="m0").report(None, se="sample")


def test_both_scores_use_the_complete_rows_and_each_markers_cost_is_told():
    data = DATA.assign(m1=DATA.m1.mask(DATA.index < 3), m2=DATA.m2.mask(DATA.index > 234))
    with pytest.warns(jcaroc.AnalysisWarning, match="'m1': 3 cases; 'm2': 5 controls"):
        score = combined(data, base="m0")
    assert_allclose(score.added.base_weights, logistic(data.dropna(), ["m0"])[2:], rtol=1e-5)
    assert score.n_dropped == 8


def test_warnings_of_few_cases_skew_and_a_wrong_model():
    assert [each.code for each in combined(people(0, 14, 100)).notes] == ["unstable_weights"]
    assert not combined(people(0, 15, 100)).notes
    (note,) = combined(DATA.assign(m2=np.exp(DATA.m2)), adapt=True).warnings
    assert "Consider log(m2)" in note
    bent = combined(DATA.assign(m0=DATA.m0 + DATA.ill * (DATA.age - 60) ** 2 / 40))
    (note,) = (each for each in bent.band(0.5).warnings if each.code == "model_fails_check")
    assert "Try the covariates age + I(center(age)^2)" in note


@needs_shared
def test_real_studies_give_the_prototypes_findings():
    markers = ["log(ca199)", "log(ca125)"]
    score = jcaroc.combine(
        markers, "1", study("wieand_pancreas.csv"), status="status", base=markers[0]
    )
    assert 0.0007 < score.added.test().p_value[0] < 0.0028
    markers = ["log1p(plasma_CA19_9)", "log(LYVE1)", "log(REG1B)", "log(TFF1)", "log(creatinine)"]
    data = study("debernardi_urine.csv")
    score = jcaroc.combine(markers, "age + sex", data, status="diagnosis", case=3, base=markers[0])
    gain = score.added.auc().iloc[0]
    assert_allclose([gain.difference, gain.lower, gain.upper], [0.016, -0.005, 0.037], atol=0.003)
    assert score.added.test().p_value[0] < 0.0001
