"""What a manuscript needs: own units, labels, the four pages, Word, figures and a folder used twice."""

import hashlib
import html
import json
import re
import shlex
import warnings

import docx
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import ROOT, cohort, command, fitted
from numpy.testing import assert_allclose
from PIL import Image

import jcaroc
from jcaroc.data.labels import Labels
from jcaroc.engine import bootstrap

FEW = {"n_resamples": 20}
QUICK = ["--status", "ill", "--resamples", 20, "--levels", 0.9]


@pytest.fixture
def study(tmp_path):
    data = cohort(cases=80, controls=120).assign(other=lambda d: d.marker + d.index % 5)
    data.assign(age=data.age.mask(data.index % 40 == 0)).to_csv(tmp_path / "study.csv", index=False)
    return tmp_path / "study.csv"


def text_of(page):
    page = re.sub(
        r"(?s)<style.*?</style>|<[^>]*>",
        " ",
        page if isinstance(page, str) else page.read_text("utf-8"),
    )
    return " ".join(html.unescape(page).split())


def run(*line):
    code, out, err = command(*line)
    assert code == 0, err
    return out, err


@pytest.mark.parametrize(
    "left",
    ["log(marker)", "log10(marker + 1)", "sqrt(marker)", "I(-marker)", "I(1 / marker)", "I(marker^2)", "I(2^marker)",
     "scale(log(marker))", "I((marker^0.5 - 1) / 0.5)", "I(3 - marker^-2)"],
)  # fmt: skip
def test_thresholds_in_the_markers_own_units_give_the_rules_calls(left, tmp_path):
    data = cohort()
    is_rising = left not in ("I(-marker)", "I(1 / marker)")
    roc = fitted(data, f"{left} ~ age", direction="higher" if is_rising else "lower")
    roc.rule(0.8).save(tmp_path / "rule.json")
    rule = jcaroc.Rule.load(tmp_path / "rule.json")
    calls, table = rule.classify(data), roc.thresholds(data, 0.8, **FEW)
    assert list(calls) == ["threshold", "positive", "marker_threshold"]
    assert calls.positive.equals(data.marker >= calls.marker_threshold - 1e-9)
    fitted_rule = roc.rule(0.8, calibrate=None)
    assert_allclose(fitted_rule.thresholds(data, own_units=True), table.marker_threshold)
    assert (
        (table.marker_lower < table.marker_threshold)
        & (table.marker_threshold < table.marker_upper)
    ).all()


@pytest.mark.parametrize(
    "left", ["I((marker - 9)^2)", "I(marker / age)", "abs(marker - 9)", "round(marker, 0)"]
)
def test_a_left_side_that_cannot_be_undone_keeps_its_own_scale(left):
    rule = fitted(formula=f"{left} ~ sex").rule(0.8)
    assert list(rule.classify(cohort())) == ["threshold", "positive"]
    with pytest.raises(jcaroc.InputError, match="no monotone function"):
        rule.thresholds(cohort(), own_units=True)


def test_a_rule_from_an_earlier_release_is_applied_in_own_units(tmp_path):
    stored = ROOT / "tests" / "stored" / "version-1"
    run("apply", stored / "rule.json", stored / "rule_calls.csv", "--out", tmp_path / "calls.csv")
    calls = pd.read_csv(tmp_path / "calls.csv")
    assert_allclose(calls.marker_threshold, np.exp(calls.threshold))


def test_the_page_shows_the_rules_that_were_saved_and_methods_for_all_that_was_run(study, tmp_path):
    rules = {name: tmp_path / f"{name}.json" for name in ("rule", "best")}
    asked = [
        "--calibrate",
        "mean",
        "--save-rule",
        rules["rule"],
        "--save-best",
        rules["best"],
        "--cutoff",
        9,
        "--by",
        "sex",
    ]
    asked += ["--prevalence", 0.2, "--risks", 0.2, "--grey-zone", 0.9, 0.9]
    out, _ = run(
        "analyze",
        study,
        "--formula",
        "log(marker) ~ age",
        *QUICK,
        *asked,
        "--out",
        tmp_path / "out",
    )
    results = json.loads((tmp_path / "out" / "results.json").read_text())
    page = text_of(tmp_path / "out" / "report.html")
    for name, path in rules.items():
        shown = pd.DataFrame(results[f"{name}_thresholds"])
        assert_allclose(np.exp(jcaroc.Rule.load(path).thresholds(shown)), shown.marker_threshold)
        assert f"{shown.marker_threshold[0]:.3f}" in page
    remains = f"specificity of {jcaroc.Rule.load(rules['rule']).remaining.estimate.iloc[0]:.1%}"
    assert remains in page[:450]
    assert remains in " ".join(out.split())[:350]
    assert results["settings"]["by"] == "sex"
    data = pd.read_csv(study)
    assert results["cutoff_overall"][0]["estimate"] == (data.marker[data.ill == 1] >= 9).mean()
    assert results["settings"]["sha256"] == hashlib.sha256(study.read_bytes()).hexdigest()
    assert results["settings"]["sha256"] in page
    methods = page[page.index("Methods, to adapt") :]
    for words in (
        "AUC",
        "Predictive values",
        "Net benefit",
        "grey zone",
        "calibrated",
        "cut-off",
        "least expected",
    ):
        assert words in methods
    assert all(page.count(" ".join(each.split())) == 1 for each in results["warnings"])
    assert not re.search(r"\(s\)|\[T\.", page)


def test_a_folder_used_again_loses_the_earlier_runs_files_and_keeps_the_users(study, tmp_path):
    out = tmp_path / "out"
    run(
        "analyze",
        study,
        "--marker",
        "marker",
        *QUICK,
        "--best",
        "--figures",
        "pdf",
        "--word",
        "--out",
        out,
    )
    for name in ("notes.csv", "figures/mine.pdf", "manuscript.docx"):
        (out / name).write_text("mine")
    _, errors = run("compare", study, "--marker", "marker", "other", *QUICK, "--out", out)
    assert not any((out / name).exists() for name in ("best.csv", "youden.csv", "figures/band.pdf"))
    assert {
        (out / name).read_text() for name in ("notes.csv", "figures/mine.pdf", "manuscript.docx")
    } == {"mine"}
    assert "edited: manuscript.docx" in " ".join(errors.split())
    (out / ".jcaroc-files.json").unlink()  # as an earlier release left it
    run("screen", study, "--markers", "marker", "other", *QUICK, "--out", out)
    assert not any((out / name).exists() for name in ("tests.csv", "figures/difference.svg"))
    assert (out / "notes.csv").exists()
    assert (out / "figures" / "mine.pdf").exists()


def test_labels_come_from_the_file_or_the_user_and_stay_text_in_word_and_in_figures(tmp_path):
    titles = {"marker": "Bilirubin (mg/dL)", "age": "Age at entry", "sex": "Sex"}
    pyreadstat.write_dta(
        cohort(cases=80, controls=80), tmp_path / "study.dta", column_labels=titles
    )
    awkward = "<w:b/> & {DATE} $x$"
    flags = [
        "--label",
        f"sex={awkward}",
        "--word",
        "--figures",
        "svg",
        "png",
        "pdf",
        "--figure-width",
        "double",
        "--dpi",
        100,
    ]
    run(
        "analyze",
        tmp_path / "study.dta",
        "--formula",
        "marker ~ age + sex",
        *QUICK,
        *flags,
        "--out",
        tmp_path,
    )
    word = docx.Document(tmp_path / "manuscript.docx")
    cells = [cell.text for table in word.tables for row in table.rows for cell in row.cells]
    assert {"Bilirubin (mg/dL)", "Age at entry", f"{awkward} = m"} <= set(cells)
    assert any(re.fullmatch(r"[\d.]+% \([\d.]+% to [\d.]+%\)", each) for each in cells)
    assert len(word.inline_shapes) == 3
    assert "Age at entry" in (tmp_path / "figures" / "thresholds.svg").read_text()
    with Image.open(tmp_path / "figures" / "band.png") as image:
        assert image.width == int(183 / 25.4 * 100)
    assert b"Type3" not in (tmp_path / "figures" / "band.pdf").read_bytes()
    with pytest.raises(jcaroc.InputError, match="Did you mean 'age'"):
        fitted(labels={"agee": "Age"})


@pytest.mark.parametrize(
    ("term", "words"),
    [("sex[T.m]", "Sex = m"), ("C(sex)[T.a:b]:age", "Sex = a:b × Age"), ("bs(age, df=4)[2]", "Age, spline term 2"),
     ("log(age)", "log(Age)"), ("I(sex == 'age')", "I(Sex == 'age')")],
)  # fmt: skip
def test_terms_read_as_words(term, words):
    assert Labels({"sex": "Sex", "age": "Age"}).term(term) == words


def test_characteristics_and_the_flow_account_for_everybody(study):
    out, _ = run("analyze", study, "--formula", "marker ~ age + sex", *QUICK, "--json")
    results, data = json.loads(out), pd.read_csv(study)
    table = pd.DataFrame(results["characteristics"]).set_index(["variable", "category", "group"])
    kept, dropped = data.dropna(), data[data.age.isna()]
    for group, people in {"cases": kept[kept.ill == 1], "dropped": dropped}.items():
        found = table.loc["marker", "", group][["median", "q1", "q3"]].astype(float)
        assert_allclose(found, people.marker.quantile([0.5, 0.25, 0.75]))
        assert table.n["sex", "m", group] == (people.sex == "m").sum()
    flow = {row["step"]: row["n"] for row in results["flow"]}
    assert (flow["records"], flow["missing_values"], flow["analysed"]) == (200, 5, 195)


def test_a_comparison_shows_each_ones_own_results_on_the_shared_people(study):
    data = pd.read_csv(study)
    pair = jcaroc.compare(
        ["marker ~ 1", "other ~ age"], data, status="ill", labels={"other": "Another"}
    )
    groups = jcaroc.compare_groups("marker ~ age", data, status="ill", by="sex")
    for comparison, name in ((pair, "Another, adjusted for age"), (groups, "sex = m")):
        page = text_of(comparison.report(None, levels=[0.8], **FEW).html)
        for model in comparison.models:
            assert f"{model.auc(**FEW).estimate[0]:.3f} (" in page
            assert f"{model.at(0.8, **FEW).specificity[0]:.1%} (" in page
        assert f"for {name} and" in page
        assert "Methods" in page
    assert pair.models[0].n_cases == 78


def test_a_grey_zones_validation_has_three_rows_and_measures_that_say_what_they_count(
    study, tmp_path
):
    rule = fitted(cohort(1)).grey_zone(0.9, 0.9, **FEW).rule
    rule.save(tmp_path / "grey.json")
    out, _ = run(
        "apply",
        tmp_path / "grey.json",
        study,
        "--status",
        "ill",
        "--by",
        "site",
        "--report",
        tmp_path / "v.html",
    )
    data = pd.read_csv(study).dropna()
    counts = pd.crosstab(rule.classify(data).call, data.ill)
    for text in (" ".join(out.split()), text_of(tmp_path / "v.html")):
        assert f"Grey zone {counts[1]['grey']} {counts[0]['grey']}" in text
        assert "Cases not ruled out (positive or grey)" in text
        assert "Overall" in text
    report = rule.report(
        tmp_path / "v.docx", data, status="ill", against=jcaroc.Rule.from_cutoff("marker", 9)
    )
    assert len(docx.Document(report.path).tables) == 5
    with pytest.raises(jcaroc.InputError, match="prevalence"):
        rule.report(None, data, status="ill", prevalance=0.1)
    assert (
        "needs --status" in command("apply", tmp_path / "grey.json", study, "--report", "v.html")[2]
    )


def test_a_notebook_shows_objects_without_resampling_and_a_report_as_its_page(monkeypatch):
    data = cohort().rename(columns={"age": "<b>"})
    roc = fitted(data, "marker ~ `<b>`")
    framed = roc.report(None, levels=[0.9], **FEW)._repr_html_()
    assert html.escape("has a specificity of") in framed
    estimate = f"{roc.at(0.8, **FEW).specificity[0]:.1%}"
    pair = jcaroc.compare(["marker ~ 1", roc.formula], data, status="ill")
    panel = jcaroc.screen(["marker"], ["<b>"], data, status="ill")
    rule = roc.rule(0.8)
    monkeypatch.setattr(bootstrap, "complete", None)
    shown = [each._repr_html_() for each in (roc, pair, panel, rule)]
    assert all("<table" in each and "`<b>`" not in each for each in shown)
    assert all(estimate in each for each in shown[:2])


def test_a_warning_is_raised_once_however_many_results_have_it():
    roc = fitted(cohort(cases=40, decimals=0))
    with warnings.catch_warnings(record=True, action="always") as raised:
        tables = [roc.at(0.95, **FEW), roc.coefficients(0.95, **FEW)]
        roc.report(None, levels=[0.95], **FEW)
    texts = [str(each.message) for each in raised]
    assert len(texts) == len(set(texts)) > 0
    assert tables[0].attrs["warnings"] == tables[1].attrs["warnings"]


def test_help_has_examples_and_the_clinical_flags_first(capsys):
    from jcaroc.cli.arguments import _EXAMPLES, build_parser

    for name, examples in _EXAMPLES.items():
        assert all(build_parser().parse_args([name, *shlex.split(each)]) for each in examples)
    with pytest.raises(SystemExit):
        build_parser().parse_args(["analyze", "--help"])
    text = capsys.readouterr().out
    assert (
        text.index("jcaroc analyze study.csv") < text.index("--grey-zone") < text.index("--device")
    )


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ([1.015, 1.018, 1.02, 1.024, 1.03], "1.020 (1.018 to 1.024)"),
        ([1990, 1994, 1999, 2004, 2009], "1999 (1994 to 2004)"),
        ([10.5, 500.2, 999.7, 12345.6, 98765], "1000 (500 to 12,346)"),
        ([7.3, 7.351, 7.402, 7.419, 7.5], "7.402 (7.351 to 7.419)"),
        ([40, 50.5, 60, 70.25, 80], "60 (50.5 to 70.2)"),
    ],
)
def test_the_first_table_has_the_digits_that_tell_its_quartiles_apart(values, shown, tmp_path):
    data = {"marker": np.repeat(values * 2, 5), "ill": np.arange(50) < 25}
    fitted(data, "marker ~ 1").report(tmp_path / "r.docx", n_resamples=20)
    assert docx.Document(tmp_path / "r.docx").tables[0].rows[1].cells[1].text == shown
