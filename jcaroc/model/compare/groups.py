"""`compare_groups`: one formula in independent groups of people."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jcaroc.arrays import Bools, Floats, Range
from jcaroc.data.cells.column import Reading
from jcaroc.data.dataset import Dataset, by_group
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.names import match
from jcaroc.docstrings import documented
from jcaroc.engine.bootstrap import Plan
from jcaroc.errors import InputError, listing, naming
from jcaroc.model import warning_messages as messages
from jcaroc.model.adjusted import AdjustedROC
from jcaroc.model.compare.formulas import Comparison
from jcaroc.model.recipe import Origin, origin_of
from jcaroc.options import (
    BandMethod,
    Censored,
    DateOrder,
    Direction,
    Measure,
    Monotone,
    PairedError,
    Ties,
)
from jcaroc.report.results import Method
from jcaroc.roc.compare.differences import Difference, DifferenceBands
from jcaroc.roc.compare.independent import GroupCurves
from jcaroc.roc.orientation import Orientation
from jcaroc.roc.study import quantiles_of
from jcaroc.warn import Caution, warn

_MOST_GROUPS = 50


class GroupComparison(Comparison):
    """A `Comparison` of groups, each with its own thresholds. Made by `compare_groups`.

    Every result is a later `group` minus the `reference`. Errors are always the bootstrap's.

    Attributes:
        groups: The values of `by`, in the order of `models`.

    Example:
        >>> compare_groups("hba1c ~ age", data, status="diabetes", by="sex").groups
        ['Female', 'Male']
    """

    def __init__(
        self, everybody: Dataset, models: Mapping[Any, AdjustedROC], origin: Origin
    ) -> None:
        assert everybody.people.options is not None
        self.groups = list(models)
        names = [f"{everybody.people.options.by} = {each}" for each in models]
        self._begin(everybody, list(models.values()), names, origin)

    def _of_limits(self, se: PairedError, is_linear: Bools) -> Method:
        allows = se == "auto" and len(self.models[0].terms) > 1
        return {"interval": "newcombe", "allowances": ["overfit"] if allows else []}

    def _labels(self, later: int) -> dict[str, Any]:
        return {"group": self.groups[later], "reference": self.groups[0]}

    def _about_reach(self, levels: Floats, confidence: float) -> list[Caution]:
        return self._about_each(lambda solution: messages.about_reach(solution, levels, confidence))

    def _about_size(self) -> list[Caution]:
        return self._about_each(messages.about_size)

    def _at(
        self, levels: Floats, monotone: Monotone, se: PairedError, confidence: float, plan: Plan
    ) -> tuple[list[Difference], Bools]:
        rows = GroupCurves(self._curves, plan).at(quantiles_of(levels), monotone, se, confidence)
        return rows, np.zeros((len(rows), len(levels)), bool)

    def _areas(self, levels: Range, confidence: float, plan: Plan) -> list[Difference]:
        return GroupCurves(self._curves, plan).areas(levels, confidence)

    def _bands(
        self, levels: Floats, monotone: Monotone, method: BandMethod, confidence: float, plan: Plan
    ) -> DifferenceBands:
        return GroupCurves(self._curves, plan).bands(
            quantiles_of(levels), monotone, method, confidence
        )


@documented
def compare_groups(
    formula: str,
    data: Any,
    *,
    status: str,
    by: str,
    reference: Any = None,
    case: Any = None,
    control: Any = None,
    fixed: Measure = "sensitivity",
    direction: Direction = "higher",
    ties: Ties = "split",
    cluster: str | None = None,
    strata: str | None = None,
    nest: bool = False,
    weights: str | None = None,
    frequencies: str | None = None,
    subset: str | None = None,
    time: str | None = None,
    horizon: Any = None,
    competing: Any = None,
    dropout: str | None = None,
    observed: str | None = None,
    adapt: bool = True,
    missing: Any = (),
    censored: Censored = "refuse",
    keep_case: bool = False,
    date_order: DateOrder | None = None,
    read_as: Mapping[Any, float] | None = None,
    latest_year: int | None = None,
    labels: Mapping[str, str] | None = None,
) -> GroupComparison:
    """Fit a formula in each group of the column `by`, to compare their accuracy.

    A group in which it clearly fails the model check gets the terms that it lacks.

    Args:
        by: The column of groups, such as the sex or the site.
        reference: The group that the others are compared with; by default the first.

    Returns:
        A `GroupComparison`.

    Raises:
        InputError: With one group or over 50, and if `fit` refuses any group.

    Example:
        >>> sexes = compare_groups("hba1c ~ age", data, status="diabetes", by="sex")
        >>> sexes.auc(n_resamples=100).group.tolist()
        ['Male']
    """
    orientation = Orientation(fixed, direction, ties)
    design_options = DesignOptions.pick(locals())
    reading = Reading(missing, censored, keep_case, date_order, read_as, latest_year)
    everybody, datasets = by_group(formula, data, design_options, reading, _MOST_GROUPS, labels)
    names = list(datasets)
    first = 0 if reference is None else match(reference, names, keep_case)
    if first < 0:
        raise InputError(
            f"The reference {reference!r} is not a group of {by!r}. Choose from {listing(names)}."
        )
    models, origin = {}, origin_of(compare_groups, locals())
    for at, label in enumerate([names.pop(first), *names]):
        with naming(f"Where {by} is {label!r}"):
            own_origin = origin.then(f".models[{at}]")
            models[label] = AdjustedROC(datasets[label], orientation, own_origin, len(datasets))
    comparison = GroupComparison(everybody, models, origin)
    warn(comparison.warnings)
    return comparison
