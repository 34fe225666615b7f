"""Label how rules did on a validation cohort."""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools
from jcaroc.data.people import People
from jcaroc.errors import InputError
from jcaroc.model import record
from jcaroc.options import Prevalence, check_prevalence
from jcaroc.roc.compare.differences import Difference
from jcaroc.roc.inference.proportions import (
    FEWEST_DISCORDANT,
    paired_difference,
    survey_proportion,
)
from jcaroc.roc.rules.calls import Calls
from jcaroc.roc.rules.predictive import predictive_of_calls, prevalence_of
from jcaroc.warn import Caution, Cautions, about

_COLUMNS = ["measure", "estimate", "se", "lower", "upper", "n"]
# Shares on which rules are compared: whether each is of the cases, and whom it counts.
_Measures = dict[str, tuple[bool, Callable[[Calls], Bools]]]
_MEASURES: _Measures = {
    "sensitivity": (True, lambda calls: calls.is_suspect),
    "specificity": (False, lambda calls: ~calls.is_positive),
}
# A grey zone has two thresholds, and each is compared by itself.
_MEASURES_OF_GREY: _Measures = {
    "rule_out_sensitivity": (True, lambda calls: calls.is_suspect),
    "rule_out_specificity": (False, lambda calls: ~calls.is_suspect),
    "rule_in_sensitivity": (True, lambda calls: calls.is_positive),
    "rule_in_specificity": (False, lambda calls: ~calls.is_positive),
    "grey_cases": (True, lambda calls: calls.is_suspect & ~calls.is_positive),
    "grey_controls": (False, lambda calls: calls.is_suspect & ~calls.is_positive),
}


def evaluation(
    calls: Calls,
    people: People,
    about_data: Sequence[Caution],
    prevalence: Prevalence | None,
    confidence: float,
) -> pd.DataFrame:
    """The table, with its record. The `calls` are those of the complete rows."""
    design = people.design
    notes = Cautions([*about_data, *design.about_calls(design.analysed(calls.is_suspect))])
    if people.group is None:
        table = pd.DataFrame(_rows(calls, people, prevalence, confidence), columns=_COLUMNS)
        table = table.set_axis(table.measure.tolist())
    else:
        table = _in_groups(calls, people, prevalence, confidence, notes)
    facts = {} if prevalence is None else record.of_prior(check_prevalence(prevalence), design)
    return record.recorded(table, people, notes, record.of_proportions(design, confidence, **facts))


def _in_groups(
    calls: Calls, people: People, prevalence: Prevalence | None, confidence: float, notes: Cautions
) -> pd.DataFrame:
    """The groups' cautions are added to `notes`."""
    assert people.options is not None
    rows: list[tuple[Any, ...]] = []
    for label, own in people.groups():
        where = f"Where {people.options.by} is {label!r}"
        try:
            theirs = people.among(own)
            found = list(
                _rows(calls.among(people.design.complete(own)), theirs, prevalence, confidence)
            )
        except InputError as error:
            measures = (row[0] for row in _rows(calls, people, prevalence, confidence))
            rows += [(label, name, *[np.nan] * 4, 0) for name in measures]
            notes.add("group_not_analysed", f"{where}: {error} Its measures are blank.")
            continue
        notes += (about(where, each) for each in theirs.design.about_weights())
        rows += [(label, *row) for row in found]
        if not (theirs.census.n_cases and theirs.census.n_controls):
            lacking = "controls" if theirs.census.n_cases else "cases"
            notes.add(
                "group_lacks_status",
                f"{where} there are no {lacking}, so some measures are blank.",
            )
    name = ("given_" if people.options.by in _COLUMNS else "") + str(people.options.by)
    table = pd.DataFrame(rows, columns=[name, *_COLUMNS])
    return table.set_axis(pd.MultiIndex.from_tuples([row[:2] for row in rows]))


def _rows(
    calls: Calls, people: People, prevalence: Prevalence | None, confidence: float
) -> Iterator[tuple[Any, ...]]:
    design = people.design
    is_suspect, is_positive, margins, has_grey_zone = calls.among(design.is_analysed)
    is_case = design.is_case
    sizes = people.census.n_cases, people.census.n_controls
    groups = {"cases": is_case, "controls": ~is_case}

    def share_row(name: str, hit: Bools, rows: Bools) -> tuple[Any, ...]:
        if not rows.any():
            return name, *[np.nan] * 4, 0
        found = survey_proportion(hit[rows], design.members(rows), design, margins[rows])
        estimate, lower, upper = found.exact(confidence)
        return name, estimate, found.se, lower, upper, int(design.counts[rows].sum())

    yield share_row("sensitivity", is_suspect, is_case)
    yield share_row("specificity", ~is_positive, ~is_case)
    if has_grey_zone:
        yield from (
            share_row(f"grey_{name}", is_suspect & ~is_positive, rows)
            for name, rows in groups.items()
        )
    for count in design.tally:
        yield count.measure, count.value, *[np.nan] * 3, count.out_of
    if prevalence is None:
        return
    given = check_prevalence(prevalence)
    measures = []  # for ruling out, and for ruling in
    if all(sizes):
        prior = prevalence_of(given, design, confidence)
        measures = [
            predictive_of_calls(each, margins, design, prior, confidence)
            for each in (is_suspect, is_positive)
        ]
    for name, at in {"ppv": -1, "npv": 0, "lr_positive": -1, "lr_negative": 0}.items():
        estimate, *limits = measures[at][name] if measures else [np.nan] * 3
        if given is None and not measures and name in ("ppv", "npv"):
            # With one group alone there is no likelihood ratio, but those with each call can be counted.
            called = is_positive if name == "ppv" else ~is_suspect
            _, estimate, _, *limits, _ = share_row(name, is_case == (name == "ppv"), called)
        yield name, estimate, np.nan, *limits, sum(sizes)
    for name, (rows, size) in {
        "true_positive": (is_case & is_positive, sizes[0]),
        "false_negative": (is_case & ~is_suspect, sizes[0]),
        "false_positive": (~is_case & is_positive, sizes[1]),
        "true_negative": (~is_case & ~is_suspect, sizes[1]),
    }.items():
        yield name, design.counts[rows].sum(), *[np.nan] * 3, size


def differences(
    calls: Sequence[Calls],
    people: People,
    about_data: Sequence[Caution],
    confidence: float,
) -> pd.DataFrame:
    """Each later rule minus the first."""
    design, notes = people.design, Cautions(about_data)
    calls = [each.among(design.is_analysed) for each in calls]
    has_grey = any(each.has_grey_zone for each in calls)
    measures = _MEASURES_OF_GREY if has_grey else _MEASURES
    rows = []
    for later, (measure, (of_cases, counts)) in product(range(1, len(calls)), measures.items()):
        own = design.is_case == of_cases
        members = design.members(own)
        first, second = counts(calls[0])[own], counts(calls[later])[own]
        shares = (np.average(each, weights=members.weight) for each in (second, first))
        found = paired_difference(first, second, calls[0].margin[own], members, design, confidence)
        rows.append((later, measure, *shares, *found, int(members.people.sum())))
        discordant = members.people @ (first != second)
        if measure in _MEASURES and 0 < discordant < FEWEST_DISCORDANT:
            pair = "the two rules" if len(calls) == 2 else f"rule {later} and the first"
            notes.add(
                "few_discordant",
                f"For {measure}, {pair} disagree on only {discordant:.0f} people, which is "
                "too few to show a difference at 5%.",
            )
    columns = ["rule", "measure", "estimate", "reference", *Difference._fields, "n"]
    test = "mcnemar" if design.allows("simple sample") else "wald"
    method = record.of_proportions(design, confidence, test=test) | {"interval": "adjusted wald"}
    return record.recorded(pd.DataFrame(rows, columns=columns), people, notes, method)
