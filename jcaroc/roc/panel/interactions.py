"""Find the interactions that a panel's formula lacks.

One that drives both the status and the markers would make useless markers significant.
"""

from collections.abc import Iterable, Sequence
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np
from scipy import special

from jcaroc.arrays import Floats, Ints
from jcaroc.design.sizes import normal_scores
from jcaroc.roc.covariates.model_check import Covariate, Suspect, columns_for
from jcaroc.roc.covariates.score_tests import Tester, orthonormal
from jcaroc.roc.panel.status import fit_status
from jcaroc.roc.study import Study

_ALPHA = 0.01
_MOST_PAIRS = 100
_PEOPLE_A_TERM = 5


class Interactions(NamedTuple):
    products: Floats  # (people, columns), for the model of status
    of_status: list[tuple[Suspect, float]]  # those that plainly drive it, with their p-values


def find_interactions(
    everybody: Study, covariates: Sequence[Covariate], markers: Iterable[tuple[Ints, Floats]]
) -> Interactions:
    """The interactions that the status shows, or any marker. A marker comes as its rows and its values."""
    design, (x, _) = everybody.design, everybody.rows()
    products = np.empty((len(x), 0))
    pairs = list(islice(combinations(range(len(covariates)), 2), _MOST_PAIRS))
    if not pairs:
        return Interactions(products, [])
    status = fit_status(x, everybody.is_fitted, design, products)
    tester = Tester(design.everybody, design, x, status.contrast / design.weight)
    candidates = []
    for which in pairs:
        basis, is_new = orthonormal(tester.root * columns_for(covariates, which), tester.matrix)
        if is_new.any():
            candidates.append((Suspect(which, is_new), basis, tester.test(basis).p_value))
    if not candidates:
        return Interactions(products, [])
    in_markers = _least_p_values([basis for _, basis, _ in candidates], tester, markers)
    room = status.size / _PEOPLE_A_TERM - 2 * x.shape[1]
    of_status = []
    for at in np.argsort([p_value for *_, p_value in candidates]):
        suspect, basis, in_status = candidates[at]
        drives_marker = in_markers[at] < _ALPHA / len(candidates)
        if in_status < (0.05 if drives_marker else _ALPHA / len(candidates)):
            of_status.append((suspect, in_status))
        elif not drives_marker:
            continue
        if products.shape[1] + basis.shape[1] <= room:
            products = np.hstack([products, basis / tester.root * np.linalg.norm(tester.root)])
    return Interactions(products, of_status)


def _least_p_values(
    bases: Sequence[Floats], tester: Tester, markers: Iterable[tuple[Ints, Floats]]
) -> Floats:
    """For each basis, Bonferroni's p-value for its explaining some marker's ranks.

    It only chooses terms, and so may ignore clusters.
    """
    widths = np.array([each.shape[1] for each in bases])
    together, found = np.hstack(bases), []
    for rows, values in markers:
        is_whole = len(rows) == len(together)
        own = slice(None) if is_whole else rows
        matrix = tester.matrix[own]  # orthonormal, if it has all its rows
        scores = tester.root[own, 0] * normal_scores(values)[:, 0]
        scores -= matrix @ (scores @ matrix if is_whole else np.linalg.lstsq(matrix, scores)[0])
        explained = np.add.reduceat((scores @ together[own]) ** 2, np.cumsum(widths) - widths)
        found.append(special.chdtrc(widths, len(together) * explained / (scores @ scores + 1e-300)))
    return len(found) * np.min(found, axis=0)
