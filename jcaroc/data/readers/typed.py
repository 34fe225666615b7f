"""Files whose columns have types: Parquet and Feather, and those of Stata, SPSS and SAS."""

import io
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from jcaroc.data.cells.column import with_labels
from jcaroc.data.frames import check_rows, chosen
from jcaroc.data.names import MOST_EXACT, fold, tidy
from jcaroc.data.provenance import Provenance
from jcaroc.data.readers.contents import Buffer, raw_bytes
from jcaroc.data.readers.request import Request
from jcaroc.data.readers.serials import find_serials
from jcaroc.errors import InputError
from jcaroc.warn import Caution


def read_arrow(data: Buffer, kind: str, request: Request) -> pd.DataFrame:
    from pyarrow import feather, parquet

    source = pa.py_buffer(data)
    if kind == "parquet":
        file = parquet.ParquetFile(source)
        check_rows(file.metadata.num_rows)
        schema = file.schema_arrow
        read = partial(file.read, use_pandas_metadata=True)
    elif data[:4] == b"FEA1":  # version 1 is no Arrow file, and has no schema to read alone
        schema = feather.read_table(source).schema
        read = partial(feather.read_table, source)
    else:
        schema = pa.ipc.open_file(source).schema
        read = partial(feather.read_table, source)

    def convert(table: pa.Table) -> pd.DataFrame:
        """An index that pandas saved with a name is a column."""
        for at, each in enumerate(table.schema):
            # Polars numbers its categories without a sign, which most versions of pyarrow cannot convert.
            if pa.types.is_dictionary(each.type) and pa.types.is_unsigned_integer(
                each.type.index_type
            ):
                signed = pa.dictionary(pa.int32(), each.type.value_type, each.type.ordered)
                table = table.set_column(at, each.name, table.column(at).cast(signed))
        frame = table.to_pandas(integer_object_nulls=True)
        for name, column in frame.items():
            if column.dtype == object and pa.types.is_integer(table.field(str(name)).type):
                is_long = column.dropna().abs().gt(MOST_EXACT).any()
                frame[name] = column if is_long else column.astype(np.float64)
        return frame.reset_index(drop=frame.index.names == [None]).rename(columns=str)

    def read_some(names: Sequence[str]) -> pd.DataFrame:
        stored = [name for name in names if name in schema.names]
        return convert(read(columns=stored or None))[list(names)]

    frame = _read_apart(read_some, list(convert(schema.empty_table()).columns), request)
    _restore_categories(frame, (schema.pandas_metadata or {}).get("columns", []), request.found)
    return frame


def _restore_categories(frame: pd.DataFrame, described: Sequence[Any], found: Provenance) -> None:
    """Parquet gives categories back only if they are text. pandas notes the others, but not their order."""
    for entry in described:
        name = str(entry["name"])
        if (
            entry["pandas_type"] == "categorical"
            and name in frame
            and frame[name].dtype != "category"
        ):
            is_ordered = entry["metadata"]["ordered"]
            frame[name] = pd.Categorical(frame[name], ordered=is_ordered)
            if is_ordered:
                text = (
                    f"Parquet does not keep the order of the categories in column {name!r}, so it was taken "
                    "as rising. For another order, save them as text, or in a Feather file."
                )
                found.column_notes.setdefault(fold(name), []).append(Caution("order_assumed", text))


def read_statistical(data: Buffer, kind: str, request: Request) -> pd.DataFrame:
    """Columns whose values all have labels become categories."""
    try:
        import pyreadstat
    except ImportError:
        raise InputError(
            'Reading this file needs pyreadstat. Install it with: pip install pyreadstat (or pip install ".[files]" '
            "in the jcaroc folder)."
        ) from None
    # A portable file carries its own table of characters.
    options: dict[str, Any] = (
        {"encoding": request.encoding} if request.encoding and kind != "por" else {}
    )
    file = io.BytesIO(data) if isinstance(data, bytes) else data

    def read(**more: Any) -> Any:
        file.seek(0)
        return getattr(pyreadstat, f"read_{kind}")(file, **options, **more)

    meta = read(metadataonly=True)[1]

    def read_some(names: Sequence[str]) -> pd.DataFrame:
        frame = read(usecols=list(names), disable_datetime_conversion=True)[0]
        for name in frame:
            if meta.readstat_variable_types[name] == "float":
                frame[name] = frame[name].astype(np.float32)
            serials = find_serials(kind, meta.original_variable_types.get(name) or "")
            if serials is not None and types.is_numeric_dtype(frame[name]):
                frame[name] = serials.convert(frame[name])
                request.found.serials[fold(name)] = [serials.origin_day, serials.per_day]
        return frame

    frame = _read_apart(read_some, meta.column_names, request)
    titles = meta.column_names_to_labels.items()
    request.found.column_labels = {
        fold(name): tidy(text) for name, text in titles if text and tidy(text)
    }
    labels = meta.variable_value_labels
    if kind == "sas7bdat" and (catalogue := _sas_catalogue(Path(request.path))):
        formats = pyreadstat.read_sas7bcat(io.BytesIO(catalogue), **options)[1].value_labels
        labels = {name: formats[f] for name, f in meta.variable_to_label.items() if f in formats}
    for name in filter(labels.__contains__, frame.columns):
        named = labels[name]
        pairs = [list(pair) for pair in labels[name].items()]
        if frame[name].dropna().isin(list(named)).all():
            frame[name] = with_labels(frame[name], named)
            request.found.labelled[fold(name)] = pairs
        else:
            request.found.coded[fold(name)] = pairs
    return frame


def _read_apart(
    read: Callable[[Sequence[str]], pd.DataFrame], names: Sequence[str], request: Request
) -> pd.DataFrame:
    """The chosen columns. One that cannot be read is left empty, with its fault noted."""
    errors: dict[str, Exception] = {}

    def halving(some: Sequence[str]) -> list[pd.DataFrame]:
        try:
            return [read(some)]
        except Exception as error:  # each library has its own errors
            if len(some) > 1:
                return halving(some[: len(some) // 2]) + halving(some[len(some) // 2 :])
            errors[some[0]] = error
            return []

    wanted = [names[at] for at in chosen(names, request.choose)]
    parts = halving(wanted or names[:1])
    if not parts:
        raise next(iter(errors.values()))
    for name, error in errors.items():
        request.found.faults[fold(name)] = (
            f"Column {name!r} cannot be read ({error}). Correct its values, or give the file's --encoding."
        )
    frame = pd.concat(parts, axis=1).reindex(columns=wanted)
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _sas_catalogue(path: Path) -> Buffer | None:
    """SAS keeps value labels in a second file, looked for beside the data."""
    beside = [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")]
    return next((raw_bytes(str(each)) for each in beside if each.is_file()), None)
