"""What leaves the user nothing to decide is a line of the record, and one cause gives one warning."""

import html
import json
import warnings

import docx
import numpy as np
import pandas as pd
import pytest
from helpers import codes, cohort, command, fitted

import jcaroc

FEW = {"n_resamples": 100}


def with_limits():
    """The three lowest results are written as below the assay's limit."""
    data = cohort(decimals=3)
    limit = data.marker.nsmallest(3).max()
    return data.assign(marker=[f"<{limit}" if each <= limit else str(each) for each in data.marker])


def note_codes(notes):
    return [each.code for each in notes]


@pytest.fixture
def raised():
    with warnings.catch_warnings(record=True, action="always") as found:
        yield found


def test_a_note_is_kept_on_the_object_and_its_results_and_never_raised(raised):
    roc = fitted(with_limits(), censored="limit")
    table = roc.at(0.9, **FEW)
    assert note_codes(roc.notes) == note_codes(table.attrs["notes"]) == ["read_as_limit"]
    assert codes(roc) == codes(table) == raised == []
    summary = roc.summary([0.9], **FEW)
    assert "Note: " in summary
    assert "Warning" not in summary


def test_a_rules_evaluation_keeps_its_notes(raised):
    rule = jcaroc.Rule.from_cutoff("marker", 9)
    table = rule.evaluate(with_limits(), status="ill", censored="limit")
    assert note_codes(table.attrs["notes"]) == ["read_as_limit"]
    assert codes(table) == raised == []


def test_every_output_of_a_command_shows_a_note_apart_from_the_warnings(tmp_path):
    with_limits().to_csv(path := tmp_path / "study.csv", index=False)
    flags = "--marker marker --status ill --censored limit --levels 0.9 --resamples 100 --word"
    code, out, err = command("analyze", path, *flags.split(), "--out", tmp_path / "out")
    results = json.loads((tmp_path / "out" / "results.json").read_text())
    (note,) = results["notes"]
    assert (code, err) == (0, "")
    assert (results["note_codes"], results["warnings"]) == (["read_as_limit"], [])
    assert f"Note: {note}" in " ".join(out.split())
    page = html.unescape((tmp_path / "out" / "report.html").read_text())
    assert note in page
    assert "Warnings</h2>" not in page
    paragraphs = docx.Document(tmp_path / "out" / "manuscript.docx").paragraphs
    assert note in [each.text for each in paragraphs]


def test_separation_is_told_in_the_methods_paragraph(raised):
    data = cohort(cases=60, controls=60, shift=20)
    score = jcaroc.combine(["marker", "age"], "1", data, status="ill")
    (note,) = score.notes
    page = html.unescape(score.report(None, [0.8], **FEW).html)
    assert note.code == "separation"
    assert page.count(note) == page.partition("<h2>Methods")[2].count(note) == 1
    assert "separation" not in [each.message.code for each in raised]


def test_ties_at_several_levels_are_raised_once_and_kept_on_each_result(raised):
    roc = fitted(cohort(decimals=0), "marker ~ 1")
    tables = [roc.at(level, **FEW) for level in (0.9, 0.8)]
    assert [codes(each) for each in tables] == [["ties_on_threshold"]] * 2
    assert [each.message.code for each in raised] == ["ties_on_threshold"]


def test_a_page_has_one_warning_of_ties_however_many_tables_have_them(raised):
    roc = fitted(cohort(decimals=0), "marker ~ sex")
    profiles = pd.DataFrame({"sex": ["f"]})
    roc.report(None, [0.9, 0.8], required=0.3, prevalence=0.1, subgroups=profiles, **FEW)
    assert [each.message.code for each in raised] == ["ties_on_threshold"]


def test_nothing_is_said_of_the_unadjusted_curve(raised):
    """Only one threshold for everybody can have many people on it."""
    data = cohort(decimals=0)
    data["age"] += np.random.default_rng(1).random(len(data))
    assert codes(fitted(data, "marker ~ 1").at(0.5, **FEW)) == ["ties_on_threshold"]
    roc = fitted(data)
    assert codes(roc.at(0.5, **FEW)) == []
    raised.clear()
    assert "Warnings</h2>" not in roc.report(None, [0.5], **FEW).html
    assert raised == []
