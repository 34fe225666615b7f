"""A value means the same from every file and in every call, and each remedy leads to the right number."""

import datetime
import json
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars
import pyarrow
import pyreadstat
import pytest
from advice import advice
from helpers import codes, cohort, command, expanded, fitted
from numpy.testing import assert_allclose
from pyarrow import feather

import jcaroc
from jcaroc import InputError, Rule, read_table

cut = Rule.from_cutoff


def accuracy(rule, data, **options):
    table = rule.evaluate(data, status="ill", **options)
    return table.estimate[["sensitivity", "specificity"]].round(6).tolist()


def random_study(seed):
    rng = np.random.default_rng(seed)
    data = cohort(seed, 60, 60, decimals=1).drop(columns="site")
    born = pd.Timestamp("1930-01-01") + pd.to_timedelta(rng.integers(0, 15_000, 120), "D")
    return data.assign(
        marker=data.marker.astype(np.float32),
        dose=(rng.integers(1, 30, 120) / 10).astype(np.float32),
        born=born.astype("datetime64[us]"),
        delay=pd.to_timedelta(rng.integers(1, 90, 120), "h").astype("timedelta64[us]"),
        id=pd.array([None, *(10**17 + np.arange(1, 120) // 2)], "Int64"),
    )


def in_every_form(data, folder):
    """Where a format cannot hold a long integer, it has the id as text, as its users would."""
    text_ids = data.assign(id=data.id.astype("string").fillna("").astype(object))
    doubles = text_ids.astype({"marker": str, "dose": str}).astype({"marker": float, "dose": float})
    data.to_csv(folder / "a.csv", index=False)
    data.to_parquet(folder / "a.parquet")
    polars.from_pandas(data).write_parquet(folder / "polars.parquet")
    data.to_feather(folder / "a.feather")
    book = openpyxl.Workbook()
    for row in [list(doubles), *doubles.astype(object).to_numpy().tolist()]:
        book.active.append(row)
    book.save(folder / "a.xlsx")
    seconds = data.delay.dt.total_seconds()
    since = {year: (data.born - pd.Timestamp(year, 1, 1)).dt.days * 1.0 for year in (1960, 1900)}
    formats = {"born": "MONYY7.", "delay": "TIME8."}
    sas = doubles.assign(born=since[1960], delay=seconds)
    pyreadstat.write_xport(sas, folder / "a.xpt", variable_format=formats)
    spss = doubles.assign(born=(since[1900] + 115_861) * 86_400, delay=seconds)
    formats = {"born": "EDATE10", "delay": "TIME8"}
    pyreadstat.write_sav(spss, folder / "a.sav", variable_format=formats)
    formats = {"born": "%tdDD/NN/CCYY", "delay": "%tcHH:MM"}
    pyreadstat.write_dta(
        sas.assign(delay=1000 * seconds), folder / "a.dta", variable_format=formats
    )
    singles = text_ids.assign(delay=data.delay.astype(str))
    singles.to_stata(folder / "singles.dta", write_index=False, convert_dates={"born": "td"})
    table = pyarrow.Table.from_pandas(data)
    return {path.name: read_table(path) for path in folder.iterdir()} | {
        "pandas": data,
        "nullable": data.convert_dtypes(),
        "arrow-backed": table.to_pandas(types_mapper=pd.ArrowDtype),
        "arrow": table,
        "polars": polars.from_pandas(data),
        "polars columns": polars.from_pandas(data).to_dict(),
        "lists": {name: [None if pd.isna(v) else v for v in data[name].array] for name in data}
        | {"id": table["id"].to_pylist()},
    }


@pytest.mark.parametrize("seed", range(2))
def test_every_form_of_a_study_gives_the_same_estimates_and_the_same_calls(seed, tmp_path):
    forms = in_every_form(random_study(seed), tmp_path)
    formula = "marker ~ dose + sex + born + delay"
    fits = {name: fitted(each, formula, cluster="id") for name, each in forms.items()}
    expected = fits["a.csv"].coefficients([0.9, 0.6], n_resamples=20).iloc[:, 2:]
    calls = fits["a.csv"].rule(0.8).classify(forms["a.csv"]).positive.tolist()
    for name, roc in fits.items():
        found = roc.coefficients([0.9, 0.6], n_resamples=20).iloc[:, 2:]
        assert_allclose(found, expected, rtol=1e-7, err_msg=name)
        rule = roc.rule(0.8)
        for other, data in forms.items():
            assert rule.classify(data).positive.tolist() == calls, (name, other)


def test_single_precision_means_its_decimal_in_codes_comparisons_and_arrays():
    data = cohort(decimals=1)
    data.loc[:9, "marker"] = 99.9
    singles = data.astype({"marker": np.float32})
    assert fitted(singles, missing=[99.9]).n_dropped == 10
    compared = (
        fitted(each, "I(marker >= 8.2) ~ 1", read_as={99.9: 99.9}).curve().table
        for each in (data, singles)
    )
    pd.testing.assert_frame_equal(*compared)
    roc = jcaroc.fit_arrays(np.float32([6.3, 6.3, 7]), np.float32([5.5, 6]))
    assert roc.rule(0.5).coefficients.tolist() == [6.3]


def test_a_rule_that_an_earlier_release_fitted_to_single_precision_makes_the_calls_it_made(
    tmp_path,
):
    singles = pd.DataFrame({"m": np.float32([6.3, 6.3, 7, 5]), "ill": [1, 1, 1, 0]})
    document = json.loads(fitted(singles.astype(float), "m ~ 1").rule(0.5).to_json())
    del document["single_precision"]
    (tmp_path / "old.json").write_text(json.dumps(document))
    Rule.load(tmp_path / "old.json").save(tmp_path / "again.json")
    for name in ("old.json", "again.json"):
        assert accuracy(Rule.load(tmp_path / name), singles) == [1, 1]


@pytest.mark.parametrize(
    ("text", "options", "positive"),
    [
        ("<5", {}, False),
        ("< 4", {}, False),
        ("<=5", {"strict": True}, False),
        ("<5", {"direction": "lower", "strict": True}, True),
        (">5", {"direction": "lower"}, False),
        (">5", {"strict": True}, True),
        ("≥5", {}, True),
        ("<7", {}, None),
        ("<=5", {}, None),
        (">4", {}, None),
    ],
)
def test_a_value_beyond_a_limit_keeps_its_side(text, options, positive):
    rule, data = cut("m", 5, **options), {"m": [text, "6"], "ill": [0, 1]}
    calls = rule.classify(data, censored="limit", incomplete="blank")
    if positive is not None:
        assert calls.positive[0] == positive
        assert accuracy(rule, data, censored="limit")[1] == (not positive)
        return
    assert calls.positive.isna().tolist() == [True, False]
    assert "rows_without_call" in codes(calls)
    for call in (rule.classify, lambda *given, **more: accuracy(rule, *given, **more)):
        with pytest.raises(InputError, match=r"cannot be told.*read_as"):
            call(data, censored="limit")
    assert accuracy(rule, data, read_as={text: 2.5}) == [1, 1]


@pytest.mark.parametrize("left", ["m", "log(m)", "I(m >= 5)"])
def test_a_fitted_rule_keeps_the_side_too_and_says_when_its_fit_did_not(left):
    data = expanded(
        [("<5", 0, 60), ("7", 0, 40), ("<5", 1, 1), ("5", 1, 4), ("7", 1, 15)], ["m", "ill"]
    )
    rule = fitted(data, f"{left} ~ 1", censored="limit").rule(0.9)
    assert accuracy(rule, data, censored="limit") == [0.95, 0.6]
    assert ("threshold_at_limit" in codes(rule)) == (">=" not in left)


def test_a_subgroup_beyond_the_studys_ages_is_warned_of():
    roc, few = fitted(), {"n_resamples": 10}
    assert "extrapolated" in codes(roc.subgroups({"age": [150], "sex": "f"}, 0.9, **few))


@pytest.mark.parametrize("term", ["factor(stage)", "stage"])
def test_the_integer_na_of_r_is_missing(term):
    data = cohort()
    data["stage"] = np.where(data.index < 30, -(2**31), data.age % 3).astype(np.int32)
    ours, theirs = (fitted(each, f"marker ~ {term}").curve().table for each in (data, data[30:]))
    pd.testing.assert_frame_equal(ours, theirs)


def test_long_ids_stay_apart_as_groups_and_floats_are_warned_of():
    data = cohort().assign(id=lambda d: 10**17 + d.index % 2)
    assert jcaroc.compare_groups("marker ~ 1", data, status="ill", by="id").groups == [
        10**17,
        10**17 + 1,
    ]
    assert "long_identifiers" in codes(
        fitted(data.assign(id=1e17 + 99.0 * data.index), cluster="id")
    )


def test_categories_keep_their_kind_in_parquet_feather_and_a_dict(tmp_path):
    data = cohort().assign(stage=lambda d: pd.Categorical(d.age % 3 + 1))
    data.to_parquet(tmp_path / "a.parquet")
    terms = ("Intercept", "stage[T.2]", "stage[T.3]")
    assert fitted(read_table(tmp_path / "a.parquet"), "marker ~ stage").terms == terms
    steps = polars.Series(["low", "high", "mid"], dtype=polars.Enum(["low", "mid", "high"]))
    assert cut("m", "mid").classify({"m": steps}).positive.tolist() == [False, True, True]


@pytest.mark.filterwarnings("ignore:.*Feather")
def test_the_first_version_of_feather_is_read(tmp_path):
    feather.write_feather(cohort()[["marker", "ill"]], tmp_path / "a.feather", version=1)
    assert read_table(tmp_path / "a.feather").marker.tolist() == cohort().marker.tolist()


@pytest.mark.parametrize(
    ("display", "stored", "date"),
    [
        ("%tm", 121, "1970-02-01"),
        ("%tq", -1, "1959-10-01"),
        ("%tw", 53, "1961-01-08"),
        ("%-tdCY", 1, "1960-01-02"),
    ],
)
def test_any_date_format_of_stata_is_a_date(display, stored, date, tmp_path):
    frame = pd.DataFrame({"when": [stored, np.nan], "other": 1})
    pyreadstat.write_dta(frame, tmp_path / "a.dta", variable_format={"when": display})
    assert read_table(tmp_path / "a.dta").when.tolist() == [pd.Timestamp(date), pd.NaT]


def test_years_of_two_digits_get_their_century_from_the_remedy_and_a_rule_keeps_it(tmp_path):
    data = cohort().assign(age=lambda d: d.age + 15, visit="15/06/21")
    born = pd.Timestamp("2021-06-15") - pd.to_timedelta(365 * data.age, "D")
    data["born"] = born.dt.strftime("%d/%m/%y")
    formula = "marker ~ I(visit - born)"
    with pytest.raises(InputError, match="latest_year="):
        fitted(data, formula, date_order="dmy")
    fitted(data, formula, date_order="dmy", latest_year=2021).rule(0.9).save(tmp_path / "rule.json")
    expected = fitted(data, "marker ~ age").rule(0.9).thresholds(data)
    assert_allclose(Rule.load(tmp_path / "rule.json").thresholds(data), expected)


def workbook(path, change):
    book = openpyxl.Workbook()
    book.active.append(["ill", "marker", "visit"])
    for at, row in cohort().iterrows():
        book.active.append(
            [row.ill, row.marker, datetime.datetime(2020, 1, 1) + datetime.timedelta(at)]
        )
    change(book.active)
    book.save(path)
    return path


def test_a_code_in_a_date_cell_is_refused_until_it_is_declared(tmp_path):
    data = read_table(workbook(tmp_path / "a.xlsx", lambda sheet: sheet.__setitem__("C2", 999)))
    missing, real = advice(fitted, data, "marker ~ visit")
    assert fitted(data, "marker ~ visit", **missing).n_dropped == 1
    assert fitted(data, "marker ~ visit", **real).n_dropped == 0


def test_an_error_in_a_workbook_is_refused_as_in_a_csv_file(tmp_path):
    data = read_table(
        workbook(tmp_path / "a.xlsx", lambda sheet: sheet.__setitem__("B3", "#DIV/0!"))
    )
    with pytest.raises(InputError, match="'#DIV/0!' in line 3"):
        fitted(data, "marker ~ 1")
    assert fitted(data, "marker ~ 1", missing=["#DIV/0!"]).n_dropped == 1


def test_workbooks_of_other_exporters_are_read(tmp_path):
    usual = workbook(tmp_path / "usual.xlsx", lambda _: None)
    packed = bytearray(usual.read_bytes())
    with zipfile.ZipFile(usual) as parts, zipfile.ZipFile(tmp_path / "flat.xlsx", "w") as flat:
        packed[parts.getinfo("xl/workbook.xml").header_offset + 10] ^= 1
        for name in parts.namelist():
            content = re.sub(rb'(Target|PartName)="(/?)xl/', rb'\1="\2', parts.read(name))
            flat.writestr(name.removeprefix("xl/"), content)
    (tmp_path / "times.xlsx").write_bytes(packed)
    for name in ("flat.xlsx", "times.xlsx"):
        pd.testing.assert_frame_equal(read_table(tmp_path / name), read_table(usual))


def test_a_result_that_is_a_word_gets_the_number_it_is_given(tmp_path):
    rows = [("25", 1, 45), ("Undetermined", 1, 5), ("33", 0, 5), ("undetermined", 0, 45)]
    data, rule = expanded(rows, ["m", "ill"]), cut("m", 35, direction="lower")
    with pytest.raises(
        InputError, match=r"--read-as Undetermined=NUMBER.*missing=\['Undetermined'\]"
    ):
        accuracy(rule, data)
    assert accuracy(rule, data, read_as={"Undetermined": 45}) == [0.9, 0.9]
    data.to_csv(tmp_path / "a.csv", index=False)
    line = tmp_path / "a.csv", "--status", "ill", "--direction", "lower", "--levels", 0.8, "--json"
    for name, flag in (("analyze", "--marker"), ("screen", "--markers")):
        out = command(name, *line, flag, "m", "--resamples", 20, "--read-as", "Undetermined=45")[1]
        assert json.loads(out)["points"][0]["specificity"] == pytest.approx(1)
    coded = data.assign(m=pd.to_numeric(data.m, errors="coerce").fillna(0))
    assert accuracy(rule, coded, read_as={0: 45}) == [0.9, 0.9]


@pytest.mark.parametrize(
    ("unknown", "remedy", "options"),
    [
        ("UNK", "--missing UNK", {"missing": "UNK"}),
        (9, "--case 1 --control 0", {"case": 1, "control": 0}),
    ],
)
def test_the_remedy_for_an_unknown_status_leaves_those_people_out(unknown, remedy, options):
    data = cohort().astype({"ill": object})
    data.loc[:9, "ill"] = unknown
    with pytest.raises(InputError, match=remedy):
        fitted(data)
    roc = fitted(data, **options)
    assert (roc.n_cases, roc.n_controls) == (140, 350)


def test_a_cutoff_may_be_a_label_and_is_saved_as_one(tmp_path):
    steps = ["neg", "trace", "1+", "2+"]
    data = {"m": pd.Categorical(steps * 2, steps, ordered=True), "ill": [0, 0, 1, 1, 0, 0, 0, 1]}
    cut("m", "1+").save(tmp_path / "rule.json")
    rule = Rule.load(tmp_path / "rule.json")
    assert accuracy(rule, data) == accuracy(cut("m", "trace", strict=True), data) == [1, 0.8]
    assert rule.classify(data).threshold[0] == "1+"
    unordered = data | {"m": steps * 2}
    with pytest.raises(InputError, match="read_as"):
        rule.classify(unordered)
    numbered = dict(zip(steps, range(4), strict=True))
    assert accuracy(cut("m", 2), unordered, read_as=numbered) == [1, 0.8]
    two = {"m": ["Reactive", "Non-reactive", "reactive"], "ill": [1, 0, 0]}
    assert accuracy(cut("m", "Reactive"), two) == [1, 0.5]


def test_rows_that_are_left_out_anyway_spoil_nothing():
    people = [[str(i % 7 + i // 10), str(i % 5), i // 10] for i in range(20)]
    data = pd.DataFrame(
        [["OID1", "OID2", None], *people, ["0%", "12%", None]], columns=["IL8", "TNF", "ill"]
    )
    table = jcaroc.screen("*", "1", data, status="ill").auc(n_resamples=20)
    assert_allclose(table.estimate, [0.755, 0.5])
    assert fitted(data, "IL8 ~ 1").auc(n_resamples=20).estimate[0] == pytest.approx(0.755)
    with pytest.raises(InputError, match=r"No marker can be analysed.*'IL8'"):
        jcaroc.screen("*", "1", data.fillna(0), status="ill")


def test_an_assay_that_a_panel_has_twice_is_kept_twice(tmp_path):
    data = cohort()[["ill", "marker", "age"]].set_axis(["ill", "IL6", "IL6"], axis=1)
    data.to_csv(tmp_path / "a.csv", index=False)
    for markers in ("IL*", "IL6"):
        line = "screen", tmp_path / "a.csv", "--markers", markers, "--status", "ill"
        first, second = json.loads(command(*line, "--resamples", 20, "--json")[1])["areas"]
        assert (first["marker"], second["marker"]) == ("IL6 (1)", "IL6 (2)")
        assert first["estimate"] > 0.7 > second["estimate"]


@pytest.mark.parametrize("fixed", ["sensitivity", "specificity"])
def test_the_best_rule_may_call_everybody_or_nobody(fixed):
    data = {"m": [1, 0, 1, 0], "ill": [1, 1, 0, 0], "n": [80, 20, 270, 630]}
    roc = fitted(data, "m ~ 1", frequencies="n", fixed=fixed)
    curve = roc.net_benefit([0.01, 0.1, 0.3, 0.6], prevalence="sample", n_resamples=50)
    assert_allclose(curve.apparent, [0.1 - 0.9 / 99, 0.05, 0, 0], atol=1e-12)
    assert_allclose(curve.net_benefit[[0, 2, 3]], curve.apparent[[0, 2, 3]])


def test_a_subgroup_without_cases_has_the_predictive_values_that_can_be_counted():
    rows = [("a", 1, 1, 8), ("a", 0, 0, 25), ("b", 1, 0, 4), ("b", 0, 0, 36)]
    table = cut("m", 1).evaluate(
        expanded(rows, ["g", "m", "ill"]), status="ill", by="g", prevalence="sample"
    )
    assert table.estimate["b"][["ppv", "npv"]].tolist() == [0, 1]
    assert table.lower["b", "npv"] == pytest.approx(0.025 ** (1 / 36))


def test_two_levels_given_for_an_area_are_warned_of():
    roc = fitted()
    for levels, is_warned in (
        ([0.95, 0.9], True),
        ([0.9, 0.95], True),
        ((0.9, 0.95), False),
        ([0.8, 1], False),
    ):
        assert ("partial_area" in codes(roc.auc(levels, n_resamples=10))) == is_warned


def test_every_cutoff_given_is_evaluated_and_may_be_strict(tmp_path):
    data = cohort(decimals=0)
    data.to_csv(tmp_path / "a.csv", index=False)
    line = "analyze", tmp_path / "a.csv", "--marker", "marker", "--status", "ill", "--resamples", 20
    _, out, errors = command(
        *line, "--cutoff", 9, "--cutoff", 10, "--strict", "--resamples", 10, "--json"
    )
    found = pd.DataFrame(json.loads(out)["cutoff"]).query("measure == 'sensitivity'")
    assert found.cutoff.tolist() == [9, 10]
    assert_allclose(found.estimate, [(data.marker[:150] > each).mean() for each in (9, 10)])
    assert "--resamples was given more than once" in errors


def test_files_that_old_dependencies_misread(tmp_path):
    (tmp_path / "a.csv").write_text("m,ill\n0.12345678901234567,1\n1.5,0\n")
    assert read_table(tmp_path / "a.csv").m.dtype == float
    steps = polars.Series(["low", "high"], dtype=polars.Enum(["low", "high"]))
    polars.DataFrame({"m": steps}).write_parquet(tmp_path / "a.parquet")
    polars.DataFrame({"m": steps}).write_ipc(tmp_path / "a.feather")
    for name in ("a.parquet", "a.feather"):
        assert read_table(tmp_path / name).m.tolist() == ["low", "high"]

    def spill(sheet):
        sheet["C2"] = "#SPILL!"
        sheet["C2"].data_type = "e"

    assert fitted(read_table(workbook(tmp_path / "a.xlsx", spill)), "marker ~ 1").n_cases == 150
