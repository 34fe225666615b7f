"""A rule's calls for results such as "<5", which are only known to lie on one side of a limit."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.data.cells.column import DetectionLimits
from jcaroc.data.model_matrix import FittedFormula
from jcaroc.data.names import where
from jcaroc.errors import InputError

Caller = Callable[[pd.DataFrame], Sequence[Bools]]


def call_beyond_limits(
    call: Caller,
    model: FittedFormula,
    values: pd.DataFrame,
    detection_limits: Mapping[str, DetectionLimits],
) -> tuple[list[Bools], Bools]:
    """The calls, and whose is in doubt: it differs between the nearest and the farthest value that they could have."""
    outcomes = [np.array(each) for each in call(values)]
    in_doubt = np.zeros(len(values), bool)
    rows, corners = possible_values(model, values, detection_limits)
    if not len(rows):
        return outcomes, in_doubt
    nearest, *others = (np.array(call(each)) for each in corners)
    for outcome, found in zip(outcomes, nearest, strict=True):
        outcome[rows] = found
    in_doubt[rows] = np.any([each != nearest for each in others], axis=(0, 1))
    return outcomes, in_doubt


def possible_values(
    model: FittedFormula, values: pd.DataFrame, detection_limits: Mapping[str, DetectionLimits]
) -> tuple[Ints, list[pd.DataFrame]]:
    """The rows whose marker lies beyond a limit, and the extremes that their values could take, the nearest first."""
    formula = model.parsed
    names = [
        name
        for name in formula.marker.columns
        if name in detection_limits and name not in formula.covariates.columns
    ]
    rows = np.flatnonzero(np.any([detection_limits[name].side for name in names], axis=0))
    if not len(rows):
        return rows, []
    theirs = values.iloc[rows]
    ends = [list(_ends(model, theirs, name, detection_limits[name].among(rows))) for name in names]
    return rows, [theirs.assign(**dict(zip(names, each, strict=True))) for each in product(*ends)]


def _ends(
    model: FittedFormula, values: pd.DataFrame, name: str, detection_limits: DetectionLimits
) -> Iterator[Floats]:
    """The nearest value, and then the farthest for which the formula's left side is defined."""
    limits = values[name].to_numpy()
    yield detection_limits.nearest(limits)
    lowest, highest = np.minimum(limits, -1e30), np.maximum(limits, 1e30)
    for low, high in product([lowest, limits * 1e-30, limits], [highest, limits + 100, limits]):
        far = np.select([detection_limits.side < 0, detection_limits.side > 0], [low, high], limits)
        try:
            model.marker_values(values.assign(**{name: far}))
        except InputError:
            continue
        yield far
        return


def describe_doubt(index: pd.Index) -> str:
    return (
        f"In {where(index)}, the result is only known to lie beyond a limit, and the threshold lies beyond "
        "that limit too, so the call cannot be told."
    )


def remedy(model: FittedFormula) -> str:
    if model.parsed.is_a_score:
        return 'Give such results their limit, as the score was learnt with, as in read_as={"<5": 5} (--read-as "<5=5")'
    return 'Give such results a number, as in read_as={"<5": 2.5} (--read-as "<5=2.5")'
