"""Simultaneous (sup-t) bands from replicates of a curve."""

from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.design.sizes import Correction
from jcaroc.engine.bootstrap import Diagnostics
from jcaroc.options import BandMethod, Monotone
from jcaroc.roc.curve.replicates import Resampler
from jcaroc.roc.inference import reach
from jcaroc.roc.inference.intervals import Estimate, Limits
from jcaroc.roc.inference.spread import anscombe, largest_deviations, spread_of
from jcaroc.roc.inference.unlike_clusters import UnlikeClusters


class ResampledCurve(NamedTuple):
    estimate: Floats
    replicates: Floats  # (resamples, levels)
    size: float  # the counted group's effective size
    diagnostics: Diagnostics
    second_centre: Floats | None = None  # the stabilized band takes in the band around this too
    correction: Correction = Correction()
    weight_effect: Floats | float = 1.0  # divides the size at each level
    chances: reach.Chances | None = None  # that the truth lies beyond the sample
    unlike_clusters: UnlikeClusters | None = None

    @property
    def se(self) -> Floats:
        return self.correction.inflation * spread_of(self.replicates).sd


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
        reach.chance_beyond_sample(curves.study, quantiles),
        UnlikeClusters(curves.study.sizes, quantiles),
    )


class BandLimits(NamedTuple):
    lower: Floats
    upper: Floats
    critical_value: float


def critical_value(
    replicates: Floats, centre: Floats, se: Floats, confidence: float, correction: Correction
) -> float:
    """`se` has the correction's inflation, and the replicates do not."""
    largest = correction.inflation * largest_deviations(replicates, centre, se)
    return float(np.quantile(largest, confidence)) * correction.widening(confidence)


def _classic(curve: ResampledCurve, confidence: float) -> BandLimits:
    estimate, se = curve.estimate, curve.se
    critical = critical_value(curve.replicates, estimate, se, confidence, curve.correction)
    return BandLimits(estimate - critical * se, estimate + critical * se, critical)


def _stabilized(curve: ResampledCurve, confidence: float) -> BandLimits:
    size = np.full(len(curve.estimate), curve.size / curve.weight_effect)

    def back(angle: Floats) -> Floats:
        return (np.sin(angle.clip(0, np.pi / 2)) ** 2 * (size + 3 / 4) - 3 / 8) / size

    angles = anscombe(curve.replicates, size)
    mean, sd = spread_of(angles)
    se = np.maximum(curve.correction.inflation * sd, 1 / (2 * np.sqrt(size)))
    critical = critical_value(angles, mean, se, confidence, curve.correction)
    centres = [each for each in (curve.estimate, curve.second_centre) if each is not None]
    centre_angles = anscombe(np.array(centres), size)
    lower = back(centre_angles.min(axis=0) - critical * se)
    upper = back(centre_angles.max(axis=0) + critical * se)
    return BandLimits(lower, upper, critical)


def curve_band(curve: ResampledCurve, confidence: float, method: BandMethod) -> BandLimits:
    band = _classic(curve, confidence) if method == "classic" else _stabilized(curve, confidence)
    limits = Limits(band.lower, band.upper).taking_in(Limits(curve.estimate, curve.estimate))
    if method == "stabilized" and curve.unlike_clusters is not None:
        limits = curve.unlike_clusters.widened(limits, curve.estimate, confidence)
    if method == "stabilized" and curve.chances is not None:
        limits = curve.chances.open_sides(confidence).of_shares(limits)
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
        critical_value(moves[..., j] / unit, 0 * quantiles, se[:, j] / unit, confidence, correction)
        for j, unit in enumerate(np.abs(coordinates.to_user).sum(axis=1))
    ]
    margin = critical * se
    sides = reach.open_coefficients(study, quantiles, np.eye(study.n_terms), confidence)
    limits = sides.of_numbers(Limits(estimate - margin, estimate + margin))
    return Estimate(estimate, se, *limits), critical, diagnostics
