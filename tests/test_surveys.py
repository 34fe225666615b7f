"""Samples as studies have them: units numbered within strata, lone units, subsets, shared clusters, matched sets."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import codes, cohort, command, fitted, run_r
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import jcaroc
from jcaroc import InputError

SURVEY = {"cluster": "unit", "strata": "stratum", "weights": "w"}
CUT = jcaroc.Rule.from_cutoff("marker", 5.7)


def survey(n_units=30):
    """Strata of two units, each with 60 people of both sexes. Units differ in their cases' and controls' markers."""
    rng = np.random.default_rng(0)
    unit, ill = np.arange(60 * n_units) // 60, 1 * (rng.random(60 * n_units) < 0.3)
    marker = 5 + 1.5 * ill + 0.6 * rng.normal(size=(n_units, 2))[unit, ill]
    data = pd.DataFrame({"stratum": unit // 2, "unit": unit, "ill": ill})
    return data.assign(
        marker=marker + 0.8 * rng.normal(size=len(unit)),
        w=rng.uniform(1, 3, len(unit)),
        sex=rng.choice(["f", "m"], len(unit)),
        age=rng.integers(20, 80, len(unit)),
    )


def test_units_numbered_within_strata_are_those_of_rs_nest(tmp_path):
    data = survey()
    nested = data.assign(unit=data.unit % 2 + 1)
    nested.to_csv(tmp_path / "people.csv", index=False)
    script = """suppressMessages(library(survey))
    design <- svydesign(~unit, strata = ~stratum, weights = ~w, nest = TRUE, data = read.csv("people.csv"))
    cat(format(SE(svymean(~I(1 * (marker >= 5.7)), subset(design, ill == 1))), digits = 15))"""
    with pytest.raises(InputError, match=r"nest=True \(--nest\)"):
        fitted(nested, "marker ~ 1", **SURVEY)
    ours, theirs = fitted(nested, **SURVEY, nest=True), fitted(data, **SURVEY)
    assert_frame_equal(ours.at(0.8, n_resamples=30), theirs.at(0.8, n_resamples=30))
    assert "30 clusters" in repr(ours)
    found = CUT.evaluate(nested, status="ill", **SURVEY, nest=True)
    assert found.se["sensitivity"] == pytest.approx(float(run_r(script, tmp_path)))


@pytest.mark.parametrize("given", [{}, {"cluster": "unit"}, {"strata": "stratum"}])
def test_nest_needs_clusters_and_strata(given):
    with pytest.raises(InputError, match="needs both"):
        fitted(survey(), nest=True, **given)


@pytest.mark.parametrize("lone", [30, 24])
def test_strata_of_one_unit_are_resampled_together_if_they_hold_most_people(lone):
    """A two-valued marker's area is the mean of sensitivity and specificity, whose linearised error is known."""
    data = survey().assign(marker=lambda d: 1 * (d.marker >= 5.7))
    data["stratum"] = np.where(data.unit < lone, data.unit, 100 + data.stratum)
    right, totals = 1.0 * (data.marker == data.ill), data.w.groupby(data.ill).transform("sum")
    means = (data.w * right).groupby(data.ill).transform("sum") / totals
    by_unit = (data.w * (right - means) / totals / 2).groupby(data.unit).sum()
    roc = fitted(data, "marker ~ 1", **SURVEY)
    assert roc.auc(n_resamples=1000).se[0] == pytest.approx(by_unit.std() * 30**0.5, rel=0.1)
    assert "as one stratum" in roc.warnings[codes(roc).index("small_strata")]


def test_people_who_are_each_a_stratum_get_the_error_of_a_simple_sample():
    data = cohort().assign(id=range(500))
    ours, plain = (fitted(data, strata=each).auc(n_resamples=100).se[0] for each in ("id", None))
    assert ours == pytest.approx(plain, rel=0.02)


@pytest.mark.parametrize("design", [SURVEY, {"cluster": "unit", "weights": "w"}])
def test_groups_that_share_clusters_have_the_linearised_error_of_their_difference(design):
    data = survey().assign(marker=lambda d: 1 * (d.marker >= 5.7))
    right, cells = 1.0 * (data.marker == data.ill), data.groupby(["sex", "ill"]).ngroup()
    totals = data.w.groupby(cells).transform("sum")
    means = (data.w * right).groupby(cells).transform("sum") / totals
    influence = np.where(data.sex == "m", 0.5, -0.5) * data.w * (right - means) / totals
    n = 2 if "strata" in design else 30
    by_unit = influence.groupby(data.unit).sum().to_numpy().reshape(-1, n)
    groups = jcaroc.compare_groups("marker ~ 1", data, status="ill", by="sex", **design)
    found = groups.auc(n_resamples=1000).iloc[0]
    assert found.se == pytest.approx(np.sqrt(n * by_unit.var(axis=1, ddof=1).sum()), rel=0.08)
    freedom = 30 - len(by_unit)
    assert found.upper - found.difference >= stats.t.ppf(0.975, freedom) * found.se


def test_a_group_that_copies_another_in_every_cluster_has_its_replicates(tmp_path):
    data = pd.concat([survey().assign(sex=each) for each in "fm"]).eval(
        "marker = marker + 0.4 * ill"
    )
    groups = jcaroc.compare_groups("marker ~ age", data, status="ill", by="sex", **SURVEY)
    assert groups.at(0.8, n_resamples=50).se[0] < 1e-6
    area = groups.auc(n_resamples=50).iloc[0]
    alone = groups.models[0].auc(n_resamples=50).iloc[0]
    assert area.upper - area.lower < 0.6 * (alone.upper - alone.lower)
    assert "resampled together" in groups.report(tmp_path / "r.html", n_resamples=20).html


def in_sets(cases, controls, n_sets=80):
    data = cohort(cases=cases * n_sets, controls=controls * n_sets)
    return data.assign(set=data.index % n_sets, w=2 - data.ill)


@pytest.mark.parametrize("sizes", [(1, 1), (1, 4), (2, 2)])
@pytest.mark.parametrize("role", ["cluster", "strata"])
def test_matched_sets_are_warned_of(sizes, role):
    data = in_sets(*sizes)
    assert "matched_controls" in codes(fitted(data, **{role: "set"}))
    assert "matched_controls" in codes(CUT.evaluate(data, status="ill", **{role: "set"}))


def test_neither_families_nor_centres_nor_weighted_sets_are_taken_for_matched():
    data = in_sets(1, 2)
    families = data.assign(set=np.random.default_rng(0).permutation(data.set))
    for roc in (
        fitted(families, cluster="set"),
        fitted(data, cluster="site"),
        fitted(data, strata="site"),
        fitted(data, cluster="set", weights="w"),
        fitted(data, cluster="set", fixed="specificity"),
    ):
        assert "matched_controls" not in codes(roc)


@pytest.mark.parametrize("design", [SURVEY, {"strata": "stratum"}, {"cluster": "unit"}])
def test_a_subset_keeps_the_design_as_rs_does(design, tmp_path):
    """Some units have nobody of it, and some people's sex is not known."""
    data = survey(n_units=16).assign(
        stratum=lambda d: d.unit // 4, sex=lambda d: d.sex.mask(d.index % 9 == 0)
    )
    data.to_csv(tmp_path / "people.csv", index=False, na_rep="NA")
    condition = "(sex == 'f' | age > 70) & !(unit %in% c(1, 2, 7))"
    parts = {"ids": "~1"} | {
        key.replace("cluster", "ids"): f"~{name}" for key, name in design.items()
    }
    script = f"""suppressMessages(library(survey))
    design <- svydesign({", ".join(map("=".join, parts.items()))}, data = read.csv("people.csv"))
    found <- svymean(~I(1 * (marker >= 5.7)), subset(design, {condition} & ill == 1))
    cat(format(c(coef(found), SE(found)), digits = 15))"""
    found = CUT.evaluate(data, status="ill", subset=condition, **design)
    expected = np.array(run_r(script, tmp_path).split(), float)
    assert_allclose(found.loc["sensitivity", ["estimate", "se"]].astype(float), expected)
    assert "'sex'" in found.attrs["warnings"][codes(found).index("rows_dropped")]


def test_a_subset_of_independent_people_is_their_own_study_whatever_the_other_rows_hold():
    data = cohort().astype({"marker": object})
    women = data[data.sex == "f"]
    data.loc[data.sex == "m", ["marker", "ill"]] = "haemolysed", 9
    ours, theirs = fitted(data, "marker ~ age", subset="sex == 'F'"), fitted(women, "marker ~ age")
    assert_frame_equal(ours.at(0.9, n_resamples=30), theirs.at(0.9, n_resamples=30))
    assert ours.warnings == theirs.warnings


def test_a_subsets_replicates_are_those_of_zero_weights():
    data = survey()
    ours = fitted(data, **SURVEY, subset="unit %% 4 > 0")
    theirs = fitted(data.assign(w=data.w * (data.unit % 4 > 0)), **SURVEY)
    assert_allclose(*(each.band([0.7], n_resamples=30).replicates for each in (ours, theirs)))


@pytest.mark.parametrize(
    ("subset", "message"),
    [
        ("sex = 'f'", "must be a condition"),
        ("age", "must be a condition"),
        ("age + 1", "must be a condition"),
        ([True, False], "must be a condition"),
        ("sex == 'x'", "In subset.*not a value of 'sex'"),
        ("gender == 'f'", "In subset.*'gender'"),
        ("blank == 'f'", "missing in every row"),
        ("age > 200", "No row meets"),
    ],
)
def test_what_a_subset_cannot_be(subset, message):
    with pytest.raises(InputError, match=message):
        fitted(cohort().assign(blank=np.nan), subset=subset)


def test_the_commands_account_for_the_rows_outside_a_subset(tmp_path):
    data = survey().assign(adult=lambda d: d.age >= 40, other=lambda d: d.marker + d.age % 3)
    data.to_csv(tmp_path / "people.csv", index=False)
    CUT.save(tmp_path / "rule.json")
    flags = tmp_path / "people.csv", "--status", "ill", "--subset", "adult", "--json"
    flags += "--cluster", "unit", "--strata", "stratum", "--nest"
    for call in (
        ("analyze", *flags, "--formula", "marker ~ sex", "--resamples", 20),
        ("screen", *flags, "--markers", "marker", "other", "--resamples", 20),
        ("apply", tmp_path / "rule.json", *flags, "--report", tmp_path / "r.html"),
    ):
        code, out, err = command(*call)
        assert code == 0, err
        found = json.loads(out)
        flow = {row["step"]: row["n"] for row in found["flow"]}
        assert (flow["records"], flow["outside_subset"]) == (len(data), (~data.adult).sum())
        assert found["n_cases"] == data.ill[data.adult].sum()
    assert "restricted to those with adult" in (tmp_path / "r.html").read_text()
