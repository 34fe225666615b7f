"""Every kind of report under every design: its counts agree, its warnings are its results', and its recipe runs."""

import html
import json
import re
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import command
from test_design_matrix import DESIGNS, plain

import jcaroc
from jcaroc.report import page as pages
from jcaroc.report.documents import results_json
from jcaroc.report.figures.gallery import Picture
from jcaroc.report.terminal import terminal

FEW = {"n_resamples": 8}
LEVELS = np.array([0.97, 0.8])  # the first is out of reach
KINDS = ["study", "formulas", "groups", "panel", "score", "validation"]
OF_THE_CHECK = ("model_fails_check",)
OF_ONE_CAUSE = ("ties_on_threshold", "level_out_of_reach")


def study_of(design):
    """Records of every kind that can be excluded: with a missing value, and with a third status."""
    data, options, _ = plain(design)
    data = data.assign(m=data.m.round(1), other=data.other.mask(data.id % 23 == 0))
    if "observed" not in options:
        data["age"] = data.age.mask(data.id % 31 == 0)
    if "time" not in options:
        data["ill"] = np.where(data.id % 37 == 5, "unsure", np.where(data.ill, "sick", "well"))
        options = options | {"case": "sick", "control": "well"}
    return data, options


def make(kind, data, options):
    """A report; and each result that it shows, asked of another object of the same study."""
    if kind == "study":
        roc, again = (jcaroc.fit("m ~ age", data, **options) for _ in range(2))
        roc.band(n_resamples=3)  # whose warnings are not the page's
        report = roc.report(None, LEVELS, cutoff=3.5, required=0.1, prevalence="sample", **FEW)
        results = [
            again.at(LEVELS, **FEW),
            again.auc(**FEW),
            again.band(**FEW).table,
            again.test(LEVELS[0], required=0.1, **FEW),
            jcaroc.Rule.from_cutoff("m", 3.5).evaluate(data, **options),
        ]
        return report, results
    if kind == "panel":
        panel, again = (jcaroc.screen(["m", "other"], "age", data, **options) for _ in range(2))
        panel.at(0.999, **FEW)
        return panel.report(None, LEVELS, **FEW), [again.at(LEVELS, **FEW), again.auc(**FEW)]
    if kind == "score":
        score, again = (
            jcaroc.combine(["m", "other"], "age", data, base="m", **options) for _ in range(2)
        )
        score.band(n_resamples=3)
        results = [
            again.at(LEVELS, **FEW),
            again.auc(**FEW),
            again.band(**FEW).table,
            again.added.at(LEVELS, **FEW),
            again.added.test(),
        ]
        base = jcaroc.fit("m ~ age", data.assign(m=data.m + 0 * data.other), **options)
        ties = [each for each in base.at(LEVELS, **FEW).attrs["warnings"] if "ties" in each.code]
        results[-1].attrs["warnings"] += tuple(ties)
        return score.report(None, LEVELS, **FEW), results
    if kind == "validation":
        roc = jcaroc.fit("m ~ age", data[::2], **options)
        rule, other = roc.rule(0.8), roc.grey_zone(0.9, 0.9, **FEW).rule
        report = rule.report(None, data, **options, by="side", against=other)
        compared = jcaroc.compare_rules([other, rule], data, **options)
        return report, [rule.evaluate(data, **options, by="side"), compared]
    if kind == "formulas":
        pair, again = (jcaroc.compare(["m ~ 1", "other ~ age"], data, **options) for _ in range(2))
    else:
        pair, again = (
            jcaroc.compare_groups("m ~ age", data, by="side", **options) for _ in range(2)
        )
    pair.band(n_resamples=3)
    results = [again.at(LEVELS, **FEW), again.auc(**FEW), again.band(**FEW).table]
    results += [
        each for model in again.models for each in (model.at(LEVELS, **FEW), model.auc(**FEW))
    ]
    return pair.report(None, LEVELS, **FEW), results


@pytest.fixture(autouse=True)
def _draw_only_the_flow(monkeypatch):
    real = Picture.svg.func
    monkeypatch.setattr(
        Picture, "svg", property(lambda self: real(self) if self.name == "flow" else b"")
    )


def part(page, pattern):
    return html.unescape(re.search(pattern, page, re.S)[1])


def number(pattern, text):
    found = re.search(pattern.replace("#", r"([\d,]*\d)"), text)
    return int(found[1].replace(",", "")) if found else 0


def check_counts(page, results, figures, data, options):
    stored = json.loads(results_json(results))
    steps = {row["step"]: row["n"] for row in stored["flow"]}
    methods = part(page, r"for a manuscript</h2>\s*<p>(.*?)</p>")
    (flow,) = (each for each in figures if each.name == "flow")
    drawn = "\n".join(each.get_text() for each in flow.figure.axes[0].texts)
    assert steps["records"] == data.get(options.get("frequencies"), data.id * 0 + 1).sum()
    assert steps["records"] == number("Of # records", methods) == number("Records\nn = #", drawn)
    excluded = steps["records"] - stored["n_cases"] - stored["n_controls"]
    assert excluded == number("we excluded #", methods) == number("Excluded, n = #", drawn) > 0
    for key, in_text, in_figure in [
        ("n_dropped", "# with missing values", "Missing values: #"),
        ("n_excluded", "# with another status", "Other status: #"),
        ("n_lost", "# lost to follow-up", "Lost to follow-up: #"),
        ("n_incomplete", "# with incomplete data", "Incomplete, weighted for: #"),
    ]:
        assert stored.get(key, 0) == number(in_text, methods) == number(in_figure, drawn), key
    who = part(page, r"Who was analysed</h2>.*?<ul>(.*?)</ul>")
    for group in ("case", "control"):
        in_figure = re.findall(rf"{group.capitalize()}s(?:: |\nn = )(\d+)", drawn)
        counts = [
            number(f"# {group}(?:s| records)", each) for each in (methods, who, terminal(results))
        ]
        in_table = number(rf"{group.capitalize()}s \(n = #", page)
        assert {*counts, in_table, sum(map(int, in_figure))} == {stored[f"n_{group}s"]}
        if "groups" in stored:
            assert sum(row[f"n_{group}s"] for row in stored["groups"]) == stored[f"n_{group}s"]


def check_warnings(page, results, own_results):
    lists = re.findall(r"(?:Warnings</h2>|All warnings</h3>)<ul>(.*?)</ul>", page, re.S)
    shown = [html.unescape(each) for each in re.findall("<li>(.*?)</li>", lists[-1], re.S)]
    assert shown == json.loads(results_json(results))["warnings"]
    assert len(shown) == len(set(shown))
    expected = {note for each in own_results for note in each.attrs["warnings"]}
    unsaid = {note.code for note in expected if not any(each.endswith(note) for each in shown)}
    assert unsaid <= {each.code for each in results.warnings if each.code in OF_ONE_CAUSE}
    others = [each for each in results.warnings if not any(map(each.endswith, expected))]
    assert not [each for each in others if each.code not in OF_THE_CHECK]


def check_design(page, kind, options):
    methods = part(page, r"for a manuscript</h2>\s*<p>(.*?)</p>")
    has_models = bool({"time", "observed"} & set(options))
    assert ("bootstrap" in methods) == ("esampled" in page) == (kind != "validation")
    assert ("case records from" in methods) == ("cluster" in options)
    if kind != "validation":
        assert ("separately by disease status" in methods) == (
            not has_models and "cluster" not in options
        )
        assert ("again each time" in methods) == has_models
        assert ("whole clusters" in methods) == ("cluster" in options)
    assert ("the event within 5 years" in part(page, r'"answer">(.*?)</p>')) == ("time" in options)
    assert "Janes" not in page


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("design", DESIGNS)
def test_a_report_is_true_to_its_results(design, kind, tmp_path):
    data, options = study_of(design)
    report, own_results = make(kind, data, options)
    page, (results, figures) = report.html, report._render.args
    check_counts(page, results, figures, data, options)
    check_warnings(page, results, own_results)
    check_design(page, kind, options)
    for each in own_results:
        assert {"warnings", "method", "design", "counts"} <= set(each.attrs)
    assert own_results[0].attrs["counts"] == results.counts
    without_options = replace(results, settings={})
    assert pages.render(without_options, figures) == page
    assert terminal(without_options) == terminal(results)
    exec(part(page, "<pre>(.*?)</pre>"), {"data": data, "path": tmp_path / "again.html"})
    assert (tmp_path / "again.html").read_text("utf-8") == page


def flags_of(options):
    flags = []
    for name, value in options.items():
        flags += [f"--{name}"] if value is True else [f"--{name}", value]
    return flags


@pytest.mark.parametrize("design", DESIGNS)
def test_the_commands_recipe_runs_and_python_shows_the_same(design, tmp_path):
    data, options = study_of(design)
    data.to_csv(tmp_path / "study.csv", index=False)
    pd.DataFrame({"age": [50, 60]}).to_csv(tmp_path / "profiles.csv", index=False)
    asked = {"cutoff": 3.5, "by": "side", "se": "bootstrap", "interval": "wald", "monotone": "none"}
    flags = [
        *flags_of(options | asked),
        "--levels",
        0.8,
        "--resamples",
        8,
        "--partial-area",
        0.7,
        1,
    ]
    flags += [
        "--subgroups",
        tmp_path / "profiles.csv",
        "--band-method",
        "classic",
        "--out",
        tmp_path / "out",
    ]
    code, _, errors = command("analyze", tmp_path / "study.csv", "--formula", "m ~ age", *flags)
    assert code == 0, errors
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    (tmp_path / "out" / "report.html").unlink()
    assert command(*shlex.split(part(page, "<pre>(.*?)</pre>"))[1:])[0] == 0
    assert (tmp_path / "out" / "report.html").read_text("utf-8") == page
    roc = jcaroc.fit("m ~ age", jcaroc.read_table(tmp_path / "study.csv"), **options)
    more = {"subgroups": {"age": [50, 60]}, "band_method": "classic", "partial_area": (0.7, 1)}
    ours = roc.report(None, 0.8, **asked, **more, **FEW).html
    assert without_recipe(ours) == without_recipe(page)


def without_recipe(page):
    return re.sub(r"(?s)<h2>To reproduce this.*?</section>", "", page)
