"""Confidence limits at single levels."""

from typing import NamedTuple

import numpy as np
from scipy import special

from jcaroc.arrays import Bools, Floats, effective_size
from jcaroc.bootstrap.weights import Members, Units
from jcaroc.options import Interval

# A standard error below this is zero but for rounding.
NO_SPREAD = 1e-12


class Limits(NamedTuple):
    lower: Floats
    upper: Floats

    def taking_in(self, others: "Limits", where: Bools | bool = True) -> "Limits":
        return Limits(
            np.where(where, np.minimum(self.lower, others.lower), self.lower),
            np.where(where, np.maximum(self.upper, others.upper), self.upper),
        )


class Estimate(NamedTuple):
    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats


def normal_quantile(confidence: float) -> float:
    return float(special.ndtri((1 + confidence) / 2))


def wald(estimate: Floats, se: Floats, confidence: float) -> Estimate:
    margin = normal_quantile(confidence) * se
    return Estimate(estimate, se, estimate - margin, estimate + margin)


def binomial_limits(share: Floats, size: Floats | float, confidence: float) -> Limits:
    """Clopper and Pearson's exact interval. The size may be an effective one."""
    tail = (1 - confidence) / 2
    hits = share * size
    misses = (1 - share) * size
    lower = special.betaincinv(np.maximum(hits, 1e-9), misses + 1, tail)
    upper = special.betaincinv(hits + 1, np.maximum(misses, 1e-9), 1 - tail)
    return Limits(np.where(hits > 1e-9, lower, 0.0), np.where(misses > 1e-9, upper, 1.0))


def share_limits(
    estimate: Floats, se: Floats, size: Floats | float, confidence: float, interval: Interval
) -> Limits:
    """Wald or logit limits; where those collapse, the exact binomial ones widened by the error."""
    margin = normal_quantile(confidence) * se
    collapsed = (np.minimum(estimate, 1 - estimate) < NO_SPREAD) | (se < NO_SPREAD)
    if interval == "wald":
        lower, upper = estimate - margin, estimate + margin
    else:
        inner = np.where(collapsed, 0.5, estimate)
        centre = special.logit(inner)
        half = margin / (inner * (1 - inner))
        lower, upper = special.expit(centre - half), special.expit(centre + half)
    exact = binomial_limits(estimate, size, confidence)
    lower = np.where(collapsed, exact.lower - margin, lower)
    upper = np.where(collapsed, exact.upper + margin, upper)
    return Limits(lower.clip(0, 1), upper.clip(0, 1))


def survey_share(
    hit: Bools, members: Members, units: Units, confidence: float
) -> tuple[float, float, float, float]:
    """A weighted share, its linearised standard error, and exact limits on its effective size.

    That size is the one with the same binomial error, and at most Kish's for the rows. For
    independent people of equal weight it is their number.
    """
    unit, weight = members
    share = float(np.average(hit, weights=weight))
    present, unit = np.unique(unit, return_inverse=True)
    _, stratum = np.unique(units.first[present], return_inverse=True)
    influence = np.bincount(unit, weight * (hit - share)) / weight.sum()
    sizes = np.bincount(stratum)
    influence -= np.where(sizes > 1, np.bincount(stratum, influence) / sizes, 0)[stratum]
    se = float(np.linalg.norm(influence))
    size = effective_size(np.bincount(unit, weight))
    if se > NO_SPREAD:
        size = min(share * (1 - share) / se**2, effective_size(weight))
    lower, upper = binomial_limits(np.array(share), size, confidence)
    return share, se, float(lower), float(upper)
