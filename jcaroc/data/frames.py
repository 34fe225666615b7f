"""Take any kind of table as a pandas frame."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import narwhals
import numpy as np
import pandas as pd
import pyarrow as pa

from jcaroc.data.names import MOST_EXACT, find_columns, tidy
from jcaroc.errors import InputError
from jcaroc.options import MAX_ROWS


class Place(NamedTuple):
    """A column by its position, since another may have its name."""

    at: int


# From a table's column names to those that are wanted.
Chooser: TypeAlias = Callable[[Sequence[str]], Sequence[str | Place]]


def chosen(names: Sequence[str], choose: Chooser | None, also: str = "") -> list[int]:
    """The positions of the wanted columns, in the table's order."""
    if choose is None:
        return list(range(len(names)))
    wanted = choose(names)
    places = [each.at for each in wanted if isinstance(each, Place)]
    named = [each for each in wanted if not isinstance(each, Place)]
    return sorted({*places, *find_columns(named, names, also=also)})


def as_frame(data: Any, choose: Chooser | None = None) -> pd.DataFrame:
    """Columns that are not chosen may be left out, where they would have to be converted."""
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
        names = [table.columns[at] for at in chosen(table.columns, choose)]
        columns = {name: _from_narwhals(table[name]) for name in names}
        frame = pd.DataFrame(columns, index=range(len(table)))
        frame.attrs["header"] = one_a_line(table.columns)
    check_rows(len(frame))
    return frame


def one_a_line(names: Sequence[str]) -> str:
    """As one text, since pandas copies a list in `attrs` at every step."""
    return "\n".join(map(tidy, names))


def check_rows(count: int) -> None:
    if count == 0:
        raise InputError("The data has no rows.")
    if count > MAX_ROWS:
        raise InputError(
            f"The data has more than the limit of {MAX_ROWS:,} rows. Analyse a sample of them."
        )


def _from_mapping(data: Mapping[Any, Any]) -> pd.DataFrame:
    columns = {name: _by_position(values) for name, values in data.items()}
    try:
        scalars = all(np.ndim(values) == 0 for values in columns.values())
        return pd.DataFrame(columns, index=[0] if scalars else None)
    except ValueError:
        shapes = ", ".join(f"{name!r} has {np.size(values)}" for name, values in columns.items())
        raise InputError(f"Every column needs one value a row, but {shapes}.") from None


def _by_position(values: Any) -> Any:
    """A Series' own index must not realign it."""
    if isinstance(values, pd.Series | pd.Index):
        return values.array
    if isinstance(values, pa.Array):
        values = pa.chunked_array([values])
    series = narwhals.from_native(values, series_only=True, pass_through=True)
    if isinstance(series, narwhals.Series):
        return _by_position(_from_narwhals(series))
    if isinstance(values, list | tuple):
        return _from_list(values) if any(each is None for each in values) else values
    is_plain = np.isscalar(values) or isinstance(
        values, np.ndarray | pd.api.extensions.ExtensionArray
    )
    return values if is_plain else np.asarray(values)


def _from_list(values: Sequence[Any]) -> Any:
    """Beside a missing value, pandas would turn whole numbers into floats, which lose a long id's last digits."""
    is_long = any(isinstance(each, int) and abs(each) > MOST_EXACT for each in values)
    return pd.Series(values, dtype=object if is_long else None).array


def _from_narwhals(column: Any) -> Any:
    if column.dtype.is_float() or (column.dtype.is_numeric() and not column.null_count()):
        return column.to_numpy()
    if column.dtype == narwhals.Enum:
        return pd.Categorical(column.to_list(), column.dtype.categories, ordered=True)
    if column.dtype == narwhals.Categorical:
        if column.implementation.is_pyarrow() and column.to_native().type.ordered:
            return column.to_native().to_pandas().array
        return pd.Categorical(pd.Series(column.to_list(), dtype=object))
    return _from_list(column.to_list())
