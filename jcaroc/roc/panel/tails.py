"""Score people by where they lie about a group's own threshold. However good a marker is, these scores show it."""

import numpy as np

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.design.sampling import Members


def threshold_scores(places: Ints, is_fitted: Bools, members: Members, quantiles: Floats) -> Floats:
    """Each person's score, which rises with their marker, on average over quantiles in one tail.

    `places` number the distinct values from the lowest up, with the covariates taken out and the status unseen.
    In the upper tail the groups change roles, since few of the counted group then lie beyond the threshold.
    """
    if quantiles.max() <= 0.5:
        return -_in_lower_tail(places, is_fitted, members, quantiles)
    return _in_lower_tail(places.max() - places, ~is_fitted, members, 1 - quantiles)


def whole_curve_scores(places: Ints, members: Members) -> Floats:
    """Wilcoxon's scores: the share of everybody who is lower, with half of those who are tied."""
    totals = np.bincount(places, members.weight)
    return np.asarray((np.cumsum(totals) - totals / 2)[places] / totals.sum())


def _in_lower_tail(places: Ints, in_group: Bools, members: Members, quantiles: Floats) -> Floats:
    """A marker that is worse than chance takes everybody's threshold, which shows how much worse."""
    own = _below(places, members.weight * in_group, members.people * in_group, quantiles)
    pooled = _below(places, members.weight, members.people, quantiles)
    return np.asarray(np.maximum(own, pooled)[places])


def _below(places: Ints, weight: Floats, people: Floats, quantiles: Floats) -> Floats:
    """For each distinct value, the share of the thresholds that it lies below.

    The person who defines a threshold is not below it. Those tied with that person count in part.
    """
    totals = np.bincount(places, weight)
    running = np.cumsum(totals)
    wanted = quantiles * running[-1]
    at = np.searchsorted(running, wanted * (1 - 1e-9))
    share_of_tied = 1 - (running[at] - wanted) / totals[at] - 1 / np.bincount(places, people)[at]
    thresholds_above = len(at) - np.cumsum(np.bincount(at, minlength=len(totals)))
    in_part = np.bincount(at, share_of_tied.clip(0), len(totals))
    return np.asarray((thresholds_above + in_part) / len(at))
