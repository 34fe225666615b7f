"""Find which of a study's own columns decide who has complete data, and the terms with which to weight for them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from jcaroc.arrays import Bools, Floats
from jcaroc.data.term_search import Problem, Term, search, with_terms
from jcaroc.data.weight_candidates import Candidate
from jcaroc.design.logistic import LogisticModel
from jcaroc.design.observation_tests import FEWEST_INCOMPLETE, best_cut, fits_poorly, terms_needed
from jcaroc.design.sampling import Sampling

# The complete rows that were due among some people, if finding none is to show that they had no chance.
_FEWEST_DUE = 12
_OFFSETTING = 0.5, 1.5  # slopes of the log weight on the log of one over the chance


class Missingness:
    """The test of a model whose columns are `x`. All arguments have the rows of `sampling`.

    `used` are the folded names of the columns behind `x`.
    """

    def __init__(
        self,
        sampling: Sampling,
        is_complete: Bools,
        x: Floats,
        used: set[str],
        candidates: Sequence[Candidate],
    ) -> None:
        self._sampling, self._is_complete, self._x, self._used = sampling, is_complete, x, used
        self._offered = candidates
        self._candidates = [each for each in candidates if each.is_known.all()]
        self._enrolled = sampling.frame(None).enrolled
        self._model = self._fitted(x)
        self._modelled = [each for each in self._candidates if set(each.predictor.columns) <= used]

    def _fitted(self, x: Floats) -> LogisticModel:
        return LogisticModel(self._enrolled, x, self._is_complete, self._is_complete)

    def _among(self, rows: Bools) -> "Missingness":
        candidates = [each.among(rows) for each in self._offered]
        sampling, is_complete = self._sampling.among(rows), self._is_complete[rows]
        return Missingness(sampling, is_complete, self._x[rows], self._used, candidates)

    def or_with_fewer_rows(self) -> "Missingness":
        """A few rows that lack a column must not hide that it decides who of the rest is complete."""
        rows = np.ones(len(self._x), bool)
        counts = self._sampling.counts
        most = counts @ ~self._is_complete / 2
        for each in sorted(self._offered, key=lambda each: counts @ ~each.is_known):
            lacking = ~(rows & each.is_known)
            if counts @ lacking <= most and not (lacking & self._is_complete).any():
                rows = ~lacking
        if rows.all():
            return self
        fewer = self._among(rows)
        known = {each.name for each in self._candidates}
        return fewer if any(each.name not in known for each in fewer.suspects) else self

    @cached_property
    def suspects(self) -> list[Candidate]:
        """The columns that the model clearly lacks, or those of its own that it clearly fits poorly."""
        if self._enrolled.people @ ~self._is_complete < FEWEST_INCOMPLETE:
            return []
        others = {each.name: each for each in self._candidates if each not in self._modelled}
        needed = terms_needed(self._model, self._x, [each.predictor for each in others.values()])
        if needed.terms:
            return [others[each] for each in needed.terms]
        modelled = [each.predictor for each in self._modelled]
        return self._modelled if modelled and fits_poorly(self._model, modelled) else []

    def is_by_status_alone(self, is_case: Bools) -> bool:
        """Whether all cases had one chance, and all controls another. Not if some of `is_case` were left out."""
        if [each.is_status for each in self.suspects] != [True] or len(is_case) != len(self._x):
            return False
        x = is_case[:, None].astype(np.float64)
        predictors = [each.predictor for each in self._candidates]
        return not terms_needed(self._fitted(x), x, predictors).terms

    @property
    def weights_stand_for_it(self) -> bool:
        """Whether the user's weights seem to be one over these very chances, so that more would count them twice."""
        if self._sampling.weight is None:
            return False
        people = self._enrolled.people
        x = np.hstack([each.predictor.as_columns(people) for each in self.suspects])
        unweighted = self._enrolled._replace(weight=people)
        model = LogisticModel(unweighted, x, self._is_complete, self._is_complete)
        logarithms = -np.log(model.probability), np.log(self._sampling.weight[self._is_complete])
        variance, covariance = np.cov(logarithms, aweights=people[self._is_complete])[0]
        return bool(_OFFSETTING[0] * variance < covariance < _OFFSETTING[1] * variance)

    @property
    def is_by_eligibility(self) -> bool:
        """Whether covariates rule some people out, as an age limit does, and no marker decides who else is complete."""
        of_covariates = [
            term
            for term in self._chosen
            if not any(each.is_marker or each.is_status for each in term.sources)
        ]
        everybody = np.ones(len(self._x), bool)
        is_eligible = self._fitted(with_terms(self._x, of_covariates, everybody)).chance > 0
        if is_eligible.all():
            return False
        return not any(each.is_marker for each in self._among(is_eligible).suspects)

    @property
    def terms(self) -> list[str]:
        return [each.text for each in self._chosen]

    @cached_property
    def _chosen(self) -> Sequence[Term]:
        """The terms to add. One that shows that some people had no chance is kept, and the model is then refused."""
        everybody = np.ones(len(self._x), bool)
        chance, without_chance = self._model.chance, list[Sequence[Term]]()

        def refit(terms: Sequence[Term]) -> LogisticModel | None:
            nonlocal chance
            model = self._fitted(with_terms(self._x, terms, everybody))
            if model.chance.all():
                chance = model.chance
                return model
            if self._enrolled.people @ (chance * (model.chance == 0)) >= _FEWEST_DUE:
                without_chance.append(terms)
            return None

        people = self._enrolled.people
        n_events = min(people[self._is_complete].sum(), people[~self._is_complete].sum())
        problem = Problem(self._enrolled, everybody, n_events, self._modelled, self.suspects)
        chosen = search(problem, self._candidates, self._model, refit, best_cut)
        return without_chance[0] if without_chance else chosen
