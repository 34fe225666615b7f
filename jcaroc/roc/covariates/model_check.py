"""A rank-score test of the linear quantile model, against curved effects and interactions."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, combinations, islice
from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats
from jcaroc.design.sampling import group_size
from jcaroc.engine.fits import fit_quantiles, map_in_blocks
from jcaroc.roc.covariates.score_tests import ScoreTest, Tester, orthonormal
from jcaroc.roc.covariates.weighted_check import TailTester
from jcaroc.roc.rank_scores import rank_scores
from jcaroc.roc.study import Cuts, Study, negative_calls

QUANTILES = np.arange(1, 20) / 20

PEOPLE_A_COLUMN = 6  # the overall test takes no more columns than leaves this many
_SIZE_FOR_SPREAD = 0.4  # the rest of the test's size is for the centre
_FENCE = 2  # in interquartile ranges beyond the quartiles
_LEAST_PILE, _FEWEST_IN_A_PILE = 0.05, 5  # on the lowest or the highest value
_CLEARANCE = 0.051  # between a pile and a quantile that is checked
_MOST_COLUMNS = 60
_MOST_SUSPECTS = 300
_SUSPECTS_AT_ONCE = 16  # each holds its columns for the whole fitted group
_SECONDS_A_PERSON = 5e-8  # of one fit or one suspect's test, roughly


class Covariate(NamedTuple):
    """Everybody's values, as one column for a quantity or as indicators for categories."""

    columns: Floats
    is_quantity: bool

    def without_outliers(self) -> "Covariate":
        """With far values drawn in. The square of a skewed covariate would rest on them, and have no power."""
        if not self.is_quantity:
            return self
        low, high = np.quantile(self.columns, [0.25, 0.75])
        fences = low - _FENCE * (high - low), high + _FENCE * (high - low)
        if low == high or fences[0] <= self.columns.min() <= self.columns.max() <= fences[1]:
            return self
        return self._replace(columns=self.columns.clip(*fences))


class Suspect(NamedTuple):
    """Terms that the model lacks: the square and cube of one covariate, or the products of two."""

    covariates: tuple[int, ...]
    is_new: Bools  # which of those columns add to the design


class _Examined(NamedTuple):
    suspect: Suspect
    basis: Floats  # of what it adds to the design
    test: ScoreTest


class ModelCheck(NamedTuple):
    overall: ScoreTest
    suspects: list[tuple[Suspect, ScoreTest]]  # the most suspect first
    scores: Floats  # of the fitted group
    quantiles: Floats  # that it speaks for

    @property
    def culprits(self) -> list[Suspect]:
        """The likeliest suspect, and others that stand out although so many were tried."""
        bar = 0.01 / max(len(self.suspects), 1)
        return [
            s for at, (s, test) in enumerate(self.suspects[:4]) if at == 0 or test.p_value < bar
        ]


def quantiles_to_check(study: Study) -> Floats:
    """Those that clear an assay's floor and ceiling. A quantile bends where it meets one, whatever the formula."""
    lowest = _share_piled(study, study.problem.y)
    highest = 1 - _share_piled(study, -study.problem.y)
    is_clear = (min(lowest, 0.91) < QUANTILES) & (max(highest, 0.09) > QUANTILES)
    return QUANTILES[is_clear] if is_clear.any() else QUANTILES


def _share_piled(study: Study, y: Floats) -> float:
    """The share of people piled on the lowest value, in the twentieth who are likeliest to be there."""
    members, is_on_it = study.fitted_members, y == y.min()
    weight = members.weight
    share = np.average(is_on_it, weights=weight)
    if not _LEAST_PILE <= share < 1 or members.people[is_on_it].sum() < _FEWEST_IN_A_PILE:
        return 0.0
    if share <= 2 * np.average(y == y[~is_on_it].min(), weights=weight):  # one grade among others
        return 0.0
    x, root = study.coordinates.design(study.problem.x), np.sqrt(weight)
    chance = (x @ np.linalg.lstsq(x * root[:, None], is_on_it * root)[0]).round(9)
    are_likeliest = chance >= np.quantile(chance, 0.95, weights=weight, method="inverted_cdf")
    return float(np.average(is_on_it, weights=weight * are_likeliest)) + _CLEARANCE


def mean_ranks(study: Study, quantiles: Floats) -> Floats:
    """For each person of the fitted group, the share of planes below them. One through them is half."""
    group = study.fitted

    def planes_above(block: slice) -> Floats:
        fits = fit_quantiles(study.problem, quantiles[block])
        cuts = Cuts(fits.plane, fits.tolerance, np.full(len(fits.plane), 0.5))
        return np.asarray(
            sum(calls.sum(axis=1) for _, calls in negative_calls(group.x, group.y, cuts))
        )

    seconds = _SECONDS_A_PERSON * len(group) * len(quantiles)
    above = np.sum(map_in_blocks(planes_above, len(quantiles), seconds), axis=0)
    return 1 - above[group.row_of] / len(quantiles)


class Checker:
    """Tests the centre and the spread over all quantiles, or one `quantile` alone."""

    def __init__(self, study: Study, quantile: Floats | None = None) -> None:
        self._study = study
        self._quantiles = quantiles_to_check(study) if quantile is None else quantile
        members, design = study.fitted_members, study.design
        x = study.coordinates.design(study.problem.x)
        self._test: Callable[[Floats], ScoreTest]
        if quantile is None:
            self._scores = mean_ranks(study, self._quantiles)
            self._tester = Tester(members, design, x, self._scores)
            spread = Tester(members, design, x, np.abs(self._scores - 0.5))
            self._test = partial(_either, self._tester, spread)
            return
        (self._scores,) = rank_scores(study.problem, quantile)
        if members.weigh_alike:
            self._tester = Tester(members, design, x, self._scores)
            is_pooled = design.allows("independent rows")
            self._test = self._tester.test_pooled if is_pooled else self._tester.test
        else:
            self._tester = TailTester(members, design, x, self._scores, float(quantile[0]))
            self._test = self._tester.test

    def p_value(self, columns: Floats) -> float:
        """That of the test against some further columns of the fitted group."""
        return self._test(self._beyond_design(columns)[0]).p_value

    def check(self, covariates: Sequence[Covariate]) -> ModelCheck:
        study = self._study
        ours = [each._replace(columns=each.columns[study.is_fitted]) for each in covariates]
        tamed = [each.without_outliers() for each in ours]
        units = group_size(study.fitted_members, study.design.units)
        room = min(int(units - study.n_terms) // PEOPLE_A_COLUMN, _MOST_COLUMNS)

        def examine(which: tuple[int, ...]) -> _Examined | None:
            basis, is_new = self._beyond_design(columns_for(ours, which))
            if any(tamed[at] is not ours[at] for at in which):
                basis, _ = self._beyond_design(columns_for(tamed, which)[:, is_new])
            if not basis.size:
                return None
            return _Examined(Suspect(which, is_new), basis, self._test(basis))

        n_people = len(self._scores)
        suspects, together = [], np.empty((n_people, 0))
        for suspect, basis, outcome in _examine_all(examine, candidates(ours), n_people):
            suspects.append((suspect, outcome))
            if together.shape[1] + basis.shape[1] <= room or not together.size:
                together = np.hstack([together, orthonormal(basis, together)[0]])
        suspects.sort(key=lambda each: each[1].p_value)
        left_out = sum(each.df for _, each in suspects) > together.shape[1] + room // 2
        overall = self._test(together)
        if left_out:
            # The overall test gives a fifth of its size to the suspects that it had no room for.
            alone = len(suspects) * suspects[0][1].p_value / 0.2
            overall = overall._replace(p_value=min(overall.p_value / 0.8, alone, 1.0))
        return ModelCheck(overall, suspects, self._scores, self._quantiles)

    def _beyond_design(self, columns: Floats) -> tuple[Floats, Bools]:
        return orthonormal(self._tester.root * columns, self._tester.matrix)


def _examine_all(
    examine: Callable[[tuple[int, ...]], _Examined | None],
    left: Iterator[tuple[int, ...]],
    n_people: int,
) -> Iterator[_Examined]:
    """The candidates that add to the design, in their order. In a large group threads share them."""
    while some := list(islice(left, _SUSPECTS_AT_ONCE)):
        seconds = _SECONDS_A_PERSON * n_people * len(some)
        for found in map_in_blocks(partial(_each_of, examine, some), len(some), seconds):
            yield from filter(None, found)


def _each_of(function: Callable[[Any], Any], items: Sequence[Any], block: slice) -> list[Any]:
    return [function(each) for each in items[block]]


def _either(centre: Tester, spread: Tester, basis: Floats) -> ScoreTest:
    """Two tests by Bonferroni's rule."""
    first, second = centre.test(basis), spread.test(basis)
    first = first._replace(p_value=min(first.p_value / (1 - _SIZE_FOR_SPREAD), 1.0))
    second = second._replace(p_value=second.p_value / _SIZE_FOR_SPREAD, of_spread=True)
    return second if second.p_value < first.p_value else first


def candidates(covariates: Sequence[Covariate]) -> Iterator[tuple[int, ...]]:
    """The covariates of each suspect: a quantity alone, or any two."""
    alone = ((at,) for at, each in enumerate(covariates) if each.is_quantity)
    return islice(chain(alone, combinations(range(len(covariates)), 2)), _MOST_SUSPECTS)


def columns_for(covariates: Sequence[Covariate], which: tuple[int, ...]) -> Floats:
    first, *others = (covariates[at].columns for at in which)
    if not others:
        return np.hstack([first**2, first**3])
    return (first[:, :, None] * others[0][:, None, :]).reshape(len(first), -1)
