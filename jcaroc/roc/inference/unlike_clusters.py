"""The allowance for few clusters: limits take in the curve that there would be if the clusters were more unlike.

Clusters that happen to be alike give a marker too little spread. The curve is then too high, and its bootstrap
error too small, both at once. So the allowance lies on one side, and Student's limits cannot make it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from jcaroc.arrays import Floats
from jcaroc.design.sizes import GroupSize
from jcaroc.roc.inference.intervals import Limits
from jcaroc.roc.study import Points, Study


class UnlikeClusters(NamedTuple):
    """The allowance for a curve's estimates at some quantiles."""

    sizes: tuple[GroupSize, GroupSize]  # of the fitted group and of the counted one
    quantiles: Floats

    @property
    def applies(self) -> bool:
        return any(each.few_clusters is not None for each in self.sizes)

    def flattened(self, estimate: Floats, confidence: float) -> Floats:
        """The estimates, had each group's marker the largest spread that its clusters leave plausible.

        As in a binormal curve, the fitted group's spread moves each threshold away from that group's median,
        and the counted group's spread moves each share towards a half.
        """
        fitted, counted = (each.largest_spread(confidence) for each in self.sizes)
        half_a_person = 0.5 / (self.sizes[1].people + 1)
        deviate = ndtri(estimate.clip(half_a_person, 1 - half_a_person))
        return np.asarray(ndtr((deviate + (fitted - 1) * ndtri(self.quantiles)) / counted))

    def widened(self, limits: Limits, estimate: Floats, confidence: float) -> Limits:
        if not self.applies:
            return limits
        flattened = self.flattened(estimate, confidence)
        return limits.taking_in(Limits(flattened, flattened))


def outward_move(study: Study, points: Points, confidence: float) -> Floats:
    """How far each plane would move from the median's, had the fitted group its largest plausible spread."""
    spread = study.sizes[0].largest_spread(confidence)
    if spread == 1:
        return np.zeros(len(points.quantiles))
    median = study.points(np.array([0.5])).fits.plane[0]
    mean_row = (study.fitted.x * study.fitted.length).mean(axis=1)
    return np.asarray((spread - 1) * (points.fits.plane - median) @ mean_row)
