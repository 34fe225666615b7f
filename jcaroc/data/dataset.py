"""From a table and formulas, or from bare arrays, to checked data sets."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats, as_floats
from jcaroc.data.additions import Addition
from jcaroc.data.cells.column import Reading, Table, among
from jcaroc.data.census import Census
from jcaroc.data.characteristics import ColumnValues, describe
from jcaroc.data.coding import Coding, read_study, settle
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.enrolment import find_eligible
from jcaroc.data.formula.matrix import check_cells
from jcaroc.data.formula.parse import Formula, for_table, parse
from jcaroc.data.formula.terms import Factor, Listed
from jcaroc.data.frames import as_frame, check_rows
from jcaroc.data.labels import Labels, find_labels
from jcaroc.data.model_matrix import (
    MOST_EXPANDED,
    FittedFormula,
    fit_formula,
    rows_of_people,
)
from jcaroc.data.names import fold
from jcaroc.data.people import People
from jcaroc.data.selection import Further, Read, select_people
from jcaroc.data.weight_candidates import POSITION, Candidate, computed_marker
from jcaroc.design.description import Description
from jcaroc.design.study_design import StudyDesign
from jcaroc.errors import InputError, count_of, listing, naming
from jcaroc.warn import Caution

_FEW_WITH_GAPS = 10  # of a score's markers


class Rows(NamedTuple):
    """A formula's values, in the complete rows."""

    x: Floats
    marker: Floats
    covariates: pd.DataFrame  # the columns behind `x`, as numbers or categories
    values: pd.DataFrame | None = None  # all its columns, if some lie beyond a detection limit


@dataclass(frozen=True)
class Dataset:
    """One formula on one study. `x`, `marker` and `covariates` have the rows that its design analyses."""

    people: People
    model: FittedFormula
    complete: Rows
    notes: tuple[Caution, ...] = ()
    reading: Reading = field(default_factory=Reading)
    described: Mapping[str, ColumnValues] = field(default_factory=dict)  # the formula's columns
    labels: Labels = field(default_factory=Labels)

    @property
    def additions(self) -> tuple[Addition, ...]:
        """All that was added to the user's formula and weight models."""
        return (*self.model.additions, *self.people.additions)

    @property
    def design(self) -> StudyDesign:
        return self.people.design

    @property
    def description(self) -> Description:
        return self.design.description(self.labels)

    @cached_property
    def x(self) -> Floats:
        return self.design.analysed(self.complete.x)

    @cached_property
    def marker(self) -> Floats:
        return self.design.analysed(self.complete.marker)

    @cached_property
    def covariates(self) -> pd.DataFrame:
        return self.design.analysed(self.complete.covariates)

    @property
    def marker_label(self) -> str:
        return self.model.marker_label(self.labels)

    def own_units(self, values: Floats) -> Floats:
        """Convert values from the scale of the formula's left side to that of its column, if possible."""
        return values if self.model.own_units is None else self.model.own_units(values)

    def with_marker(self, model: FittedFormula, values: Floats) -> "Dataset":
        """The same people and covariates, with another marker in the complete rows."""
        return replace(self, model=model, complete=self.complete._replace(marker=values))

    def at_horizon(self, given: Any) -> "Dataset":
        people = self.people.at_horizon(given)
        people.check()
        return replace(self, people=people.with_loss_terms())

    def counts(self, rows: Bools) -> list[tuple[int, str, object]]:
        """The count among `rows`, the column and the name of every category, rarest first."""
        coding = self.model.coding
        if not coding.levels:
            return []
        people = pd.Series(self.design.counts[rows])
        found = [
            (int(count), name, category)
            for name in self.covariates
            if name in coding.levels and name not in coding.scores
            for category, count in people.groupby(self.covariates[name][rows].array, observed=False)
            .sum()
            .items()
        ]
        return sorted(found, key=lambda each: each[0])


class _Shared(NamedTuple):
    """What all the data sets of one table have in common."""

    notes: tuple[Caution, ...]
    reading: Reading
    described: Mapping[str, ColumnValues]
    labels: Labels


def columns_needed(
    formulas: Sequence[str], options: DesignOptions, columns: Sequence[str]
) -> list[str]:
    """The columns of a table that the formulas and the options name."""
    parsed = for_table(formulas, columns, options.reserved(columns))
    used = [name for each in parsed for name in (*each.columns, *each.removed)]
    return [*used, *options.reserved(columns), *options.borrowed(columns)]


def from_table(
    formulas: Sequence[str],
    data: Any,
    options: DesignOptions,
    reading: Reading,
    labels: Any = None,
    further: Further | None = None,
) -> list[Dataset]:
    """One data set for each formula, all on the rows that are complete for every one of them."""
    people, read, shared = _read(formulas, data, options, reading, labels, further)
    people.check()
    people = people.with_loss_terms()
    return [_dataset(*each, people, shared) for each in read]


def of_markers(
    markers: Sequence[Factor],
    computed: Sequence[str],
    right: str,
    frame: pd.DataFrame,
    options: DesignOptions,
    reading: Reading,
    labels: Labels,
) -> tuple[Dataset, pd.DataFrame]:
    """The rows that have all of a score's markers: a data set whose own marker means nothing, and their columns.

    `computed` are the formulas of those markers that are made of several columns.
    """
    table = Table(frame, reading)
    columns = [*table.frame.columns, POSITION]
    (shared,) = for_table([f"{POSITION} ~ {right}"], columns, options.reserved(columns))
    _check_sides(shared, options, columns)

    def candidates(read: Sequence[Read]) -> Iterator[Candidate]:
        for each in computed:
            yield from computed_marker(parse(each), read[0].values, read[0].coding)

    listed = replace(shared, marker=Listed(markers))
    people, ((_, values, coding),), common = _read_rows(
        [listed], table, options, labels, candidates
    )
    people.check()
    own = values[shared.covariates.columns].assign(**{POSITION: 0.0})
    return _dataset(shared, own, coding, people.with_loss_terms(), common), values


def by_group(
    formula: str,
    data: Any,
    options: DesignOptions,
    reading: Reading,
    most: int,
    labels: Any = None,
) -> tuple[Dataset, dict[Any, Dataset]]:
    """Everybody's data set, and one for each value of `by`, with its own knots and categories."""
    people, ((parsed, values, coding),), shared = _read([formula], data, options, reading, labels)
    if fold(str(options.by)) in map(fold, [*parsed.columns, options.status]):
        raise InputError(
            f"{options.by!r} is the same throughout each group, so it cannot be in the formula or be the status. "
            "Remove it there."
        )
    if not 2 <= (count := len(list(islice(people.groups(), most + 1)))) <= most:
        raise InputError(
            f"{options.by!r} has {'one value' if count < 2 else f'over {most} values'} among the rows analysed. "
            f"Choose a column with 2 to {most} groups, such as the site."
        )
    groups = {}
    people = people.with_loss_terms(by_group=True)
    shares_clusters = people.design.splits_clusters(rows for _, rows in people.groups())
    for label, rows in people.groups():
        with naming(f"Where {options.by} is {label!r}"):
            own = people.among(rows, shares_clusters)
            own.check()
            groups[label] = _dataset(
                parsed,
                *settle(values[people.design.complete(rows)], coding),
                own,
                shared._replace(notes=(), described={}),
            )
    return _dataset(parsed, values, coding, people, shared), groups


def _dataset(
    formula: Formula,
    values: pd.DataFrame,
    coding: Coding,
    people: People,
    shared: _Shared,
) -> Dataset:
    notes, reading, described, labels = shared
    model, x, marker = fit_formula(formula, values, coding)
    learns = model.marker_state.transforms or model.covariate_state.transforms
    counts = people.design.complete_counts
    if learns and counts.max() > 1:
        # Knots and centres are those of the people, and not of the table's rows.
        model, _, _ = fit_formula(formula, values.iloc[rows_of_people(counts)], coding)
        x, marker = model.covariates(values), model.marker_values(values)
        if counts.sum() > MOST_EXPANDED:
            text = (
                f"Knots and centres were found with the counts scaled to {MOST_EXPANDED:,} people."
            )
            notes += (Caution("counts_scaled", text),)
    covariates = values[formula.covariates.columns]
    complete = Rows(x, marker, covariates, values if people.detection_limits else None)
    return Dataset(people, model, complete, notes, reading, described, labels)


def _read(
    formulas: Sequence[str],
    data: Any,
    options: DesignOptions,
    reading: Reading,
    labels: Any,
    further: Further | None = None,
) -> tuple[People, list[tuple[Formula, pd.DataFrame, Coding]], _Shared]:
    table = Table(as_frame(data, partial(columns_needed, formulas, options)), reading)
    columns = list(table.frame.columns)
    parsed = for_table(formulas, columns, options.reserved(columns))
    for formula in parsed:
        _check_sides(formula, options, columns)
    return _read_rows(parsed, table, options, find_labels(data, labels), further)


def _read_rows(
    parsed: Sequence[Formula],
    table: Table,
    options: DesignOptions,
    labels: Labels,
    further: Further | None,
) -> tuple[People, list[tuple[Formula, pd.DataFrame, Coding]], _Shared]:
    eligible = find_eligible(table, options)
    read = [read_study(table, formula) for formula in parsed]
    if isinstance(parsed[0].marker, Listed):
        _check_scattered_gaps(read[0][0][parsed[0].marker.columns], table.may_be_analysed)
    whole = [Read(formula, *each) for formula, each in zip(parsed, read, strict=True)]
    people, keep = select_people(table, options, eligible, whole, further)
    described: dict[str, ColumnValues] = {}
    for values, coding in read:
        described |= describe(values, keep, people, coding)
    read = [settle(values[keep], coding) for values, coding in read]
    notes = tuple(dict.fromkeys(table.notes))
    people = replace(people, detection_limits=among(table.detection_limits, keep))
    shared = _Shared(notes, table.reading, described, labels)
    return people, [(formula, *each) for formula, each in zip(parsed, read, strict=True)], shared


def _check_scattered_gaps(markers: pd.DataFrame, rows: Bools) -> None:
    """Among many markers, a few gaps in each leave few people who have them all."""
    gaps = markers.isna().to_numpy()[rows]
    n_lacking = gaps.sum(axis=0)
    n_complete = np.count_nonzero(~gaps.any(axis=1))
    if len(gaps) and (is_empty := gaps.all(axis=0)).any():
        raise InputError(
            f"There are no values of {listing(markers.columns[is_empty])} among the people analysed. Leave that out "
            "of the markers."
        )
    n_with_gaps = np.count_nonzero(n_lacking)
    if 2 * n_complete < len(gaps) - n_lacking.max() and n_with_gaps > _FEW_WITH_GAPS:
        worst = markers.columns[np.argsort(-n_lacking, kind="stable")[:n_with_gaps]]
        raise InputError(
            f"A score uses the rows that have every marker, and only {n_complete:,} of {len(gaps):,} do. There are "
            f"gaps in {listing(worst, 5)}. Leave out the markers with most gaps, or fill the gaps in without using "
            "the status, as with the limit of detection where a blank means a value below it."
        )


def _check_sides(formula: Formula, options: DesignOptions, columns: Sequence[str]) -> None:
    if fold(options.status) in map(fold, formula.columns):
        raise InputError(
            f"The status column {options.status!r} is in the formula. Write the formula as "
            '"marker ~ covariates", and name the status apart.'
        )
    ends = options.of_time(columns)
    if ends and fold(ends[0]) in map(fold, formula.columns):
        raise InputError(
            f"The time {ends[0]!r} is in the formula, but is not known at the start. Remove it."
        )
    (marker,) = formula.marker.factors.values()
    if marker.node in [each.node for each in formula.covariates.factors.values()]:
        raise InputError(
            f"The marker is on both sides of {formula.text!r}. Remove it from the right."
        )


def unadjusted(dataset: Dataset) -> Dataset:
    rows = dataset.complete
    complete = rows._replace(x=np.ones((len(rows.x), 1)), covariates=rows.covariates[[]])
    return replace(dataset, model=dataset.model.unadjusted(), complete=complete)


def from_arrays(
    case_marker: Any, control_marker: Any, case_covariates: Any, control_covariates: Any
) -> Dataset:
    if (case_covariates is None) != (control_covariates is None):
        raise InputError("Give covariates for both cases and controls, or for neither.")
    y1, z1 = _group("case", case_marker, case_covariates)
    y0, z0 = _group("control", control_marker, control_covariates)
    if z1.shape[1] != z0.shape[1]:
        raise InputError(
            f"The cases have {count_of(z1.shape[1], 'covariate')} and the controls {z0.shape[1]}. Give both the same."
        )
    z = np.vstack([z1, z0])
    names = [f"x{j + 1}" for j in range(z1.shape[1])]
    check_rows(len(z))
    check_cells(len(z), len(names) + 1)
    formula = f"marker ~ {' + '.join(names) or 1}"
    model = FittedFormula(formula, "marker", ("Intercept", *names))
    x = np.column_stack([np.ones(len(z)), z])
    covariates = pd.DataFrame(z, columns=_column_names(tuple(names)), copy=False)
    return Dataset(_people(len(y1), len(y0)), model, Rows(x, np.concatenate([y1, y0]), covariates))


@functools.lru_cache(maxsize=1)
def _people(cases: int, controls: int) -> People:
    """A sweep's data sets of one size share these, and so their design."""
    design = StudyDesign.of_independent_people(np.arange(cases + controls) < cases)
    return People(design, Census(cases, controls))


@functools.lru_cache(maxsize=1)
def _column_names(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


def _group(name: str, marker: Any, covariates: Any) -> tuple[Floats, Floats]:
    y = as_floats(f"{name}_marker", marker, (1,))
    if not len(y):
        raise InputError(f"{name}_marker is empty. A study needs both cases and controls.")
    given = np.empty((len(y), 0)) if covariates is None else covariates
    z = as_floats(f"{name}_covariates", given, (1, 2))
    if len(z) != len(y):
        raise InputError(
            f"{name}_covariates has {len(z)} rows and {name}_marker {len(y)}. Give one row a person."
        )
    return y, z[:, None] if z.ndim == 1 else z
