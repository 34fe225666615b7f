"""Array types, checks of the arrays that users give, and padding."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from jcaroc.errors import InputError, count_of
from jcaroc.options import MAX_LEVELS, check_share

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
# Some of a run's results, as hosts send them and a store keeps them.
Part: TypeAlias = dict[str, NDArray[Any]]
Range: TypeAlias = tuple[float, float]

NARROW_FLOATS = (np.float32, np.float16)
R_INTEGER_NA = -(2**31)  # as reticulate passes it

NO_SPREAD = 1e-12  # a standard error below this is zero but for rounding

BAND_LEVELS = np.arange(5, 96) / 100


def size_class(size: int) -> int:
    """Round up to one of four sizes an octave, so that similar data share compiled programs."""
    step = 1 << max(size.bit_length() - 3, 0)
    return -(-size // step) * step


def padded(values: NDArray[Any], size: int, fill: float = 0) -> NDArray[Any]:
    """Extend the first axis to `size` with `fill`."""
    out = np.full((size, *values.shape[1:]), fill, dtype=values.dtype)
    out[: len(values)] = values
    return out


def effective_size(weights: NDArray[Any], copies: Floats | float = 1.0) -> float:
    """Kish's effective number of independent units, where each weight is shared by so many."""
    relative = weights / weights.max()
    return float(relative.sum() ** 2 / (relative**2 / copies).sum())


def weighted_quantiles(values: Floats, weights: Floats, shares: Floats) -> Floats:
    """Quantiles, with each value at the middle of its weight, and straight lines between."""
    order = np.argsort(values)
    ordered = values[order]
    if (ordered[1:] == ordered[:-1]).any():  # the quicker sort orders ties by the processor's kind
        order = np.argsort(values, kind="stable")
    own = weights[order]
    return np.interp(shares, (np.cumsum(own) - own / 2) / weights.sum(), ordered)


def as_decimals(values: NDArray[Any]) -> Floats:
    """Numbers of single or half precision as the shortest decimals that they stand for: 5.6, and not 5.5999999."""
    distinct, place = np.unique(values, return_inverse=True)
    return distinct.astype(str).astype(np.float64)[place].reshape(values.shape)


def as_floats(name: str, values: Any, dimensions: tuple[int, ...]) -> Floats:
    """Convert a user's array, refusing other shapes and anything that is not a finite number."""
    is_plain = (
        type(values) is np.ndarray and values.dtype == np.float64 and values.ndim in dimensions
    )
    if is_plain and np.isfinite(values).all() and R_INTEGER_NA not in values:
        return np.array(values)
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex values")
        array = np.ma.filled(np.ma.array(values, dtype=np.float64, copy=True), np.nan)
        if (kind := np.asarray(values).dtype) in NARROW_FLOATS:
            array = as_decimals(array.astype(kind))
        array[array == R_INTEGER_NA] = np.nan
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers ({error}).") from None
    if array.ndim not in dimensions:
        wanted = " or ".join(map(str, dimensions))
        raise InputError(f"{name} must have {wanted} dimensions, but has shape {array.shape}.")
    bad = np.argwhere(~np.isfinite(np.atleast_1d(array)))
    if len(bad):
        where = ", ".join(str(at[0] if len(at) == 1 else tuple(at)) for at in bad[:5].tolist())
        raise InputError(
            f"{name} has {count_of(len(bad), 'missing or infinite value')}, first at {where}. Remove or correct them."
        )
    return np.asarray(array)


def as_levels(levels: Any, name: str = "A level") -> Floats:
    """One level or several, as decimals: 1 - 0.95 becomes 0.05."""
    given = np.atleast_1d(np.asarray(levels))
    if given.ndim != 1 or not 0 < len(given) <= MAX_LEVELS:
        raise InputError(
            f"Give from 1 to {MAX_LEVELS:,} levels in a flat list, such as [0.95, 0.9]."
        )
    if given.dtype in NARROW_FLOATS:
        given = as_decimals(given)
    return np.array(
        [check_share(name, round(check_share(name, each), 12)) for each in given.tolist()]
    )


def one_level(level: Any) -> Floats:
    levels = as_levels(level)
    if len(levels) != 1:
        raise InputError(f"Give one level, such as 0.95, not {len(levels)}.")
    return levels


def as_band_levels(levels: Any) -> Floats:
    return BAND_LEVELS if levels is None else as_levels(levels)


def as_range(levels: Any) -> Range:
    """The two ends of a range of levels, in rising order."""
    ends = np.sort(as_floats("The range of levels", levels, (1,)))
    if len(ends) != 2 or not 0 <= ends[0] < ends[1] <= 1:
        raise InputError(
            f"A range of levels is two numbers from 0 to 1, such as (0.8, 1), not {levels!r}."
        )
    return float(ends[0]), float(ends[1])
