"""Cohorts with follow-up: the weights, the resamples, and every call that takes a time."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest
from helpers import ROUTES, command, highs, kaplan_meier_weights, run_r
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

import jcaroc
from jcaroc import InputError
from jcaroc.datasets.cohort import draw_cohort
from jcaroc.design.draws import Draws
from jcaroc.design.weighting import Weighting
from jcaroc.model.base import solution_of
from jcaroc.simulate import plan_study

ENDS = {"status": "end", "case": "event", "competing": "death", "time": "years"}
FIVE = ENDS | {"horizon": 5}
COX = FIVE | {"dropout": "age + marker"}
FEW = {"n_resamples": 40}
FLAGS = [
    "--status",
    "end",
    "--case",
    "event",
    "--competing",
    "death",
    "--time",
    "years",
    "--horizon",
    5,
]

IN_R = """
suppressMessages({library(riskRegression); library(survival); library(prodlim)})
mgus <- na.omit(with(mgus2, data.frame(
  time = ifelse(pstat == 1, ptime, futime), end = ifelse(pstat == 1, 1, 2 * death), marker = mspike, age)))
breast <- with(rotterdam, data.frame(time = dtime, end = death, marker = nodes, age))
for (each in list(list("mgus", mgus, 120), list("breast", breast, 1826))) {
  people <- each[[2]]
  write.csv(people, paste0(each[[1]], ".csv"), row.names = FALSE)
  area <- Score(list(people$marker), Hist(time, end) ~ 1, people, times = each[[3]], cause = 1,
                metrics = "auc", null.model = FALSE)$AUC$score
  cat(format(c(area$AUC, area$se), digits = 15), "")
}
"""


def people(n=600, decimals=1):
    data = jcaroc.datasets.simulated_cohort()[:n]
    return data.assign(years=data.years.round(decimals))


def fit(data=None, formula="marker ~ age", **options):
    return jcaroc.fit(formula, people() if data is None else data, **(FIVE | options))


def codes(notes):
    return [each.code for each in notes]


def specificity(data, weights, level):
    """From HiGHS, with ties on the threshold left aside by a continuous marker."""
    is_case = ((data.end == "event") & (data.years <= 5)).to_numpy()
    x = np.column_stack([np.ones(len(data)), data.age])
    rows = is_case & (weights > 0)
    plane = highs(x[rows], data.marker.to_numpy()[rows], weights[rows], 1 - level)
    return np.average((data.marker < x @ plane)[~is_case], weights=weights[~is_case])


def test_areas_and_their_errors_are_those_of_riskregression(tmp_path):
    expected = np.array(run_r(IN_R, tmp_path).split(), float).reshape(2, 2)
    for name, horizon, competing, (area, se) in zip(
        ["mgus", "breast"], [120, 1826], [2, None], expected, strict=True
    ):
        data = pd.read_csv(tmp_path / f"{name}.csv")
        roc = jcaroc.fit(
            "marker ~ 1",
            data,
            status="end",
            case=1,
            competing=competing,
            time="time",
            horizon=horizon,
        )
        found = roc.auc().iloc[0]
        assert found.estimate == pytest.approx(area, abs=1e-9)
        assert found.se == pytest.approx(se, rel=0.06)


@pytest.mark.parametrize("pivots", ROUTES)
def test_replicates_draw_from_the_whole_cohort_and_estimate_the_weights_again(pivots):
    rng = np.random.default_rng(0)
    data = people().assign(centre=np.arange(600) % 40, w=rng.uniform(1, 3, 600))
    data = data.assign(region=data.centre % 2, marker=data.marker + rng.normal(0, 1e-3, 600))
    roc = fit(data, cluster="centre", strata="region", weights="w", adapt=False)
    band = roc.band([0.8], monotone="none", n_resamples=8, pivots=pivots)
    assert band.table.specificity[0] == pytest.approx(
        specificity(data, kaplan_meier_weights(data, data.w.to_numpy()), 0.8)
    )
    design = solution_of(roc).design
    labels = np.column_stack([np.arange(8), np.zeros(8, int)])
    drawn = Draws(design.units, 0, "multinomial").draw(labels)[
        :, design.estimated_weights[0].cohort.unit
    ]
    expected = [
        specificity(data, kaplan_meier_weights(data, each * data.w.to_numpy()), 0.8)
        for each in drawn
    ]
    assert_allclose(band.replicates[:, 0], expected, atol=1e-9)


def test_coxs_weights_are_those_of_its_partial_likelihood():
    from scipy.optimize import minimize

    data = people(2000, 6).assign(years=lambda d: d.years + np.arange(2000) * 1e-7)
    z, time = data[["age", "marker"]].to_numpy() - [60, 0], data.years.to_numpy()
    is_lost = ((data.end == "censored") & (time <= 5)).to_numpy()
    at_risk = time >= time[is_lost, None]
    slopes = minimize(lambda b: (np.log(at_risk @ np.exp(z @ b)) - z[is_lost] @ b).sum(), [0, 0]).x
    risk = np.exp(z @ slopes)
    hazard = (1 / (at_risk @ risk)) @ (time > time[is_lost, None])
    assert_allclose(
        solution_of(fit(data, **COX)).design.weight, np.exp(risk * hazard)[~is_lost], rtol=5e-3
    )


def test_a_resamples_cox_weights_are_near_those_of_a_fit_to_it():
    data = people(2000)
    design = solution_of(fit(data, **COX)).design
    drawn = Draws(design.units, 0, "exponential").draw(np.zeros((1, 2), int))
    found = (
        design.weight
        * Weighting(design, 0, "exponential").by_source(drawn)[0, : len(design.weight)]
    )
    refitted = solution_of(fit(data.assign(w=drawn[0, :2000]), **COX, weights="w")).design.weight
    kept = design.weight * drawn[0, design.everybody.unit]
    assert np.log(found / refitted).std() < 0.1 * np.log(kept / refitted).std()


@pytest.mark.parametrize("dropout", [None, "age + marker"])
def test_a_rules_error_is_the_derivative_of_its_estimate_in_each_persons_weight(dropout):
    data, rule = people(120, 0), jcaroc.Rule.from_cutoff("marker", 0.5)
    options = ENDS | {"horizon": 4, "dropout": dropout, "weights": "w"}
    found = rule.evaluate(data.assign(w=1.0), **options)
    moved = [
        rule.evaluate(data.assign(w=1 + 0.01 * (np.arange(120) == at)), **options).estimate[:2]
        for at in range(120)
    ]
    influence = (np.array(moved) - found.estimate[:2].to_numpy()) / 0.01
    assert_allclose(found.se[:2], np.sqrt((influence**2).sum(axis=0) * 120 / 119), rtol=0.01)


def test_with_nobody_censored_estimates_are_those_of_the_plain_call():
    data = people().query("end != 'censored' or years > 5")
    plain = jcaroc.fit(
        "marker ~ age", data.assign(ill=(data.end == "event") & (data.years <= 5)), status="ill"
    )
    ended = data.assign(
        years=data.years.clip(upper=5), end=data.end.where(data.years <= 5, "censored")
    )
    for roc in (fit(data), fit(data, **COX), fit(ended)):
        assert (roc.n_cases, roc.n_controls, roc.n_lost, roc.largest_weight) == (
            plain.n_cases,
            plain.n_controls,
            0,
            1,
        )
        assert_frame_equal(roc.curve().table, plain.curve().table)


def test_the_samples_prevalence_is_the_cumulative_incidence():
    data = people()
    incidence, free = 0.0, 1.0
    for each in np.unique(data.years[data.years <= 5]):
        now, at_risk = data.end[data.years == each], (data.years >= each).sum()
        incidence += free * (now == "event").sum() / at_risk
        free *= 1 - (now != "censored").sum() / at_risk
    assert fit(adapt=False).predictive(0.8, prevalence="sample", **FEW).prevalence[
        0
    ] == pytest.approx(incidence)


def test_a_table_of_counts_gives_the_estimates_of_its_people():
    data = people(300).assign(n=lambda d: 1 + d.index % 3)
    counted, expanded = (
        fit(data, **COX, frequencies="n"),
        fit(data.loc[data.index.repeat(data.n)], **COX),
    )
    assert counted.n_lost == expanded.n_lost
    assert_allclose(*(each.at([0.9, 0.7], **FEW).specificity for each in (counted, expanded)))


def test_panels_comparisons_groups_and_horizons_give_the_estimates_of_single_fits():
    data = people(1200).assign(
        other=lambda d: (d.marker + d.index % 3).where(d.index % 9 > 0), g=lambda d: d.index % 2
    )

    def single(rows=data, formula="marker ~ age", **options):
        return fit(rows, formula, **(COX | options)).at(0.8, **FEW).iloc[0]

    panel = jcaroc.screen(["marker", "other"], "age", data, **COX).at(0.8, **FEW)
    for row, formula in zip(panel.itertuples(), ["marker ~ age", "other ~ age"], strict=True):
        assert_allclose(
            [row.specificity, row.se], single(formula=formula)[["specificity", "se"]].tolist()
        )
    pair = jcaroc.compare(["marker ~ 1", "marker ~ age"], data, **COX)
    expected = single().specificity - single(formula="marker ~ 1").specificity
    assert pair.at(0.8, **FEW).difference[0] == pytest.approx(expected)
    groups = jcaroc.compare_groups("marker ~ age", data, by="g", **COX).at(0.8, **FEW)
    assert groups.difference[0] == pytest.approx(
        single(data[1::2]).specificity - single(data[::2]).specificity
    )
    table = fit(data, **COX).over_time([2, 5, 4], 0.8, **FEW)
    singles = pd.DataFrame([single(horizon=each) for each in (2, 5, 4)])
    assert_allclose(
        table[["specificity", "pointwise_lower"]], singles[["specificity", "lower"]].astype(float)
    )
    assert (table.lower <= table.pointwise_lower).all()
    assert table.plot().get_xlabel() == "Horizon (years)"


def test_a_comparisons_linear_error_is_near_its_bootstrap_error_in_a_large_cohort():
    data = jcaroc.simulate.SCENARIOS["cohort_dependent_loss"].draw(
        np.random.default_rng(0), 4000, 8000
    )
    pair = jcaroc.compare(["marker ~ age", "age ~ 1"], data, **COX)
    assert_allclose(
        *(pair.at(0.7, se=se, n_resamples=400).se for se in ("auto", "bootstrap")), rtol=0.15
    )


def test_batches_and_checkpoints_change_nothing_and_never_mix_cohorts(tmp_path):
    roc = fit(**COX)
    roc.band([0.8], n_resamples=16, checkpoint=tmp_path, batch=4)
    resumed = roc.band([0.8], n_resamples=40, checkpoint=tmp_path)
    assert resumed.diagnostics.resumed == 16
    assert_array_equal(resumed.replicates, roc.band([0.8], **FEW).replicates)
    with pytest.raises(InputError, match="data or formula"):
        fit().band([0.8], checkpoint=tmp_path, **FEW)


@pytest.mark.parametrize("fixed", ["sensitivity", "specificity"])
def test_a_resample_without_events_is_drawn_again(fixed):
    data = people().drop(people().query("end == 'event'").index[3:])
    band = fit(data, "marker ~ 1", fixed=fixed).band([0.5], n_resamples=200)
    assert 2 <= band.diagnostics.redrawn <= 25


def test_loss_that_depends_on_what_dropout_lacks_is_warned_of_with_the_terms():
    data = people(2000)
    as_written = FIVE | {"adapt": False}
    for given in {}, {"dropout": "age"}:
        warnings = fit(data, **as_written, **given).warnings
        assert any('dropout="age + marker"' in each for each in warnings)
    assert "loss_depends" not in codes(fit(data, **COX).warnings)
    assert "loss_depends" in codes(jcaroc.screen(["marker"], "1", data, **as_written).warnings)
    assert "loss_depends" in codes(
        jcaroc.Rule.from_cutoff("marker", 1).evaluate(data, **as_written).attrs["warnings"]
    )
    random = jcaroc.simulate.SCENARIOS["cohort_random_loss"].draw(
        np.random.default_rng(0), 500, 2500
    )
    assert not fit(random).warnings
    assert "few_followed" in codes(fit(random, horizon=9.95).warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": None}, "by when"),
        ({"time": None}, "column of times"),
        ({"horizon": 50}, "earlier horizon"),
        ({"horizon": 1e-3, "data": people().query("years > 0")}, "later horizon"),
        ({"horizon": -1}, "positive"),
        ({"horizon": [1, 2]}, "one number"),
        ({"horizon": "5 years"}, "unit is not known"),
        ({"competing": None}, "which of 'death', 'censored' mean censored"),
        ({"competing": "event"}, "only one of"),
        ({"case": None}, "Name the event"),
        ({"dropout": "years"}, "known at the start"),
        ({"dropout": "weight"}, "weight"),
        ({"formula": "marker ~ years"}, "not known at the start"),
        ({"data": people().assign(years=lambda d: d.years - 1)}, "negative"),
        ({"data": people().assign(years=pd.Timestamp("2020-01-01"))}, "holds dates"),
        (
            {"data": people().assign(years=lambda d: pd.to_timedelta(d.years, "D"))},
            "needs its unit",
        ),
    ],
)
def test_what_cannot_be_analysed_is_refused_with_the_remedy(options, message):
    with pytest.raises(InputError, match=message):
        fit(**options)


def test_what_cannot_honour_the_weights_is_refused():
    with pytest.raises(InputError, match="follow-up"):
        fit().at(0.8, se="sample")
    with pytest.raises(InputError, match="need a cohort"):
        jcaroc.fit_arrays([1, 2, 3], [0, 1, 2]).over_time([1])


@pytest.mark.parametrize("horizon", ["5 years", "60 months", datetime.timedelta(days=1826.25)])
def test_durations_give_the_results_of_numbers_in_a_frame_and_from_a_file(horizon, tmp_path):
    data = people().assign(days=lambda d: (d.years * 365.25 + 0.6).round())
    expected = fit(data, time="days", horizon=1826.25).curve().table
    data["span"] = pd.to_timedelta(data.days, "D")
    data.to_csv(tmp_path / "cohort.csv", index=False)
    for table in (data, jcaroc.read_table(tmp_path / "cohort.csv")):
        assert_frame_equal(fit(table, time="span", horizon=horizon).curve().table, expected)


def test_the_commands_count_everybody_and_a_rule_keeps_its_horizon(tmp_path):
    data, file, rule = people(), tmp_path / "cohort.csv", tmp_path / "rule.json"
    data.assign(marker=data.marker.where(data.index > 4)).to_csv(file, index=False)
    line = [
        file,
        "--marker",
        "marker",
        "--covariates",
        "age",
        *FLAGS,
        "--dropout",
        "age + marker",
        "--resamples",
        20,
    ]
    asked = [
        "--horizons",
        3,
        5,
        "--prevalence",
        "sample",
        "--best",
        "--grey-zone",
        0.8,
        0.8,
        "--heterogeneity",
    ]
    code, out, err = command(
        "analyze", *line, *asked, "--save-rule", rule, "--out", tmp_path / "out"
    )
    assert code == 0, err
    assert "Competing events count as controls" in out
    results = json.loads((tmp_path / "out" / "results.json").read_text())
    assert (
        results["n_cases"] + results["n_controls"] + results["n_lost"] + results["n_dropped"] == 600
    )
    assert results["n_competing"] == ((data.end == "death") & (data.years <= 5))[5:].sum()
    assert [row["horizon"] for row in results["over_time"]] == [3, 5]
    assert "largest weight" in (tmp_path / "out" / "report.html").read_text()
    assert command("compare", *line)[0] == 0
    assert command("screen", file, "--markers", *line[2:])[0] == 0
    applied = ["apply", rule, file, "--incomplete", "blank", "--json"]
    found = json.loads(command(*applied, *FLAGS, "--dropout", "age + marker")[1])
    assert found["measures"][1]["estimate"] == pytest.approx(
        results["points"][0]["specificity"], abs=0.01
    )
    assert "other_horizon" in json.loads(command(*applied, *FLAGS[:4])[1])["warning_codes"]


def test_coxs_weights_remove_the_bias_of_strong_informative_loss():
    """Each unit of the marker cuts the hazard of loss by 40%, and half of the people are lost."""
    rng = np.random.default_rng(0)
    data = draw_cohort(rng, 15_000, 45_000, gap=1.5, loss=0.18, slopes=(0.3, -0.5))
    truth = stats.norm.cdf(1.5 - stats.norm.ppf(0.9))
    cox, default, ignored = (
        fit(data, **each).at(0.9, n_resamples=2).specificity[0]
        for each in (COX, {}, {"adapt": False})
    )
    assert [cox, default] == pytest.approx([truth, truth], abs=0.02)
    assert truth - ignored > 0.06


def test_a_cohort_can_be_sized():
    plan = plan_study(
        "cohort_random_loss",
        level=0.5,
        required=0.6,
        controls_per_case=4,
        n_datasets=10,
        n_resamples=30,
    )
    assert f"{5 * plan.n_cases} people enrolled" in repr(plan)
