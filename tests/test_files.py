"""A researcher's export gives the result of a clean file, or a message that settles the doubt."""

import gzip
import sys

import pandas as pd
import pyreadstat
import pytest
from helpers import cohort, fitted
from numpy.testing import assert_allclose

from jcaroc import AnalysisWarning, InputError, read_table

DATA = cohort(cases=40, controls=40).replace({"site": {"north": "Zürich"}})
DATA["marker"] = (DATA.marker * 150).round(2)
FORMULA = "marker ~ age + site"
CLEAN = DATA.to_csv(index=False, lineterminator="\n")


def written(sep, pattern="{:.2f}", marks=",."):
    return DATA.assign(
        marker=DATA.marker.map(pattern.format).str.translate(str.maketrans(",.", marks))
    ).to_csv(index=False, sep=sep)


def assert_same_study(frame, **options):
    roc, clean = fitted(frame, FORMULA, **options), fitted(DATA, FORMULA)
    assert (roc.n_cases, roc.n_controls, roc.terms) == (40, 40, clean.terms)
    assert_allclose(roc.rule(0.8).coefficients, clean.rule(0.8).coefficients)
    return roc


TEXTS = {
    "tabs": written("\t"),
    "decimal commas": written(";", marks=".,"),
    "quoted decimal commas": written(",", marks=".,"),
    "thousands commas": written(",", "{:,.2f}"),
    "thousands points": written(";", "{:,.2f}", ".,"),
    "thousands spaces": written(";", "{:,.2f}", "\u202f,"),
    "thousands apostrophes": written(";", "{:,.2f}", "'."),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "title": "Study 7, second export\nDate:,2024-05-01\n\n" + CLEAN,
    "padded title": "Study 7,,,,\n,,,,\n" + CLEAN,
    "declared delimiter": "sep=;\n" + written(";"),
    "empty rows and columns": "\n".join(f",{line},,\n,,,,,,," for line in CLEAN.splitlines()),
    "spaces": CLEAN.replace(",", " , "),
    "capital header": CLEAN.replace("ill,age", "ILL,Age"),
    "footer": CLEAN + "\nExported from the registry\n",
    "full-width forms": CLEAN.replace("south", "ｓｏｕｔｈ", 1).replace("1", "１"),
    "row names": DATA.to_csv(),
}


@pytest.mark.parametrize("convert", [True, False])
@pytest.mark.parametrize("name", TEXTS)
def test_layouts(name, convert, tmp_path):
    (tmp_path / "study.csv").write_bytes(TEXTS[name].encode())
    assert_same_study(read_table(tmp_path / "study.csv", convert=convert))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding, tmp_path):
    (tmp_path / "study.csv").write_bytes(CLEAN.encode(encoding))
    roc = assert_same_study(read_table(tmp_path / "study.csv"))
    assert any("--encoding" in note for note in roc.warnings) == (encoding == "cp1252")


def test_another_code_page_and_compression(tmp_path):
    (tmp_path / "study.csv.gz").write_bytes(gzip.compress("city,n\nŁódź,1\n".encode("cp1250")))
    assert read_table(tmp_path / "study.csv.gz", encoding="cp1250").city.tolist() == ["Łódź"]


@pytest.mark.parametrize(
    "word", ["", "NA", "n/a", "NaN", ".", "-", "NULL", "#N/A", "?", "None", " missing "]
)
def test_spellings_of_missing(word, tmp_path):
    (tmp_path / "study.csv").write_text(CLEAN + f"1,{word},f,south,1000\n", "utf-8")
    with pytest.warns(AnalysisWarning, match="dropped"):
        roc = assert_same_study(read_table(tmp_path / "study.csv", convert=False))
    assert roc.dropped.to_numpy().tolist() == [["age", 1, 0, 0]]


@pytest.mark.parametrize(
    ("text", "decimal", "value"),
    [("1,234", ",", 1.234), ("1,234", ".", 1234), ("1.234", ",", 1234)],
)
def test_a_doubtful_mark_is_refused_until_it_is_named(text, decimal, value, tmp_path):
    (tmp_path / "study.csv").write_text(f"marker;ill\n{text};1\n{text};1\n5;0\n")
    with pytest.raises(InputError, match=r"\(line 2\).*--decimal"):
        fitted(read_table(tmp_path / "study.csv"), "marker ~ 1")
    assert read_table(tmp_path / "study.csv", decimal=decimal).marker.iloc[0] == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"marker,ill\n", "no rows"),
        (b"1.5,1\n2.5,0\n", "no line above it names"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0", "not a text table"),
        (b"PK\x03\x04broken", "cannot be read"),
        (("Title\n\n" + CLEAN + "1,old,f,south,9\n").encode(), "'old' in line 84"),
        ((CLEAN + "1,50,f,south,9,5\n").encode(), "Line 82 has 6 cells"),
        ((CLEAN + '1,50,f,south,"9,5"\n').encode(), "'9,5' in line 82"),
        (CLEAN.replace(",south", ',"south', 1).encode(), "quotation mark"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_broken_files_are_refused_with_the_line(content, message, tmp_path):
    (tmp_path / "study.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        fitted(read_table(tmp_path / "study.csv"), FORMULA)


def test_size_limits(tmp_path, monkeypatch):
    (tmp_path / "study.csv.gz").write_bytes(gzip.compress(CLEAN.encode() * 50))
    monkeypatch.setattr("jcaroc.data.frames.MAX_ROWS", 1000)
    with pytest.raises(InputError, match="limit of 1,000 rows"):
        read_table(tmp_path / "study.csv.gz")
    monkeypatch.setattr("jcaroc.data.readers.contents.MAX_FILE_BYTES", 20_000)
    with pytest.raises(InputError, match="over the limit"):
        read_table(tmp_path / "study.csv.gz")


def test_workbooks(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "study.xlsx") as book:
        pd.DataFrame({"About": ["the study"]}).to_excel(book, sheet_name="Notes", index=False)
        DATA.to_excel(book, sheet_name="Data", index=False, startrow=3, startcol=1)
        book.sheets["Data"]["A1"] = "A title"
    with pytest.raises(InputError, match=r"'Notes', 'Data'.*--sheet"):
        read_table(path)
    for sheet in ("data", 2):
        assert_same_study(read_table(path, sheet=sheet, convert=False))


def test_parquet(tmp_path):
    DATA.to_parquet(tmp_path / "study.parquet")
    assert_same_study(read_table(tmp_path / "study.parquet"))


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels_name_categories_and_cases(kind, tmp_path):
    sites = {1: "south", 2: "west", 3: "Zürich"}
    coded = DATA.assign(
        ill=DATA.ill + 1, site=DATA.site.map({name: code for code, name in sites.items()})
    )
    labels = {"ill": {1: "benign", 2: "malignant"}, "site": sites, "age": {99: "refused"}}
    getattr(pyreadstat, f"write_{kind}")(
        coded, path := tmp_path / f"study.{kind}", variable_value_labels=labels
    )
    for case in ("malignant", "2"):
        assert_same_study(read_table(path), case=case)


def test_sas_transport_and_a_missing_reader(tmp_path, monkeypatch):
    pyreadstat.write_xport(DATA, path := tmp_path / "study.xpt")
    assert_same_study(read_table(path, encoding="utf-8"))
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match="pip install pyreadstat"):
        read_table(path)
