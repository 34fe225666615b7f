"""Simultaneous (sup-t) bands from replicates of a curve."""

from typing import NamedTuple

import numpy as np

from jcaroc.arrays import NO_SPREAD, Floats
from jcaroc.design.sizes import Correction
from jcaroc.engine.bootstrap import Diagnostics
from jcaroc.options import BandMethod, Monotone
from jcaroc.roc.curve.replicates import Resampler
from jcaroc.roc.inference.intervals import Estimate, Limits


class ResampledCurve(NamedTuple):
    estimate: Floats
    replicates: Floats  # (resamples, levels)
    size: float  # the counted group's effective size
    diagnostics: Diagnostics
    second_centre: Floats | None = None  # the stabilized band takes in the band around this too
    correction: Correction = Correction()
    weight_effect: Floats | float = 1.0  # divides the size at each level

    @property
    def se(self) -> Floats:
        return self.correction.se(self.replicates)


def resample_curve(resampler: Resampler, quantiles: Floats, monotone: Monotone) -> ResampledCurve:
    (curves,) = resampler.curves
    values, _, diagnostics, _ = resampler.estimates(quantiles, monotone)
    estimate = curves.at(quantiles, monotone)
    second = curves.second_centre(quantiles) if monotone == "roc" else None
    size = curves.study.sizes[1]
    return ResampledCurve(
        estimate,
        values[:, 0],
        size.effective,
        diagnostics,
        second,
        resampler.correction,
        size.weight_effect(estimate),
    )


class BandLimits(NamedTuple):
    lower: Floats
    upper: Floats
    critical_value: float


def largest_deviations(deviations: Floats, se: Floats) -> Floats:
    """Each replicate's largest standardised deviation, skipping levels without spread."""
    return np.asarray((np.abs(deviations) / np.where(se > NO_SPREAD, se, np.inf)).max(axis=-1))


def sup_t(
    centre: Floats, deviations: Floats, se: Floats, confidence: float, correction: Correction
) -> BandLimits:
    """`se` has the correction's inflation, and the deviations do not."""
    largest = correction.inflation * largest_deviations(deviations, se)
    critical = float(np.quantile(largest, confidence)) * correction.widening(confidence)
    return BandLimits(centre - critical * se, centre + critical * se, critical)


def _stabilized(estimate: Floats, curve: ResampledCurve, confidence: float) -> BandLimits:
    size = curve.size / curve.weight_effect

    def anscombe(share: Floats) -> Floats:
        return np.arcsin(np.sqrt((size * share + 3 / 8) / (size + 3 / 4)))

    def back(angle: Floats) -> Floats:
        return (np.sin(angle.clip(0, np.pi / 2)) ** 2 * (size + 3 / 4) - 3 / 8) / size

    angles = anscombe(curve.replicates)
    se = np.maximum(curve.correction.se(angles), 1 / (2 * np.sqrt(size)))
    deviations = angles - angles.mean(axis=0)
    lower, upper, critical = sup_t(anscombe(estimate), deviations, se, confidence, curve.correction)
    return BandLimits(back(lower), back(upper), critical)


def curve_band(curve: ResampledCurve, confidence: float, method: BandMethod) -> BandLimits:
    estimate, second_centre = curve.estimate, curve.second_centre
    if method == "classic":
        band = sup_t(estimate, curve.replicates - estimate, curve.se, confidence, curve.correction)
    else:
        band = _stabilized(estimate, curve, confidence)
    limits = Limits(band.lower, band.upper).taking_in(Limits(estimate, estimate))
    if method == "stabilized" and second_centre is not None:
        other = _stabilized(second_centre, curve, confidence)
        limits = limits.taking_in(Limits(other.lower, other.upper))
    return BandLimits(limits.lower.clip(0, 1), limits.upper.clip(0, 1), band.critical_value)


def coefficient_bands(
    resampler: Resampler, quantiles: Floats, confidence: float
) -> tuple[Estimate, list[float], Diagnostics]:
    """A sup-t band for each term, (levels, terms), and its critical value."""
    study, coordinates = resampler.study, resampler.study.coordinates
    estimate = study.coefficients(study.points(quantiles))
    values, _, diagnostics, _ = resampler.planes(quantiles)
    moves = coordinates.coefficients(values[..., 1:] - values[..., 1:].mean(axis=0))
    correction = resampler.correction
    se = correction.se(moves)
    # Scaled, so that "no spread" does not depend on the units.
    critical = [
        sup_t(
            0 * quantiles, moves[..., j] / unit, se[:, j] / unit, confidence, correction
        ).critical_value
        for j, unit in enumerate(np.abs(coordinates.to_user).sum(axis=1))
    ]
    margin = critical * se
    return Estimate(estimate, se, estimate - margin, estimate + margin), critical, diagnostics
