"""Simultaneous (sup-t) bands from replicates of a curve."""

from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.options import BandMethod
from jcaroc.roc.intervals import NO_SPREAD


class BandLimits(NamedTuple):
    lower: Floats
    upper: Floats
    critical_value: float


def largest_deviations(deviations: Floats, se: Floats) -> Floats:
    """Each replicate's largest standardised deviation, skipping levels without spread."""
    return np.asarray((np.abs(deviations) / np.where(se > NO_SPREAD, se, np.inf)).max(axis=-1))


def sup_t(centre: Floats, deviations: Floats, se: Floats, confidence: float) -> BandLimits:
    critical = float(np.quantile(largest_deviations(deviations, se), confidence))
    return BandLimits(centre - critical * se, centre + critical * se, critical)


def _stabilized(estimate: Floats, replicates: Floats, size: float, confidence: float) -> BandLimits:
    def anscombe(share: Floats) -> Floats:
        return np.arcsin(np.sqrt((size * share + 3 / 8) / (size + 3 / 4)))

    def back(angle: Floats) -> Floats:
        return (np.sin(angle.clip(0, np.pi / 2)) ** 2 * (size + 3 / 4) - 3 / 8) / size

    angles = anscombe(replicates)
    se = np.maximum(angles.std(axis=0, ddof=1), 1 / (2 * np.sqrt(size)))
    lower, upper, critical = sup_t(anscombe(estimate), angles - angles.mean(axis=0), se, confidence)
    return BandLimits(back(lower), back(upper), critical)


def curve_band(
    estimate: Floats,
    replicates: Floats,
    size: float,
    confidence: float,
    method: BandMethod,
    second_centre: Floats | None = None,
) -> BandLimits:
    """The band around a curve of shares of a group of effective size `size`.

    The stabilized band also takes in the band around `second_centre`.
    """
    if method == "classic":
        band = sup_t(estimate, replicates - estimate, replicates.std(axis=0, ddof=1), confidence)
    else:
        band = _stabilized(estimate, replicates, size, confidence)
        if second_centre is not None:
            other = _stabilized(second_centre, replicates, size, confidence)
            band = band._replace(
                lower=np.minimum(band.lower, other.lower), upper=np.maximum(band.upper, other.upper)
            )
    lower, upper = np.minimum(band.lower, estimate), np.maximum(band.upper, estimate)
    return BandLimits(lower.clip(0, 1), upper.clip(0, 1), band.critical_value)
