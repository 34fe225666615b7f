"""Tell blanks that mean "beyond the assay's range" from those that mean "not measured", where the data can.

No weights can stand for the former: they are the most extreme results, and not a sample of the rest.
"""

import shlex
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from jcaroc.arrays import Bools, Floats
from jcaroc.data.cells.column import Column, missing_option
from jcaroc.design.observation_tests import FEWEST_INCOMPLETE
from jcaroc.errors import count_of

_CLEAR = 2.58  # standard errors between the groups, in their blanks or their values
_SIZE_OF_AN_EDGE = 0.005
_SHARP = 0.4  # the spacing of the outermost values, as a share of that in a normal tail
_FEWEST_VALUES = 30  # A scale of fewer ends abruptly by its nature.
_FEWEST_OUTERMOST, _OUTERMOST = 5, 0.05
_FEWEST_NEAR_THE_EDGE = 3
_LEAST_BLANK = 0.5  # of a group, for blanks to be doubted although the values show no edge


class Blanks(NamedTuple):
    """What to say of a marker's blanks, which may be results."""

    are_results: bool  # whether the data show that
    text: str


class _Group(NamedTuple):
    values: Floats  # with the sign that puts the blanks' side lowest
    has_blanks: bool


def judge_blanks(
    column: Column,
    values: Floats,
    is_case: Bools,
    counts: Floats,
    rows: Bools,
    others_with_gaps: Sequence[str],
) -> Blanks | None:
    """None if the blanks among `rows` do not look like results. `values` are the column's, as numbers."""
    is_blank = rows & column.unexplained_blanks & np.isnan(values)
    is_known = rows & np.isfinite(values)
    if counts @ is_blank < FEWEST_INCOMPLETE or not is_known.any():
        return None
    excess = _difference(is_blank.astype(np.float64), is_case, counts * (is_blank | is_known))
    if abs(excess) < _CLEAR:
        return None
    has_more = is_case if excess > 0 else ~is_case
    ranks = np.searchsorted(np.sort(values[is_known]), values).astype(np.float64)
    is_high = _difference(ranks, has_more, counts * is_known) > _CLEAR
    signed = -values if is_high else values
    groups = [
        _Group(signed[is_known & each], bool(is_blank[each].any()))
        for each in (has_more, ~has_more)
    ]
    if _would_have_left_blanks(*groups):
        return None
    is_cut = counts.max() == 1 and _is_cut_off(groups)
    share_blank = np.average(is_blank, weights=counts * (rows & has_more))
    if not is_cut and (is_high or share_blank < _LEAST_BLANK):
        return None
    blank = str(column.words.iloc[np.bincount(column.codes[is_blank] % len(column.words)).argmax()])
    remedy = _remedy(column.name, blank, values[is_known], is_high, others_with_gaps)
    if not is_cut:
        return Blanks(False, f"If the blanks of {column.name!r} are non-detects, {remedy}.")
    edge = values[is_known].max() if is_high else values[is_known].min()
    return Blanks(
        True,
        f"{column.name!r} is blank in {count_of(counts[is_blank].sum(), 'row')}, more often in "
        f"{'cases' if excess > 0 else 'controls'}, and its values stop abruptly at {edge:.4g}. So the blanks seem "
        f"to be non-detects, {'above' if is_high else 'below'} the assay's range, and neither dropping nor weighting "
        f"them is right. If so, {remedy}. If they were not measured, say so with "
        f"{missing_option(column.name, [blank])}.",
    )


def _difference(values: Floats, is_first: Bools, counts: Floats) -> float:
    """The first group's mean less the other's, in standard errors."""
    sizes = counts @ is_first, counts @ ~is_first
    if not min(sizes):
        return 0.0
    deviations = values - np.average(values, weights=counts)
    variance = np.average(deviations**2, weights=counts) * sizes[0] * sizes[1] / sum(sizes)
    return float((counts * is_first) @ deviations / np.sqrt(variance)) if variance else 0.0


def _would_have_left_blanks(with_more: _Group, other: _Group) -> bool:
    """A limit that cuts off one group would cut off the other too, if that comes as near to it."""
    if other.has_blanks or not len(with_more.values):
        return False
    n_near = (other.values <= np.quantile(with_more.values, 0.2)).sum()
    return bool(n_near >= _FEWEST_NEAR_THE_EDGE)


def _is_cut_off(groups: Sequence[_Group]) -> bool:
    """Whether the values crowd against their lower end."""
    distinct, ties = np.unique(np.concatenate([each.values for each in groups]), return_counts=True)
    if len(distinct) < _FEWEST_VALUES or distinct[0] == 0 or ties[0] > 2 * ties[1:4].max() + 2:
        return False  # Zeros, or a pile at the limit, show that such results were written down.
    step, total, n_outermost = np.diff(distinct).min(), 0.0, 0
    for own in (own for own, has_blanks in groups if has_blanks and len(own) >= _FEWEST_VALUES):
        unrounded = _spread_ties(own, step)
        # Concentrations crowd against zero by nature, and their logarithms do not.
        ratio, count = _spacing_at_the_end(np.log(unrounded) if unrounded[0] > 0 else unrounded)
        total, n_outermost = total + ratio * count, n_outermost + count
    is_sharp = total < _SHARP * n_outermost
    return bool(is_sharp and special.gammainc(n_outermost, total) < _SIZE_OF_AN_EDGE)


def _spread_ties(values: Floats, step: float) -> Floats:
    """The values in order, with those that were rounded to one number spread evenly about it."""
    ordered = np.sort(values)
    _, first, tie, count = np.unique(
        ordered, return_index=True, return_inverse=True, return_counts=True
    )
    place = np.arange(len(ordered)) - first[tie]
    return np.asarray(ordered + step * ((place + 0.5) / count[tie] - 0.5))


def _spacing_at_the_end(ordered: Floats) -> tuple[float, int]:
    """The mean gap between the lowest few over that up to the median, and their number.

    Each gap is divided by that of normal scores. In a normal sample they are then nearly independent and exponential.
    """
    n = len(ordered)
    gaps = np.diff(ordered) / np.diff(special.ndtri((np.arange(n) + 0.5) / n))
    count = max(_FEWEST_OUTERMOST, int(_OUTERMOST * n))
    return float(gaps[:count].mean() / gaps[count : n // 2].mean()), count


def _remedy(
    name: str, blank: str, values: Floats, is_high: bool, others_with_gaps: Sequence[str]
) -> str:
    """Any number beyond the range gives the same ranks. That of a positive marker must have a logarithm."""
    lowest, highest = values.min(), values.max()
    number = np.floor(highest) + 1 if is_high else min(np.ceil(lowest) - 1, 0)
    text = f"give them a number: {_read_as(blank, number)}"
    if lowest > 0 and not is_high:
        text += f", or under a logarithm {lowest / 2:.2g} in place of 0"
    if others_with_gaps:
        flags = shlex.join(f"{each}={blank}" for each in others_with_gaps)
        kept = f"missing={dict.fromkeys(others_with_gaps, blank)!r} (--missing {flags})"
        text += f"; and so that other blanks stay missing, {kept}"
    return text


def _read_as(blank: str, number: float) -> str:
    flag = shlex.quote(f"--read-as={blank}={number:.0f}")
    return f'read_as={{"{blank}": {number:.0f}}} ({flag})'
