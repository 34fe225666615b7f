"""The test that new markers say nothing of the status, given the old ones and the covariates."""

import numpy as np

from jcaroc.arrays import Floats, effective_size
from jcaroc.design.study_design import StudyDesign
from jcaroc.roc.combination.pipeline import LEAST_VARIANCE, standardised
from jcaroc.roc.combination.risk_model import RiskModel
from jcaroc.roc.combination.skewness import are_very_skewed, without_skew
from jcaroc.roc.covariates.score_tests import ScoreTest, Tester, orthonormal
from jcaroc.roc.panel.null import Null
from jcaroc.roc.panel.permutation import observed

N_PERMUTATIONS = 1999
_MARKERS_AT_ONCE = 500


class AddedValueTests:
    """The tests start from a model of the covariates `x` and the `base` markers.

    A very skewed marker's risk is seldom linear, and a useless one that follows it would seem to add the missing
    curve. So such a `base` marker has its normal scores in the model too. Such a new one is tested by its normal
    scores, since a few extreme values would decide the variance.
    """

    def __init__(self, x: Floats, base: Floats, new: Floats, design: StudyDesign) -> None:
        weight = _balanced(design)
        model = RiskModel(x, base, design, weight)
        curved = without_skew(base[:, are_very_skewed(base, design.counts)], design.counts)
        if curved.size:
            root = np.sqrt(model.weight)[:, None]
            _, is_new = orthonormal(root * curved, np.linalg.qr(root * model.columns).Q)
            model = RiskModel(x, np.hstack([base, curved[:, is_new]]), design, weight)
        self._model, self._design = model, design
        self._new = without_skew(new, design.counts)
        self._variance = (model.risk * (1 - model.risk)).clip(LEAST_VARIANCE)

    def of_all(self) -> ScoreTest:
        """The generalised score test (Boos 1992) that the new markers' logistic coefficients are all zero."""
        model, design = self._model, self._design
        # The score is that of a weighted least-squares step from the model.
        members = design.everybody._replace(weight=model.weight * self._variance)
        working_residuals = (design.is_case - model.risk) / self._variance
        tester = Tester(members, design, model.columns, working_residuals, for_leverage=False)
        basis, _ = orthonormal(tester.root * (self._new - self._new.mean(axis=0)), tester.matrix)
        return tester.test(basis)

    def of_best(self, count: int, seed: int) -> ScoreTest:
        """The sum of so many largest squared score statistics. Each permutation of the residuals chooses anew."""
        model, design = self._model, self._design
        contrast = model.weight * (design.is_case - model.risk)
        null = Null(contrast, design, seed)
        largest = np.empty((1 + N_PERMUTATIONS, 0))
        for first in range(0, self._new.shape[1], _MARKERS_AT_ONCE):
            some = self._new[:, first : first + _MARKERS_AT_ONCE]
            scores = standardised(some, model.columns, model.weight * self._variance)[0].T
            drawn = null.draw(np.ascontiguousarray(scores, np.float32), N_PERMUTATIONS, 0)
            squares = np.vstack([observed(scores, contrast, design), drawn]) ** 2
            largest = np.sort(np.hstack([largest, squares]), axis=1)[:, -count:]
        statistics = largest.sum(axis=1)
        p_value = np.mean(statistics >= statistics[0] * (1 - 1e-5))
        return ScoreTest(float(statistics[0]), largest.shape[1], float(p_value))


def _balanced(design: StudyDesign) -> Floats:
    """The weights, rescaled so that the cases and the controls each add up to their effective number.

    That moves only a logistic model's intercept. If one control stood for twenty, a few would decide the variance.
    """
    weight = design.weight.copy()
    for group in design.is_case, ~design.is_case:
        weight[group] *= effective_size(weight[group], design.counts[group]) / weight[group].sum()
    return weight
