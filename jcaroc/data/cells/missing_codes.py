"""Tell a number that stands for "not known", such as -999, from a measurement.

A code is a number that databases use so, and that lies apart from its column's other values.
One that lies among them is a measurement, however round it is.
"""

from collections.abc import Sequence

import numpy as np

from jcaroc.arrays import Floats, Ints, Range
from jcaroc.data.cells.column import missing_option

# These are codes even in a single row.
USUAL_CODES = (-999999, -99999, -9999, -999, -99, -9, 999, 9999, 99999, 999999, 99991231)
_RARER = (77, 88, 97, 98, 99, 99.9, 777, 888, 997, 998, 999.9, 7777, 8888, 9997, 9998, 9999.9)
_CODES = frozenset([*USUAL_CODES, *_RARER, *(-each for each in _RARER), *range(-99, 0), -121, -818])
_LARGE = [each for each in _CODES if abs(each) >= 99]

_MOST_IN_A_COLUMN = 8  # different codes
_FEW_ROWS = 10  # show no range
_ODDS = 1000  # against a heap's being chance


def has_code_at_an_end(low: float, high: float) -> bool:
    """Whether a column with this range needs a closer look."""
    return low in _CODES or high in _CODES


def may_hold_codes(values: Floats) -> bool:
    """A quick first look, for a panel's thousands of markers."""
    return has_code_at_an_end(values.min(), values.max()) or bool(_usual_among(values))


def find_codes(values: Floats, study: Range | None = None) -> list[float]:
    """The codes among finite values. For new people, `study` is the column's range in the study."""
    if not len(values) or not has_code_at_an_end(values.min(), values.max()):
        return []
    distinct, counts = np.unique(values, return_counts=True)
    is_usual = np.isin(distinct, USUAL_CODES)
    if counts[~is_usual].sum() < _FEW_ROWS:
        return [each for each in distinct.tolist() if _is_code_alone(each, study)]
    if np.array_equal(distinct, -distinct[::-1]) and not is_usual.any():  # a scale, as -2, -1, 1, 2
        return []
    if study is not None:
        distinct, at = np.unique([*distinct, *study], return_inverse=True)
        counts = np.bincount(at, [*counts, 1, 1]).astype(np.int64)
    lowest, highest = (_at_end(distinct[::way], counts[::way], study) for way in (1, -1))
    return sorted({*lowest, *highest})


def cannot_be_told(values: Floats, study: Range | None) -> list[float]:
    """Numbers such as 999 that are heaped among the measurements, or whose column is too short to show a range."""
    present = _usual_among(values)
    if not present:
        return []
    if (~np.isin(values, present)).sum() < _FEW_ROWS:
        return present if study is None else []
    distinct, counts = np.unique(values, return_counts=True)
    places = [at for at in np.searchsorted(distinct, present) if 0 < at < len(distinct) - 1]
    around = {at: np.delete(counts, at)[max(at - 5, 0) : at + 5].max() for at in places}
    return [float(distinct[at]) for at in places if counts[at] >= max(_FEW_ROWS, 5 * around[at])]


def _usual_among(values: Floats) -> list[float]:
    low, high = values.min(initial=np.inf), values.max(initial=-np.inf)
    return [float(code) for code in USUAL_CODES if low <= code <= high and code in values]


def _is_code_alone(value: float, study: Range | None) -> bool:
    """A few people's values are judged by the study's range, and not by each other."""
    if study is None:
        return value in USUAL_CODES and value <= -99
    low, high = study
    gap = max(low - value, value - high)
    if value in _CODES and value < 0 <= low:
        return value in USUAL_CODES or gap >= (high - low) / 4
    return value in USUAL_CODES and gap > 2 * (high - low)


def _at_end(distinct: Floats, counts: Ints, study: Range | None) -> list[float]:
    """The codes with which some distinct values begin. The values run from one end inward."""
    low, high = study or (np.inf, -np.inf)
    most = 0
    for value, count in zip(distinct[:-1][:_MOST_IN_A_COLUMN], counts, strict=False):
        is_stray = count == 1 and -77 < value < -9
        if value not in _CODES or is_stray or low <= value <= high:
            break
        most += 1
    for size in range(most, 0, -1):
        codes = distinct[:size]
        if _lie_apart(codes, counts[:size], distinct[size:], counts[size:]):
            # Beside -3 for "prefer not to answer", -1 is "do not know" even if it adjoins 0.
            are_all_negatives = most < len(distinct) and distinct[most - 1] < 0 <= distinct[most]
            return (distinct[:most] if are_all_negatives else codes).tolist()
    return []


def _lie_apart(codes: Floats, rows: Ints, others: Floats, counts: Ints) -> bool:
    """Whether the innermost of `codes`, and so all of them, lie apart from the `others`."""
    code, n_rows = float(codes[-1]), int(rows[-1])
    # Codes at the other end must not hide these.
    plain = others[~np.isin(others, _LARGE)]
    gap, span = abs(others[0] - code), np.ptp(np.append(plain, others[0]))
    is_alone_below_zero = code < 0 <= others[0]
    if code in USUAL_CODES and is_alone_below_zero and (code < -9 or n_rows > 1):
        return True
    if np.isin(codes, USUAL_CODES).any() and abs(code) >= 9 and gap > 2 * span:
        return True
    if len(others) < 2:
        return False
    if abs(code) in _RARER and gap > 10 * max(span, 1):
        return True
    steps_away = gap / _widest_step(others, counts)
    are_whole = bool((others == others.round()).all())
    # Were the rows measurements, each could as well have fallen on any step of the gap.
    is_heap = n_rows > 1 and steps_away >= (2 if are_whole else 3)
    is_heap = is_heap and n_rows * np.log(steps_away) >= np.log(_ODDS)
    towers = n_rows >= max(_FEW_ROWS, 3 * counts[:3].max())
    if is_alone_below_zero:
        if len(others) < _FEW_ROWS or code < -9:
            return is_heap
        return is_heap or (towers and are_whole) or (steps_away >= 10 and gap >= span / 4)
    if code in USUAL_CODES and abs(code) >= 99:
        # An assay's ceiling is heaped too, but the other values run up to it.
        return (is_heap and code < 0) or ((is_heap or towers) and gap > span / 5)
    follows_minus_one = code < others[0] == -1 and others[1] >= 0
    return is_heap and (follows_minus_one or gap > (2 if 9 < abs(code) < 100 else 0.5) * span)


def _widest_step(others: Floats, counts: Ints) -> float:
    """The widest step between the first few values, in the half of the rows that is nearer the codes."""
    in_half = int(np.searchsorted(counts.cumsum(), counts.sum() / 2))
    return float(np.abs(np.diff(others[: np.clip(in_half, 1, 8) + 1])).max())


def remedies(column: str, codes: Sequence[float]) -> tuple[str, str]:
    """The options that declare the codes missing, and those that declare them real."""
    texts = [f"{each:.10g}" for each in codes]
    if max(codes) <= -99:  # no other column will have these as values
        flags = " ".join(f"--missing={each}" for each in texts)
        missing = f"missing=[{', '.join(texts)}] ({flags})"
    else:
        missing = missing_option(column, codes)
    pairs = ", ".join(f"{each}: {each}" for each in texts)
    flags = " ".join(f"--read-as={each}={each}" for each in texts)
    return missing, f"read_as={{{pairs}}} ({flags})"
