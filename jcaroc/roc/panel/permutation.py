"""Test many markers against uselessness, all at once. docs/method/panels.md has the argument."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from jcaroc.arrays import Floats, Ints
from jcaroc.design.study_design import StudyDesign
from jcaroc.roc.panel.normal_null import draw_deviates
from jcaroc.roc.panel.null import Null

_EQUAL = 1e-4  # statistics this near are one, in single precision
_FEW_BEYOND = 10
_DRAWS_A_MARKER = 100


def observed(scores: Floats, contrasts: Floats, design: StudyDesign) -> Floats:
    """The studentised sum of score * contrast, for each row of `scores`."""
    sums = np.array([np.bincount(design.everybody.unit, each * contrasts) for each in scores])
    copies = design.units.people[: sums.shape[1]]
    return np.asarray(sums.sum(axis=1) / np.sqrt((sums**2 / copies).sum(axis=1) + 1e-30))


class Tests(NamedTuple):
    p_value: Floats
    p_adjusted: Floats
    q_value: Floats


def westfall_young(null: Null, scores: Any, statistic: Floats, sides: Ints, count: int) -> Tests:
    """Test each marker's `statistic`. `sides` is (markers, 2): its rows of `scores`, or one row twice."""
    bar = statistic - _EQUAL
    drawn = _better_side(null.draw(scores, count, 0), sides)
    beyond = (drawn >= bar).sum(axis=0)
    p_value = (1 + beyond) / (1 + count)

    # The smallest p-values get further draws, enough for q-values down to about 0.01.
    small = np.flatnonzero(beyond < _FEW_BEYOND)
    more = _DRAWS_A_MARKER * len(bar) // len(small) - count if len(small) else 0
    if more > 0:
        rows, place = np.unique(sides[small], return_inverse=True)
        further = _better_side(null.draw(scores[rows], more, 1), place.reshape(-1, 2))
        p_value[small] = (1 + beyond[small] + (further >= bar[small]).sum(axis=0)) / (
            1 + count + more
        )
    return _adjusted(p_value, drawn, bar)


def by_normal_law(scores: Any, deviates: Floats, sides: Ints, count: int, seed: int) -> Tests:
    """`westfall_young` for normal deviates, with draws in place of permutations."""
    n_sides = 1 + (sides[:, 0] != sides[:, 1])
    least = 1 / (1 + max(count, _DRAWS_A_MARKER * len(sides)))  # as far as permutations go
    p_value = (n_sides * special.ndtr(-deviates)).clip(least, 1)
    return _adjusted(p_value, _better_side(draw_deviates(scores, count, seed), sides), deviates)


def _adjusted(p_value: Floats, drawn: Floats, bar: Floats) -> Tests:
    from scipy.stats import false_discovery_control  # slow to import

    adjusted = np.maximum(_step_down(drawn, bar), p_value)
    return Tests(p_value, adjusted, false_discovery_control(p_value))


def _better_side(drawn: Floats, sides: Ints) -> Floats:
    better = drawn[:, sides[:, 0]]
    return np.maximum(better, drawn[:, sides[:, 1]], out=better)


def _step_down(drawn: Floats, bar: Floats) -> Floats:
    """Westfall and Young (1993): each marker meets the largest of those that are no stronger."""
    order = np.argsort(bar)
    largest = drawn[:, order]
    np.maximum.accumulate(largest, axis=1, out=largest)
    adjusted = (1 + (largest >= bar[order]).sum(axis=0)) / (1 + len(drawn))
    return np.asarray(np.maximum.accumulate(adjusted[::-1])[::-1][np.argsort(order)])
