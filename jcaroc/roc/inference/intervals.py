"""Confidence limits at single levels."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from jcaroc.arrays import NO_SPREAD, Bools, Floats
from jcaroc.options import Interval

_FARTHEST = 7.0  # standard errors, beyond which a confidence level cannot be told from one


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


def binomial_limits(share: Floats, size: Floats | float, confidence: Floats | float) -> Limits:
    """Clopper and Pearson's exact interval. The size may be an effective one."""
    tail = (1 - confidence) / 2
    hits = share * size
    misses = (1 - share) * size
    lower = special.betaincinv(np.maximum(hits, 1e-9), misses + 1, tail)
    upper = special.betaincinv(hits + 1, np.maximum(misses, 1e-9), 1 - tail)
    return Limits(np.where(hits > 1e-9, lower, 0.0), np.where(misses > 1e-9, upper, 1.0))


def has_collapsed(estimate: Floats, se: Floats) -> Bools:
    """Where Wald or logit limits would have no width, or none at all."""
    return np.asarray((np.minimum(estimate, 1 - estimate) < NO_SPREAD) | (se < NO_SPREAD))


def share_limits(
    estimate: Floats, se: Floats, size: Floats | float, confidence: float, interval: Interval
) -> Limits:
    """Wald or logit limits; where those collapse, the exact binomial ones widened by the error."""
    margin = normal_quantile(confidence) * se
    collapsed = has_collapsed(estimate, se)
    if interval == "wald":
        lower, upper = estimate - margin, estimate + margin
    else:
        inner = np.where(collapsed, 0.5, estimate)
        centre = special.logit(inner)
        half = margin / (inner * (1 - inner))
        lower, upper = special.expit(centre - half), special.expit(centre + half)
    if collapsed.any():
        exact = binomial_limits(estimate, size, confidence)
        lower = np.where(collapsed, exact.lower - margin, lower)
        upper = np.where(collapsed, exact.upper + margin, upper)
    return Limits(lower.clip(0, 1), upper.clip(0, 1))


def one_sided_p(limits: Callable[[float], Limits], value: float, at: int) -> float:
    """The p-value for "above `value`" that agrees with element `at` of the limits at every confidence."""
    low, high = -_FARTHEST, _FARTHEST
    for _ in range(32):
        z = (low + high) / 2
        lower, upper = limits(max(float(2 * special.ndtr(abs(z)) - 1), 1e-9))
        low, high = (z, high) if (lower if z >= 0 else upper)[at] > value else (low, z)
    return float(special.ndtr(-low))
