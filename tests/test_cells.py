"""A cell keeps the type, order and label that it came with."""

import datetime

import numpy as np
import pandas as pd
import polars
import pyarrow
import pyreadstat
import pytest
from helpers import cohort, command, fitted
from numpy.testing import assert_allclose

from jcaroc import AnalysisWarning, InputError, Rule, read_table

DATA = cohort(cases=60, controls=60)
DATA["grade"] = pd.qcut(DATA.marker, 5, labels=False) + 1
DATA["day"] = np.random.default_rng(1).integers(18_000, 18_500, len(DATA))
DATES = pd.to_datetime(DATA.day, unit="D")


def assert_same(roc, formula, data=DATA):
    assert roc.n_dropped == len(data) - len(data.dropna())
    assert_allclose(roc.curve().table, fitted(data, formula).curve().table, atol=1e-9)


def labelled(tmp_path, data, kind="sav", **labels):
    path = tmp_path / f"study.{kind}"
    getattr(pyreadstat, f"write_{kind}")(data, path, variable_value_labels=labels)
    return path


@pytest.mark.parametrize(
    "steps",
    [
        ["None", "Low", "Mid", "High", "Top"],
        ["1", "2", "4", "3", "5"],
        [5, 4, 3, 2, 1],
        ["-", "+/-", "+", "++", "+++"],
        ["None", "1", "2", "3", "4"],
        ["<1", "1", "2", "3", ">3"],
    ],
)
@pytest.mark.parametrize("kind", ["pandas", "arrow", "polars", "parquet", "feather"])
def test_an_ordered_category_is_a_marker_by_its_order(steps, kind, tmp_path):
    data = DATA.assign(grade=pd.Categorical.from_codes(DATA.grade - 1, steps, ordered=True))
    table = data
    if kind == "arrow":
        table = pyarrow.Table.from_pandas(data)
    elif kind == "polars":
        table = polars.from_pandas(data.astype({"grade": str}))
        table = table.cast({"grade": polars.Enum(list(map(str, steps)))})
    elif kind != "pandas":
        getattr(data, f"to_{kind}")(tmp_path / "study")
        table = read_table(tmp_path / "study", columns=["grade", "age", "ill"])
    if kind == "parquet" and not isinstance(steps[0], str):
        with pytest.warns(AnalysisWarning, match="does not keep the order"):
            assert_same(fitted(table, "grade ~ age"), "I(6 - grade) ~ age")
        return
    roc = fitted(table, "grade ~ age")
    assert "by its order" in roc.notes[0]
    assert_same(roc, "grade ~ age")

    roc.rule(0.8).save(tmp_path / "rule.json")
    expected = fitted(DATA, "grade ~ age").rule(0.8).classify(DATA[58:62])
    calls = Rule.load(tmp_path / "rule.json").classify(data[58:62].astype({"grade": str}))
    pd.testing.assert_frame_equal(calls, expected)


def test_ordered_numbers_in_their_own_order_keep_their_values():
    doses = DATA.assign(grade=DATA.grade**3)
    ordered = doses.assign(grade=pd.Categorical(doses.grade, ordered=True))
    assert_same(fitted(ordered, "grade ~ age"), "grade ~ age", doses)


def test_a_scale_can_be_compared_with_one_of_its_steps():
    data = DATA.assign(grade=pd.Categorical.from_codes(DATA.grade - 1, list("12435"), ordered=True))
    for step in ("'4'", "4"):
        assert_same(fitted(data, f"I(grade >= {step}) ~ 1"), "I(grade >= 3) ~ 1")


@pytest.mark.parametrize("name", ["NA", "None", "Missing", "-", "North"])
def test_a_declared_category_stands(name):
    data = DATA.assign(site=pd.Categorical(DATA.site.replace("south", name)))
    roc = fitted(data, "marker ~ site")
    assert_same(roc, "marker ~ site")
    people = pd.DataFrame({"site": [name, "north", "north"]})
    expected = (
        fitted(DATA, "marker ~ site").rule(0.8).thresholds({"site": ["south", "north", "north"]})
    )
    assert_allclose(roc.rule(0.8).thresholds(people), expected)
    if name != "North":
        assert fitted(data, "marker ~ site", missing=name).n_dropped == (DATA.site == "south").sum()


@pytest.mark.parametrize("values", [(True, False), ("TRUE", "false")])
@pytest.mark.parametrize("dtype", [object, "category", "boolean"])
def test_true_and_false_with_a_blank_are_a_marker(values, dtype):
    numbers = DATA.assign(marker=(DATA.marker > 9).astype(float).mask(DATA.index == 3))
    values = (True, False) if dtype == "boolean" else values
    truths = numbers.marker.map({1: values[0], 0: values[1]}).astype(dtype)
    assert_same(fitted(DATA.assign(marker=truths), "marker ~ 1"), "marker ~ 1", numbers)


def test_a_comparison_with_text_is_a_marker_and_names_the_values_it_lumps(tmp_path):
    data = DATA.assign(result=np.where(DATA.marker > 9, "pos", "neg"))
    roc = fitted(data, "I(result == 'pos') ~ 1")
    assert_same(roc, "I(marker > 9) ~ 1")
    roc.report(tmp_path / "report.html", [0.5], n_resamples=20)
    data.loc[0, "result"] = "psoitive"
    with pytest.warns(AnalysisWarning, match="'psoitive'"):
        fitted(data, "I(result == 'pos') ~ 1")


WRITTEN = "%Y-%m-%d;%Y/%m/%d %H:%M;%Y-%m-%dT%H:%M:%SZ;%d/%m/%Y;%m/%d/%Y;%d.%m.%Y;%d%b%Y;%d-%b-%y;%B %d, %Y"
DAYS = {
    **{pattern: DATES.dt.strftime(pattern) for pattern in WRITTEN.split(";")},
    "datetime": DATES,
    "zoned": DATES.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
    "objects": DATES.dt.date,
    "arrow": DATES.dt.date.astype("date32[pyarrow]"),
    "periods": DATES.dt.to_period("D"),
    "durations": pd.to_timedelta(DATA.day, unit="D"),
    "mixed": DATES.astype(object).mask(DATA.index % 2 == 0, DATES.dt.strftime("%Y-%m-%d")),
}


@pytest.mark.parametrize("name", DAYS)
def test_dates_count_in_days(name, tmp_path):
    data = DATA.assign(day=DAYS[name])
    roc = fitted(data, "marker ~ day")
    assert "count in days" in roc.notes[0]
    roc.rule(0.8).save(tmp_path / "rule.json")
    rule, plain = Rule.load(tmp_path / "rule.json"), fitted(DATA, "marker ~ day").rule(0.8)
    assert_allclose(rule.coefficients, plain.coefficients)
    doubtful = (DATES.dt.day <= 12) & (DATES.dt.day != DATES.dt.month)
    assert_allclose(rule.thresholds(data[doubtful]), plain.thresholds(DATA[doubtful]))
    with pytest.raises(InputError, match=r"should hold (dates|times)"):
        rule.thresholds({"day": [20200101]})


@pytest.mark.parametrize("form", [lambda hour: datetime.time(hour, 30), "{:02d}:30".format])
def test_times_count_in_days(form):
    data = DATA.assign(day=DATA.day % 24)
    ours = fitted(data.assign(day=data.day.map(form)), "marker ~ day").rule(0.8).coefficients
    assert_allclose(
        ours, fitted(data.assign(day=(data.day + 0.5) / 24), "marker ~ day").rule(0.8).coefficients
    )


def test_dates_do_arithmetic_and_make_categories_on_request():
    data = DATA.assign(visit=DATES, born=DATES - pd.to_timedelta(DATA.age * 365, unit="D"))
    assert_same(fitted(data, "marker ~ I((visit - born) / 365)"), "marker ~ age")
    assert_same(fitted(data, "marker ~ I(visit >= '2020-01-01')"), "marker ~ I(day >= 18262)")
    few = DATA.assign(visit=pd.to_datetime(DATA.day % 3, unit="D"))
    assert_same(fitted(few, "marker ~ C(visit)"), "marker ~ C(day % 3)")
    assert_same(
        fitted(
            DATA.assign(site=DATA.site.map({"north": "1:10", "south": "1:20", "west": "1:40"})),
            "marker ~ site",
        ),
        "marker ~ site",
    )


def test_dates_that_could_be_either_way_name_the_option(tmp_path):
    dates = pd.to_datetime({"year": 2020, "month": DATA.day % 12 + 1, "day": DATA.age % 12 + 1})
    data = DATA.assign(day=dates.dt.strftime("%m/%d/%Y"))
    with pytest.raises(InputError, match=r"date_order=.*--date-order"):
        fitted(data, "marker ~ day")
    assert_same(
        fitted(data, "marker ~ day", date_order="mdy"), "marker ~ day", DATA.assign(day=dates)
    )
    data.to_csv(path := tmp_path / "study.csv", index=False)
    assert_same(
        fitted(read_table(path, date_order="mdy"), "marker ~ day"),
        "marker ~ day",
        DATA.assign(day=dates),
    )
    line = [
        "analyze",
        path,
        "--formula",
        "marker ~ day + sex",
        "--status",
        "ill",
        "--resamples",
        20,
    ]
    assert command(*line, "--date-order", "mdy", "--out", tmp_path / "out")[0] == 0
    assert pd.read_csv(tmp_path / "out" / "thresholds.csv").day.str.match(r"2020-\d\d-\d\d$").all()


@pytest.mark.parametrize("stray", ["soon", "2020-02-31", "7", "12:30"])
def test_a_stray_cell_among_dates_is_refused(stray):
    with pytest.raises(InputError, match=f"should hold dates, but has '{stray}' in row 5"):
        fitted(DATA.assign(day=DAYS["%Y-%m-%d"].mask(DATA.index == 5, stray)), "marker ~ day")


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_a_labelled_scale_is_a_marker_by_its_codes(kind, tmp_path):
    data = DATA.assign(grade=DATA.grade.replace(5, 8))
    steps = {1: "normal", 2: "benign", 3: "unclear", 4: "suspect", 8: "malignant", 9: "not read"}
    stored = pd.concat([data, data[:2].assign(grade=9)])
    frame = read_table(labelled(tmp_path, stored, kind, grade=steps))
    for missing in (9, "9", "Not read"):
        roc = fitted(frame, "grade ~ age", missing=missing)
        assert roc.n_dropped == 2
        assert_allclose(
            roc.rule(0.8).coefficients, fitted(data, "grade ~ age").rule(0.8).coefficients
        )
    by_codes = fitted(data, "grade ~ age").rule(0.8)
    assert (
        by_codes.classify(frame[:9]).positive.tolist()
        == by_codes.classify(data[:9]).positive.tolist()
    )


@pytest.mark.parametrize("missing", [9, "9", "refused"])
@pytest.mark.parametrize("has_label", [True, False])
def test_missing_takes_a_code_or_a_label(missing, has_label, tmp_path):
    sites = {1: "west", 2: "north", 3: "south"}
    coded = DATA.assign(site=DATA.site.map({name: code for code, name in sites.items()}))
    stored = pd.concat([coded, coded[:3].assign(site=9), coded[:2].assign(age=9)])
    labels = sites | ({9: "refused"} if has_label or missing == "refused" else {})
    frame = read_table(
        labelled(tmp_path, stored, site=labels, age={9: "refused"}, day={18_001: "odd"})
    )
    roc = fitted(frame, "marker ~ site + age", missing=missing)
    assert roc.n_dropped == 5
    assert not any("labels" in note for note in roc.warnings)
    assert_allclose(roc.curve().table, fitted(DATA, "marker ~ site + age").curve().table)


@pytest.mark.parametrize(
    "labels",
    [
        {0: "Cancer", 1: "Healthy"},
        {0: "Yes", 1: "No"},
        {0: "case", 1: "control"},
        {0: "AD", 1: "No dementia"},
        {0: "Malignant", 1: "Other"},
        {1: "Healthy"},
    ],
)
def test_where_label_and_code_disagree_the_user_is_asked(labels, tmp_path):
    frame = read_table(labelled(tmp_path, DATA.assign(ill=1 - DATA.ill), "dta", ill=labels))
    with pytest.raises(InputError, match=r"disagree.*--case"):
        fitted(frame)
    for case in (0, "0", labels.get(0, 0)):
        assert_same(fitted(frame, case=case), "marker ~ age + sex")


def test_labels_that_bear_the_codes_out_need_no_word_and_unknown_ones_get_one(tmp_path):
    frame = read_table(labelled(tmp_path, DATA, ill={0: "No cancer", 1: "Cancer"}))
    assert not fitted(frame, "marker ~ 1").warnings
    with pytest.warns(AnalysisWarning, match="'krank' was taken for disease"):
        fitted(read_table(labelled(tmp_path, DATA, ill={0: "gesund", 1: "krank"})))


@pytest.mark.parametrize("convert", [True, False])
def test_codes_that_are_one_number_are_named_or_kept_apart(convert, tmp_path):
    codes = DATA.site.map({"north": "250.0", "south": "250.00", "west": "250.1"})
    DATA.assign(site=codes).to_csv(tmp_path / "study.csv")
    frame = read_table(tmp_path / "study.csv", convert=convert)
    with pytest.warns(AnalysisWarning, match=r"'250\.0+' = '250\.0+'"):
        fitted(frame, "marker ~ C(site)")
    if not convert:
        assert_same(fitted(frame, "marker ~ C(site)", keep_case=True), "marker ~ site")


def test_a_typed_number_is_never_parsed_and_a_doubtful_one_never_guessed():
    data = DATA.assign(marker=DATA.marker.round(2).mask(DATA.index == 0, 9.165))
    text = data.marker.astype(str).str.replace(".", ",").astype(object)
    assert_same(
        fitted(data.assign(marker=text.mask(data.index == 0, 9.165))), "marker ~ age + sex", data
    )
    with pytest.raises(InputError, match=r"'9\.165' \(row 0\) could have a decimal mark"):
        fitted(data.assign(marker=text.mask(data.index == 0, "9.165")))
