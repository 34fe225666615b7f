"""Every observed value of a marker as one cut-off for everybody: its accuracy, with a fixed rule's limits.

Estimates are running sums. Under a design, a share's effective size costs a pass over the rows. So in a large study it
is worked out in full at some cut-offs, and between them follows a running sum's error, scaled to agree with those.
"""

from collections.abc import Collection, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logit

from jcaroc.arrays import NO_SPREAD, Bools, Floats, Ints, effective_size
from jcaroc.design.study_design import FEW_ERRORS, StudyDesign
from jcaroc.engine.fits import map_on_threads
from jcaroc.roc.inference.intervals import binomial_limits
from jcaroc.roc.inference.proportions import ConfidenceInterval, correlation, wilson_limits
from jcaroc.roc.orientation import Orientation
from jcaroc.roc.rules.calls import Thresholds, accuracy, call
from jcaroc.roc.rules.predictive import Prior, for_few_errors, predictive, shares_of_calls

_MOST_SIZED, _FEWEST_SIZED = 400, 24  # cut-offs at which the effective sizes are worked out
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
_TIED = 1e-12  # values closer than this share of their size differ only by rounding
_STEPS_FROM_YOUDEN = (0.025, 0.05, 0.1)  # in the mean of the two groups' shares of positives


class OperatingPoints(NamedTuple):
    """For each cut-off, rising, the accuracy of calling positive everybody at or above it."""

    threshold: Floats
    sensitivity: Floats
    specificity: Floats
    reached: Ints  # for each person, the number of cut-offs at which they are positive

    def is_positive(self, place: int) -> Bools:
        return self.reached > place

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


def distinct_values(marker: Floats) -> Floats:
    """The marker's values, rising. Those that only rounding tells apart, as 1.3 - 1.0 and 0.9 - 0.6, are one.

    That one is a short decimal if a rule would call them all positive there, and otherwise their least.
    """
    values = np.unique(marker)
    least = values[np.append(True, np.diff(values) > 2 * _TIED * np.abs(values[1:]))]
    with np.errstate(over="ignore"):
        short = least.round(4)
    near = np.flatnonzero(np.abs(short - least) <= _TIED / 2 * np.abs(least))
    _, is_positive = call(
        Thresholds(np.ones(1), 0.0), short[near, None], least[near], Orientation()
    )
    least[near[is_positive]] = short[near[is_positive]]
    return least


def values_reached(marker: Floats, values: Floats) -> Ints:
    """How many of the rising values each marker is at or above, but for rounding."""
    return np.searchsorted(values * (1 - _TIED * np.sign(values)), marker, "right")


def operating_points(
    values: Floats, lowest: Floats, highest: Floats, design: StudyDesign
) -> OperatingPoints:
    """The points of those rising `values` at which everybody's call is known, and somebody is positive.

    Each person's marker lies from their `lowest` to their `highest`, and must rise with disease.
    If there is no such value, the one point is to call everybody positive.
    """

    def n_positive(marker: Floats) -> Ints:
        counts = np.bincount(values_reached(marker, values), minlength=len(values) + 1)
        return np.asarray(len(marker) - counts.cumsum()[:-1])

    surely, possibly = n_positive(lowest), n_positive(highest)
    thresholds = values[(surely == possibly) & (surely > 0)]
    if not len(thresholds):
        thresholds = np.array([-np.inf])
    reached = values_reached(lowest, thresholds)
    cases = np.bincount(reached, design.weight * design.is_case)
    controls = np.bincount(reached, design.weight * ~design.is_case)
    positive, negative = np.cumsum(cases[::-1])[::-1], np.cumsum(controls)
    sensitivity, specificity = positive[1:] / positive[0], negative[:-1] / negative[-1]
    return OperatingPoints(thresholds, sensitivity, specificity, reached)


def chosen_measures(
    points: OperatingPoints,
    place: int,
    marker: Floats,
    design: StudyDesign,
    optimism: Sequence[float],
    prior: Prior | None,
    confidence: float,
) -> dict[str, ConfidenceInterval]:
    """A chosen cut-off's measures on new people: without the `optimism` of its sensitivity and its specificity."""
    shares = accuracy(points.is_positive(place), _margins(marker, points.threshold[place]), design)
    cases, controls = (
        share._replace(estimate=float(np.clip(share.estimate - flattery, 0, 1)))
        for share, flattery in zip(shares, optimism, strict=True)
    )
    further = predictive(
        cases.wilson(confidence),
        controls.wilson(confidence),
        (prior or _UNKNOWN_PREVALENCE).limits,
        with_each_other=correlation(cases, controls),
    )
    found = {"sensitivity": cases.exact(confidence), "specificity": controls.exact(confidence)}
    return found | {name: further[name] for name in _further_names(prior)}


def _further_names(prior: Prior | None) -> list[str]:
    return ["lr_positive", "lr_negative", *(["ppv", "npv"] if prior else [])]


def _margins(marker: Floats, threshold: float) -> Floats:
    """Each person's distance from a cut-off."""
    return np.abs(marker - (threshold if np.isfinite(threshold) else marker.min()))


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
        as_share = wilson_limits(further[name].estimate, *precision[name])
        further[name] = for_few_errors(as_share, further[name], precision[name].size, design)
    return found | {name: further[name] for name in _further_names(prior)}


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
    # The first cut-off may call nobody negative, and the second then has the first negative predictive value.
    places = np.union1d(_spread_along(position, most), [min(1, len(position) - 1)])
    at_cutoff = partial(_precision_at, points, marker, design, prior, confidence)
    sized, related = zip(*map_on_threads(at_cutoff, places.tolist()), strict=True)
    names = {name for each in sized for name in each}
    rough, roughly_related = _running_sizes(points, marker, design, names)
    precision, every = {}, np.arange(len(position))
    for name in names:
        known = places[[name in each for each in sized]]
        size, nominal = np.transpose([each[name] for each in sized if name in each])
        # Between two of them, a cut-off takes the smaller scale and the higher confidence.
        before = (known.searchsorted(every, "right") - 1).clip(0)
        after = known.searchsorted(every).clip(max=len(known) - 1)
        scale = size / rough[name][known]
        precision[name] = _Precision(
            np.minimum(scale[before], scale[after]) * rough[name],
            np.maximum(nominal[before], nominal[after]),
        )
    gap = np.interp(position, position[places], related - roughly_related[places])
    return precision, np.clip(roughly_related + gap, -1, 1)


def _running_sizes(
    points: OperatingPoints, marker: Floats, design: StudyDesign, names: Collection[str]
) -> tuple[dict[str, Floats], Floats]:
    """The effective sizes and the correlation at every cut-off, without the corrections that change slowly."""
    groups = design.is_case, ~design.is_case
    weights = design.weight * np.array(groups)
    covariance = design.running_covariances(points.reached, weights)[..., 1:]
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
    n_below = np.bincount(points.reached, design.counts).cumsum()[:-1]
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
    points: OperatingPoints,
    marker: Floats,
    design: StudyDesign,
    prior: Prior | None,
    confidence: float,
    place: int,
) -> tuple[dict[str, _Precision], float]:
    margins = _margins(marker, points.threshold[place])
    shares = shares_of_calls(points.is_positive(place), margins, design, prior)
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
