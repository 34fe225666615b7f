"""One cohort's estimates at several horizons, with limits that hold at all of them at once."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import special

from jcaroc.arrays import Floats
from jcaroc.options import Interval, PairedError
from jcaroc.roc.curve.replicates import Resampler
from jcaroc.roc.inference import areas
from jcaroc.roc.inference.intervals import Estimate
from jcaroc.roc.inference.pointwise import fit_points
from jcaroc.roc.inference.spread import largest_deviations, spread_of

# An estimate with its limits at any confidence level; and its replicates.
_Resampled = tuple[Callable[[float], Estimate], Floats]


def _area(resampler: Resampler, interval: Interval) -> _Resampled:
    def bounded(confidence: float) -> Estimate:
        return areas.area(resampler, (0.0, 1.0), confidence, interval)[0]

    return bounded, areas.resample_areas(resampler, (0.0, 1.0))[1]


def _at_level(
    resampler: Resampler, quantile: Floats, se: PairedError, interval: Interval
) -> _Resampled:
    fits = fit_points(resampler, quantile, se)
    bounded = partial(fits.accuracy, interval=interval, monotone="none")
    return bounded, resampler.planes(quantile).values[..., 0]


def over_horizons(
    resamplers: Sequence[Resampler],
    quantile: Floats | None,
    confidence: float,
    se: PairedError,
    interval: Interval,
) -> tuple[Estimate, Estimate]:
    """The area, or the estimate at a quantile: with simultaneous limits, and with each horizon's own.

    The resamplers have one seed and so share their draws. The sup-t critical value of their replicates gives
    the confidence level at which each horizon's usual limits are taken.
    """
    found = [
        _area(each, interval) if quantile is None else _at_level(each, quantile, se, interval)
        for each in resamplers
    ]
    replicates = np.hstack([each for _, each in found])
    largest = largest_deviations(replicates, *spread_of(replicates))
    raised = 2 * special.ndtr(np.quantile(largest, confidence)) - 1
    bonferroni = 1 - (1 - confidence) / len(found)

    def limits(level: float) -> Estimate:
        return Estimate(*np.hstack([bounded(level) for bounded, _ in found]))

    return limits(float(np.clip(raised, confidence, bonferroni))), limits(confidence)
