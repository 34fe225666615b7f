"""The account of a table's rows: who is analysed, and why each of the others is not."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats
from jcaroc.data.status import Status
from jcaroc.design.study_design import StudyDesign
from jcaroc.errors import InputError, count_of

_MOST_NAMED = 20  # columns, in a message


@dataclass(frozen=True)
class Census:
    """An account of the rows. One that lacks two columns is under both, and dropped once."""

    n_cases: int
    n_controls: int
    case_values: Sequence[Any] = ()
    control_values: Sequence[Any] = ()
    dropped: tuple[int, int, int] = (0, 0, 0)  # cases, controls, unknown status
    by_column: Sequence[tuple[str, int, int, int]] = ()
    n_excluded: int = 0  # with a status that is neither `case` nor `control`
    n_competing: int = 0  # among the controls
    n_lost: int = 0
    n_incomplete: int = 0  # for whom weights stand, if they were not lost
    n_outside: int = 0  # the subset

    @property
    def n_dropped(self) -> int:
        return sum(self.dropped)

    def of_design(self, design: StudyDesign) -> "Census":
        """This account, with the numbers that the design analyses."""
        return replace(
            self,
            n_cases=int(design.counts @ design.is_case),
            n_controls=int(design.counts @ ~design.is_case),
            n_competing=design.count("n_competing"),
            n_lost=design.count("n_lost"),
            n_incomplete=design.count("n_incomplete"),
        )

    def check(self) -> None:
        if not self.n_cases or not self.n_controls:
            why = f" {self.describe_dropped()}" if self.n_dropped else ""
            if self.n_incomplete:
                why += (
                    f" Another {count_of(self.n_incomplete, 'row', 'has', 'have')} incomplete data."
                )
            raise InputError(
                f"A study needs both groups, but has {self.n_cases} cases and {self.n_controls} controls.{why}"
            )

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(
            list(self.by_column), columns=["column", "cases", "controls", "unknown_status"]
        )

    def describe_dropped(
        self,
        label: Callable[[str], str] = str,
        fate: tuple[str, str] = (
            "was dropped for missing values",
            "were dropped for missing values",
        ),
    ) -> str:
        def split(counts: Sequence[int]) -> str:
            cases, controls, unknown = counts
            parts = (
                count_of(cases, "case"),
                count_of(controls, "control"),
                f"{unknown:,} of unknown status",
            )
            return ", ".join(part for part, count in zip(parts, counts, strict=True) if count)

        shown = self.by_column
        if len(shown) > _MOST_NAMED:
            shown = sorted(shown, key=lambda each: -sum(each[1:]))[:_MOST_NAMED]
        columns = "; ".join(f"{label(name)!r}: {split(counts)}" for name, *counts in shown)
        if others := len(self.by_column) - len(shown):
            columns += f"; and {others:,} more"
        return (
            f"{count_of(self.n_dropped, 'row', *fate)} ({split(self.dropped)}). "
            f"By column, {columns}."
        )


def take_census(
    status: Status, gaps: Mapping[str, Bools], is_dropped: Bools, counts: Floats
) -> Census:
    def split(rows: Bools) -> tuple[int, int, int]:
        groups = status.is_case, status.is_control, status.is_missing
        cases, controls, unknown = (int(counts[rows & group].sum()) for group in groups)
        return cases, controls, unknown

    n_cases, n_controls, _ = split(~np.logical_or.reduce(list(gaps.values())))
    by_column = [(name, *split(rows & is_dropped)) for name, rows in gaps.items()]
    by_column = [each for each in by_column if any(each[1:])]
    n_excluded = int(counts[~(status.is_case | status.is_control | status.is_missing)].sum())
    values = status.case_values, status.control_values
    return Census(
        n_cases,
        n_controls,
        *values,
        split(is_dropped),
        by_column,
        n_excluded,
    )
