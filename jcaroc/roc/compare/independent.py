"""Curves of different people, and each later one minus the first.

Each has its own resamples, except that groups in the same strata or clusters share theirs.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from jcaroc.arrays import NO_SPREAD, Floats, Range
from jcaroc.design.sizes import Correction
from jcaroc.engine.bootstrap import Diagnostics, Plan
from jcaroc.options import BandMethod, Monotone, PairedError
from jcaroc.roc.compare import differences
from jcaroc.roc.compare.differences import Deviations, Difference, DifferenceBands
from jcaroc.roc.compare.paired import minus_first, one_pair_of, one_person_of
from jcaroc.roc.curve.curves import Curves
from jcaroc.roc.curve.replicates import Resampler
from jcaroc.roc.inference.areas import resample_areas, score_limits, sizes_for_area
from jcaroc.roc.inference.intervals import Estimate, Limits, one_sided_p
from jcaroc.roc.inference.pointwise import Pointwise, fit_points
from jcaroc.roc.study import Study, quantiles_of

_FEWEST_OUT_OF_ORDER = 10


class GroupCurves:
    def __init__(self, curves: Sequence[Curves], plan: Plan) -> None:
        self._curves = curves
        seeds = np.random.SeedSequence(plan.seed).generate_state(len(curves), np.uint64).tolist()
        self._resamplers = []
        for at, own in enumerate(curves):
            own_plan = replace(plan.within(f"group-{at}"), seed=seeds[at])
            if own.study.design.resamples_whole_sample:
                own_plan = plan.within(f"domain-{at}")
            self._resamplers.append(Resampler([own], own_plan))

    def at(
        self, quantiles: Floats, monotone: Monotone, se: PairedError, confidence: float
    ) -> list[Difference]:
        first, *later = (fit_points(each, quantiles, se) for each in self._resamplers)
        rows = []
        for each in later:
            row = _difference(first, each, monotone, confidence)
            if se == "auto":
                studies = first.study, each.study
                row = differences.open_beyond_reach(row, studies, quantiles, confidence)
            rows.append(row)
        return rows

    def areas(self, levels: Range, confidence: float) -> list[Difference]:
        first, *later = (_Area(each, levels) for each in self._resamplers)
        one_pair = min(one_pair_of(each.study) for each in self._curves)
        rows = []
        for each in later:
            correction = self._together(
                first.replicates, each.replicates, first.correction, each.correction
            )
            spread = Deviations(each.replicates - first.replicates, one_pair, correction=correction)
            row = differences.pointwise(each.estimate - first.estimate, spread, confidence)
            if first.is_skewed or each.is_skewed:
                related = _correlation((first.study, each.study), first.replicates, each.replicates)
                limits = partial(_newcombe, first.bounded, each.bounded, related=related)
                wider = limits(confidence).taking_in(Limits(row.lower, row.upper))
                p_value = np.maximum(row.p_value, _two_sided_p(limits, 1))
                row = Difference(row.difference, row.se, *wider, p_value)
            rows.append(row)
        return rows

    def bands(
        self, quantiles: Floats, monotone: Monotone, method: BandMethod, confidence: float
    ) -> DifferenceBands:
        found = [each.estimates(quantiles, monotone) for each in self._resamplers]
        moves = [(each.values - found[0].values)[:, 0] for each in found[1:]]
        one_person = max(one_person_of(each.study) for each in self._curves)
        bands = []
        corrections = [each.correction for each in self._resamplers]
        inflated = [
            c.inflated(each.values[:, 0]) for c, each in zip(corrections, found, strict=True)
        ]
        for at, estimate in enumerate(minus_first(self._curves, quantiles, monotone), 1):
            correction = self._together(inflated[0], inflated[at], corrections[0], corrections[at])
            spread = Deviations(inflated[at] - inflated[0], one_person, correction=correction)
            if method == "stabilized":
                band, critical = differences.stabilized(
                    estimate, quantiles_of(quantiles), spread, confidence
                )
                studies = self._curves[0].study, self._curves[at].study
                band = differences.open_beyond_reach(band, studies, quantiles, confidence)
                bands.append((band, critical))
            else:
                bands.append(differences.simultaneous(estimate, spread, confidence))
        return DifferenceBands(
            bands, np.hstack(moves), Diagnostics.total([each.diagnostics for each in found])
        )

    def _together(self, first: Floats, later: Floats, *corrections: Correction) -> Correction:
        """Welch and Satterthwaite's degrees of freedom, for the difference of two groups' replicates.

        Clusters that the groups share count once.
        """
        freedoms = [each.freedom for each in corrections]
        variances = np.array([each.var(axis=0).sum() for each in (first, later)]) + NO_SPREAD**2
        doubt = ((variances / variances.sum()) ** 2 / freedoms).sum()
        freedom = float(1 / doubt) if doubt else np.inf
        if self._curves[0].study.design.shares_clusters:
            freedom = min(freedom, max(freedoms))
        return Correction(1.0, freedom)


def _difference(
    first: Pointwise, later: Pointwise, monotone: Monotone, confidence: float
) -> Difference:
    bounded = [
        partial(each.accuracy, interval="logit", monotone=monotone) for each in (first, later)
    ]
    related = _correlation(
        (first.study, later.study), first.error.replicates, later.error.replicates
    )
    limits = partial(_newcombe, bounded[0], bounded[1], related=related)
    ours, theirs = (each(confidence) for each in bounded)
    p_value = _two_sided_p(limits, len(ours.estimate))
    error = _error_of_difference(ours.se, theirs.se, related)
    return Difference(theirs.estimate - ours.estimate, error, *limits(confidence), p_value)


def _correlation(
    studies: Sequence[Study], ours: Floats | None, theirs: Floats | None
) -> Floats | float:
    """The correlation of two groups' replicates, which is zero unless they share their resamples."""
    if not all(each.design.resamples_whole_sample for each in studies):
        return 0.0
    assert ours is not None
    assert theirs is not None
    covariance = ((ours - ours.mean(axis=0)) * theirs).mean(axis=0)
    return (covariance / np.maximum(ours.std(axis=0) * theirs.std(axis=0), NO_SPREAD)).clip(-1, 1)


def _error_of_difference(first: Floats, later: Floats, related: Floats | float) -> Floats:
    return np.hypot(first - related * later, np.sqrt(1 - related**2) * later)


class _Area:
    """One group's area."""

    def __init__(self, resampler: Resampler, levels: Range) -> None:
        self.study, self.correction = resampler.study, resampler.correction
        self.estimate, replicates = resample_areas(resampler, levels)
        self.replicates = self.correction.inflated(replicates)
        self._width = levels[1] - levels[0]
        self._share = (self.estimate / self._width).clip(0, 1)
        self._size = min(sizes_for_area(self.study, self._share[0]))

    @property
    def is_skewed(self) -> bool:
        """Whether so few people are out of order that its error shrinks as it rises, and Wald's limits fail."""
        return bool(self._size * min(self._share[0], 1 - self._share[0]) < _FEWEST_OUT_OF_ORDER)

    def bounded(self, confidence: float) -> Estimate:
        confidence = self.correction.nominal(confidence)
        se = self.replicates.std(axis=0, ddof=1)
        limits = score_limits(self._share[0], self.study, self._width == 1, confidence)
        return Estimate(self.estimate, se, self._width * limits.lower, self._width * limits.upper)


def _newcombe(
    first: Callable[[float], Estimate],
    later: Callable[[float], Estimate],
    confidence: float,
    related: Floats | float = 0.0,
) -> Limits:
    """Newcombe's limits for a difference. They come from the two groups' own, with all that those allow for."""
    ours, theirs = first(confidence), later(confidence)
    difference = theirs.estimate - ours.estimate
    fall = _error_of_difference(theirs.estimate - theirs.lower, ours.upper - ours.estimate, related)
    rise = _error_of_difference(theirs.upper - theirs.estimate, ours.estimate - ours.lower, related)
    return Limits(difference - fall, difference + rise)


def _two_sided_p(limits: Callable[[float], Limits], count: int) -> Floats:
    above = np.array([one_sided_p(limits, 0.0, at) for at in range(count)])
    return np.asarray(2 * np.minimum(above, 1 - above))
