"""The clinical questions, against closed forms, pROC and brute force."""

import json
import re
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, cohort, command, fitted
from numpy.testing import assert_allclose
from scipy import stats

import jcaroc
from jcaroc import InputError, Rule

FEW = {"n_resamples": 64}
CUT = Rule.from_cutoff("marker", 9.0)


def run_r(package, script, folder):
    def rscript(text):
        (folder / "script.R").write_text(text)
        return subprocess.run(["Rscript", "script.R"], cwd=folder, capture_output=True, text=True)

    if not shutil.which("Rscript") or rscript(f"library({package})").returncode:
        pytest.skip(f"R with {package} is not installed")
    done = rscript(script)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("fixed", ["sensitivity", "specificity"])
def test_predictive_values_follow_bayes_rule_and_the_limits_of_at(fixed):
    roc = fitted(fixed=fixed)
    table, points = roc.predictive([0.9, 0.8], prevalence=0.02, **FEW), roc.at([0.9, 0.8], **FEW)
    other = "specificity" if fixed == "sensitivity" else "sensitivity"
    for end, column in (("", other), ("_lower", "lower"), ("_upper", "upper")):
        at = points.assign(**{other: points[column]})
        found, missed = 0.02 * at.sensitivity, 0.02 * (1 - at.sensitivity)
        assert_allclose(table["ppv" + end], found / (found + 0.98 * (1 - at.specificity)))
        assert_allclose(table["npv" + end], 1 - missed / (missed + 0.98 * at.specificity))
        assert_allclose(table["lr_positive" + end], at.sensitivity / (1 - at.specificity))


def test_the_samples_prevalence_must_be_asked_for_and_widens_the_limits():
    roc = fitted()
    own, known = (roc.predictive(0.8, prevalence=each, **FEW).iloc[0] for each in ("sample", 0.3))
    assert own.ppv == pytest.approx(known.ppv)
    assert own.ppv_lower < known.ppv_lower < known.ppv_upper < own.ppv_upper


def test_a_perfect_marker_has_infinite_ratios_and_finite_limits():
    data = cohort(shift=100)
    row = fitted(data).predictive(0.8, prevalence=0.1, **FEW).iloc[0]
    assert (row.ppv, row.lr_positive, row.ppv_upper) == (1, np.inf, 1)
    assert 0.5 < row.ppv_lower < 1
    table = Rule.from_cutoff("marker", 50).evaluate(data, status="ill", prevalence="sample")
    assert table.estimate[["ppv", "npv", "lr_negative"]].tolist() == [1, 1, 0]
    assert 0.9 < table.lower["ppv"] < 1 > table.lower["npv"] > 0.9


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda roc: roc.predictive(0.9), 'prevalence="sample"'),
        (lambda roc: roc.predictive(0.9, prevalence=2), "write 0.02"),
        (lambda roc: roc.net_benefit([0.1]), "Give the prevalence"),
        (lambda roc: roc.net_benefit([10], prevalence=0.1), "A risk"),
        (lambda roc: roc.best(cost_ratio=-1), "positive number"),
        (lambda roc: roc.best(resampling="exponential"), "out of bag"),
        (lambda roc: roc.grey_zone(95, 0.9), "write 0.95"),
        (lambda roc: roc.test(0.9, required=60), "write 0.6"),
        (lambda roc: roc.unadjusted().heterogeneity(), "no covariate"),
        (lambda roc: roc.at(0.9, n_resamples=20.5), "whole number"),
        (lambda _: Rule.from_cutoff("marker", np.nan), "cut-off"),
        (lambda _: jcaroc.compare_rules([CUT], cohort(), status="ill"), "two or more"),
        (lambda _: fitted(cohort().assign(n=-1), frequencies="n"), "negative"),
        (lambda _: fitted(cohort().assign(n=1.5), frequencies="n"), "weights="),
        (lambda _: fitted(cohort().assign(n=np.nan), frequencies="n"), "Write 0"),
        (lambda _: groups("marker ~ site"), "cannot be in the formula"),
        (lambda _: groups(reference="east"), "Choose from"),
        (lambda _: groups(data=cohort().assign(site="a")), "one value"),
        (
            lambda _: groups(data=cohort().query("ill == 1 or site != 'west'")),
            "Where site is 'west'",
        ),
    ],
)
def test_refusals_name_the_remedy(ask, message):
    with pytest.raises(InputError, match=message):
        ask(fitted())


def groups(formula="marker ~ 1", data=None, **options):
    return jcaroc.compare_groups(
        formula, cohort() if data is None else data, status="ill", by="site", **options
    )


def test_a_cutoff_is_a_rule_like_any_other(tmp_path):
    data = pd.DataFrame({"Hb A1c (%)": np.array([5.6, 5.7, 5.8], np.float32)})
    for direction, calls in (("higher", [False, True, True]), ("lower", [True, True, False])):
        Rule.from_cutoff("Hb A1c (%)", 5.7, direction=direction).save(tmp_path / "rule.json")
        rule = Rule.load(tmp_path / "rule.json")
        assert rule.classify(data).positive.tolist() == calls
    assert repr(rule).endswith("at or below 5.7")


def test_an_evaluation_has_the_counts_and_in_a_large_study_the_textbook_limits():
    data = cohort(cases=5000, controls=9000, decimals=0)
    table = CUT.evaluate(data, status="ill", prevalence=0.1, by="sex")
    for sex, part in data.groupby("sex"):
        (tn, fp), (fn, tp) = pd.crosstab(part.ill, part.marker >= 9).to_numpy()
        own = table.loc[sex]
        assert own.measure[:3].tolist() == ["sensitivity", "specificity", "ppv"]
        assert own.estimate[-4:].tolist() == [tp, fn, fp, tn]
        ratio = tp / (tp + fn) / (fp / (fp + tn))
        margin = 1.96 * np.sqrt(1 / tp - 1 / (tp + fn) + 1 / fp - 1 / (fp + tn))
        found = own.loc["lr_positive", ["estimate", "lower", "upper"]].astype(float)
        assert_allclose(found, ratio * np.exp([0, -margin, margin]), rtol=1e-3)
        assert own.estimate["ppv"] == pytest.approx(ratio / (ratio + 9))


def test_a_subgroup_without_cases_is_blank_and_warned_of():
    with pytest.warns(jcaroc.AnalysisWarning, match="'west' there are no cases"):
        table = CUT.evaluate(
            cohort().query("ill == 0 or site != 'west'"), status="ill", by="site", prevalence=0.1
        )
    assert table.loc["west"].estimate[:3].isna().tolist() == [True, False, True]


def test_two_rules_are_compared_by_mcnemars_test():
    data = cohort()
    other = fitted(cohort(1)).rule(0.8)
    row = jcaroc.compare_rules([CUT, other], data, status="ill").iloc[0]
    change = (1 * other.classify(data).positive - CUT.classify(data).positive)[data.ill == 1]
    assert row.difference == pytest.approx(change.mean())
    assert row.p_value == pytest.approx(
        stats.binomtest((change > 0).sum(), (change != 0).sum()).pvalue
    )


@pytest.mark.parametrize("fixed", ["sensitivity", "specificity"])
@pytest.mark.parametrize("decimals", [None, 0])
def test_the_best_rule_and_its_benefit_are_those_of_a_search_over_cutoffs(fixed, decimals):
    data = cohort(decimals=decimals)
    roc = fitted(data, "marker ~ 1", fixed=fixed)
    positive = data.marker.to_numpy() >= np.unique(data.marker)[:, None]
    benefit = 0.2 * positive[:, :150].mean(axis=1) - 0.8 * positive[:, 150:].mean(axis=1) / 3
    best = roc.best(prevalence=0.2, cost_ratio=3, **FEW).iloc[0]
    found = roc.rule(best.level, calibrate=None).evaluate(data, status="ill").estimate
    assert_allclose(found, best[found.index], atol=1e-8)
    assert 0.2 * found.iloc[0] - 0.8 * (1 - found.iloc[1]) / 3 == pytest.approx(benefit.max())
    row = roc.net_benefit(0.25, prevalence=0.2, **FEW).iloc[0]
    assert (row.apparent, row.treat_all) == pytest.approx((benefit.max(), 0.2 - 0.8 / 3))
    assert row.lower < row.net_benefit < row.apparent < row.upper
    assert roc.best(**FEW).iloc[0, :2].equals(roc.youden().iloc[0, :2])


def test_a_useless_marker_is_expected_to_be_useless():
    excess = []
    for seed in range(8):
        best = fitted(cohort(seed, shift=0)).best(**FEW).iloc[0]
        excess.append(
            [
                best.sensitivity + best.specificity,
                best.expected_sensitivity + best.expected_specificity,
            ]
        )
    apparent, expected = np.mean(excess, axis=0) - 1
    assert abs(expected) < 0.03 < apparent


@pytest.mark.parametrize(("direction", "shift"), [("higher", 1.5), ("lower", 1.5), ("higher", 3.2)])
def test_a_grey_zone_keeps_both_levels_and_its_rule_leaves_its_shares(direction, shift, tmp_path):
    data = cohort(shift=shift, decimals=1)
    data["marker"] *= 1 if direction == "higher" else -1
    zone = fitted(data, direction=direction).grey_zone(0.95, 0.9, **FEW)
    zone.rule.save(tmp_path / "grey.json")
    rule = Rule.load(tmp_path / "grey.json")
    calls = rule.classify(data)
    assert_allclose((calls.call == "grey").groupby(data.ill == 0).mean(), zone.table.share)
    found = rule.evaluate(data, status="ill").estimate
    assert (found[:2] >= [0.95, 0.9]).all()
    assert_allclose(found[2:], zone.table.share)
    assert_allclose(calls.rule_out, fitted(data, direction=direction).rule(0.95).thresholds(data))
    other = fitted(data, direction=direction, fixed="specificity").rule(0.9)
    assert_allclose(rule.thresholds(data).rule_in, other.thresholds(data))
    assert (zone.crossed > 0) == (shift > 2) == any("midpoint" in note for note in zone.warnings)
    assert (
        rule.classify(data.assign(age=data.age.mask(data.index == 0)), incomplete="blank")
        .iloc[0]
        .isna()
        .all()
    )


def test_heterogeneity_finds_a_change_of_accuracy_and_not_one_of_threshold():
    data = cohort(cases=400, controls=400)
    data["marker"] += data.ill * (data.sex == "m")
    table = fitted(data, "marker ~ bs(age, df=4) + sex + site").heterogeneity(n_resamples=200)
    assert table.df.tolist() == [4, 1, 2]
    assert (table.p_value < 0.01).tolist() == [False, True, False]
    coded = [
        fitted(data, f"marker ~ {each}").heterogeneity(**FEW).p_value[0]
        for each in ("site", "0 + site")
    ]
    assert coded[0] == pytest.approx(coded[1])


def test_the_areas_of_categories_are_their_mann_whitney_statistics():
    data = cohort(decimals=1)
    found = fitted(data, "marker ~ sex").subgroup_auc({"sex": ["f", "m"]}, **FEW)
    for row, (_, part) in zip(found.itertuples(), data.groupby("sex"), strict=True):
        cases, controls = part.marker[part.ill == 1], part.marker[part.ill == 0]
        area = stats.mannwhitneyu(cases, controls).statistic / len(cases) / len(controls)
        assert row.lower < row.estimate == pytest.approx(area, abs=0.003)


def test_groups_differ_as_their_own_fits_do():
    data = cohort()
    sites = groups("marker ~ age", reference="south")
    own = {
        site: fitted(part, "marker ~ age").at(0.8, **FEW).specificity[0]
        for site, part in data.groupby("site")
    }
    table = sites.at(0.8, **FEW)
    assert table.group.tolist() == ["north", "west"]
    assert_allclose(table.difference, [own["north"] - own["south"], own["west"] - own["south"]])
    row = sites.at(0.8, confidence_level=1 - table.p_value[0], **FEW).iloc[0]
    assert min(abs(row.lower), abs(row.upper)) < 1e-6
    label = sites.band([0.5, 0.8], **FEW).plot().get_ylabel()
    assert label == "Difference in specificity (percentage points)"


def test_the_test_agrees_with_the_limit_that_planning_uses():
    roc = fitted()
    lower = roc.at(0.9, **FEW).lower[0]
    assert roc.test(0.9, required=lower, **FEW).p_value[0] == pytest.approx(0.025, abs=1e-6)
    assert [roc.test(0.9, required=lower + by, **FEW).passed[0] for by in (-1e-6, 1e-6)] == [
        True,
        False,
    ]
    assert roc.test(0.9, required=0.95, **FEW).p_value[0] > 0.975


def test_unadjusted_forms_agree_with_proc(tmp_path):
    data = cohort(decimals=1).query("site != 'west'")
    data.to_csv(tmp_path / "d.csv", index=False)
    script = """
    d <- read.csv("d.csv"); curve <- function(d) pROC::roc(d$ill, d$marker, direction = "<", quiet = TRUE)
    best <- pROC::coords(curve(d), "best", best.weights = c(3, 0.2))
    cut <- pROC::coords(curve(d), 9, ret = c("ppv", "npv", "tp", "fn", "fp", "tn"))
    test <- pROC::roc.test(curve(d[d$site == "south", ]), curve(d[d$site == "north", ]), paired = FALSE)
    cat(best$sensitivity, best$specificity, unlist(cut), -diff(test$estimate), test$statistic)
    """
    theirs = np.array(run_r("pROC", script, tmp_path).split(), float)
    best = fitted(data, "marker ~ 1").best(prevalence=0.2, cost_ratio=3, **FEW)
    cut = CUT.evaluate(data, status="ill", prevalence="sample").estimate
    area = groups(data=data).auc().iloc[0]
    assert_allclose(
        [*best.iloc[0, :2], *cut[2:4], *cut[-4:], area.difference], theirs[:-1], rtol=1e-5
    )
    assert area.difference / area.se == pytest.approx(theirs[-1], rel=0.05)


def test_the_recipe_for_r_runs(tmp_path, monkeypatch):
    monkeypatch.setenv("RETICULATE_PYTHON", sys.executable)
    script = "".join(
        re.findall(r"```r\n(.*?)```", (ROOT / "docs" / "from-r.md").read_text("utf-8"), re.DOTALL)
    )
    out = run_r("reticulate", script, tmp_path)
    assert "specificity" in out
    assert "education[T." in out
    assert (tmp_path / "band.png").stat().st_size > 1000


def test_whole_floats_are_counts():
    roc = fitted()
    assert roc.at(0.9, n_resamples=64.0, seed=1.0, batch=32.0).equals(roc.at(0.9, seed=1, **FEW))
    table = jcaroc.simulate.sweep(
        "paper", sizes=[60.0], n_datasets=2.0, n_resamples=64.0, seed=1.0
    ).table
    assert table.equals(
        jcaroc.simulate.sweep("paper", sizes=[60], n_datasets=2, seed=1, **FEW).table
    )


def test_every_question_reaches_the_command_the_json_and_the_page(tmp_path):
    cohort().to_csv(study := tmp_path / "study.csv", index=False)
    model = [study, "--formula", "marker ~ age + sex", "--status", "ill", "--resamples", 64]
    flags = "--required 0.5 --cutoff 9 --by sex --prevalence 0.1 --best --risks 0.05 0.2 --grey-zone 0.9 0.9"
    saved = ["--save-grey-zone", tmp_path / "grey.json", "--out", tmp_path]
    code, out, err = command("analyze", *model, *flags.split(), "--heterogeneity", *saved)
    assert code == 0, err
    results, page = (
        json.loads((tmp_path / "results.json").read_text()),
        (tmp_path / "report.html").read_text(),
    )
    assert results["best"] == fitted(jcaroc.read_table(study)).best(prevalence=0.1, **FEW).to_dict(
        "records"
    )
    assert {"test", "cutoff", "predictive", "net_benefit", "grey_zone", "heterogeneity"} <= set(
        results
    )
    findings = page[page.index("<h2>Results") : page.index("<h2>Methods")]
    headings = re.findall("<h3>(.*?)</h3>", findings)
    for question in (
        "above 50%",
        "cut-off 9",
        "Predictive",
        "least cost",
        "Net benefit",
        "grey zone",
        "Heterogeneity",
    ):
        assert any(question in heading and heading in out for heading in headings), question

    CUT.save(tmp_path / "cut.json")
    more = [
        "--status",
        "ill",
        "--prevalence",
        0.1,
        "--by",
        "site",
        "--against",
        tmp_path / "cut.json",
    ]
    code, out, err = command("apply", tmp_path / "grey.json", study, *more)
    assert out.splitlines()[0].endswith("rule_out,rule_in,call")
    assert "site = west" in err
    assert "Difference, percentage points" in err
    code, out, _ = command("compare", *model, "--by", "site", "--out", tmp_path / "sites")
    assert "site = west with site = north" in out
