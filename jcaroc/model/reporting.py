"""What every `report` method does."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from jcaroc.data.additions import Addition
from jcaroc.data.labels import Labels
from jcaroc.design.study_design import StudyDesign
from jcaroc.model.record import OF_THE_MARKER, of_proportions
from jcaroc.report.notebook import Report, check_report_path
from jcaroc.report.results import Method, Results
from jcaroc.warn import Caution, held_back, named_once, unless_said, warn

# Results at a report's own levels have these for the same cause.
_OF_THE_LEVELS = (*OF_THE_MARKER, "level_out_of_reach", "model_fails_check")


@dataclass
class Gathering:
    """The tables of one report, with the record of each result in them, and no others."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    methods: dict[str, Method] = field(default_factory=dict)
    warnings: list[Caution] = field(default_factory=list)
    notes: list[Caution] = field(default_factory=list)
    additions: list[Addition] = field(default_factory=list)

    def add(self, name: str, result: pd.DataFrame, about: str = "") -> None:
        """Add a result as the table `name`, or as more of its rows.

        `about` names a result that has levels or people of its own, and goes before its new cautions.
        """
        self.keep_record(name, result, about)
        self._extend(name, result)

    def add_unasked(self, name: str, result: pd.DataFrame) -> None:
        """Add a table that every report has. The user did not ask for it, so its cautions are left out."""
        self._merge(name, result.attrs["method"])
        self._extend(name, result)

    def keep_record(self, name: str, result: pd.DataFrame, about: str = "") -> None:
        """Keep the record of a result that the table `name` is made from."""
        self.add_warnings(result.attrs["warnings"], about)
        self.notes += named_once(about, result.attrs["notes"], self.notes)
        self.additions += [each for each in result.attrs["additions"] if each not in self.additions]
        self._merge(name, result.attrs["method"])

    def add_warnings(self, warnings: Iterable[Caution], about: str = "") -> None:
        """Add those whose cause has no warning yet."""
        new = unless_said(warnings, self.warnings, OF_THE_MARKER if about else _OF_THE_LEVELS)
        self.warnings += named_once(about, new, self.warnings)

    def add_remaining(
        self, remaining: pd.DataFrame, design: StudyDesign, confidence: float
    ) -> None:
        """Add what remains of a calibrated rule's accuracy."""
        self.tables["calibrated_rule"] = remaining.reset_index(names="measure")
        self.methods["calibrated_rule"] = of_proportions(design, confidence)

    def take_tables(self, other: "Gathering") -> None:
        """Add another's rows and methods. Its warnings are the caller's to name."""
        for name, table in other.tables.items():
            self._extend(name, table)
            self._merge(name, other.methods[name])

    def _extend(self, name: str, rows: pd.DataFrame) -> None:
        if name in self.tables:
            rows = pd.concat([self.tables[name], rows], ignore_index=True)
        self.tables[name] = rows

    def _merge(self, name: str, method: Method) -> None:
        """A table's rows share their method, but some may need allowances that others do not."""
        earlier = self.methods.get(name, {})
        allowances = [*earlier.get("allowances", ()), *method.get("allowances", ())]
        merged = {"allowances": list(dict.fromkeys(allowances))} if allowances else {}
        self.methods[name] = method | earlier | merged


def with_columns_first(result: pd.DataFrame, **columns: Any) -> pd.DataFrame:
    """A result with labels in front, which keeps its record."""
    return result.assign(**columns)[[*columns, *result.columns]]


def make_report(
    gather: Callable[[], Results],
    path: str | os.PathLike[str] | None,
    labels: Any,
    recipe: str,
    raised: Sequence[Caution] = (),
) -> Report:
    """Make a report. Its warnings are raised once each, unless they were `raised` before."""
    from jcaroc.report.page import publish  # Matplotlib is slow to import

    check_report_path(path)
    Labels().updated(labels)
    before = set(raised)
    with held_back():
        results = gather()
    warn(each for each in results.warnings if each not in before)
    return publish(
        replace(results, subject=results.subject.relabelled(labels), recipe=recipe), path
    )
