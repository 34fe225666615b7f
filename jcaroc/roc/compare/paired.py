"""Curves of the same people on shared resamples, and the spread of each later one minus the first."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from jcaroc.arrays import Bools, Floats, Range
from jcaroc.options import Monotone
from jcaroc.roc.compare import differences
from jcaroc.roc.compare.differences import Deviations, Difference, DifferenceBands
from jcaroc.roc.compare.influence import influence_replicates
from jcaroc.roc.curve.curves import Curves
from jcaroc.roc.curve.monotone import monotone_on_grid
from jcaroc.roc.curve.replicates import Resampler
from jcaroc.roc.inference.areas import resample_areas
from jcaroc.roc.inference.overfit import find_overfit
from jcaroc.roc.study import Points, Study, material_ties, quantiles_of

_LEAST_FREEDOM = 3
# With fewer degrees of freedom, whole clusters move the curves too far for a linear part around the estimate.
_MANY_CLUSTERS = 30


def minus_first(curves: Sequence[Curves], quantiles: Floats, monotone: Monotone) -> Floats:
    estimates = np.array([curve.at(quantiles, monotone) for curve in curves])
    return estimates[1:] - estimates[0]


def one_person_of(study: Study) -> float:
    """The share of the counted group that one independent person is."""
    return float(1 / study.counted_size_at(1.0))


def one_pair_of(study: Study) -> float:
    """The share of an area that one independent pair of people is."""
    return float(one_person_of(study) / study.fitted_size_at(0.0))


class PairedCurves:
    """Results are for each later curve, in the order of `quantiles`."""

    def __init__(
        self, resampler: Resampler, quantiles: Floats, monotone: Monotone, linearise: bool
    ) -> None:
        self._curves = curves = resampler.curves
        self._studies = [curve.study for curve in curves]
        self._quantiles = quantiles
        self._monotone, self._linearise = monotone, linearise
        self._grid, self._first, self._place = np.unique(
            quantiles, return_index=True, return_inverse=True
        )
        self.replicates = resampler.estimates(quantiles, monotone)
        self._correction = resampler.correction

    @cached_property
    def _points(self) -> list[Points]:
        return [study.points(self._grid) for study in self._studies]

    @cached_property
    def _sloped(self) -> Bools:
        """Whether a threshold has a slope: (curves, rising quantiles). On material ties it moves by jumps."""
        if not self._linearise:
            return np.zeros((len(self._studies), len(self._grid)), bool)
        return ~np.array(list(map(material_ties, self._studies, self._points)))

    @cached_property
    def _linear(self) -> Floats:
        values = self.replicates.values[..., self._first]
        moved = influence_replicates(
            self._studies, self._points, self.replicates._replace(values=values)
        )
        if self._monotone == "roc":
            curves = (moved + values.mean(axis=0)).reshape(-1, len(self._grid))
            moved = monotone_on_grid(self._grid, curves).reshape(moved.shape)
        return moved[..., self._place]

    @property
    def is_linear(self) -> Bools:
        """Where the linear part is asked for, and neither curve has material ties."""
        return (self._sloped[0] & self._sloped[1:])[:, self._place]

    def pointwise(self, monotone: Monotone, confidence: float, allow: bool) -> list[Difference]:
        """The differences at each level.

        With `allow`, limits and tests allow for the thresholds' jumps, for overfit, and for the sample's reach.
        """
        estimates = enumerate(minus_first(self._curves, self._quantiles, monotone), 1)
        if allow:
            return [self._bagged(estimate, later, confidence) for later, estimate in estimates]
        return [
            differences.pointwise(estimate, self._around_estimate(later), confidence)
            for later, estimate in estimates
        ]

    def _bagged(self, estimate: Floats, later: int, confidence: float) -> Difference:
        """Limits around the replicates' mean, which is the bagged estimate (Efron 2014).

        The influence function leaves out the thresholds' jumps, and that mean averages them away.
        """
        spread = self._deviations(later, self.is_linear[later - 1], self._beyond)
        values = self.replicates.values
        bagged = (values[:, later] - values[:, 0]).mean(axis=0)
        centres = bagged, bagged - self._bias(later)
        found = differences.pointwise(estimate, spread, confidence, centres)
        studies = self._studies[0], self._studies[later]
        return differences.open_beyond_reach(found, studies, self._quantiles, confidence)

    @cached_property
    def _beyond(self) -> Floats:
        """The number of fitted people beyond the two thresholds."""
        size = self._studies[0].fitted_size_at(self._quantiles)
        return np.asarray(2 * size * np.minimum(self._quantiles, 1 - self._quantiles))

    @cached_property
    def _overfit(self) -> Floats:
        """The bias of each curve's estimate: (curves, quantiles)."""
        biases = np.zeros((len(self._studies), len(self._grid)))
        for at, study in enumerate(self._studies):
            if study.n_terms > 1:
                biases[at] = find_overfit(study, self._points[at], None).bias
        return biases[:, self._place]

    def _bias(self, later: int) -> Floats:
        """The bagged difference's overfit.

        Replicates overfit once more. That cancels for the slopes that the two formulas have alike.
        """
        fewer, more = sorted(self._studies[at].n_terms - 1 for at in (0, later))
        unshared = (more - fewer) / max(more, 1)
        return np.asarray((1 + unshared) * (self._overfit[later] - self._overfit[0]))

    def bands(self, confidence: float) -> DifferenceBands:
        """The differences' bands, which with the linear part are the stabilized ones."""
        levels = quantiles_of(self._quantiles)
        estimates = minus_first(self._curves, self._quantiles, self._monotone)
        bands = []
        for later, estimate in enumerate(estimates, 1):
            spread = self._around_estimate(later)
            if self._linearise:
                band, critical = differences.stabilized(estimate, levels, spread, confidence)
                band = band.taking_in(self._bagged(estimate, later, confidence))
            else:
                band, critical = differences.simultaneous(estimate, spread, confidence)
            bands.append((band, critical))
        values, _, diagnostics, _ = self.replicates
        gaps = (values[:, 1:] - values[:, :1]).reshape(len(values), -1)
        return DifferenceBands(bands, gaps, diagnostics)

    def _around_estimate(self, later: int) -> Deviations:
        """The deviations of the difference itself. Each slope adds to its jumps, and so costs a degree of freedom."""
        are_independent = self._studies[0].design.allows("independent rows")
        has_many_units = are_independent or self._correction.freedom >= _MANY_CLUSTERS
        slopes = self._studies[0].n_terms + self._studies[later].n_terms - 2
        linear = self.is_linear[later - 1] & has_many_units
        return self._deviations(later, linear, self._beyond - slopes)

    def _deviations(self, later: int, linear: Bools, freedom: Floats) -> Deviations:
        """A difference's deviations: the linear part's where `linear`, and the whole replicates' elsewhere."""
        study = self._studies[0]
        values = self._correction.inflated(self.replicates.values)
        if linear.any():
            # Random signs vary as multinomial draws do, whatever the scheme.
            values = np.where(
                linear, study.correction("multinomial").inflated(self._linear), values
            )
        freedom = np.where(linear, np.maximum(freedom, _LEAST_FREEDOM), np.inf)
        return Deviations(
            values[:, later] - values[:, 0], one_person_of(study), freedom, self._correction
        )


def area_differences(resampler: Resampler, levels: Range, confidence: float) -> list[Difference]:
    """Each later curve's area minus the first one's."""
    areas, values = resample_areas(resampler, levels)
    one_pair = one_pair_of(resampler.study)
    correction = resampler.correction
    gaps = correction.inflated(values[:, 1:] - values[:, :1])
    moves = (Deviations(each[:, None], one_pair, correction=correction) for each in gaps.T)
    pairs = zip(areas[1:, None] - areas[0], moves, strict=True)
    return [differences.pointwise(*pair, confidence) for pair in pairs]
