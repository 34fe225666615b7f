"""Refuse a score that its study cannot carry, or whose accuracy it cannot tell."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jcaroc.data.dataset import Dataset
from jcaroc.data.markers import constant
from jcaroc.data.ranked_names import shortlist_among
from jcaroc.data.score_markers import ScoreMarkers
from jcaroc.errors import InputError, count_of
from jcaroc.options import MAX_COLUMNS, check_whole
from jcaroc.roc.combination.pipeline import Select


def checked_select(select: Any) -> Select:
    if select is None:
        return None
    if isinstance(select, str) and select == "lasso":
        return "lasso"
    try:
        return check_whole("select", select, 1)
    except InputError:
        raise InputError(
            f'select (--select) must be the number of markers to keep, such as 5, or "lasso", and not {select!r}.'
        ) from None


def check_not_shortlisted(
    given: Sequence[Any], base: Sequence[Any], markers: ScoreMarkers, select: Select
) -> None:
    harm = "That choice would make every estimate too good, and mislead the test of added value."
    if found := shortlist_among(given, markers):
        room = max(_room_to_select(markers), 1)
        raise InputError(
            f"The markers are {found[0]:,} of the {found[1]:,} that were ranked on these same people. {harm} Give "
            f"all {found[1]:,}, and let each fold choose among them, with select={select or min(found[0], room)!r}."
        )
    if found := shortlist_among(base, markers):
        raise InputError(
            f"base has {found[0]:,} of the {found[1]:,} markers that were ranked on these same people. {harm} Name "
            "a base that was fixed beforehand, or leave base out."
        )


def _sizes(everybody: Dataset) -> dict[str, int]:
    """A score needs one of each for every coefficient."""
    census, clusters = everybody.people.census, everybody.description.clusters
    sizes = {"cases": census.n_cases, "controls": census.n_controls}
    if clusters is not None:
        sizes["clusters with cases"] = clusters.with_cases
        sizes["clusters with controls"] = clusters.with_controls
    return sizes


def room_for_markers(everybody: Dataset) -> int:
    return min(MAX_COLUMNS, *_sizes(everybody).values()) - len(everybody.model.terms)


def _room_to_select(markers: ScoreMarkers) -> int:
    return room_for_markers(markers.everybody) - len(markers.base)


def check_markers(markers: ScoreMarkers, select: Select) -> None:
    everybody, count = markers.everybody, len(markers.names)
    if select is not None:
        count = min(len(markers.base) + (1 if select == "lasso" else select), count)
    if count > room_for_markers(everybody):
        raise InputError(_too_many(markers, count, select))
    values, is_case = markers.analysed, everybody.design.is_case
    is_constant = np.ptp(values, axis=0) <= 1e-12 * np.abs(values).max(axis=0)
    for at in np.flatnonzero(is_constant):
        if select is None or at in markers.base:  # A constant candidate is just never chosen.
            raise InputError(f"{constant(markers.names[at])} Remove it.")
    spread_within = np.ptp(values[is_case], axis=0) + np.ptp(values[~is_case], axis=0)
    for at in np.flatnonzero(~is_constant & (spread_within == 0)):
        raise InputError(
            f"The marker {markers.names[at]!r} is the status under another name. Remove it."
        )


def _too_many(markers: ScoreMarkers, count: int, select: Select) -> str:
    everybody = markers.everybody
    n_terms = len(everybody.model.terms)
    columns = f"{count_of(count, 'marker')} and {count_of(n_terms, 'other coefficient')}"
    name, size = min(_sizes(everybody).items(), key=lambda each: each[1])
    cause = f"A score may have {MAX_COLUMNS} coefficients, and this one has {columns}."
    if size < MAX_COLUMNS:
        cause = (
            f"There are too few {name}: {size} for {columns}. A score needs at least {count + n_terms:,}, and many "
            "more to be of use."
        )
    if everybody.people.census.n_dropped:
        cause += f" {everybody.people.census.describe_dropped()}"
    room = _room_to_select(markers)
    if room < 1:
        return f"{cause} Use fewer {'base markers or ' * bool(markers.base)}covariates."
    if select is not None:
        return f"{cause} Give select= (--select) a number up to {room}."
    few = min(room, 5)
    return (
        f"{cause} To choose among the markers, and allow for that choice, use select={few} (--select {few}) or "
        'select="lasso".'
    )
