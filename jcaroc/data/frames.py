"""Take any kind of table as a pandas frame."""

from collections.abc import Mapping
from typing import Any

import narwhals
import numpy as np
import pandas as pd

from jcaroc.data.columns import Reader
from jcaroc.data.names import find_column
from jcaroc.errors import InputError
from jcaroc.options import MAX_ROWS


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        frame = data
    elif isinstance(data, Mapping):
        frame = _from_mapping(data)
    else:
        try:
            table = narwhals.from_native(data, eager_only=True)
        except TypeError:
            raise InputError(
                f"data must be a pandas, Polars or Arrow table, or a dict of arrays, not "
                f"{type(data).__name__}. To read a file, use jcaroc.read_table(path)."
            ) from None
        frame = pd.DataFrame({name: _from_narwhals(table[name]) for name in table.columns})
    check_rows(len(frame))
    return frame


def check_rows(count: int) -> None:
    if count == 0:
        raise InputError("The data has no rows.")
    if count > MAX_ROWS:
        raise InputError(
            f"The data has more than the limit of {MAX_ROWS:,} rows. Analyse a sample of them."
        )


def _from_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    # Arrays are paired by position: a Series' own index must not realign them.
    columns = {
        name: values.array
        if isinstance(values, pd.Series)
        else values
        if _is_plain(values)
        else np.asarray(values)
        for name, values in data.items()
    }
    try:
        scalars = all(np.ndim(values) == 0 for values in columns.values())
        return pd.DataFrame(columns, index=[0] if scalars else None)
    except ValueError:
        shapes = ", ".join(f"{name!r} has {np.size(values)}" for name, values in columns.items())
        raise InputError(f"Every column needs one value a row, but {shapes}.") from None


def _is_plain(values: Any) -> bool:
    return np.isscalar(values) or isinstance(values, list | tuple | np.ndarray | pd.Categorical)


def _from_narwhals(column: Any) -> Any:
    if column.dtype.is_float() or (column.dtype.is_numeric() and not column.null_count()):
        return column.to_numpy()
    if column.dtype == narwhals.Enum or column.dtype == narwhals.Categorical:
        values = pd.Series(column.to_list(), dtype=object)
        order = column.dtype.categories if column.dtype == narwhals.Enum else None
        return pd.Categorical(values, categories=order)
    return pd.Series(column.to_list())


def get_column(frame: pd.DataFrame, name: object, role: str = "column") -> "pd.Series[Any]":
    at = find_column(name, list(frame.columns), role)
    column: pd.Series[Any] = frame.iloc[:, at]
    return column.rename(str(name))


def reader_for(frame: pd.DataFrame, **options: Any) -> Reader:
    """A reader that knows what `read_table` learnt about the frame's decimal mark."""
    hints = frame.attrs
    likely = hints.get("decimal") or (None if hints.get("decimal_in_doubt") else ".")
    return Reader(
        **options,
        decimal=hints.get("decimal_given"),
        likely_decimal=likely,
        decimal_shown="decimal" in hints,
        notes=list(hints.get("notes", ())),
    )
