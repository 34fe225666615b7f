"""The made-up study in ../shared/faults, with the figures that each form of it must give."""

import json

import pandas as pd
import pytest
from helpers import SHARED, command, needs_shared

import jcaroc

pytestmark = needs_shared


def clean():
    return pd.read_csv(SHARED / "faults" / "clean.csv").assign(base=lambda d: d.day / 300)


def specificity(formula, data, **options):
    roc = jcaroc.fit(formula, data, status="status", **options)
    return round(roc.at(0.8, n_resamples=20).specificity[0], 4)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("marker - base ~ age", 0.6167),
        ("I((marker > 2) + (marker > 3) + (age > 60)) ~ 1", 0.4485),
        ("marker ~ age + I(age^2)", 0.45),
        ("marker ~ bs(age, knots=[65, 50])", 0.5167),
        ("marker ~ factor(site)", 0.4),
    ],
)
def test_formulas(formula, expected):
    assert specificity(formula, clean()) == expected


def test_thresholds_of_three_rows_alone():
    roc = jcaroc.fit("marker ~ age + I(center(age) * center(age))", clean(), status="status")
    assert roc.thresholds(clean()[:3], 0.8).threshold.round(4).tolist() == [1.5372, 1.546, 1.5372]


@pytest.mark.parametrize(
    ("name", "formula", "options", "expected"),
    [
        ("mixed_decimals.xlsx", "marker ~ age", {}, 0.5),
        ("missing_code.sav", "marker ~ site", {"missing": "9"}, 0.4),
        ("zero_is_case.dta", "marker ~ age", {"case": "Cancer"}, 0.5),
        ("dates.csv", "marker ~ day", {}, 0.65),
        ("dates.xlsx", "marker ~ day", {}, 0.65),
        ("ditto_marks.tsv", "marker ~ age", {}, 0.5),
        ("row_names.csv", "marker ~ site", {}, 0.4),
        ("write_table.txt", "marker ~ site", {}, 0.4),
        ("limit_with_comma.xlsx", "marker ~ age", {"censored": "limit"}, 0.5),
        ("hidden_sheet.xlsx", "marker ~ age", {}, 0.5),
        ("ordinal_marker.sav", "grade ~ 1", {}, 0.5667),
        ("zipped.zip", "marker ~ age", {}, 0.5),
    ],
)
def test_files(name, formula, options, expected):
    path = SHARED / "faults" / name
    assert specificity(formula, jcaroc.read_table(path), **options, adapt=False) == expected
    flags = [each for key, value in options.items() for each in (f"--{key}", value)]
    flags.append("--as-specified")
    line = [
        "--formula",
        formula,
        "--status",
        "status",
        "--levels",
        0.8,
        "--resamples",
        20,
        "--json",
    ]
    results = json.loads(command("analyze", path, *line, *flags)[1])
    assert round(results["points"][0]["specificity"], 4) == expected
