"""From a wide table to a data set for each marker of a panel."""

import contextlib
import fnmatch
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jcaroc.arrays import R_INTEGER_NA, Bools, Floats, Ints
from jcaroc.data.additions import Addition
from jcaroc.data.cells.column import Reading, Table
from jcaroc.data.cells.missing_codes import may_hold_codes
from jcaroc.data.coding import read_study, settle
from jcaroc.data.dataset import Dataset, columns_needed, from_table
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.formula.parse import parse
from jcaroc.data.formula.tokens import quote_awkward, split
from jcaroc.data.frames import Place, as_frame
from jcaroc.data.labels import find_labels
from jcaroc.data.model_matrix import marker_alone
from jcaroc.data.names import UNNAMED, as_list, find_column, find_columns, fold, quote, tidy
from jcaroc.data.periods import join_periods
from jcaroc.data.provenance import Provenance
from jcaroc.data.selection import Further
from jcaroc.data.weight_candidates import POSITION, Candidate, columns_of
from jcaroc.errors import InputError, listing
from jcaroc.warn import Caution, Cautions, about


class Marker(NamedTuple):
    name: str
    dataset: Dataset | None  # None if it cannot be read
    rows: Ints  # its positions among the rows of everybody's data set
    notes: tuple[Caution, ...] = ()
    reason: str = ""  # why it cannot be analysed


def constant(marker: str) -> str:
    return f"The marker {marker!r} is constant, so it cannot tell cases from controls."


def right_side(covariates: Any, columns: Sequence[Any]) -> str:
    """The covariates as text, from a formula's right side or a list of columns."""
    if not isinstance(covariates, str):
        places = find_columns(as_list(covariates), columns, "covariate")
        return " + ".join(quote(tidy(columns[at])) for at in places) or "1"
    text = quote_awkward(tidy(covariates).removeprefix("~").strip(), columns) or "1"
    if any(token.text == "." for token in split(text)):
        raise InputError(
            'Among the covariates, "." would take in the markers. Name the covariates.'
        )
    if re.match(r"[\w.` ]+~", text):
        raise InputError(f'Give the covariates alone, as in "age + sex", and not {covariates!r}.')
    return text


def shared_columns(right: str, options: DesignOptions, columns: Sequence[Any]) -> list[int]:
    """The positions of the covariates, and of the columns that say who is who."""
    formulas = [f"{POSITION} ~ {right}"]
    needed = columns_needed(
        formulas, replace(options, dropout=None, observed=None, subset=None), [*columns, POSITION]
    )
    return sorted(set(find_columns([each for each in needed if each != POSITION], columns)))


def marker_columns(markers: Any, columns: Sequence[Any], shared: Sequence[int]) -> list[int]:
    """The positions of names, and of what patterns match besides the `shared` columns."""
    known = set(map(fold, columns))
    asked = as_list(markers)
    is_pattern = [
        fold(each) not in known and bool(re.search(r"[*?\[]", str(each))) for each in asked
    ]
    namesakes = defaultdict(list)
    for at, name in enumerate(columns):
        namesakes[tidy(name)].append(at)
    found, named = [], Counter[int]()
    for each, is_one in zip(asked, is_pattern, strict=True):
        if is_one:
            found += matching_columns(str(each), columns, shared)
            continue
        places = namesakes.get(tidy(each)) or [find_column(each, columns, "marker")]
        named[places[0]] += 1
        if named[places[0]] > len(places):
            raise InputError(f"The marker {columns[places[0]]!r} is listed twice. List it once.")
        found += places
    if not found:
        raise InputError(
            'There are no markers. Give a list of columns, or a pattern such as "protein_*".'
        )
    return list(dict.fromkeys(found))


def matching_columns(pattern: str, columns: Sequence[Any], shared: Sequence[int]) -> list[int]:
    matches = re.compile(fnmatch.translate(fold(pattern))).match
    found = [
        at
        for at, name in enumerate(columns)
        if matches(fold(name)) and at not in shared and not UNNAMED.fullmatch(tidy(name))
    ]
    if not found:
        raise InputError(
            f"The pattern {pattern!r} matches no column, besides the covariates and the status. "
            f"The columns are {listing(map(str, columns), 20)}."
        )
    return found


def needed_for_panel(
    markers: Any, covariates: Any, options: DesignOptions, columns: Sequence[Any]
) -> list[Place]:
    shared = shared_columns(right_side(covariates, columns), options, columns)
    borrowed = find_columns(options.borrowed(columns), columns)
    return [Place(at) for at in (*shared, *borrowed, *marker_columns(markers, columns, shared))]


def _told_apart(names: Sequence[str]) -> tuple[list[str], Cautions]:
    """An export may have one assay twice, from two of its panels."""
    counts, seen, notes = Counter(names), Counter[str](), Cautions()
    labels = []
    for name in names:
        seen[name] += 1
        labels.append(name if counts[name] == 1 else f"{name} ({seen[name]})")
    if repeated := [name for name, count in counts.items() if count > 1]:
        text = f"Several columns are named {listing(repeated)}. All were kept, and numbered in the table's order."
        notes.add("markers_share_a_name", text)
    return labels, notes


def _is_ordinary(values: Floats) -> bool:
    """Whether all are finite, and none may be a code for missing."""
    low, high = float(values.min()), float(values.max())
    return R_INTEGER_NA < low <= high < np.inf and not may_hold_codes(values)


def _without_position(note: Caution) -> Caution:
    return Caution(note.code, note.replace(repr(POSITION), "all the markers"))


def _about_own_weights(dataset: Dataset) -> Iterator[Caution]:
    people = dataset.people
    own = [
        each for each in dataset.notes if each.code in ("dropped_depends", "possible_non_detects")
    ]
    yield from own
    if people.about_blanks and not own:
        yield Caution("possible_non_detects", people.about_blanks)
    if any(each.model == "observed" for each in people.additions):
        weights = people.design.estimated_weights[-1]
        yield from weights.cautions()
        yield from weights.about_omitted([])


class MarkerTable:
    """`everybody` has the rows that are complete but for the markers. Its own marker means nothing.

    Under `observed`, a row with no marker at all is incomplete.
    """

    def __init__(
        self,
        markers: Any,
        covariates: Any,
        data: Any,
        options: DesignOptions,
        reading: Reading,
        labels: Any = None,
    ) -> None:
        frame = as_frame(data, partial(needed_for_panel, markers, covariates, options))
        self._attrs, self._options = frame.attrs, options
        self._reading = reading.checked_for(frame)
        if options.time is not None:
            table = Table(frame, reading)
            join_periods(table, options)
            frame = table.frame
        self._frame = pd.DataFrame(frame, copy=False)  # without the attrs, which pandas would copy
        self._cells = [cells for _, cells in self._frame.items()]  # quicker than `iloc` for each
        known = vars(replace(Provenance.of(self._attrs), column_labels={})).values()
        self._described = {name for each in known if isinstance(each, dict) for name in each}
        columns = list(frame.columns)
        self.right = right_side(covariates, columns)
        self._shared = shared_columns(self.right, options, columns)
        self._places = marker_columns(markers, columns, self._shared)
        self.names, self.notes = _told_apart([str(columns[at]) for at in self._places])
        everybody = self._read_everybody()
        assert everybody.people.options is not None
        self._used = everybody.people.options  # with any terms that were added for all the markers
        self._common = self._places_of(self._used)
        described = {name: each for name, each in everybody.described.items() if name != POSITION}
        self.everybody = replace(
            everybody,
            people=replace(everybody.people, candidates=()),
            described=described,
            labels=find_labels(data, labels),
        )
        self._kept = everybody.complete.marker.astype(np.int64)
        self._markers = list(self._read_markers())
        self._gather_own_weights()

    def _places_of(self, options: DesignOptions) -> list[int]:
        columns = list(self._frame.columns)
        return sorted({*self._shared, *find_columns(options.borrowed(columns), columns)})

    def _read_everybody(self) -> Dataset:
        """The weight models are decided here, once for all the markers."""
        options = self._options
        names = Counter(map(fold, self._frame.columns))
        offered = [at for at in self._places if names[fold(self._cells[at].name)] == 1]
        frame = self._frame.iloc[:, sorted({*self._places_of(options), *offered})]

        def numbered(rows: Bools) -> Dataset:
            # The fraction is one that no code for missing has.
            position = np.where(rows, np.arange(len(frame)) + 1 / np.pi, np.nan)
            table = pd.concat([frame, pd.Series(position, frame.index, name=POSITION)], axis=1)
            return self._dataset(POSITION, table, options, lambda _: self._candidates(offered))

        if options.observed is not None:
            return numbered(self._has_any_marker())
        if options.adapt and not (is_measured := self._has_any_marker()).all():
            with contextlib.suppress(InputError):
                weighted = numbered(is_measured)
                if weighted.design.further_models:
                    return replace(weighted, notes=tuple(map(_without_position, weighted.notes)))
        return numbered(np.ones(len(frame), bool))

    def _candidates(self, places: Sequence[int]) -> Iterator[Candidate]:
        for at in places:
            name = tidy(self._cells[at].name)
            if self._is_plain(at) and _is_ordinary(self._cells[at].to_numpy()):
                yield Candidate(quote(name), [name], self._cells[at], is_marker=True)
                continue
            table = Table(self._frame.iloc[:, [at]], self._reading, Provenance.of(self._attrs))
            with contextlib.suppress(InputError):  # The marker gets that as its reason.
                formula = parse(f"{quote(name)} ~ 1")
                yield from columns_of(formula, *read_study(table, formula))

    def _gather_own_weights(self) -> None:
        """A marker with gaps has weight models of its own. What was added to them, or is amiss, is said once."""
        added: dict[Addition, list[str]] = defaultdict(list)
        amiss: dict[str, dict[str, Caution]] = defaultdict(dict)
        said = {each.code for each in self.everybody.notes}
        for marker in self._markers:
            if marker.dataset is None or marker.dataset.design is self.everybody.design:
                continue
            for addition in marker.dataset.people.additions:
                added[addition].append(marker.name)
            for note in _about_own_weights(marker.dataset):
                if note.code not in said:
                    amiss[note.code].setdefault(marker.name, note)
        for notes in amiss.values():
            name, first = next(iter(notes.items()))
            figures = f". The figures are those of {name!r}" if len(notes) > 1 else ""
            self.notes.append(about(f"For {listing(notes)}{figures}", first))
        own = [
            each._replace(reason=f"{each.reason}; that was for {listing(names)} alone")
            for each, names in added.items()
        ]
        people = self.everybody.people
        people = replace(people, additions=(*people.additions, *own))
        self.everybody = replace(self.everybody, people=people)

    def _has_any_marker(self) -> Bools:
        """Whether each row was measured at all. Markers that the same people have then share one weight model."""
        found = np.zeros(len(self._frame), bool)
        for at in self._places:
            if found.all():
                break
            cells = self._cells[at]
            if cells.dtype == np.float64 and not self._reading.missing_in(cells.name):
                found |= cells.notna().to_numpy()
            else:
                table = Table(cells.to_frame(), self._reading, Provenance.of(self._attrs))
                column = table.column(cells.name)
                found |= ~column.absent[column.codes]
        return found

    def _dataset(
        self, left: str, frame: pd.DataFrame, options: DesignOptions, further: Further | None = None
    ) -> Dataset:
        frame.attrs = self._attrs
        formula = f"{left} ~ {self.right}"
        (dataset,) = from_table([formula], frame, options, self._reading, further=further)
        return dataset

    def markers(self) -> Iterator[Marker]:
        return iter(self._markers)

    def _read_markers(self) -> Iterator[Marker]:
        everyone = np.arange(len(self.everybody.x))
        for name, at in zip(self.names, self._places, strict=True):
            try:
                yield self._read(name, at, everyone)
            except InputError as error:
                yield Marker(name, None, everyone[:0], reason=str(error))

    def _is_plain(self, at: int) -> bool:
        """Whether a column holds floats of which neither the user nor the file says anything."""
        column, reading = self._cells[at], self._reading
        is_declared = (
            reading.missing_in(column.name)
            or reading.read_as
            or fold(column.name) in self._described
        )
        return column.dtype == np.float64 and not is_declared

    def _plain_values(self, at: int) -> Floats | None:
        """A column of ordinary numbers, of which there is nothing to say, needs none of the reading of cells."""
        if not self._is_plain(at):
            return None
        values = self._cells[at].to_numpy()[self._kept]
        is_varied = _is_ordinary(values) and np.ptp(self.everybody.design.analysed(values)) > 0
        return values if is_varied else None

    def _with_marker(self, name: str, left: str, values: Floats) -> Dataset:
        model = replace(self.everybody.model, formula=f"{left} ~ {self.right}", marker=name)
        return self.everybody.with_marker(model, values)

    def _read(self, name: str, at: int, everyone: Ints) -> Marker:
        if at in self._shared:
            raise InputError(
                f"{name!r} is a covariate, or says who is who. Remove it from the markers."
            )
        left = quote(tidy(self._frame.columns[at]))
        if (plain := self._plain_values(at)) is not None:
            return Marker(name, self._with_marker(name, left, plain), everyone)
        is_kept = np.zeros(len(self._frame), bool)
        is_kept[self._kept] = True
        table = Table(self._frame.iloc[:, [at]], self._reading, Provenance.of(self._attrs), is_kept)
        formula = parse(f"{left} ~ 1")
        values, coding = read_study(table, formula)
        is_readable = values.notna().to_numpy().all(axis=1)
        values = values.iloc[self._kept]
        is_missing = values.isna().to_numpy().any(axis=1)
        if is_missing.all():
            raise InputError(f"The marker {name!r} has no values among the people analysed.")
        if is_missing.any():
            own_columns = self._frame.iloc[
                :, [*(each for each in self._common if each != at), at]
            ].copy()
            own_columns.isetitem(-1, own_columns.iloc[:, -1].where(is_kept | is_readable))
            dataset = self._dataset(left, own_columns, self._used)
            for note in dataset.notes:
                if note.code == "possible_non_detects" and self._options.observed is None:
                    raise InputError(note)
            is_known = np.zeros(len(is_missing), bool)
            is_known[dataset.design.analysed(np.flatnonzero(~is_missing))] = True
            everyone = everyone[self.everybody.design.analysed(is_known)]
            if len(everyone) != len(dataset.x):
                raise InputError(
                    f"Most who have {name!r} differ from the rest in whether follow-up ended at the horizon. Choose a "
                    "horizon just before that time."
                )
        else:
            dataset = self._with_marker(name, left, marker_alone(formula, *settle(values, coding)))
        notes = list(table.notes)
        own = tuple(note for note in notes if note not in self.everybody.notes)
        if np.ptp(dataset.marker) == 0:
            return Marker(name, dataset, everyone, own, constant(name))
        return Marker(name, dataset, everyone, own)
