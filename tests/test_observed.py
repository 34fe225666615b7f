"""`observed=`: weights for the complete rows, against R's glm, closed forms and numerical derivatives."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from helpers import ROUTES, codes, command, kaplan_meier_weights, run_r
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import jcaroc
from jcaroc import InputError
from jcaroc.datasets.cohort import draw_cohort
from jcaroc.design.weighting import Weighting
from jcaroc.model.base import solution_of
from jcaroc.warn import quietly

CUT = jcaroc.Rule.from_cutoff("marker", 1)
FIVE = {"status": "end", "case": "event", "competing": "death", "time": "years", "horizon": 5}


def everybody(n=3000, seed=0):
    rng = np.random.default_rng(seed)
    ill, age = 1 * (rng.random(n) < 0.25), rng.normal(size=n)
    marker = 1.5 * ill + 0.5 * age + rng.normal(size=n)
    columns = {"ill": ill, "age": age, "marker": marker, "cheap": marker + rng.normal(size=n)}
    return pd.DataFrame(columns | {"site": rng.choice(list("ABC"), n), "luck": rng.random(n)})


def measured(data, chance, column="marker"):
    return data.assign(**{column: data[column].where(data.luck < chance)}).drop(columns="luck")


def second_stage(n=3000, seed=0):
    data = everybody(n, seed)
    return measured(data, expit(0.6 * data.cheap - 0.3))


def case_cohort(n=3000):
    data = draw_cohort(np.random.default_rng(0), n // 10, n - n // 10, 1.5, 0.08)
    data["luck"] = np.random.default_rng(1).random(n)
    return measured(data, np.where(data.end == "event", 1, 0.2))


def fit(data, formula="marker ~ age", **options):
    return jcaroc.fit(formula, data, **{"status": "ill"} | options)


def weights_of(roc):
    return solution_of(roc).design.weight


def note(result, code):
    notes = result.attrs["warnings"] if isinstance(result, pd.DataFrame) else result.warnings
    return notes[codes(result).index(code)]


def test_the_weights_are_those_of_rs_glm(tmp_path):
    data = second_stage(800)
    data.to_csv(tmp_path / "people.csv", index=False)
    script = """people <- read.csv("people.csv")
    model <- glm(!is.na(marker) ~ cheap * site + splines::ns(age, 2), binomial, people, epsilon = 1e-14)
    cat(format(1 / fitted(model)[!is.na(people$marker)], digits = 15))"""
    expected = np.array(run_r(script, tmp_path).split(), float)
    roc = fit(data, observed="cheap * site + ns(age, 2)")
    assert_allclose(weights_of(roc), expected)
    assert (roc.n_incomplete, roc.n_dropped) == (data.marker.isna().sum(), 0)


def test_a_group_that_is_all_measured_has_weight_one_and_the_rest_are_fitted_alone():
    data = everybody()
    data = measured(data, np.where(data.ill, 1, expit(data.age)))
    roc = fit(data, observed="ill + age")
    is_case = solution_of(roc).design.is_case
    assert (weights_of(roc)[is_case] == 1).all()
    controls = data[data.ill == 0].assign(ill=lambda d: d.index % 2)
    assert_allclose(weights_of(roc)[~is_case], weights_of(fit(controls, observed="age")))


def test_a_case_cohort_study_has_the_censoring_weights_of_the_whole_cohort():
    """The status is coded 0, 1 and 2, and still counts as categories."""
    data = case_cohort()
    share = data.marker.notna().groupby(data.end, observed=True).transform("mean")
    expected = (kaplan_meier_weights(data, np.ones(len(data))) / share)[data.marker.notna()]
    coded = data.assign(end=data.end.map({"censored": 0, "event": 1, "death": 2}).astype(int))
    roc = fit(coded, **FIVE | {"case": 1, "competing": 2}, observed="end")
    assert_allclose(weights_of(roc), expected[expected > 0])
    assert roc.n_cases + roc.n_controls + roc.n_lost + roc.n_incomplete == len(data)
    assert (
        roc.n_competing == ((data.end == "death") & (data.years <= 5) & data.marker.notna()).sum()
    )
    assert not roc.warnings


@pytest.mark.parametrize("terms", ["cheap + site", "site * ill"])
def test_each_replicate_fits_the_model_again(terms):
    data = second_stage(400)
    design = solution_of(fit(data, observed=terms)).design
    weighting = Weighting(design, 0, "exponential")
    drawn = weighting.draw_units(np.array([[0, 0], [1, 0], [2, 0]]))
    found = design.weight * weighting.by_source(drawn)[:, : len(design.weight)]
    for own, draws in zip(found, drawn[:, :400], strict=True):
        refitted = weights_of(fit(data.assign(w=draws), observed=terms, weights="w"))
        assert_allclose(own / own.sum(), refitted / refitted.sum(), rtol=0.003)
    assert_array_equal(weighting.by_source(drawn[1:2]), weighting.by_source(drawn)[1:2])


@pytest.mark.parametrize("pivots", ROUTES)
def test_the_bootstraps_error_is_the_rules_and_smaller_than_with_fixed_weights(pivots):
    """A two-valued marker's area is linear in its shares. The model's term all but tells the marker."""
    data = everybody().assign(
        marker=lambda d: 1 * (d.marker > 1), high=lambda d: d.marker + (d.cheap > 3)
    )
    data = measured(data, 0.3)
    roc = fit(data, "marker ~ 1", observed="ill * C(high)")
    found = CUT.evaluate(data, status="ill", observed="ill * C(high)").se[:2]
    se = roc.auc(n_resamples=400, pivots=pivots).se[0]
    assert se == pytest.approx(np.hypot(*found) / 2, rel=0.1)
    assert se < 0.75 * fit(data, "marker ~ 1").auc(n_resamples=400).se[0]


@pytest.mark.parametrize("followed", [False, True])
def test_a_rules_errors_are_those_of_a_numerical_derivative(followed):
    data, options = second_stage(70), {"status": "ill", "observed": "cheap"}
    if followed:
        data, options = case_cohort(70), FIVE | {"observed": "end + age"}

    def specificity(row, step):
        weighted = data.assign(w=1 + step * (data.index == row))
        with quietly():
            return CUT.evaluate(weighted, **options, weights="w").estimate["specificity"]

    slopes = (np.array([specificity(row, 0.001) for row in range(70)]) - specificity(0, 0)) / 0.001
    expected = np.std(slopes, ddof=1) * np.sqrt(70)
    assert CUT.evaluate(data, **options).se["specificity"] == pytest.approx(expected, rel=0.003)


def test_a_status_verified_after_a_high_marker_gives_begg_and_greenes_sensitivity():
    """Those verified to have a third diagnosis count in the share verified."""
    data = everybody().assign(ill=lambda d: d.ill.mask(d.site == "C", 2))
    data = measured(data, np.where(data.marker >= 1, 0.9, 0.2), "ill")
    data = data.assign(high=data.marker >= 1, marker=data.marker.mask(data.index % 5 == 0))
    is_complete = data.ill.notna() & data.marker.notna()
    ill = (is_complete & (data.ill == 1)).groupby(data.high).sum() / is_complete.groupby(
        data.high
    ).mean()
    found = CUT.evaluate(data, status="ill", case=1, control=0, observed="high")
    assert found.estimate["sensitivity"] == pytest.approx(ill[True] / ill.sum())
    assert not codes(found)


def test_people_without_follow_up_are_incomplete_and_not_lost():
    data = draw_cohort(np.random.default_rng(0), 100, 400, 1.5, 0.08).assign(
        luck=np.arange(500) % 4
    )
    gappy = measured(data, 3, "end")
    roc, without = fit(gappy, **FIVE, observed="1"), fit(gappy.dropna(), **FIVE)
    assert (roc.n_lost, roc.n_incomplete) == (without.n_lost, 125)
    assert_allclose(weights_of(roc), weights_of(without) * 4 / 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observed": "ill + marker"}, "observed uses 'marker', which is missing"),
        ({"observed": "ill + site"}, "Nobody has complete data where site is 'C'"),
        ({"observed": "cheep"}, "In observed.*'cheap'"),
        ({"observed": "marker ~ age"}, "terms alone"),
        ({"observed": "ill", "subset": "marker > 0"}, "subset uses 'marker'"),
    ],
)
def test_what_is_refused(options, message):
    data = everybody()
    with pytest.raises(InputError, match=message):
        fit(measured(data, 0.5 * (data.site != "C")), **options)


def test_people_below_a_cut_who_are_never_verified_are_named():
    data = everybody()
    with pytest.raises(
        InputError, match=r"Nobody has complete data where marker is from -\S+ to 0\.99"
    ):
        fit(measured(data, 1.0 * (data.marker > 1), "ill"), observed="marker")
    with pytest.raises(InputError, match=r"dropout uses 'marker'.*weights="):
        fit(case_cohort(), **FIVE, observed="end", dropout="marker")


def test_tiny_chances_are_warned_of():
    data = everybody()
    assert "small_chance_observed" in codes(
        fit(measured(data, expit(2 * data.cheap - 3)), observed="cheap")
    )


@pytest.mark.parametrize(
    ("data", "options", "terms"),
    [
        (second_stage(), {}, "cheap"),
        (second_stage().assign(was_run=lambda d: d.marker.notna()), {}, "cheap"),
        (case_cohort(), FIVE, "end"),
        (measured(everybody(), expit(everybody().marker), "ill"), {}, "marker"),
    ],
)
def test_dropping_that_depends_on_a_known_column_names_terms_that_end_the_warnings(
    data, options, terms
):
    roc = fit(data, **options, adapt=False)
    assert f'observed="{terms}"' in note(roc, "dropped_depends")
    assert "loss_depends" not in codes(roc)
    assert not set(codes(fit(data, **options, observed=terms))) - {
        "groups_do_not_overlap",
        "small_chance_observed",
    }


def test_a_model_that_lacks_a_column_or_a_bend_is_warned_of():
    lacking = fit(second_stage(), observed="ill", adapt=False)
    assert 'observed="ill + cheap"' in note(lacking, "observed_depends")
    assert "cheap" in note(fit(second_stage(), observed="ill"), "observed_depends")
    data = everybody()
    data = measured(data, np.where(data.marker > 1, 1, 0.2), "ill")
    assert "observed_fits_poorly" in codes(
        fit(data.drop(columns="cheap"), observed="marker", adapt=False)
    )
    assert not fit(data, observed="I(marker > 1)").warnings


def test_values_missing_at_random_raise_no_new_warning_even_with_repeated_visits():
    for seed in range(8):
        data = measured(everybody(600, seed), (0.5, 0.97)[seed % 2]).assign(id=range(600))
        for rows, cluster in (data, None), (pd.concat([data] * 5), "id"):
            assert codes(fit(rows, "marker ~ 1", cluster=cluster)) == ["rows_dropped"]
            assert not fit(rows, "marker ~ 1", cluster=cluster, observed="ill").warnings


def test_loss_that_depends_on_a_partly_measured_marker_is_found():
    data = draw_cohort(np.random.default_rng(0), 600, 5400, 1.5, 0.1, (0, -0.5))
    data = measured(data.assign(luck=np.arange(6000) % 4), np.where(data.end == "event", 4, 1))
    assert "weights=" in note(fit(data, **FIVE, observed="end"), "loss_depends")


def test_each_marker_of_a_panel_has_the_weights_of_its_own_fit():
    data = second_stage(600).assign(other=lambda d: d.marker.where(d.index % 3 > 0) + d.age**2)
    options, names = (
        {"status": "ill", "observed": "cheap", "adapt": False},
        ["marker", "other", "cheap"],
    )
    for markers in names[:2], names:
        found = (
            jcaroc.screen(markers, "age", data, **options)
            .at(0.8, n_resamples=30)
            .set_index("marker")
        )
        for name in markers:
            alone = fit(data, f"{name} ~ age", **options).at(0.8, n_resamples=30).iloc[0]
            assert_allclose(
                found.loc[name, ["specificity", "se"]].astype(float),
                alone[["specificity", "se"]].astype(float),
            )
    assert 'observed="cheap"' not in str(jcaroc.screen(names, "age", data, **options).warnings)
    assert "dropped_depends" in codes(
        jcaroc.screen(["marker"], "age", data, status="ill", adapt=False)
    )


def test_the_commands_and_their_pages_account_for_everybody(tmp_path):
    data = case_cohort(1500).assign(
        other=lambda d: d.marker + d.age % 3, half=lambda d: d.index % 2
    )
    data.to_csv(tmp_path / "people.csv", index=False)
    CUT.save(tmp_path / "rule.json")
    flags = [each for name, value in FIVE.items() for each in (f"--{name}", value)]
    flags = (
        tmp_path / "people.csv",
        *flags,
        "--observed",
        "end",
        "--json",
    )
    few = "--resamples", 20, "--out", tmp_path / "out"
    for call in (
        ("analyze", *flags, *few, "--formula", "marker ~ age"),
        ("compare", *flags, *few, "--formula", "marker ~ 1", "--by", "half"),
        ("screen", *flags, *few, "--markers", "marker", "other", "--covariates", "age"),
        (
            "apply",
            tmp_path / "rule.json",
            *flags,
            "--by",
            "half",
            "--report",
            tmp_path / "out/report.html",
        ),
    ):
        code, out, err = command(*call)
        assert code == 0, err
        found, page = json.loads(out), (tmp_path / "out/report.html").read_text()
        flow = {row["step"]: row["n"] for row in found["flow"]}
        assert (flow["records"], flow["incomplete"]) == (1500, found["n_incomplete"])
        assert f"Data were complete for {data.marker.count()} of the 1,500 people" in page
        assert f"Incomplete data (n = {found['n_incomplete']})" in " ".join(
            re.sub("<.*?>", " ", page).split()
        )
        assert "Robins JM" in page


def test_predictive_values_count_the_cases_of_the_whole_cohort():
    """Every case is measured, so the prevalence is as well known as in the cohort, and an NPV nearly so."""
    data = everybody(20_000).assign(ill=lambda d: d.ill * (d.index % 16 == 0))
    sampled = measured(data, np.where(data.ill, 1, 0.02))
    found = CUT.evaluate(sampled, status="ill", observed="ill", prevalence="sample").loc["npv"]
    whole = CUT.evaluate(data, status="ill", prevalence="sample").loc["npv"]
    missed, cleared = ((sampled.marker < 1) & (sampled.ill == each) for each in (1, 0))
    from_controls = (1 - cleared.sum() / sampled.marker[sampled.ill == 0].count()) / cleared.sum()
    widening = np.sqrt(1 + missed.sum() * from_controls)
    assert found.upper - found.lower == pytest.approx(
        widening * (whole.upper - whole.lower), rel=0.06
    )


def test_a_predictive_value_without_false_positives_counts_the_controls_who_were_measured():
    """Wilson's limit for no errors in n, where the positives' weight would hold n measured controls."""
    data = everybody().assign(marker=lambda d: d.ill + d.age / 100)
    data = measured(data, np.where(data.ill, 1, 0.1))
    rule = jcaroc.Rule.from_cutoff("marker", 0.5)
    found = rule.evaluate(data, status="ill", observed="ill", prevalence="sample").lower["ppv"]
    n = data.ill.sum() * data.marker[data.ill == 0].notna().mean()
    assert found == pytest.approx(n / (n + 1.959964**2))


def test_a_far_outlier_of_a_term_has_weight_one_and_moves_no_other():
    for seed in range(10):
        data = second_stage(500, seed).assign(cheap=lambda d: d.cheap.where(d.index > 0, 1e6))
        data.loc[0, "marker"] = 2.0
        ours, theirs = (weights_of(fit(each, observed="cheap")) for each in (data, data[1:]))
        assert_allclose(ours, [1, *theirs], rtol=1e-5)


def test_dropping_everybody_below_a_cut_is_warned_of():
    data = everybody()
    data = measured(data, 1.0 * (data.cheap > 0))
    assert "'cheap'" in note(fit(data, adapt=False), "dropped_depends")
    assert "'cheap'" in note(fit(data), "observed_depends")
