"""Give a formula the terms that its check calls for, one suspect at a time."""

from collections.abc import Sequence

import numpy as np

from jcaroc.arrays import Floats, Ints
from jcaroc.data.additions import Addition
from jcaroc.data.dataset import Dataset
from jcaroc.data.right_sides import with_right_side
from jcaroc.errors import InputError, SolverError
from jcaroc.model.examination import CLEAR, HINT, Examination
from jcaroc.model.remedies import remedies_for
from jcaroc.report.wording import p_equals
from jcaroc.roc.covariates.misfit import can_bear, signs_of_misfit
from jcaroc.roc.covariates.model_check import Suspect

_MOST_STEPS = 6
_MARKERS_EXAMINED = 3


def adapted(given: Examination, n_checks: int = 1) -> Examination:
    """The model as it is, unless it clearly fails its check, which may be one of several in a study."""
    if not given.fails(CLEAR / n_checks):
        return given
    # A model that is known to be wrong needs less evidence for each further term.
    current, mended = given, set[tuple[str, ...]]()
    while len(mended) < _MOST_STEPS and current.fails(HINT):
        for suspect in current.check.culprits:
            names = current.suspects.columns(suspect)
            if names not in mended and (richer := with_remedy(current, suspect)):
                break
        else:
            break
        mended.add(names)
        current = richer
    return current


def with_remedy(given: Examination, suspect: Suspect) -> Examination | None:
    """The simplest remedy that richer ones do not clearly better. None if the sample can bear no remedy."""
    remedies = remedies_for(suspect, given.suspects, given.covariates)
    found = None
    for at, remedy in enumerate(remedies):
        addition = Addition("formula", remedy.terms, _reason(given, suspect))
        try:
            richer = given.of_dataset(with_right_side(given.dataset, remedy.right, [addition]))
        except InputError:  # collinear terms, or a category that only the counted group has
            continue
        if not can_bear(richer.study, given.study):
            continue
        found = richer
        others = [each.columns for each in remedies[at + 1 :] if each.columns is not None]
        if all(richer.checker.p_value(columns) >= HINT / len(others) for columns in others):
            break
    return found


def _reason(given: Examination, suspect: Suspect) -> str:
    name = given.suspects.name(suspect, given.dataset.labels)
    article = "an" if name.startswith("interaction") else "a"
    return f"the model check found {article} {name} ({p_equals(given.check.overall.p_value)})"


def for_markers(everybody: Examination, markers: Sequence[tuple[Ints, Dataset]]) -> Dataset:
    """Decide once for a panel. A marker comes as its rows among everybody's, and its data set.

    Returns everybody's data set, with the terms that the worst served markers call for.
    """
    shared = everybody.dataset
    if not everybody.covariates.names or not markers:
        return shared
    values: list[tuple[Ints, Floats]] = [(rows, each.marker) for rows, each in markers]
    signs = signs_of_misfit(everybody.study, everybody.suspects.arrays, values)
    for at in np.argsort(-signs, kind="stable")[:_MARKERS_EXAMINED]:
        try:
            own = with_right_side(markers[at][1], shared.model.right, shared.model.additions)
            model = adapted(everybody.of_dataset(own), len(markers)).dataset.model
            new = model.additions[len(shared.model.additions) :]
            named = [each._replace(reason=f"{each.reason} in {model.marker}") for each in new]
            richer = with_right_side(shared, model.right, named)
            shared = everybody.of_dataset(richer).dataset
        except (InputError, SolverError):  # such a marker gets its reason later
            continue
    return shared
