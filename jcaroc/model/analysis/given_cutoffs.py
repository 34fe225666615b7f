"""Evaluate the cut-offs that a user names, beside a model's analysis."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from jcaroc.data.dataset import Dataset, from_table
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.names import as_number
from jcaroc.errors import InputError
from jcaroc.model.recipe import KeptTable
from jcaroc.model.rules.evaluation import evaluation
from jcaroc.model.rules.rule import Rule, definition_of
from jcaroc.model.rules.validation import apply_all
from jcaroc.model.solving import Solution
from jcaroc.options import Direction, Prevalence
from jcaroc.warn import quietly


@dataclass(frozen=True)
class GivenCutoffs:
    """In the units of the marker's column."""

    values: Sequence[float | str] = ()
    strict: bool = False
    by: str | None = None

    def __post_init__(self) -> None:
        if self.by is not None and not self.values:
            raise InputError(
                "by= (--by) goes with cutoff= (--cutoff). To compare the groups' curves, use compare_groups "
                "(`jcaroc compare --by`)."
            )
        if self.strict and not self.values:
            raise InputError(
                "strict= (--strict) goes with cutoff= (--cutoff). For fitted thresholds, see ties= (--ties)."
            )

    @property
    def _distinct(self) -> list[Any]:
        return list(dict.fromkeys(map(_number_or_label, self.values)))

    @property
    def settings(self) -> dict[str, Any]:
        if not (values := self._distinct):
            return {}
        return {"cutoff": values if values[1:] else values[0], "strict": self.strict, "by": self.by}

    def tables(
        self,
        solution: Solution,
        kept: KeptTable | None,
        prevalence: Prevalence | None,
        confidence: float,
    ) -> Iterator[tuple[str, pd.DataFrame]]:
        """Each cut-off's evaluation. With `by`, also that for everybody together."""
        if not self.values:
            return
        dataset = solution.dataset
        column, direction = _in_own_units(solution)
        data, options = _table_of(dataset, kept)
        groupings = {"cutoff": self.by} | ({"cutoff_overall": None} if self.by else {})
        for value, (name, by) in product(self._distinct, groupings.items()):
            rule = Rule.from_cutoff(column, value, direction=direction, strict=self.strict)
            design = replace(options, by=by)
            applied = apply_all([definition_of(rule)], data, design, dataset.reading)
            table = evaluation(
                applied.calls[0], applied.people, applied.notes, prevalence, confidence
            )
            table.attrs["method"]["strict"] = self.strict
            table = table.reset_index(drop=True).rename(columns={"cutoff": "given_cutoff"})
            yield name, table.assign(cutoff=value)


def _number_or_label(value: float | str) -> Any:
    number = as_number(value) if isinstance(value, str) else value
    return value if number is None else number


def _in_own_units(solution: Solution) -> tuple[str, Direction]:
    """The marker's column, and the values of it that point to disease."""
    model = solution.dataset.model
    inverse = model.inverse
    if inverse is None or (inverse.steps and not model.has_own_units):
        raise InputError(
            f"cutoff= (--cutoff) is in the units of the marker's column, and {model.marker} is no monotone function "
            "of one. Put the column alone on the formula's left side."
        )
    is_higher = (solution.orientation.direction == "higher") == inverse.is_rising
    return inverse.column, "higher" if is_higher else "lower"


def _table_of(dataset: Dataset, kept: KeptTable | None) -> tuple[Any, DesignOptions]:
    """The study's whole table, since a cut-off also serves those who lack a covariate."""
    options = dataset.people.options
    if options is None:
        data = dataset.covariates.assign(marker=dataset.marker, status=dataset.design.is_case)
        return data, DesignOptions(status="status")
    if kept is None or kept.data is None:
        raise InputError(
            "cutoff= needs the study's table, which a comparison's model and an unpickled one lack. Call `fit` "
            "again, or use Rule.from_cutoff(...).report(path, data, ...)."
        )
    with quietly():
        (now,) = from_table(
            [kept.formula], kept.data, replace(options, adapt=False), dataset.reading
        )
    pairs = (now.marker, dataset.marker), (now.design.is_case, dataset.design.is_case)
    if not all(
        np.array_equal(*each) for each in (*pairs, (now.design.weight, dataset.design.weight))
    ):
        raise InputError("The table has been changed since the model was fitted. Call `fit` again.")
    return kept.data, options
