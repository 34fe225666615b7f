"""Decide once which terms a panel's formula lacks, and give them to all its markers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from jcaroc.arrays import Floats
from jcaroc.data.additions import Addition
from jcaroc.data.dataset import Dataset
from jcaroc.data.markers import Marker
from jcaroc.data.right_sides import with_right_side
from jcaroc.errors import InputError
from jcaroc.model.adaptation import for_markers
from jcaroc.model.examination import Examination
from jcaroc.model.solving import Solution, solve
from jcaroc.report.wording import p_equals
from jcaroc.roc.covariates.misfit import can_bear
from jcaroc.roc.panel.interactions import find_interactions
from jcaroc.warn import Caution


class PanelModel(NamedTuple):
    everybody: Solution
    markers: list[Marker]
    products: Floats  # further terms for the model of status
    cautions: list[Caution]


def panel_model(everybody: Solution, markers: list[Marker], adapt: bool) -> PanelModel:
    """Without `adapt` the formula stays, and cautions name what it lacks."""
    given = everybody.examination
    usable = [(each.rows, each.dataset) for each in markers if each.dataset and not each.reason]
    values = [(rows, each.marker) for rows, each in usable]
    products, of_status = find_interactions(given.study, given.suspects.arrays, values)

    current, lacking = given, []
    for suspect, p_value in of_status:
        name = given.suspects.name(suspect, given.dataset.labels)
        reason = f"the status depends on the {name} ({p_equals(p_value)})"
        addition = Addition("formula", " + ".join(given.suspects.terms([suspect])), reason)
        richer = _with_addition(current, addition)
        if richer is None or not adapt:
            lacking.append(addition)
        current = richer or current

    adapted = for_markers(current, usable)
    cautions = list(_about_status(lacking, given.dataset.model.right, adapt))
    if not adapt:
        cautions += _about_check(adapted, current.dataset)
    if not adapt or adapted is given.dataset:
        return PanelModel(everybody, markers, products, cautions)
    markers = [_with_terms(each, adapted) for each in markers]
    return PanelModel(solve(adapted, everybody.orientation), markers, products, cautions)


def _with_addition(given: Examination, addition: Addition) -> Examination | None:
    """None if the sample cannot bear it."""
    right = f"{given.dataset.model.right} + {addition.terms}"
    try:
        richer = given.of_dataset(with_right_side(given.dataset, right, [addition]))
    except InputError:
        return None
    return richer if can_bear(richer.study, given.study) else None


def _with_terms(marker: Marker, everybody: Dataset) -> Marker:
    if marker.dataset is None or marker.reason:
        return marker
    own, shared = marker.dataset.model, everybody.model
    if marker.dataset.people is everybody.people:  # and so has the same model matrix
        model = replace(shared, formula=f"{own.parsed.left} ~ {shared.right}", marker=own.marker)
        return marker._replace(dataset=everybody.with_marker(model, marker.dataset.complete.marker))
    try:
        dataset = with_right_side(marker.dataset, shared.right, shared.additions)
    except InputError as error:
        return marker._replace(reason=str(error))
    return marker._replace(dataset=dataset)


def _about_status(lacking: Sequence[Addition], right: str, adapt: bool) -> Iterator[Caution]:
    if not lacking:
        return
    remedy = f"Use the covariates {' + '.join([right, *(each.terms for each in lacking)])}"
    if adapt:
        remedy = "The sample is too small for it: merge rare categories, or go by the p-values."
    yield Caution(
        "status_has_interaction",
        f"The formula lacks a term, since {' and '.join(each.reason for each in lacking)}. The p-values allow "
        f"for that, but a useless marker that shares it gets an estimate better than chance. {remedy}",
    )


def _about_check(adapted: Dataset, checked: Dataset) -> Iterator[Caution]:
    if found := adapted.model.additions[len(checked.model.additions) :]:
        yield Caution(
            "model_fails_check",
            f"The panel's limits may miss the truth, since {' and '.join(each.reason for each in found)}. "
            f"Use the covariates {adapted.model.right}",
        )
