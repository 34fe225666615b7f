"""Every observed value of a marker as one cut-off for everybody: its accuracy, with a fixed rule's limits.

Estimates are running sums. Under a design, a share's effective size costs a pass over the rows. So in a large study it
is worked out in full at some cut-offs, and between them follows a running sum's error, scaled to agree with those.
"""

from collections.abc import Collection
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit

from jcaroc.arrays import NO_SPREAD, Bools, Floats, Ints, effective_size
from jcaroc.design.study_design import FEW_ERRORS, StudyDesign
from jcaroc.engine.fits import map_on_threads
from jcaroc.roc.inference.intervals import binomial_limits
from jcaroc.roc.inference.proportions import ConfidenceInterval, correlation, wilson_limits
from jcaroc.roc.rules.predictive import Prior, predictive, shares_of_calls

_MOST_SIZED, _FEWEST_SIZED = 400, 10  # cut-offs at which the effective sizes are worked out
_ROWS_SIZED = 3_000_000  # those cut-offs times the rows
_MOST_EXACT = 20_000  # between so many, a binomial limit is straight to eight decimals
# It stands in where only the likelihood ratios are wanted, which do not depend on it.
_UNKNOWN_PREVALENCE = Prior(ConfidenceInterval(0.5, 0.5, 0.5))
_NO_SHARE = 1e-10  # below this, a share is zero but for the rounding of running sums
# Each share's numerator and denominator, as sums of the four totals of `_running_sizes`.
_SHARES_OF_TOTALS = {
    "sensitivity": [(-1, 0, 1, 0), (0, 0, 1, 0)],
    "specificity": [(0, 1, 0, 0), (0, 0, 0, 1)],
    "ppv": [(-1, 0, 1, 0), (-1, -1, 1, 1)],
    "npv": [(0, 1, 0, 0), (1, 1, 0, 0)],
}
_STEPS_FROM_YOUDEN = (0.025, 0.05, 0.1)  # in the mean of the two groups' shares of positives


class OperatingPoints(NamedTuple):
    """For each distinct value, rising, the accuracy of calling positive everybody at or above it."""

    threshold: Floats
    sensitivity: Floats
    specificity: Floats

    @property
    def youden(self) -> Floats:
        return self.sensitivity + self.specificity - 1

    def best(self, favours_sensitivity: bool) -> int:
        """The place of Youden's cut-off. Among equals, it is the most sensitive or the most specific."""
        equals = np.flatnonzero(self.youden >= self.youden.max() - 1e-12)
        return int(equals[0 if favours_sensitivity else -1])

    def around(self, best: int) -> Ints:
        """The places of a few cut-offs on either side of one, far enough apart to differ."""
        negatives = (1 - self.sensitivity + self.specificity) / 2
        places = [best]
        for way in (-1, 1):
            place = best
            for step in _STEPS_FROM_YOUDEN:
                nearest = int(np.abs(negatives - (negatives[best] + way * step)).argmin())
                place = way * max(way * nearest, way * place + 1)
                places.append(place)
        return np.unique(np.clip(places, 0, len(negatives) - 1))


def operating_points(marker: Floats, design: StudyDesign) -> OperatingPoints:
    """The marker must rise with disease."""
    values, place = np.unique(marker, return_inverse=True)
    cases = np.bincount(place, design.weight * design.is_case)
    controls = np.bincount(place, design.weight * ~design.is_case)
    at_or_above, not_above = np.cumsum(cases[::-1])[::-1], np.cumsum(controls)
    below = np.append(0.0, not_above[:-1])
    return OperatingPoints(values, at_or_above / at_or_above[0], below / not_above[-1])


class _Precision(NamedTuple):
    """Of one measure at each cut-off: its effective size, and the confidence that allows for its degrees of freedom."""

    size: Any
    confidence: Any


def cutoff_measures(
    points: OperatingPoints,
    marker: Floats,
    design: StudyDesign,
    prior: Prior | None,
    confidence: float,
) -> dict[str, ConfidenceInterval]:
    """The measures that `Rule.evaluate` gives each cut-off. Predictive values need a `prior`."""
    shares = {"sensitivity": points.sensitivity, "specificity": points.specificity}
    if design.allows("simple sample"):
        sizes = design.counts @ design.is_case, design.counts @ ~design.is_case
        precision = {name: _Precision(n, confidence) for name, n in zip(shares, sizes, strict=True)}
        related: Any = 0.0
    else:
        precision, related = _under_design(points, marker, design, prior, confidence)
    found = {name: _exact_limits(each, precision[name]) for name, each in shares.items()}
    cases, controls = (wilson_limits(each, *precision[name]) for name, each in shares.items())
    further = predictive(
        cases, controls, (prior or _UNKNOWN_PREVALENCE).limits, with_each_other=related
    )
    # A predictive value is a share of those with that call, if anybody has it.
    for name in precision.keys() - shares.keys():
        share = further[name].estimate
        as_share = wilson_limits(share, *precision[name])
        further[name] = ConfidenceInterval(*np.where(np.isnan(share), further[name], as_share))
    names = ["lr_positive", "lr_negative", *(["ppv", "npv"] if prior else [])]
    return found | {name: further[name] for name in names}


def _position(*shares: Floats) -> Floats:
    """A scale along the cut-offs that rises strictly, and on which each of these rising shares' tails are long."""
    count = len(shares[0])
    stretched = (logit((each * count + 0.5) / (count + 1)) for each in shares)
    return np.asarray(sum(stretched) + np.arange(count) / count * 1e-3)


def _spread_along(position: Floats, most: int) -> Ints:
    """All the places, or at most so many that are evenly spread from the first to the last."""
    if len(position) <= most:
        return np.arange(len(position))
    return np.unique(position.searchsorted(np.linspace(position[0], position[-1], most)))


def _under_design(
    points: OperatingPoints,
    marker: Floats,
    design: StudyDesign,
    prior: Prior | None,
    confidence: float,
) -> tuple[dict[str, _Precision], Floats]:
    """Each share's precision, and the correlation of sensitivity with specificity."""
    position = _position(1 - points.sensitivity, points.specificity)
    most = int(np.clip(_ROWS_SIZED // len(marker), _FEWEST_SIZED, _MOST_SIZED))
    places = _spread_along(position, most)
    at_cutoff = partial(_precision_at, marker, design, prior, confidence)
    sized, related = zip(*map_on_threads(at_cutoff, points.threshold[places].tolist()), strict=True)
    names = {name for each in sized for name in each}
    rough, roughly_related = _running_sizes(points, marker, design, names)
    precision = {}
    for name in names:
        known = places[[name in each for each in sized]]
        size, nominal = np.transpose([each[name] for each in sized if name in each])
        scale = np.interp(position, position[known], size / rough[name][known])
        precision[name] = _Precision(
            scale * rough[name], np.interp(position, position[known], nominal)
        )
    gap = np.interp(position, position[places], related - roughly_related[places])
    return precision, np.clip(roughly_related + gap, -1, 1)


def _running_sizes(
    points: OperatingPoints, marker: Floats, design: StudyDesign, names: Collection[str]
) -> tuple[dict[str, Floats], Floats]:
    """The effective sizes and the correlation at every cut-off, without the corrections that change slowly."""
    step = np.unique(marker, return_inverse=True)[1]
    groups = design.is_case, ~design.is_case
    weights = design.weight * np.array(groups)
    covariance = design.running_covariances(step, weights)
    # The four totals: the cases and the controls below a cut-off, and then all of each.
    of_cases, of_controls = weights.sum(axis=1)
    below = of_cases * (1 - points.sensitivity), of_controls * points.specificity
    totals = np.array(np.broadcast_arrays(*below, of_cases, of_controls))

    def slopes(name: str) -> tuple[Floats, Floats]:
        """A share, and how it moves with each of the totals."""
        part, whole = np.array(_SHARES_OF_TOTALS[name], np.float64)
        among = np.maximum(whole @ totals, NO_SPREAD * design.weight.min())
        share = np.clip(part @ totals / among, 0, 1)
        return share, (part[:, None] - share * whole[:, None]) / among

    def product(first: Floats, second: Floats) -> Floats:
        return np.asarray(np.einsum("at,abt,bt->t", first, covariance, second))

    sizes, moves, errors = {}, {}, {}
    for name in names:
        share, moves[name] = slopes(name)
        errors[name] = np.sqrt(product(moves[name], moves[name]).clip(NO_SPREAD**2))
        is_known = (share * (1 - share) > _NO_SHARE) & (errors[name] > NO_SPREAD)
        sizes[name] = np.where(is_known, share * (1 - share) / errors[name] ** 2, np.inf)
    for name, rows, share in zip(("sensitivity", "specificity"), groups, below, strict=True):
        sizes[name] = _capped(sizes[name], share / design.weight[rows].sum(), marker, rows, design)
    n_below = np.append(0, np.bincount(step, design.counts).cumsum()[:-1])
    for name, n_called in {"ppv": design.counts.sum() - n_below, "npv": n_below}.items():
        if name in names:
            sizes[name] = np.minimum(sizes[name], n_called.clip(1))
    together = product(moves["sensitivity"], moves["specificity"])
    return sizes, np.clip(together / errors["sensitivity"] / errors["specificity"], -1, 1)


def _capped(
    size: Floats, below: Floats, marker: Floats, rows: Bools, design: StudyDesign
) -> Floats:
    """As in `StudyDesign.size_of_share`, a tail's size is at most what the marker predicts."""
    members = design.members(rows)
    group = design.size_of(members, np.empty((len(members.unit), 0)), lambda: marker[rows])
    predicted = group.at_share(below)
    has_few = predicted * np.minimum(below, 1 - below) < FEW_ERRORS
    return np.minimum(
        size, np.where(has_few, predicted, effective_size(members.weight, members.people))
    )


def _precision_at(
    marker: Floats, design: StudyDesign, prior: Prior | None, confidence: float, threshold: float
) -> tuple[dict[str, _Precision], float]:
    shares = shares_of_calls(marker >= threshold, np.abs(marker - threshold), design, prior)
    precision = {
        name: _Precision(each.size, each.correction.nominal(confidence))
        for name, each in shares.items()
    }
    return precision, correlation(shares["sensitivity"], shares["specificity"])


def _exact_limits(share: Floats, precision: _Precision) -> ConfidenceInterval:
    """Clopper and Pearson's limits. Each takes microseconds, so among very many they are interpolated."""
    position = _position(share if share[0] <= share[-1] else 1 - share)
    places = _spread_along(position, _MOST_EXACT)
    size, confidence = (np.broadcast_to(each, share.shape)[places] for each in precision)
    limits = binomial_limits(share[places], size, confidence)
    if len(places) < len(share):
        ends = [
            share + np.interp(position, position[places], each - share[places]) for each in limits
        ]
        return ConfidenceInterval(share, *np.clip(ends, 0, 1))
    return ConfidenceInterval(share, *limits)
