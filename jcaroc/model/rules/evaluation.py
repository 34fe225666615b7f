"""Label how rules did on a validation cohort."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools
from jcaroc.data.people import People
from jcaroc.errors import naming
from jcaroc.options import Prevalence, check_prevalence
from jcaroc.roc.compare.differences import Difference
from jcaroc.roc.inference.proportions import (
    FEWEST_DISCORDANT,
    paired_difference,
    rests_on_few_clusters,
    survey_proportion,
)
from jcaroc.roc.rules.predictive import predictive_of_calls, prevalence_of
from jcaroc.warn import Caution, Cautions

_COLUMNS = ["measure", "estimate", "se", "lower", "upper", "n"]


def evaluation(
    outcomes: Sequence[Bools], people: People, prevalence: Prevalence | None, confidence: float
) -> tuple[pd.DataFrame, list[Caution]]:
    """The table and its cautions. `outcomes` are who is not ruled out, and last who is ruled in."""
    if people.group is None:
        known = people.at_horizon()
        table = pd.DataFrame(_rows(outcomes, known, prevalence, confidence), columns=_COLUMNS)
        return table.set_axis(table.measure.tolist()), _about_clusters(outcomes, known)
    assert people.design_options is not None
    rows, notes = [], Cautions(_about_clusters(outcomes, people.at_horizon()))
    for label, own in people.groups():
        with naming(f"Where {people.design_options.by} is {label!r}"):
            theirs = people.among(own).at_horizon()
        found = _rows([each[own] for each in outcomes], theirs, prevalence, confidence)
        rows += [(label, *row) for row in found]
        if not (theirs.census.n_cases and theirs.census.n_controls):
            lacking = "controls" if theirs.census.n_cases else "cases"
            notes.add(
                "group_lacks_status",
                f"Where {people.design_options.by} is {label!r} there are no {lacking}, so some measures are blank.",
            )
    name = ("given_" if people.design_options.by in _COLUMNS else "") + str(
        people.design_options.by
    )
    table = pd.DataFrame(rows, columns=[name, *_COLUMNS])
    return table.set_axis(pd.MultiIndex.from_tuples([row[:2] for row in rows])), notes


def _about_clusters(outcomes: Sequence[Bools], people: People) -> list[Caution]:
    sampling, calls = people.sampling, outcomes[0][people.known]
    groups = people.is_case, ~people.is_case
    if not any(
        rests_on_few_clusters(calls[rows], sampling.members(rows), sampling) for rows in groups
    ):
        return []
    text = (
        "The clusters are few, and the rule may do very differently in each. In such studies 95% limits covered "
        "about 90% of the time. Report each centre too, with by= (--by)."
    )
    return [Caution("few_clusters", text)]


def _rows(
    outcomes: Sequence[Bools], people: People, prevalence: Prevalence | None, confidence: float
) -> Iterator[tuple[Any, ...]]:
    sampling = people.sampling
    outcomes = [each[people.known] for each in outcomes]
    is_suspect, is_positive = outcomes[0], outcomes[-1]
    is_case = people.is_case
    sizes = people.census.n_cases, people.census.n_controls
    groups = {"cases": is_case, "controls": ~is_case}

    def share_row(name: str, hit: Bools, rows: Bools) -> tuple[Any, ...]:
        if not rows.any():
            return name, *[np.nan] * 4, 0
        found = survey_proportion(hit[rows], sampling.members(rows), sampling)
        estimate, lower, upper = found.exact(confidence)
        return name, estimate, found.se, lower, upper, int(people.counts[rows].sum())

    yield share_row("sensitivity", is_suspect, is_case)
    yield share_row("specificity", ~is_positive, ~is_case)
    if len(outcomes) > 1:
        yield from (
            share_row(f"grey_{name}", is_suspect & ~is_positive, rows)
            for name, rows in groups.items()
        )
    if sampling.dropout is not None:
        census = people.census
        everybody = sum(sizes) + census.n_lost
        yield "competing_events", census.n_competing, *[np.nan] * 3, sizes[1]
        yield "lost_to_follow_up", census.n_lost, *[np.nan] * 3, everybody
        yield "largest_weight", people.largest_weight, *[np.nan] * 3, sum(sizes)
    if prevalence is None:
        return
    given = check_prevalence(prevalence)
    measures = []  # for each array of outcomes
    if all(sizes):
        prior = prevalence_of(given, sampling, confidence)
        measures = [predictive_of_calls(each, sampling, prior, confidence) for each in outcomes]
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
        yield name, people.counts[rows].sum(), *[np.nan] * 3, size


def differences(
    outcomes: Sequence[Sequence[Bools]], people: People, confidence: float
) -> tuple[pd.DataFrame, list[Caution]]:
    people = people.at_horizon()
    sampling, notes = people.sampling, Cautions()
    outcomes = [[each[people.known] for each in own] for own in outcomes]
    correct = [np.where(people.is_case, each[0], ~each[-1]) for each in outcomes]
    rows = []
    for later in range(1, len(correct)):
        for measure, own in (("sensitivity", people.is_case), ("specificity", ~people.is_case)):
            members = sampling.members(own)
            first, second = correct[0][own], correct[later][own]
            shares = (np.average(each, weights=members.weight) for each in (second, first))
            found = paired_difference(first, second, members, sampling, confidence)
            rows.append((later, measure, *shares, *found, int(members.people.sum())))
            pair = "the two rules" if len(correct) == 2 else f"rule {later} and the first"
            if 0 < (discordant := members.people @ (first != second)) < FEWEST_DISCORDANT:
                notes.add(
                    "few_discordant",
                    f"For {measure}, {pair} disagree on only {discordant:.0f} people, which is "
                    "too few to show a difference at 5%.",
                )
    columns = ["rule", "measure", "estimate", "reference", *Difference._fields, "n"]
    return pd.DataFrame(rows, columns=columns), notes
