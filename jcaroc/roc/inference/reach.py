"""How far into a tail a sample reaches. Beyond that, no finite limit is safe on the tail's side."""

from typing import NamedTuple

from jcaroc.arrays import Bools, Floats
from jcaroc.roc.inference.overfit import overreach
from jcaroc.roc.study import Study


class OpenSides(NamedTuple):
    """Which limits of the estimate are open, at each quantile."""

    lower: Bools
    upper: Bools


def chance_beyond_sample(study: Study, quantiles: Floats) -> tuple[Floats, Floats]:
    """The chances that the true threshold lies below the whole fitted group, and above it.

    No one-sided p-value can be smaller. Each slope uses up about half a person of the tail.
    """
    size = study.fitted_size_at(quantiles)
    further = overreach(study, quantiles)
    return (1 - further) ** size, further**size


def open_sides(study: Study, quantiles: Floats, confidence: float) -> OpenSides:
    """A limit is open if the chance that the truth lies beyond the sample exceeds its error rate."""
    below, above = chance_beyond_sample(study, quantiles)
    error_rate = (1 - confidence) / 2
    return OpenSides(below > error_rate, above > error_rate)
