"""The model check at one level, for people of unequal weight.

Few people lie beyond a threshold, so their scores are skewed. A pooled variance then ignores that their weights
differ, and a sandwich is too small just when the statistic is large. docs/method/covariates.md has the formulas.
"""

import numpy as np
from scipy import sparse, special

from jcaroc.arrays import Floats, effective_size
from jcaroc.design.sampling import Members
from jcaroc.design.study_design import StudyDesign
from jcaroc.roc.covariates.logistic import fit_logistic
from jcaroc.roc.covariates.score_tests import ScoreTest, Tester, inverse_root

_SANDWICH_SHARE = 1 / 3  # of the variance
_MANY_IN_THE_TAIL = 1000  # with so many the skew is nothing, and no logistic fit is needed


class TailTester(Tester):
    """Tests whether columns explain who lies below the plane at `quantile`."""

    def __init__(
        self, members: Members, design: StudyDesign, x: Floats, scores: Floats, quantile: float
    ) -> None:
        super().__init__(members, design, x, scores)
        self._quantile, self._weight = quantile, members.weight
        self._is_below = (quantile - scores).clip(0, 1)  # a fraction for people on the plane
        self._size = effective_size(members.weight, members.people)
        squares = self._residual**2
        self._correlation = design.pairs(members).correlation(scores[:, None])
        self._expected = sum(
            self._expected_part(squares * side) for side in (scores < 0, scores > 0)
        )
        n_people = members.people.sum()
        self._expected *= n_people / max(n_people - x.shape[1], 1)
        unit = np.unique(members.unit, return_inverse=True)[1]
        spread = np.sqrt(self._expected * members.people)
        self._expected_by_unit = sparse.csr_array((spread, (unit, np.arange(len(unit)))))

    def _expected_part(self, squares: Floats) -> Floats:
        """What one side of the plane is expected to add to the variance, at each row's covariates.

        That follows the weights that people on this side have there, which a log-linear regression gives.
        """
        if not squares.any():
            return np.zeros(len(squares))
        weight, x = self._weight / self._people, self.matrix / self.root
        root, logarithm = np.sqrt(squares), np.log(weight)
        slopes = np.linalg.lstsq(x * root[:, None], logarithm * root)[0]
        expected = np.exp((x @ slopes).clip(logarithm.min(), logarithm.max()))
        calibration = (squares @ weight) / (squares @ expected)
        return np.asarray(expected * calibration * squares.sum() / self._weight.sum())

    def test(self, basis: Floats) -> ScoreTest:
        by_unit = self._to_units @ basis * self._inflation
        if not basis.size or not self._residual.any():
            return ScoreTest(0.0, 0, 1.0)
        alone = (basis.T * self._expected) @ basis
        together = self._expected_by_unit @ basis
        expected = (1 - self._correlation) * alone + self._correlation * together.T @ together
        sandwich = by_unit.T @ by_unit
        whiten = inverse_root((1 - _SANDWICH_SHARE) * expected + _SANDWICH_SHARE * sandwich)
        total, df = self._residual @ basis, whiten.shape[1]
        statistic = float(((total @ whiten) ** 2).sum()) * self._likelihood_over_score(basis, total)
        # Satterthwaite's degrees of freedom, from each unit's part in the variance.
        parts = _SANDWICH_SHARE * ((by_unit @ whiten) ** 2).sum(axis=1)
        freedom = df**2 / max(parts @ (parts / self._copies), 1e-12)
        return ScoreTest(statistic, df, float(special.fdtrc(df, freedom, statistic / df)))

    def _likelihood_over_score(self, basis: Floats, total: Floats) -> float:
        """The ratio of two statistics of a logistic regression, which allows for the skew (Pace et al. 2011)."""
        quantile, is_below = self._quantile, self._is_below
        score = total @ total / (quantile * (1 - quantile))
        if self._size * min(quantile, 1 - quantile) > _MANY_IN_THE_TAIL or score < 1e-12:
            return 1.0
        x = np.hstack([self.matrix, basis]) / self.root * np.sqrt(self._weight.sum())
        share, without = self._weight / self._weight.sum(), special.logit(quantile)
        trials = self._size * share
        (slopes,), _ = fit_logistic(
            x, trials, (trials * is_below)[None], without * (share @ x)[None]
        )
        log_odds = x @ slopes
        gains = (
            is_below * (log_odds - without) - np.logaddexp(0, log_odds) + np.logaddexp(0, without)
        )
        return max(float(2 * self._weight @ gains / score), 0.0)
