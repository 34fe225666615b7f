"""Curves of different people, each on its own resamples, and each later one minus the first."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from jcaroc.arrays import Floats, Range
from jcaroc.engine.bootstrap import Diagnostics, Plan
from jcaroc.options import BandMethod, Monotone, PairedError
from jcaroc.roc.compare import differences
from jcaroc.roc.compare.differences import Deviations, Difference, DifferenceBands
from jcaroc.roc.compare.paired import minus_first
from jcaroc.roc.curve.curves import Curves
from jcaroc.roc.curve.replicates import Resampler
from jcaroc.roc.inference.areas import resample_areas
from jcaroc.roc.inference.intervals import Limits, one_sided_p
from jcaroc.roc.inference.pointwise import Pointwise, fit_points
from jcaroc.roc.study import quantiles_of


class Independent:
    def __init__(self, curves: Sequence[Curves], plan: Plan) -> None:
        self._curves = curves
        seeds = np.random.SeedSequence(plan.seed).generate_state(len(curves), np.uint64).tolist()
        self._resamplers = [
            Resampler([own], replace(plan.within(f"group-{at}"), seed=seeds[at]))
            for at, own in enumerate(curves)
        ]

    def at(
        self, quantiles: Floats, monotone: Monotone, se: PairedError, confidence: float
    ) -> list[Difference]:
        first, *later = (fit_points(each, quantiles, se) for each in self._resamplers)
        rows = []
        for each in later:
            limits = partial(_limits, first, each, monotone)
            ours, theirs = (fits.accuracy(confidence, "logit", monotone) for fits in (first, each))
            p_value = [one_sided_p(limits, 0.0, at) for at in range(len(quantiles))]
            two_sided = 2 * np.minimum(p_value, 1 - np.array(p_value))
            error = np.hypot(ours.se, theirs.se)
            rows.append(
                Difference(theirs.estimate - ours.estimate, error, *limits(confidence), two_sided)
            )
        return rows

    def areas(self, levels: Range, confidence: float) -> list[Difference]:
        (first, moves), *later = (resample_areas(each, levels) for each in self._resamplers)
        one_pair = min(1 / each.study.n_counted / each.study.n_fitted for each in self._curves)
        return [
            differences.pointwise(area - first, Deviations(values - moves, one_pair), confidence)
            for area, values in later
        ]

    def bands(
        self, quantiles: Floats, monotone: Monotone, method: BandMethod, confidence: float
    ) -> DifferenceBands:
        found = [each.estimates(quantiles, monotone) for each in self._resamplers]
        moves = [(each.values - found[0].values)[:, 0] for each in found[1:]]
        one_person = max(1 / each.study.n_counted for each in self._curves)
        bands = []
        for estimate, values in zip(
            minus_first(self._curves, quantiles, monotone), moves, strict=True
        ):
            spread = Deviations(values, one_person)
            if method == "stabilized":
                bands.append(
                    differences.stabilized(estimate, quantiles_of(quantiles), spread, confidence)
                )
            else:
                bands.append(differences.simultaneous(estimate, spread, confidence))
        return DifferenceBands(
            bands, np.hstack(moves), Diagnostics.total([each.diagnostics for each in found])
        )


def _limits(first: Pointwise, later: Pointwise, monotone: Monotone, confidence: float) -> Limits:
    """From the two groups' own limits, by Newcombe's method, so with all that those allow for."""
    ours, theirs = (each.accuracy(confidence, "logit", monotone) for each in (first, later))
    difference = theirs.estimate - ours.estimate
    fall = np.hypot(theirs.estimate - theirs.lower, ours.upper - ours.estimate)
    rise = np.hypot(theirs.upper - theirs.estimate, ours.estimate - ours.lower)
    return Limits(difference - fall, difference + rise)
