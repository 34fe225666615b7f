"""Workbooks, Parquet, and the files of Stata, SPSS and SAS, each through its own library."""

import importlib
import io
import warnings
import zipfile
from typing import Any

import pandas as pd

from jcaroc.data.frames import check_rows
from jcaroc.data.grid import Line
from jcaroc.data.names import fold, listing
from jcaroc.errors import InputError
from jcaroc.options import MAX_FILE_BYTES

STATISTICAL = {
    ".dta": "dta",
    ".sav": "sav",
    ".zsav": "sav",
    ".por": "por",
    ".sas7bdat": "sas7bdat",
    ".xpt": "xport",
}


def _need(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"Reading this file needs {module.split('.')[0]}. Install it with: pip install "
            f'{module.split(".")[0]} (or pip install ".[{extra}]" in the jcaroc folder).'
        ) from None


def read_workbook(raw: bytes, sheet: str | int | None) -> list[Line]:
    if raw.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            if sum(each.file_size for each in archive.infolist()) > MAX_FILE_BYTES:
                raise InputError(
                    "The workbook unpacks to more than 4 GB. Save the sheet as CSV or Parquet."
                )
    else:
        _need("xlrd", "files")
    with warnings.catch_warnings(), pd.ExcelFile(io.BytesIO(raw)) as book:
        warnings.simplefilter("ignore", UserWarning)  # about styles and extensions, not values
        cells = pd.read_excel(
            book, _choose_sheet(book, sheet), header=None, dtype=object, na_filter=False
        )
    return list(enumerate(cells.fillna("").to_numpy().tolist(), 1))


def _choose_sheet(book: pd.ExcelFile, sheet: str | int | None) -> str:
    names = [str(name) for name in book.sheet_names]
    if sheet is None:
        used = [
            name for name in names if pd.read_excel(book, name, header=None, nrows=100).size
        ] or names[:1]
        if len(used) > 1:
            raise InputError(
                f"The workbook has the sheets {listing(used)}. Choose one with --sheet."
            )
        return used[0]
    numbered = {str(at): name for at, name in enumerate(names, 1)} | {
        fold(name): name for name in names
    }
    if fold(sheet) not in numbered:
        raise InputError(f"There is no sheet {sheet!r}. The workbook has {listing(names)}.")
    return numbered[fold(sheet)]


def read_parquet(raw: bytes) -> pd.DataFrame:
    file = _need("pyarrow.parquet", "files").ParquetFile(io.BytesIO(raw))
    check_rows(file.metadata.num_rows)
    frame = file.read().to_pandas()
    return _numbered(frame.reset_index(drop=frame.index.names == [None]))


def read_statistical(
    raw: bytes, suffix: str, encoding: str | None, labels: bytes | None, notes: list[str]
) -> pd.DataFrame:
    """Columns whose values all have labels become categories. `labels` is a SAS format catalogue."""
    readers = _need("pyreadstat", "files")
    options = {"encoding": encoding} if encoding else {}
    frame, meta = getattr(readers, f"read_{STATISTICAL[suffix]}")(io.BytesIO(raw), **options)
    by_column = meta.variable_value_labels
    if labels is not None:
        formats = readers.read_sas7bcat(io.BytesIO(labels), **options)[1].value_labels
        by_column = {
            name: formats[each] for name, each in meta.variable_to_label.items() if each in formats
        }
    frame, codes = _numbered(frame), {}
    for name, named in by_column.items():
        present = sorted(frame[name].dropna().unique().tolist())
        if all(value in named for value in present):
            order = list(dict.fromkeys(named[value] for value in present))
            frame[name] = pd.Categorical(frame[name].map(named), order)
            codes[fold(name)] = {fold(named[value]): value for value in present}
        elif special := [f"{value} is {named[value]!r}" for value in present if value in named]:
            notes.append(
                f"Only some values of column {name!r} have labels ({'; '.join(special[:4])}), so all were "
                "kept as they are. If any means missing, declare it with --missing."
            )
    frame.attrs["codes"] = codes
    return frame


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
