"""Intervals, bands and tests for the difference of two estimates on shared resamples."""

from typing import NamedTuple

import numpy as np
from scipy import special

from jcaroc.arrays import Floats
from jcaroc.roc.bands import largest_deviations, sup_t
from jcaroc.roc.intervals import NO_SPREAD, wald_limits


class Difference(NamedTuple):
    difference: Floats
    se: Floats
    lower: Floats
    upper: Floats
    p_value: Floats


def _spread(replicates: Floats, floor: float) -> tuple[Floats, Floats]:
    """The standard error, and the one to use for limits: two markers that agree on everybody in
    the sample may still differ on about one person in as many."""
    se = replicates.std(axis=0, ddof=1)
    return se, np.maximum(se, max(floor, NO_SPREAD * 2))


def pointwise(
    difference: Floats, replicates: Floats, floor: float, confidence: float
) -> Difference:
    se, used = _spread(replicates, floor)
    lower, upper = wald_limits(difference, used, confidence)
    return Difference(
        difference,
        se,
        lower.clip(-1),
        upper.clip(max=1),
        2 * special.ndtr(-np.abs(difference) / used),
    )


def simultaneous(
    difference: Floats, replicates: Floats, floor: float, confidence: float
) -> tuple[Difference, float]:
    """A sup-t band and its critical value. Each p-value allows for all the levels looked at."""
    se, used = _spread(replicates, floor)
    deviations = replicates - replicates.mean(axis=0)
    lower, upper, critical = sup_t(difference, deviations, used, confidence)
    exceeding = (
        largest_deviations(deviations, used)[:, None] >= np.abs(difference) / used - NO_SPREAD
    ).sum(axis=0)
    p_value = (exceeding + 1) / (len(replicates) + 1)
    return Difference(difference, se, lower.clip(-1), upper.clip(max=1), p_value), critical
