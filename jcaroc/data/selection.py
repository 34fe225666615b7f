"""Decide who is analysed: rows that lack a value are dropped, or weights stand for them where that matters."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats, effective_size
from jcaroc.data.additions import Addition
from jcaroc.data.cells.column import Table
from jcaroc.data.coding import Coding
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.enrolment import Eligible, Enrolment
from jcaroc.data.formula.parse import Formula
from jcaroc.data.loss_terms import lacks_any
from jcaroc.data.missingness import Missingness
from jcaroc.data.names import fold, quote
from jcaroc.data.non_detects import Blanks, judge_blanks
from jcaroc.data.people import People
from jcaroc.data.weight_candidates import Candidate, columns_of, computed_marker, in_words
from jcaroc.design.logistic import LogisticModel
from jcaroc.design.observation import ObservationWeights, advice_for, advice_to_restrict
from jcaroc.design.observation_tests import FEWEST_INCOMPLETE, Needed, terms_needed
from jcaroc.design.outcome import KnownStatus
from jcaroc.errors import InputError, listing, naming
from jcaroc.warn import QUIET, Caution

_MOST_GROUPS = 50  # that are checked
_LEAST_SIZE_LEFT = 0.05  # by added weights, as a share of a group's effective size


class Read(NamedTuple):
    """A formula's columns, in all the table's rows."""

    formula: Formula
    values: pd.DataFrame
    coding: Coding


# Gives the markers of a panel or of a score, which a weight model may need as it may those of a formula.
Further: TypeAlias = Callable[[Sequence[Read]], Iterable[Candidate]]


def select_people(
    table: Table,
    options: DesignOptions,
    eligible: Eligible,
    read: Sequence[Read],
    further: Further | None = None,
) -> tuple[People, Bools]:
    """Build the design, and find which rows of the table are complete. The cautions go to the table's notes."""
    selection = _Selection(table, options, eligible, read, further)
    return selection.people(), selection.as_given.is_complete


class _Selection:
    def __init__(
        self,
        table: Table,
        options: DesignOptions,
        eligible: Eligible,
        read: Sequence[Read],
        further: Further | None,
    ) -> None:
        self._table, self._options, self._eligible = table, options, eligible
        self._read, self._further = read, further
        self._columns = {str(name): each for one in read for name, each in one.values.items()}
        self.as_given = Enrolment(table, options, eligible, self._columns)

    def people(self) -> People:
        blanks = self._blanks()
        if self._options.observed is not None:
            people, notes = self._with_given_weights(blanks)
        else:
            people, notes = self._without_given_weights(blanks)
        self._table.notes += notes
        return people

    def _people_of(self, enrolment: Enrolment) -> People:
        people = enrolment.people()
        if self._options.time is None:
            return people
        own = (each.among(enrolment.is_enrolled) for each in self._candidates)
        return replace(people, candidates=[each for each in own if each.is_known.all()])

    # What the data show.

    @cached_property
    def _candidates(self) -> list[Candidate]:
        found = [each for one in self._read for each in columns_of(*one)]
        if self._further is None:
            found += [each for one in self._read for each in computed_marker(*one)]
        else:
            found += self._further(self._read)
        return list({each.name: each for each in found}.values())

    @cached_property
    def _status(self) -> Candidate:
        name = self._options.status
        return Candidate(quote(name), [name], self.as_given.status_values, is_status=True)

    @cached_property
    def _missingness(self) -> Missingness | None:
        """None if too few rows lack a value, or nothing in the formulas predicts which."""
        enrolment, rows = self.as_given, self.as_given.is_modelled
        if enrolment.counts @ (rows & ~enrolment.has_values) < FEWEST_INCOMPLETE:
            return None
        x, used = np.empty((rows.sum(), 0)), set[str]()
        if (observation := enrolment.observation) is not None:
            x, used = observation.x, set(map(fold, observation.names))
        # A panel's marker with gaps must not cost the other markers any rows.
        own = (each.among(rows) for each in (self._status, *self._candidates))
        candidates = [
            each
            for each in own
            if each.is_known.all() or each.is_status or set(each.columns) <= self._columns.keys()
        ]
        sampling, is_complete = enrolment.sampling.among(rows), enrolment.has_values[rows]
        found = Missingness(sampling, is_complete, x, used, candidates).or_with_fewer_rows()
        return found if found.suspects else None

    def _blanks(self) -> Blanks | None:
        """The verdict on the first marker whose blanks are results, or else on the first whose blanks may be."""
        found = list(filter(None, self._each_markers_blanks()))
        return max(found, key=lambda each: each.are_results, default=None)

    def _each_markers_blanks(self) -> Iterator[Blanks | None]:
        enrolment, status = self.as_given, self._eligible.status
        rows = enrolment.is_modelled & (status.is_case | status.is_control)
        for one in self._read:
            for each in columns_of(*one):
                n_lacking = enrolment.counts @ (rows & ~each.is_known)
                if n_lacking >= FEWEST_INCOMPLETE and each.is_marker and each.is_quantity:
                    (name,) = each.columns
                    others = [other for other in enrolment.columns_with_gaps if other != name]
                    column, values = self._table.column(name), each.values.to_numpy()
                    yield judge_blanks(
                        column, values, status.is_case, enrolment.counts, rows, others
                    )

    def _needed_of_any_column(self, found: Missingness | None) -> Needed:
        """What the warning names may come from the table's other columns too."""
        enrolment, rows = self.as_given, self.as_given.is_modelled
        is_complete = enrolment.has_values[rows]
        if QUIET.get() or enrolment.counts[rows] @ ~is_complete < FEWEST_INCOMPLETE:
            return Needed([])
        known = enrolment.known_columns(rows)
        if found is None:
            tested = {each.name for each in (self._status, *self._candidates)}
            known = [each for each in known if each.term not in tested]
        enrolled, x = enrolment.sampling.among(rows).frame(None).enrolled, np.empty((rows.sum(), 0))
        return terms_needed(LogisticModel(enrolled, x, is_complete, is_complete), x, known)

    # What is done about it.

    def _with_given_weights(self, blanks: Blanks | None) -> tuple[People, list[Caution]]:
        people = self._people_of(self.as_given)
        found = self._missingness if self._options.adapt else None
        if found is not None and found.terms:
            try:
                people = self._weighted(found)
            except InputError as error:
                if any(each.is_marker or each.is_status for each in found.suspects):
                    raise self._refusal(found, error) from None
        notes = self._about_dropped(people)
        if blanks is not None and blanks.are_results:
            notes.append(Caution("possible_non_detects", blanks.text))
        return people, notes

    def _without_given_weights(self, blanks: Blanks | None) -> tuple[People, list[Caution]]:
        if blanks is not None and blanks.are_results:
            raise InputError(blanks.text)
        hint = "" if blanks is None else blanks.text
        try:
            people = replace(self._people_of(self.as_given), about_blanks=hint)
        except InputError as error:
            raise InputError(_joined(str(error), hint)) from None
        found = self._missingness
        if found is not None and found.weights_stand_for_it:
            text = (
                f"The weights {self._options.weights!r} seem to stand for those rows already. If they do not, use "
                f"{advice_for(found.terms or [each.term for each in found.suspects])}."
            )
            return people, self._about_dropped(people, text)
        if found is None or not self._options.adapt:
            return self._left_as_it_is(people, found)
        if self._biases_only_the_prevalence(people, found):
            return self._with_everybodys_prevalence(people, found)
        return self._weighted_if_possible(people, found)

    def _left_as_it_is(
        self, people: People, found: Missingness | None
    ) -> tuple[People, list[Caution]]:
        needed = self._needed_of_any_column(found)
        causes, terms = needed.terms, needed.terms
        if found is not None and not QUIET.get():
            names = [each.name for each in found.suspects]
            if set(causes) <= set(names) and not needed.measurable:
                causes, terms = names, found.terms or names
        if not causes:
            return people, self._about_dropped(people)
        remedy = (
            f"To weight the complete rows, use {advice_for(terms, needed.measurable)}. If their chances are known, "
            "give one over those as weights= (--weights)."
        )
        return self._with_warning(people, causes, remedy)

    def _with_warning(
        self, people: People, causes: Sequence[str], remedy: str
    ) -> tuple[People, list[Caution]]:
        text = _joined(
            people.census.describe_dropped(),
            f"Who was dropped depends on {listing(causes)}, so the estimates may be biased.",
            people.about_blanks,
            remedy,
        )
        people = replace(people, drops_by_outcome=self._status.name in causes)
        return people, [Caution("dropped_depends", text)]

    def _biases_only_the_prevalence(self, people: People, found: Missingness) -> bool:
        """Weights that are alike within each group change no sensitivity or specificity.

        A simple sample keeps its exact methods without them. Other designs lose nothing by them.
        """
        rows = self.as_given.is_modelled
        is_simple = people.design.allows("simple sample") and self._options.by is None
        if not is_simple or any(each[rows].any() for each in self._eligible.subset.gaps.values()):
            return False
        return found.is_by_status_alone(self._eligible.status.is_case[rows])

    def _with_everybodys_prevalence(
        self, people: People, found: Missingness
    ) -> tuple[People, list[Caution]]:
        status, outcome = self._eligible.status, people.design.outcome
        assert isinstance(outcome, KnownStatus)
        counts = self.as_given.counts * self.as_given.is_modelled
        sizes = int(counts @ status.is_case), int(counts @ status.is_control)
        design = replace(people.design, outcome=replace(outcome, sizes_before_dropping=sizes))
        people = replace(people, design=design)
        if set(self._needed_of_any_column(found).terms) - {self._status.name}:
            return self._left_as_it_is(people, found)
        text = (
            "Cases and controls differ in how often they lack a value. If those who have it were chosen at random "
            'within each group, the estimates stand, and prevalence="sample" counts the dropped rows too.'
        )
        return people, self._about_dropped(people, text)

    def _weighted_if_possible(
        self, dropped: People, found: Missingness
    ) -> tuple[People, list[Caution]]:
        causes = [each.name for each in found.suspects]
        is_by_marker = any(each.is_marker for each in found.suspects)
        if not found.terms:
            return self._left_as_it_is(dropped, found)
        try:
            people = replace(self._weighted(found), about_blanks=dropped.about_blanks)
            if people.group is not None and not is_by_marker:
                _check_groups(people)
        except InputError as error:
            if is_by_marker and not found.is_by_eligibility:
                raise self._refusal(found, error) from None
            return self._with_warning(dropped, causes, f"Weights cannot mend that: {error}")
        weights = people.design.estimated_weights[-1]
        assert isinstance(weights, ObservationWeights)
        if is_by_marker:
            self._check_has_chance(found)
            self._check_weights(found, dropped, people)
        # Thresholds are given the covariates, so dropping by those alone does less harm than these faults would.
        if not is_by_marker and self._status.name not in causes:
            if weights.has_tiny_chances:
                remedy = (
                    "Some had next to no chance, so no weights were used. The results hold for people like those "
                    "analysed."
                )
                return self._with_warning(dropped, causes, remedy)
            if self._would_hide_loss(dropped, people):
                remedy = (
                    "The model of loss needs a column that those rows lack, so no weights stand for them. The results "
                    "hold for people like those analysed."
                )
                return self._with_warning(dropped, causes, remedy)
        return people, self._about_weighted(dropped, people, weights)

    def _check_has_chance(self, found: Missingness) -> None:
        """Another column may show that a blank means "does not apply", as a stage does without cancer."""
        needed = self._needed_of_any_column(found)
        if needed.measurable and not set(needed.terms) <= {each.name for each in self._candidates}:
            text = (
                f"But {listing(needed.terms)} shows that some people had no chance of complete data, so no weights can "
                f"stand for them. Leave them out with {advice_to_restrict(needed.measurable)}."
            )
            raise self._refusal(found, InputError(text))

    def _check_weights(self, found: Missingness, dropped: People, weighted: People) -> None:
        if min(_group_sizes(weighted) / _group_sizes(dropped)) < _LEAST_SIZE_LEFT:
            text = (
                f"Weights would rest on a few people, with up to {weighted.design.largest_weight:,.0f} for one. If a "
                'blank means "does not apply", leave those rows out with subset= (--subset). To weight them even so, '
                f"use {advice_for(found.terms)}."
            )
            raise self._refusal(found, InputError(text))

    def _would_hide_loss(self, dropped: People, weighted: People) -> bool:
        usable = {each.name for each in weighted.candidates}
        lost = [each for each in dropped.candidates if each.name not in usable]
        return bool(lost) and lacks_any(dropped.design, lost, len(dropped.candidates))

    def _weighted(self, found: Missingness) -> People:
        """The study with the terms that were found. It raises an `InputError` if they cannot be fitted."""
        given = self.as_given.observation
        texts = [given.text, *found.terms] if given is not None and given.names else found.terms
        options = replace(self._options, observed=" + ".join(texts))
        table, before = self._table, self._table.analysed
        table.analysed = self._eligible.analysed(options)
        try:
            people = self._people_of(Enrolment(table, options, self._eligible, self._columns))
            people.check()
        finally:
            table.analysed = before
        reason = f"who had complete data depended on {in_words(found.suspects)} (p < 0.002)"
        return replace(people, additions=(Addition("observed", " + ".join(found.terms), reason),))

    # What the user is told.

    def _refusal(self, found: Missingness, error: InputError) -> InputError:
        return InputError(
            f"Who has complete data depends on {listing(each.name for each in found.suspects)}, so the complete rows "
            f"are no fair sample. {error} To analyse the study as it was specified, use adapt=False (--as-specified)."
        )

    def _about_dropped(self, people: People, text: str = "") -> list[Caution]:
        if not people.census.n_dropped or self.as_given.drops_only_zero_weights:
            return []
        text = _joined(people.census.describe_dropped(), text, people.about_blanks)
        return [Caution("rows_dropped", text)]

    def _about_weighted(
        self, dropped: People, people: People, weights: ObservationWeights
    ) -> list[Caution]:
        """One cause gives one warning, so this gives way to any that the weights have of their own."""
        if QUIET.get():
            return []
        has_own = self._options.by is None and any(
            [*weights.cautions(), *weights.about_omitted([])]
        )
        if has_own and not people.about_blanks and not people.census.n_dropped:
            return []
        assert people.options is not None
        text = (
            f"Weights from a model on {people.options.observed} stand for {people.census.n_incomplete:,} of them"
            f"{'' if self._options.time is None else ' who were not lost'}, which is right if nothing else decided "
            "who has complete data."
        )
        if self._options.weights is not None:
            text += f" If {self._options.weights!r} already allows for that, use adapt=False (--as-specified)."
        account = dropped.census.describe_dropped(fate=("lacks a value", "lack a value"))
        return [Caution("rows_dropped", _joined(account, text, people.about_blanks))]


def _group_sizes(people: People) -> Floats:
    """Kish's numbers of the cases and of the controls. Without any, it is one."""
    design = people.design
    groups = design.members(design.is_case), design.members(~design.is_case)
    return np.array(
        [effective_size(each.weight, each.people) if len(each.unit) else 1 for each in groups]
    )


def _check_groups(people: People) -> None:
    """Each group of `by` gets weights of its own."""
    for label, rows in islice(people.groups(), _MOST_GROUPS):
        with naming(f"In the group {label!r}"):
            _ = people.design.subset(rows).estimated_weights


def _joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))
