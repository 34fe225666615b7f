"""Wide files, irregular lines, archives, workbooks, and files that are not read."""

import bz2
import csv
import gzip
import io
import json
import lzma
import zipfile

import numpy as np
import openpyxl
import pyreadstat
import pytest
import xlwt
from helpers import cohort, command, finish, fitted, start
from numpy.testing import assert_allclose

from jcaroc import InputError, read_table
from jcaroc.data.read_table import read_requested

DATA = cohort(cases=40, controls=40, decimals=3)
USED = ["ill", "age", "marker"]
CLEAN = DATA.to_csv(index=False, lineterminator="\n")


def assert_reads_clean(path, **options):
    """With and without `columns`, and with no word."""
    for columns in (None, USED):
        roc = fitted(read_table(path, columns=columns, **options), "marker ~ age")
        assert not roc.warnings
        assert_allclose(roc.curve().table, fitted(DATA, "marker ~ age").curve().table)


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr("jcaroc.data.readers.delimited._BLOCK", 600)
    monkeypatch.setattr("jcaroc.data.readers.delimited._SMALLEST_BLOCK", 50)


@pytest.mark.parametrize("seed", range(40))
def test_any_table_that_pythons_csv_writes_is_read_with_its_lines(seed, small_blocks, tmp_path):
    rng = np.random.default_rng(seed)
    delimiter, ending = rng.choice([",", ";", "\t", "|"]), rng.choice(["\n", "\r\n"])
    quoting = [csv.QUOTE_MINIMAL, csv.QUOTE_ALL][seed % 2]
    notes = ["", "plain", "a, b; c", 'a "word"', "two\nlines", "é\n\nthree", '"', '5"']
    chances = np.array([20, 20, 2, 2, 1, 1, 1, 1]) / 48
    text, rows, lines = io.StringIO(newline=""), [], []
    writer = csv.writer(text, delimiter=delimiter, lineterminator=ending, quoting=quoting)
    writer.writerow(["id", "note", "x", *"abcdef", "more"])
    for at in range(150):
        if rng.random() < 0.03:
            text.write(rng.choice(["", delimiter * 9]) + ending)
        x = "" if rng.random() < 0.05 else str(rng.integers(99))
        rows.append(
            [str(at), rng.choice(notes, p=chances), x, *"123456", rng.choice(notes, p=chances)]
        )
        lines.append(text.getvalue().count("\n") + 1)
        writer.writerow(rows[-1])
    (path := tmp_path / "study.csv").write_bytes(text.getvalue().encode())
    some = [["x"], ["id", "more"], ["note", "x"]][seed % 3]
    whole, part = (read_table(path, columns=each, convert=False) for each in (None, some))
    assert whole.to_numpy().tolist() == rows
    assert whole.index.tolist() == lines
    assert part.equals(whole[some])


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("1,old,f,south,9", "'old' in line 803"),
        ("1,50,f,south,9,5", "Line 803 has 6 cells"),
        ('1,"50,f,south,9', "Line 803 .*quotation mark"),
        ("1,5\udc81,f,south,9", "line 803 is neither UTF-8"),
    ],
)
def test_a_fault_late_in_the_file_is_reported_with_its_line(last, message, small_blocks, tmp_path):
    head, *rows = CLEAN.splitlines()
    rows = [rows[0].replace(",f,", ',"f\n",').replace(",m,", ',"m\n",'), *(rows * 10)[1:]]
    text = "\n".join([head, *rows, last, *rows[1:]])
    (tmp_path / "study.csv").write_bytes(text.encode(errors="surrogateescape"))
    with pytest.raises(InputError, match=message):
        fitted(read_table(tmp_path / "study.csv", columns=USED), "marker ~ age")


def with_notes(*notes):
    head, *rows = CLEAN.encode().splitlines()
    cells = [b""] * 10 + list(notes) + [b"ok"] * len(rows)
    return b"\n".join(
        [head + b",note", *(b",".join(each) for each in zip(rows, cells, strict=False))]
    )


@pytest.mark.parametrize(
    "content",
    [
        with_notes(b"x" * 3_000_000),
        with_notes(b'"' + b"a long note\n" * 20_000 + b'"'),
        with_notes(b"caf\xe9", b"\x81\x8d"),
        with_notes(b"a\x00b"),
        with_notes(b'"', b'"'),
        with_notes(b'"', b"ok", b"ok"),
        with_notes(b'"about', b"ok", b'said "no" twice'),
        with_notes(b'"1,5"', b"-999", b"<3"),
        with_notes().replace(b"sex,site", b"note,n\xf6te"),
    ],
    ids=["long", "lines", "bytes", "nul", "dittos", "ditto", "unclosed", "numbers", "names"],
)
def test_an_unused_column_neither_stops_a_run_nor_warns(content, tmp_path):
    (tmp_path / "study.csv").write_bytes(content)
    assert_reads_clean(tmp_path / "study.csv")


def test_quotation_marks_never_swallow_rows_in_silence(tmp_path):
    (tmp_path / "study.csv").write_bytes(with_notes(b'"about', b"ok", b'5"'))
    with pytest.raises(InputError, match="Lines 12 to 14 look like rows"):
        read_table(tmp_path / "study.csv", columns=USED)


def test_an_unused_column_of_a_survey_file_neither_stops_a_run_nor_warns(tmp_path):
    data = DATA.assign(born=np.r_[1e15, np.full(79, 1e10)], q1=np.arange(80) % 3)
    options = {
        "variable_format": {"born": "DATE11"},
        "variable_value_labels": {"q1": {2: "no idea"}},
    }
    pyreadstat.write_sav(data, path := tmp_path / "study.sav", **options)
    assert_reads_clean(path)
    with pytest.raises(InputError, match="'born' cannot be read"):
        fitted(read_table(path), "marker ~ born")


@pytest.mark.parametrize("kind", ["csv", "xlsx", "parquet", "feather", "dta"])
def test_columns_are_chosen_by_name(kind, tmp_path):
    path = tmp_path / f"study.{kind}"
    getattr(DATA, {"xlsx": "to_excel", "dta": "to_stata"}.get(kind, f"to_{kind}"))(path)
    assert_allclose(read_table(path, columns=["Marker", "age", "age"]), DATA[["age", "marker"]])
    with pytest.raises(InputError, match="Did you mean 'marker'"):
        read_table(path, columns=["markr"])


def test_commands_read_only_the_columns_that_they_need(tmp_path, monkeypatch):
    asked = []

    def spy(*arguments, **options):
        asked.append(list((frame := read_requested(*arguments, **options)).columns))
        return frame

    monkeypatch.setattr("jcaroc.cli.common.read_requested", spy)
    (path := tmp_path / "study.csv").write_text(CLEAN)
    line = [path, "--status", "ill", "--resamples", 20]
    assert command("analyze", *line, "--formula", "log(marker) ~ 1", "--strata", "sex")[0] == 0
    assert command("compare", *line, "--marker", "marker", "--covariates", "age")[0] == 0
    assert asked == [["ill", "sex", "marker"], USED]


R_TEXT = DATA.assign(ill=np.where(DATA.ill, "case", "control"), a="x", b="y", c="z").set_axis(
    range(1, 81)
)


@pytest.mark.parametrize(
    "text",
    [
        R_TEXT.to_csv(),
        R_TEXT.to_csv(quoting=csv.QUOTE_NONNUMERIC),
        R_TEXT.set_axis([f"p{at}" for at in range(80)]).to_csv(sep=";", decimal=","),
        *(
            R_TEXT.rename(index=str).to_csv(sep=sep, decimal=mark, quoting=csv.QUOTE_NONNUMERIC)[3:]
            for sep, mark in (" .", "\t.", ",.", " ,")
        ),
    ],
    ids=["pandas", "write.csv", "write.csv2", "write.table", "tabs", "commas", "decimal commas"],
)
def test_row_names_as_r_and_pandas_write_them(text, tmp_path):
    (tmp_path / "study.txt").write_text(text)
    assert_reads_clean(tmp_path / "study.txt")
    assert (
        fitted(read_table(tmp_path / "study.txt"), "marker ~ . - a - b - c").formula
        == "marker ~ age + sex + site"
    )


def test_unquoted_decimal_commas_are_not_taken_for_row_names(tmp_path):
    (tmp_path / "study.csv").write_text(CLEAN.replace(".", ","))
    with pytest.raises(InputError, match="Line 2 has 6 cells"):
        read_table(tmp_path / "study.csv")


def zipped(**files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        lzma.compress,
        lambda raw: zipped(**{"a/b.csv": raw, "__MACOSX/._b": ""}),
    ],
)
def test_packed_files(pack, tmp_path):
    (tmp_path / "study").write_bytes(pack(CLEAN.encode()))
    assert_reads_clean(tmp_path / "study")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.rds", gzip.compress(b"X\n\0\0\0\3\0\4\2\2"), r"\.rds.*write\.csv\(readRDS\(.*a\.rds"),
        ("a.csv", lzma.compress(b"RDX3\nX\n\0\0\0\3"), r"R workspace.*write\.csv\(get\(load"),
        ("a.xls", DATA.to_html().encode(), "HTML.*read_html"),
        ("a.xls", ("<html>" + DATA.to_html()).encode("utf-16"), "HTML.*read_html"),
        ("a.xls", b'<?xml version="1.0"?><Workbook><Table><Row>', "XML"),
        ("a.txt", DATA.to_json(orient="records").encode(), "JSON.*read_json"),
        ("a.json", DATA.to_json(orient="records", lines=True).encode(), "JSON.*lines=True"),
        ("a.zip", zipped(a=CLEAN, b=CLEAN), "holds 2 files"),
        ("a.docx", zipped(**{"[Content_Types].xml": ""}), "document"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_file_that_is_not_read_is_named_for_what_it_is(name, content, message, tmp_path):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / name)


def workbook(*above):
    book = openpyxl.Workbook()
    for row in [*above, list(DATA.columns), *DATA.to_numpy().tolist()]:
        book.active.append(row)
    return book


def test_the_one_visible_sheet_is_read(tmp_path):
    book = workbook()
    book.create_sheet("Lists", 0).append(["yes", "no"])
    book["Lists"].sheet_state, book.active = "hidden", 1
    book.save(tmp_path / "study.xlsx")
    assert_reads_clean(tmp_path / "study.xlsx")


def test_old_workbooks(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for (i, j), cell in np.ndenumerate(np.vstack([DATA.columns, DATA.to_numpy()])):
        sheet.write(i, j, cell)
    book.save(tmp_path / "study.xls")
    assert_reads_clean(tmp_path / "study.xls")


@pytest.mark.parametrize("stored", [b"<v></v>", b"<v>0</v>"])
def test_formulas_never_calculated_are_named(stored, tmp_path):
    book = workbook()
    book.active["F1"] = "ratio"
    for row in range(2, 82):
        book.active[f"F{row}"] = f"=E{row}/B{row}"
    book.save(path := tmp_path / "study.xlsx")
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    sheet = (
        parts["xl/worksheets/sheet1.xml"].replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
    )
    path.write_bytes(
        zipped(**parts | {"xl/worksheets/sheet1.xml": sheet.replace(b"<v></v>", stored)})
    )
    assert_reads_clean(path)
    for columns in (None, ["ill", "ratio"]):
        with pytest.raises(
            InputError, match=r"'ratio' has formulas that were never calculated, in lines 2, 3"
        ):
            fitted(read_table(path, columns=columns), "ratio ~ 1")


def test_merged_header_cells(tmp_path):
    book = workbook(["ill", "Person", None, None, "marker"])
    for cells in ("A1:A2", "B1:D1", "E1:E2"):
        book.active.merge_cells(cells)
    book.save(path := tmp_path / "study.xlsx")
    assert_reads_clean(path)
    with pytest.raises(InputError, match=r"'Person' is not in the data.*merged cells"):
        read_table(path, columns=["Person"])

    book = workbook()
    book.active.merge_cells("B1:C1")
    book.save(path)
    with pytest.raises(InputError, match="'age' is merged over 2 columns"):
        fitted(read_table(path), "marker ~ age")


def test_a_portable_file_takes_an_encoding(tmp_path):
    pyreadstat.write_por(DATA.rename(columns=str.upper), tmp_path / "study.por")
    assert_reads_clean(tmp_path / "study.por", encoding="cp1252")


def test_json_is_utf8_whatever_the_locale(tmp_path):
    (path := tmp_path / "study.csv").write_text(CLEAN.replace("age", "âge_Ł"), "utf-8")
    line = [
        "analyze",
        path,
        "--formula",
        "marker ~ .",
        "--status",
        "ill",
        "--resamples",
        20,
        "--json",
    ]
    out, _ = finish(
        start("-m", "jcaroc", *line, env={"PYTHONIOENCODING": "cp1252"}, encoding="utf-8")
    )
    assert "âge_Ł" in json.loads(out)["settings"]["formula"]


@pytest.mark.parametrize(
    ("above", "names"),
    [
        ("#Code\tMarker level\tOutcome\n#STRING\tNUMBER\tSTRING\n#1\t1\t1\nID\tM\tSTATUS", "ID"),
        ("# exported\tby\thand\nID\tM\tSTATUS", "ID"),
        ("#ID\tM\tSTATUS", "#ID"),
        ("#\tM\tSTATUS", "#"),
        ("## made\tfrom\tsamples\n##\n#ID\tM\tSTATUS", "#ID"),
    ],
)
def test_comment_lines_above_the_header_are_skipped(above, names, tmp_path):
    rows = [f"P{at}\t{at / 4}\tLIVING" for at in range(20)]
    rows[0] = "P0\tUndetermined\tLIVING"
    (tmp_path / "f.txt").write_text("\n".join([above, *rows]))
    found = read_table(tmp_path / "f.txt")
    assert (list(found), len(found)) == ([names, "M", "STATUS"], 20)


def test_a_column_that_a_later_line_names_is_told_of_the_header_line(tmp_path):
    rows = ["Code,Marker level,Outcome", "id,m,ill", *(f"P{at},{at},{at % 2}" for at in range(20))]
    (tmp_path / "f.csv").write_text("\n".join(rows))
    code, _, err = command("analyze", tmp_path / "f.csv", "--formula", "m ~ 1", "--status", "ill")
    assert code
    assert "--header-line 2" in err
