"""A rule's calls for results such as "<5", which are only known to lie on one side of a limit."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats
from jcaroc.data.cells.column import Censoring
from jcaroc.data.design import Design
from jcaroc.data.names import where
from jcaroc.errors import InputError

Caller = Callable[[pd.DataFrame], Sequence[Bools]]


def call_beyond_limits(
    call: Caller, design: Design, values: pd.DataFrame, censoring: Mapping[str, Censoring]
) -> tuple[list[Bools], Bools]:
    """The calls, and whose is in doubt: it differs between the nearest and the farthest value that they could have."""
    outcomes = [np.array(each) for each in call(values)]
    in_doubt = np.zeros(len(values), bool)
    formula = design.parsed
    names = [
        n for n in formula.marker.columns if n in censoring and n not in formula.covariates.columns
    ]
    if not names:
        return outcomes, in_doubt
    rows = np.flatnonzero(np.any([censoring[name].side for name in names], axis=0))
    if not len(rows):
        return outcomes, in_doubt
    theirs = values.iloc[rows]
    ends = [list(_ends(design, theirs, name, censoring[name].among(rows))) for name in names]
    corners = (theirs.assign(**dict(zip(names, each, strict=True))) for each in product(*ends))
    nearest, *others = (np.array(call(each)) for each in corners)
    for outcome, found in zip(outcomes, nearest, strict=True):
        outcome[rows] = found
    in_doubt[rows] = np.any([each != nearest for each in others], axis=(0, 1))
    return outcomes, in_doubt


def _ends(
    design: Design, values: pd.DataFrame, name: str, censoring: Censoring
) -> Iterator[Floats]:
    """The nearest value, and then the farthest for which the formula's left side is defined."""
    limits = values[name].to_numpy()
    yield censoring.nearest(limits)
    lowest, highest = np.minimum(limits, -1e30), np.maximum(limits, 1e30)
    for low, high in product([lowest, limits * 1e-30, limits], [highest, limits + 100, limits]):
        far = np.select([censoring.side < 0, censoring.side > 0], [low, high], limits)
        try:
            design.marker_values(values.assign(**{name: far}))
        except InputError:
            continue
        yield far
        return


def describe_doubt(index: pd.Index) -> str:
    return (
        f"In {where(index)}, the result is only known to lie beyond a limit, and the threshold lies beyond "
        "that limit too, so the call cannot be told."
    )


REMEDY = 'Give such results a number, as in read_as={"<5": 2.5} (--read-as "<5=2.5")'
