"""With no option given, a report shows a clinic's thresholds, a monotone curve, and levels within reach."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest
from helpers import cohort, command, fitted
from numpy.testing import assert_allclose

import jcaroc
from jcaroc.report.documents import results_json
from jcaroc.report.figures.gallery import Picture

FEW = {"n_resamples": 100}


@pytest.fixture(autouse=True)
def _draw_only_on_request(monkeypatch):
    monkeypatch.setattr(Picture, "svg", b"")


def parts_of(report):
    """A report's results, and its pictures by name."""
    results, figures = report._render.args
    return results, {each.name: each for each in figures}


def text_of(report):
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", report.html)).split())


def run(name, data, folder, *flags):
    data.to_csv(folder / "study.csv", index=False)
    common = ["--status", "ill", "--resamples", "100", "--json"]
    code, out, errors = command(name, folder / "study.csv", *common, *flags)
    assert code == 0, errors
    return json.loads(out)


@pytest.mark.parametrize("calibrate", [{}, {"calibrate": None}, {"calibrate": "assured"}])
def test_the_table_and_the_figure_of_thresholds_are_the_rules(calibrate):
    roc = fitted()
    report = roc.report(None, [0.9, 0.8], **calibrate, **FEW)
    _, figures = parts_of(report)
    line = figures["thresholds"].figure.axes[0].lines[0]
    people = {"age": line.get_xdata(), "sex": "f"}
    assert_allclose(line.get_ydata(), roc.rule(0.9, **calibrate).thresholds(people))
    results = text_of(report).partition("Methods, to adapt")[0]
    ((age, *shown),) = re.findall(r"At 80% f (\d+) ([\d.]+) (?:\(.*?\) )?([\d.]+)", results)
    person = {"age": [float(age)], "sex": "f"}
    for level, cell in zip((0.9, 0.8), shown, strict=True):
        threshold = roc.rule(level, **calibrate).thresholds(person)[0]
        assert float(cell) == round(threshold, len(cell.partition(".")[2]))
    assert ("These are the thresholds to use" in results) == (calibrate != {"calibrate": None})


@pytest.mark.parametrize("calibrate", ["mean", None])
def test_a_command_saves_the_rules_that_python_makes(calibrate, tmp_path):
    data, flags = cohort(), [] if calibrate else ["--calibrate", "none"]
    flags += ["--formula", "marker ~ age + sex", "--levels", 0.9, "--grey-zone", 0.95, 0.95]
    flags += ["--save-rule", tmp_path / "rule.json", "--save-grey-zone", tmp_path / "grey.json"]
    results = run("analyze", data, tmp_path, *flags)
    roc = fitted(data)
    zone = roc.grey_zone(calibrate=calibrate, **FEW)
    for name, rule in {"rule": roc.rule(0.9, calibrate=calibrate), "grey": zone.rule}.items():
        saved = jcaroc.Rule.load(tmp_path / f"{name}.json")
        assert_allclose(saved.thresholds(data), rule.thresholds(data))
        assert (saved.remaining is None) == (calibrate is None)
    assert_allclose([row["share"] for row in results["grey_zone"]], zone.table.share)


def test_a_score_is_calibrated_unless_that_is_declined(tmp_path):
    flags = ["--markers", "marker", "age", "--levels", "0.9", "--save-rule", tmp_path / "rule.json"]
    assert run("combine", cohort(), tmp_path, *flags)["rule"]["calibration"]["assurance"] is None
    declined = run("combine", cohort(), tmp_path, *flags, "--calibrate", "none")
    assert declined["rule"]["calibration"] is None


def test_too_few_cases_to_calibrate_cost_the_rule_and_not_the_report(tmp_path):
    roc = fitted(cohort(cases=30), "marker ~ age")
    results, _ = parts_of(roc.report(None, [0.99], **FEW))
    assert [each.code for each in results.notes] == ["not_calibrated"]
    assert "calibrated_rule" not in results.tables
    results, _ = parts_of(roc.report(None, [0.8, 0.99], **FEW))
    assert set(results.tables["calibrated_thresholds"].level) == {0.8}
    with pytest.raises(jcaroc.InputError, match="--calibrate none"):
        roc.report(None, [0.99], save_rule=tmp_path / "rule.json", **FEW)
    roc.report(None, [0.99], save_rule=tmp_path / "rule.json", calibrate=None, **FEW)
    assert jcaroc.Rule.load(tmp_path / "rule.json").level == 0.99


def drawn(picture):
    """The specificity and sensitivity along each curve of a figure."""
    lines = [each for each in picture.figure.axes[0].lines if each.get_label()[0] != "_"]
    return [np.column_stack([1 - each.get_xdata(), each.get_ydata()]) for each in lines]


@pytest.mark.parametrize("monotone", ["roc", "regression", "none"])
def test_the_main_figure_draws_the_curve_that_the_band_is_around(monotone):
    roc = fitted(formula="marker ~ age + sex + site")
    _, figures = parts_of(roc.report(None, monotone=monotone, **FEW))
    (line,) = drawn(figures["band"])
    curve = roc.curve(monotone=monotone).outline[["specificity", "sensitivity"]]
    assert_allclose(np.unique(line.round(9), axis=0), np.unique(curve.round(9), axis=0), atol=1e-8)
    assert (np.diff(line[:, 0]) <= 1e-12).all() == (monotone != "none")


def test_a_scores_figures_never_double_back():
    data = cohort().assign(other=lambda d: d.ill + np.random.default_rng(1).normal(size=len(d)))
    score = jcaroc.combine(["marker", "other"], "age + site", data, status="ill", base="marker")
    _, figures = parts_of(score.report(None, [0.9], **FEW))
    lines = drawn(figures["band"]) + drawn(figures["apparent"])
    assert [(np.diff(each[:, 0]) <= 1e-12).all() for each in lines] == [True] * 4


# 0.9 ** 25 is 7%: so often, the true threshold at 90% lies below all of 25 cases. At 85% it is 1.7%.
SMALL = cohort(cases=25).assign(other=lambda d: d.marker + np.cos(d.index))


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        ("analyze", "--marker marker", [0.85, 0.8]),
        ("analyze", "--marker marker --levels 0.95", [0.95]),
        ("compare", "--marker marker other", [0.85, 0.8]),
        ("combine", "--markers marker other", [0.85, 0.8]),
        ("screen", "--markers marker other", [0.85]),
    ],
)
def test_a_commands_default_levels_are_within_reach(name, flags, expected, tmp_path):
    results = run(name, SMALL, tmp_path, *flags.split())
    assert results["settings"]["levels"] == expected
    assert results["warning_codes"].count("level_out_of_reach") == ("--levels" in flags)


def test_the_librarys_default_levels_are_within_reach():
    roc = fitted(SMALL, "marker ~ 1")
    for text in (roc.summary(**FEW), roc._repr_html_()):
        assert re.findall(r"\b[89][05]%(?! interval)", text) == ["85%", "80%"]
    markers = ["marker", "other"]
    made = {
        roc: [0.85, 0.8],
        jcaroc.compare([f"{each} ~ 1" for each in markers], SMALL, status="ill"): [0.85, 0.8],
        jcaroc.combine(markers, "1", SMALL, status="ill"): [0.85, 0.8],
        jcaroc.screen(markers, "1", SMALL, status="ill"): [0.85],
    }
    for each, expected in made.items():
        results, _ = parts_of(each.report(None, **FEW))
        assert results.levels.tolist() == expected
        assert "level_out_of_reach" not in [warning.code for warning in each.warnings]


@pytest.mark.parametrize("formula", ["marker ~ age", "log(marker) ~ sex"])
def test_open_limits_show_in_tables_figures_and_json(formula):
    report = fitted(cohort(cases=60), formula).report(None, [0.97], **FEW)
    results, figures = parts_of(report)
    text, stored = text_of(report), json.loads(results_json(results))
    assert "(95% CI 0.0% to" in text
    assert "-∞ to" in text
    assert not re.search(r"\b(nan|inf)\b", text)
    assert stored["points"][0]["lower"] == 0
    assert pd.DataFrame(stored["thresholds"]).lower.isna().all()
    ax = figures["thresholds"].figure.axes[0]
    corners = np.concatenate([each.vertices for each in ax.collections[0].get_paths()])
    assert np.isfinite(corners).all()
    if formula == "marker ~ age":
        assert corners[:, 1].min() == ax.get_ylim()[0]
