"""What a result keeps of how it was made: its design, its counts, its method, its warnings and its notes.

Reports are written from these. docs/formats.md lists the keys.
"""

import copy
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, TypeVar

import pandas as pd

from jcaroc.arrays import Floats
from jcaroc.data.additions import Addition
from jcaroc.data.characteristics import flow
from jcaroc.data.labels import Labels
from jcaroc.data.people import People
from jcaroc.design.study_design import StudyDesign
from jcaroc.engine.bootstrap import Plan
from jcaroc.options import BandMethod, Interval, Monotone
from jcaroc.report.results import Method
from jcaroc.roc.inference.pointwise import Pointwise
from jcaroc.warn import QUIET, Caution, notes_among, unless_said, warn, warnings_among

Table = TypeVar("Table", bound=pd.DataFrame)

# A marker's rounding is one cause, at however many levels it shows.
OF_THE_MARKER = ("ties_on_threshold",)


def of_people(people: People) -> dict[str, Any]:
    return {"design": people.design.description(Labels()).record(), "counts": flow(people)}


def of_cautions(cautions: Iterable[Caution]) -> dict[str, tuple[Caution, ...]]:
    cautions = tuple(cautions)
    return {"warnings": warnings_among(cautions), "notes": notes_among(cautions)}


def recorded(table: Table, people: People, notes: Iterable[Caution], method: Method) -> Table:
    """A result that no fitted object keeps. It raises no warning."""
    table.attrs |= of_cautions(notes) | of_people(people)
    table.attrs |= {"method": method, "additions": people.additions}
    return table


class ResultMaker:
    """A fitted object. Each of its results gets the cautions about the data, and then its own.

    Each warning is raised once, for the first result that has it. `additions` are by default those to the
    people's weight models.
    """

    def __init__(
        self,
        people: People,
        about_data: Iterable[Caution],
        additions: Iterable[Addition] | None = None,
    ) -> None:
        self._people, self._about_data = people, tuple(about_data)
        self.warnings = list(warnings_among(self._about_data))
        self.notes = list(notes_among(self._about_data))
        self.additions = people.additions if additions is None else tuple(additions)

    def _show_counts(self) -> None:
        """Make the numbers of people public attributes."""
        census = self._people.census
        self.n_cases = census.n_cases
        self.n_controls = census.n_controls
        self.n_dropped = census.n_dropped
        self.n_competing = census.n_competing
        self.n_lost = census.n_lost
        self.n_incomplete = census.n_incomplete

    @cached_property
    def _of_people(self) -> dict[str, Any]:
        return of_people(self._people)

    def _caution(self, notes: Iterable[Caution]) -> tuple[Caution, ...]:
        """Keep and raise a result's own cautions. Returns all its warnings."""
        own = [each for each in notes if each not in self._about_data]
        if not QUIET.get():
            new = [each for each in warnings_among(own) if each not in self.warnings]
            new = unless_said(new, self.warnings, OF_THE_MARKER)
            warn(new)
            self.warnings = self.warnings + new
            self.notes = list(notes_among([*self.notes, *own]))
        return warnings_among([*self._about_data, *own])

    def _result(self, table: Table, notes: Iterable[Caution], method: Method) -> Table:
        own = list(notes)
        self._caution(own)
        table.attrs |= of_cautions([*self._about_data, *own])
        table.attrs |= {"method": method, "additions": self.additions}
        table.attrs |= copy.deepcopy(self._of_people)
        return table


def additions_of_each(
    names: Sequence[str], additions: Sequence[Sequence[Addition]]
) -> list[Addition]:
    """Several models' additions. One that all of them have comes once, and the others say whose they are."""
    shared = [added for added in additions[0] if all(added in each for each in additions)]
    own = [
        added._replace(reason=f"for {name}, {added.reason}")
        for name, of_one in zip(names, additions, strict=True)
        for added in of_one
        if added not in shared
    ]
    return shared + own


# The methods of the kinds of result.


def by_bootstrap(plan: Plan, confidence: float | None = None, **facts: Any) -> Method:
    drawn = {"n_resamples": plan.n_resamples, "seed": plan.seed, "resampling": plan.resampling}
    limits = {} if confidence is None else {"confidence_level": confidence}
    return {"se": "bootstrap", **facts, **limits, **drawn}


def at_levels(fits: Pointwise, plan: Plan, confidence: float, interval: Interval) -> Method:
    facts = {"interval": interval, "allowances": fits.allowances(interval, confidence)}
    return _by_error_of(fits, plan, confidence, facts)


def of_planes(fits: Pointwise, plan: Plan, confidence: float) -> Method:
    """That of coefficients and thresholds."""
    facts: Method = {"interval": "wald", "allowances": []}
    if fits.is_default:
        facts = {"interval": "student", "allowances": ["overfit"] if fits.study.n_terms > 1 else []}
    return _by_error_of(fits, plan, confidence, facts)


def _by_error_of(fits: Pointwise, plan: Plan, confidence: float, facts: Method) -> Method:
    if fits.error.bootstrapped.any():
        return by_bootstrap(plan, confidence, **facts)
    return {"se": "sample", **facts, "confidence_level": confidence}


def of_band(
    levels: Floats, band: BandMethod, monotone: Monotone, plan: Plan, confidence: float
) -> Method:
    span = [float(levels.min()), float(levels.max())]
    return by_bootstrap(plan, confidence, band=band, monotone=monotone, levels=span)


def of_proportions(design: StudyDesign, confidence: float, **facts: Any) -> Method:
    """That of shares of people under thresholds that are taken as fixed."""
    se = "binomial" if design.allows("simple sample") else "linearised"
    return {"se": se, "interval": "exact", "confidence_level": confidence, **facts}


def of_prior(given: float | None, design: StudyDesign) -> Method:
    """How a fixed rule's predictive values were found."""
    are_shares = given is None and not design.allows("simple sample")
    return {"prevalence": prevalence(given), "predictive": "proportion" if are_shares else "bayes"}


def prevalence(given: float | None) -> float | str:
    return "sample" if given is None else given
