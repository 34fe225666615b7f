"""The evidence that scores go with the status, as a normal deviate. docs/method/panels.md has the argument."""

from functools import cached_property

import numpy as np

from jcaroc.arrays import Bools, Floats
from jcaroc.design.sizes import Correction
from jcaroc.design.study_design import StudyDesign
from jcaroc.roc.panel.status import StatusModel

# With this much of a further person, the chance of a Poisson count or less is nearly a normal tail.
_FURTHER_PERSON = 2 / 3
_SIGN_OF_A_STRATUM = 1.0  # in standard errors
_LARGEST_CORRELATION = 0.9
_LARGEST_DEVIATE = 37.0  # whose tail is near the least number
_MOST_STEPS = 60
_TINY = 1e-30


def likelihood_root(terms: Floats, people: Floats, against: float) -> float:
    """The signed root of the empirical likelihood ratio, for the hypothesis that the terms have a mean of zero.

    Each term stands for so many `people`. Part of a further person is added, whose term is minus `against`.
    """
    terms, people = np.append(terms, -against), np.append(people, _FURTHER_PERSON)
    total, squares = people @ terms, people @ terms**2 + _TINY
    if total <= 0:
        return float(total / np.sqrt(squares))
    low, high = 0.0, 1 / max(-terms.min(), _TINY)
    tilt = min(float(total / squares), high / 2)
    for _ in range(_MOST_STEPS):  # Newton's method, kept within a bracket
        ratios = terms / (1 + tilt * terms)
        slope, curvature = people @ ratios, people @ ratios**2 + _TINY
        if slope**2 < 1e-6 * curvature:
            break
        low, high = (tilt, high) if slope > 0 else (low, tilt)
        newton = tilt + float(slope / curvature)
        tilt = newton if low < newton < high else (low + high) / 2
    return float(np.sqrt(2 * max(people @ np.log1p(tilt * terms), 0)))


class Deviates:
    """What the markers of one set of people share."""

    def __init__(self, status: StatusModel, is_fitted: Bools, design: StudyDesign) -> None:
        self._status, self._design = status, design
        self._people = design.everybody.people
        self._contrast = status.contrast / self._people
        self._fitted = _Group(is_fitted, status, design)
        self._counted = _Group(~is_fitted, status, design)

    def of(self, scores: Floats, ranks: Floats) -> float:
        """About standard normal for a useless marker. Both arrays are orthogonal to the model of status.

        `ranks` are the marker's scores for the whole curve.
        """
        low, high = np.minimum(scores, 0), np.maximum(scores, 0)
        against = max(
            self._fitted.largest_term(-low, -ranks, self._counted),
            self._counted.largest_term(high, ranks, self._fitted),
        )
        terms = scores * self._contrast
        root = likelihood_root(terms, self._people, against)
        root *= self._status.allowance(self._status.basis.shape[1])
        if not self._design.allows("independent rows"):
            root = self._clusters.corrected(root, scores, self._people * terms)
        return float(np.clip(root, -_LARGEST_DEVIATE, _LARGEST_DEVIATE))

    @cached_property
    def _clusters(self) -> "_Clusters":
        return _Clusters(self._status.contrast, self._design)


class _Group:
    """What one more case, or one more control, could count against a marker."""

    def __init__(self, rows: Bools, status: StatusModel, design: StudyDesign) -> None:
        self._everybody = design.weight
        people = design.everybody.people
        each = design.weight / people
        self._residual = _typical(np.abs(status.contrast / design.weight)[rows], people[rows])
        self._heaviest = float(each[rows].max())
        self._rows = np.flatnonzero(_sampled_as_a_group(rows, design))
        self._each, self._people = each[self._rows], people[self._rows]
        self._lightest = float(self._each.min())
        logs = np.log(self._each)
        self._heaviness = logs - np.average(logs, weights=self._people)

    def largest_term(self, harm: Floats, ranks: Floats, other: "_Group") -> float:
        """`harm` is each person's score as it would count against the marker, and `ranks` rise with it.

        A thinly sampled stratum may have given nobody to this group. The other group's weights then show it.
        """
        weight = self._heaviest
        scale = min(self._lightest / other._lightest, 1.0)
        if scale * other._heaviest > weight * (1 + 1e-9) and other._weights_rise_with(ranks):
            weight = max(weight, scale * other._weight_where(harm))
        return weight * self._residual * _typical(harm, self._everybody)

    def _weights_rise_with(self, ranks: Floats) -> bool:
        own = ranks[self._rows]
        products = self._heaviness * (own - np.average(own, weights=self._people))
        error = np.sqrt(self._people @ products**2)
        return bool(self._people @ products > _SIGN_OF_A_STRATUM * error)

    def _weight_where(self, harm: Floats) -> float:
        """The mean weight, in the population, of those with such scores."""
        share = self._people * self._each * harm[self._rows] ** 2
        return float(share @ self._each / (share.sum() + _TINY))


def _typical(sizes: Floats, weight: Floats) -> float:
    """The size of the values that make up a sum's variance: their third moment over their second."""
    squares = weight * sizes**2
    return float(squares @ sizes / (squares.sum() + _TINY))


def _sampled_as_a_group(rows: Bools, design: StudyDesign) -> Bools:
    """Leave out a cohort's controls who have an event, since a case-cohort study samples them as cases."""
    without = rows & ~design.has_event
    return without if without.any() else rows


class _Clusters:
    """Rao and Scott's correction: divide a likelihood ratio by its design effect."""

    def __init__(self, contrast: Floats, design: StudyDesign) -> None:
        self._pairs = design.pairs(design.everybody)
        _, self._cluster = np.unique(design.everybody.unit, return_inverse=True)
        self._people = design.everybody.people
        squares = contrast**2 / self._people
        self._share_of_row = squares / squares.sum()
        # The share of the variance in each cluster if scores are independent, and if they are equal within it.
        self._apart = np.bincount(self._cluster, self._share_of_row)
        self._together = np.bincount(self._cluster, contrast) ** 2 / squares.sum()

    def corrected(self, root: float, scores: Floats, terms: Floats) -> float:
        """The design effect is found from the clusters' totals, and from the scores' correlation. The worse counts."""
        correlation = min(self._pairs.correlation(scores[:, None]), _LARGEST_CORRELATION)
        variances = (1 - correlation) * self._apart + correlation * self._together
        expected = variances.sum()
        freedom = max(expected**2 / (variances @ variances) - 1, 1.0)
        deviations = terms - terms.sum() * self._share_of_row
        by_cluster = np.bincount(self._cluster, deviations) ** 2 / (1 - self._apart).clip(_TINY)
        seen = (by_cluster.sum() + _TINY) / ((deviations**2 / self._people).sum() + _TINY)
        by_totals = Correction(freedom=freedom).normal(abs(root) / np.sqrt(seen))
        return float(np.sign(root) * min(by_totals, abs(root) / np.sqrt(expected)))
