"""What picking from many does to an estimate, and how sure a rank is. Both work on shares."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.design.sizes import Correction
from jcaroc.jit.decorators import strict_kernel
from jcaroc.roc.inference.intervals import normal_quantile

_FEWEST_RANKED = 10
_ROUNDS = 2
_MARKERS_SURVEYED = 32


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


def corrected_for_picking(estimates: Floats, replicates: Any) -> Floats:
    """Take from each the mean error of whichever marker lands at its rank (Simon and Simon 2013).

    The estimates are more spread than the truth, so a second round starts from the first one's result.
    Where that would change the order, neighbours are pooled.
    """
    from scipy.optimize import isotonic_regression  # slow to import, and no worker needs it

    seen, deviations = _arcsine(estimates), _deviations(replicates)
    order = np.argsort(seen, kind="stable")
    _, tie, size = np.unique(seen[order], return_inverse=True, return_counts=True)
    truth = seen.copy()
    for _ in range(_ROUNDS):
        bias = np.zeros(len(seen))
        for part in np.array_split(deviations, 16):
            bias += np.take_along_axis(part, np.argsort(truth + part, axis=1), axis=1).sum(axis=0)
        truth[order] = seen[order] - (np.bincount(tie, bias) / size)[tie] / len(deviations)
    truth[order] = isotonic_regression(truth[order]).x
    return np.asarray(np.sin(truth.clip(0, np.pi / 2)) ** 2)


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
) -> Ranks:
    """The limits count the markers that are surely better, and surely worse (Mogstad and others 2024).

    "Surely" holds for all of one marker's differences at once. Its critical value is the largest
    that a survey of the markers needs, which keeps the work in step with their number.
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
    for j, own in enumerate(seen):
        margin = critical * np.sqrt(variance + variance[j])
        better, worse = (seen - own > margin).sum(), (own - seen > margin).sum()
        found[:, j] = 1 + (seen > own + 1e-12).sum(), 1 + better, len(seen) - worse
    return Ranks(*found)
