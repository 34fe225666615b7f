"""Terms among a command's covariates, and the forms of --missing."""

import json

import pytest
from helpers import cohort, command, fitted

DATA = cohort().assign(plate=lambda d: d.index % 3 + 1, other=lambda d: d.marker**2)


def run(name, data, folder, *flags):
    data.to_csv(folder / "study.csv", index=False)
    common = ["--status", "ill", "--levels", "0.8", "--resamples", "100", "--json"]
    return command(name, folder / "study.csv", *common, *flags)


@pytest.mark.parametrize(
    "line",
    [
        "analyze --marker marker",
        "compare --marker marker other",
        "screen --markers marker",
        "combine --markers marker other",
    ],
)
def test_a_term_among_the_covariates_is_taken_as_in_a_formula(line, tmp_path):
    name, *flags = line.split()
    _, out, errors = run(name, DATA, tmp_path, *flags, "--covariates", "C(plate),ns(age, 2)", "sex")
    assert "C(plate) + ns(age, 2) + sex" in out, errors
    if name in ("analyze", "screen"):
        expected = fitted(DATA, "marker ~ C(plate) + ns(age, 2) + sex").at(0.8, n_resamples=100)
        assert json.loads(out)["points"][0]["specificity"] == expected.specificity[0]


def test_a_columns_name_comes_before_a_term_and_a_slip_is_named(tmp_path):
    data = DATA.rename(columns={"age": "age(years)"})
    _, out, _ = run(
        "analyze", data, tmp_path, "--marker", "log(marker)", "--covariates", "age(years)"
    )
    assert json.loads(out)["settings"]["formula"] == "log(marker) ~ `age(years)`"
    for slip, named in {"C(plte)": "'plte'", "age (year)": "'age (year)'"}.items():
        code, _, errors = run("analyze", data, tmp_path, "--marker", "marker", "--covariates", slip)
        assert (code, named in errors) == (2, True), errors


@pytest.mark.parametrize(
    ("flags", "n_dropped"),
    [
        ("--missing age=-1 -999 sex=9=unknown", 9),
        ("--missing -9.99e2 --missing age=-1 9=unknown", 9),
        ("--missing=-999 --missing -1 9=unknown", 10),
    ],
)
def test_a_missing_value_is_for_one_column_or_for_all(flags, n_dropped, tmp_path):
    data = DATA.assign(marker=DATA.marker - 8)
    data.loc[[0, 1], "age"] = -1
    data.loc[[2, 3, 4], "marker"] = -999
    data.loc[[5, 6, 7, 8], "sex"] = "9=unknown"
    data.loc[9, "marker"] = -1  # a real result
    _, out, errors = run(
        "analyze", data, tmp_path, "--formula", "marker ~ age + sex", *flags.split()
    )
    assert json.loads(out or "{}").get("n_dropped") == n_dropped, errors


def test_a_missing_value_for_no_column_is_refused(tmp_path):
    code, _, errors = run("analyze", DATA, tmp_path, "--marker", "marker", "--missing", "aeg=-1")
    assert (code, "'aeg'" in errors) == (2, True)
