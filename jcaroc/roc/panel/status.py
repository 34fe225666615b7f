"""The model of status that a panel's tests share: each person's chance of their group, given the covariates."""

from typing import NamedTuple

import numpy as np
from scipy import special

from jcaroc.arrays import Bools, Floats
from jcaroc.design.study_design import StudyDesign
from jcaroc.roc.covariates.logistic import fit_logistic

_PEOPLE_A_TERM, _LARGEST_SQUARE = 5, 16.0


class StatusModel(NamedTuple):
    contrast: Floats  # each row's weight, times its group less the chance of that group
    basis: Floats  # of the model's columns, orthonormal under `share`
    share: Floats  # of the total weight
    size: float  # that of `people_in`

    def residuals(self, scores: Floats) -> Floats:
        """What the model's columns leave of each row of `scores`."""
        return np.asarray(scores - (scores * self.share) @ self.basis @ self.basis.T)

    def allowance(self, n_columns: int) -> float:
        """Scores and contrasts are both residuals, so a sum's standard error seems only this share of its size."""
        return float(np.sqrt(max(self.size - n_columns, 1) / max(self.size - 1, 1)))


def people_in(x: Floats, design: StudyDesign) -> float:
    """The effective number of people, for fitting slopes on these columns."""
    pairs = design.pairs(design.everybody)
    return pairs.effective_size(pairs.correlation(x))


def fit_status(x: Floats, is_fitted: Bools, design: StudyDesign, products: Floats) -> StatusModel:
    """A logistic fit gives the chance, and what it leaves is made exactly orthogonal to the columns.

    So a useless marker's statistic is centred if either that model holds, or the quantile's. `products` are
    further terms for it.
    """
    share = design.weight / design.weight.sum()
    size = people_in(x, design)
    matrix = _whitened(np.hstack([_with_squares(x, share, size), products]), share)
    trials, start = share * size, np.zeros((1, matrix.shape[1]))
    (coefficients,), _ = fit_logistic(matrix, trials, (trials * is_fitted)[None], start)
    left = is_fitted - special.expit(matrix @ coefficients)
    contrast = design.weight * (left - matrix @ ((share * left) @ matrix))
    return StatusModel(contrast, matrix, share, size)


def _with_squares(x: Floats, share: Floats, size: float) -> Floats:
    """A constant, the standardised columns, and their squares if there are people enough."""
    x = x[:, np.ptp(x, axis=0) > 0]
    x = x - share @ x
    x /= np.sqrt(share @ x**2)
    has_middle = ((x > x.min(axis=0)) & (x < x.max(axis=0))).any(axis=0)
    has_room = size >= _PEOPLE_A_TERM * (1 + x.shape[1] + has_middle.sum())
    squares = np.minimum(x[:, has_middle & has_room] ** 2, _LARGEST_SQUARE)
    return np.column_stack([np.ones(len(x)), x, squares])


def _whitened(columns: Floats, share: Floats) -> Floats:
    """A basis for the columns that is orthonormal under the shares."""
    _, lengths, turn = np.linalg.svd(columns * np.sqrt(share)[:, None], full_matrices=False)
    is_kept = lengths > 1e-8 * lengths[0]
    return np.asarray(columns @ (turn[is_kept].T / lengths[is_kept]))
