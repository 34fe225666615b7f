"""Confidence limits at single levels."""

from typing import NamedTuple

import numpy as np
from scipy import special

from jcaroc.arrays import Floats
from jcaroc.options import Interval

# A standard error below this is zero but for rounding.
NO_SPREAD = 1e-12


class Limits(NamedTuple):
    lower: Floats
    upper: Floats


def normal_quantile(confidence: float) -> float:
    return float(special.ndtri((1 + confidence) / 2))


def wald_limits(estimate: Floats, se: Floats, confidence: float) -> Limits:
    margin = normal_quantile(confidence) * se
    return Limits(estimate - margin, estimate + margin)


def binomial_limits(share: Floats, size: Floats | float, confidence: float) -> Limits:
    """Clopper and Pearson's exact interval. The size may be an effective one."""
    tail, hits, misses = (1 - confidence) / 2, share * size, (1 - share) * size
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
        centre, half = special.logit(inner), margin / (inner * (1 - inner))
        lower, upper = special.expit(centre - half), special.expit(centre + half)
    exact = binomial_limits(estimate, size, confidence)
    lower = np.where(collapsed, exact.lower - margin, lower)
    upper = np.where(collapsed, exact.upper + margin, upper)
    return Limits(lower.clip(0, 1), upper.clip(0, 1))
