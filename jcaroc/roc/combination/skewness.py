"""Find the markers that are so skewed that a few values would decide any sum of them."""

import numpy as np

from jcaroc.arrays import Bools, Floats
from jcaroc.design.sizes import normal_scores

_VERY_SKEWED = 2.0
_FEW_VALUES = 10  # of a marker that no transformation would help


def skewness(markers: Floats, people: Floats) -> Floats:
    """It is zero for a constant."""
    share = people / people.sum()
    deviations = markers - share @ markers
    squares = deviations**2
    return share @ (squares * deviations) / np.maximum((share @ squares) ** 1.5, 1e-300)


def are_very_skewed(markers: Floats, people: Floats) -> Bools:
    found = np.abs(skewness(markers, people)) > _VERY_SKEWED
    for at in np.flatnonzero(found):
        found[at] = len(np.unique(markers[:, at])) >= _FEW_VALUES
    return found


def without_skew(markers: Floats, people: Floats) -> Floats:
    """The markers, with each very skewed one replaced by its normal scores."""
    tamed = markers.copy()
    for at in np.flatnonzero(are_very_skewed(markers, people)):
        ranks = np.unique(markers[:, at], return_inverse=True)[1].astype(np.float64)
        tamed[:, at] = normal_scores(ranks, people)[:, 0]
    return tamed
