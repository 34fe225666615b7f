"""What picking from many does to an estimate, and how sure a rank is. Both work on shares."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.design.sizes import Correction
from jcaroc.jit.decorators import strict_kernel
from jcaroc.roc.inference.intervals import normal_quantile
from jcaroc.roc.inference.reach import OpenSides

_FEWEST_RANKED = 10
_EM_STEPS = 30
_CELL = 1 / 3  # in standard errors
_LEAST_VARIANCE = 1e-12
_MARKERS_SURVEYED = 32


class WholeCurve(NamedTuple):
    deviates: Floats  # of each marker's test over the whole curve
    correlation: float  # of their errors with the estimates'


def is_too_sparse(counts: Sequence[int], everybody: Sequence[int]) -> bool:
    """Whether a marker has under ten people of a group, and lacks half of it or more."""
    return any(
        own < _FEWEST_RANKED and 2 * own <= available
        for own, available in zip(counts, everybody, strict=True)
    )


def _arcsine(shares: Any) -> Any:
    """The scale on which a share's error depends least on its size."""
    return np.arcsin(np.sqrt(np.clip(shares, 0, 1)))


@strict_kernel
def _take_arcsines(values: Any) -> None:
    """In place, by the C library. NumPy's last digit in single precision depends on the processor."""
    for i in range(len(values)):
        values[i] = math.asin(values[i])


def _deviations(replicates: Any) -> Any:
    angles = np.sqrt(np.clip(replicates, 0, 1), order="C")
    _take_arcsines(angles.reshape(-1))
    angles -= angles.mean(axis=0)
    return angles


def corrected_for_picking(
    estimates: Floats,
    replicates: Any,
    inflation: Any = 1.0,
    whole_curve: WholeCurve | None = None,
) -> Floats:
    """Each marker's mean true value, given its estimate and those of the panel. This is empirical Bayes.

    The true values may have any distribution. A marker is drawn toward those that it could be mistaken for, and
    one that stands apart keeps its estimate. At a level, the `whole_curve` tells markers apart as well.
    """
    seen = _arcsine(estimates)
    own = (inflation * _deviations(replicates).std(axis=0, dtype=np.float64)) ** 2 + _LEAST_VARIANCE
    # One marker's bootstrap variance is noisy, so it is averaged with the panel's.
    error = np.sqrt((own + own.mean()) / 2)
    deviates, correlation = whole_curve or (np.zeros(len(seen)), 0.0)

    # The candidates for a true value are the markers themselves, with close neighbours merged.
    cells = np.column_stack([seen / np.sqrt(own.mean()), deviates]) // _CELL
    _, cell, size = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
    values, their_deviates = (np.bincount(cell.ravel(), each) / size for each in (seen, deviates))
    in_curve = deviates[:, None] - their_deviates
    in_estimate = (seen[:, None] - values) / error[:, None] - correlation * in_curve
    likelihood = np.exp(-(in_curve**2 + in_estimate**2 / (1 - correlation**2)) / 2)

    prior = size / len(seen)
    for _ in range(_EM_STEPS):
        prior *= (1 / (likelihood @ prior)) @ likelihood / len(seen)
    return np.asarray(np.sin(likelihood @ (prior * values) / (likelihood @ prior)) ** 2)


class Ranks(NamedTuple):
    rank: Floats  # 1 is the best
    rank_lower: Floats
    rank_upper: Floats


def ranks(
    estimates: Floats,
    replicates: Any,
    inflation: Any,
    sizes: Floats,
    confidence: float,
    correction: Correction,
    is_open: OpenSides | None = None,
) -> Ranks:
    """The limits count the markers that are surely better, and surely worse (Mogstad and others 2024).

    "Surely" holds for all of one marker's differences at once. Its critical value is the largest
    that a survey of the markers needs, which keeps the work in step with their number. A marker whose lower limit
    `is_open` is surely better than none, and likewise above.
    """
    seen, deviations = _arcsine(estimates), _deviations(replicates)
    deviations *= inflation
    # Replicates that are stuck at 0 or 1 still have the error of a binomial share.
    variance = np.maximum(deviations.var(axis=0), 1 / (4 * sizes))
    surveyed = np.argsort(seen)[
        np.unique(np.linspace(0, len(seen) - 1, _MARKERS_SURVEYED).astype(int))
    ]
    critical = 0.0
    gaps = np.empty_like(deviations)
    for j in surveyed:
        np.subtract(deviations, deviations[:, [j]], out=gaps)
        np.abs(gaps, out=gaps)
        gaps /= np.sqrt(variance + variance[j]).astype(gaps.dtype)
        critical = max(critical, float(np.quantile(gaps.max(axis=1), confidence)))
    critical = correction.student(max(critical, normal_quantile(confidence)))
    found = np.empty((3, len(seen)))
    at_least = np.where(is_open.lower, -np.inf, seen) if is_open else seen
    at_most = np.where(is_open.upper, np.inf, seen) if is_open else seen
    for j, own in enumerate(seen):
        margin = critical * np.sqrt(variance + variance[j])
        better = (at_least - at_most[j] > margin).sum()
        worse = (at_least[j] - at_most > margin).sum()
        found[:, j] = 1 + (seen > own + 1e-12).sum(), 1 + better, len(seen) - worse
    return Ranks(*found)
