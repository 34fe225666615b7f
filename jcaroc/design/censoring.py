"""Inverse probability of censoring weights (IPCW), with what users should be told of them."""

import shlex
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.design.cox import CoxModel
from jcaroc.design.loss_tests import LossTests
from jcaroc.design.predictor import Predictor
from jcaroc.design.risk_sets import Cohort
from jcaroc.design.sampling import Members, nested
from jcaroc.design.weight_model import ColumnLabels, WeightsInWords
from jcaroc.errors import InputError, listing
from jcaroc.warn import Caution

_FEWEST_FOLLOWED = 20
_LEAST_PROBABILITY = 0.1  # of being followed to the horizon
_MOST_BELOW_IT = 0.05  # as a share of the cohort
_MOST_UNREPRESENTED = 0.05  # likewise
_MOST_NAMED = 8


class DropoutTerms(NamedTuple):
    """What loss to follow-up depends on."""

    x: Floats  # (enrolled, terms), without an intercept
    texts: Sequence[str] = ()  # of the terms, as the user gave them
    of_slopes: Sequence[Predictor] = ()  # the columns behind `x`
    of_strata: Sequence[Predictor] = ()  # which give each combination its own baseline
    of_sampling: Sequence[Predictor] = ()  # the strata and clusters, which the model may lack
    names: tuple[Sequence[str], Sequence[str]] = ((), ())  # of the columns of slopes and of strata

    def among(self, rows: Bools) -> "DropoutTerms":
        return self._replace(
            x=self.x[rows],
            of_slopes=[each.among(rows) for each in self.of_slopes],
            of_strata=[each.among(rows) for each in self.of_strata],
            of_sampling=[each.among(rows) for each in self.of_sampling],
        )

    def has(self, predictor: Predictor) -> bool:
        """Whether the model has slopes in all its columns."""
        return set(predictor.columns) <= {name for each in self.of_slopes for name in each.columns}

    @property
    def stratum(self) -> Ints | None:
        codes = None
        for each in self.of_strata:
            codes = _crossed(codes, each.values.astype(np.int64))
        return codes


class _Advice(NamedTuple):
    """The model with the strata that it lacks."""

    tests: LossTests
    strata: dict[str, str]  # each term, by the column that it is for
    unfollowed: str = ""  # a stratum that would be refused


class CensoringWeights(CoxModel):
    """The `InverseProbabilityWeights` of a cohort, at the `horizon` that these words name."""

    def __init__(
        self, enrolled: Members, cohort: Cohort, terms: DropoutTerms, horizon: str
    ) -> None:
        super().__init__(cohort, terms.x, terms.stratum)
        self.enrolled, self._terms, self._horizon = enrolled, terms, horizon
        self._n_followed = int(enrolled.people @ cohort.is_followed)
        self.n_lost = int(enrolled.people @ cohort.is_lost)
        self._largest = float(1 / self.probability.min(initial=1))
        if _share_unrepresented(self) >= _MOST_UNREPRESENTED:
            raise InputError(
                f"{self._unfollowed(self, terms.of_strata)} or merge strata of dropout."
            )

    def _unfollowed(self, model: CoxModel, strata: Sequence[Predictor]) -> str:
        rows = model.unrepresented > 0
        where = " and ".join(filter(None, (each.describe(rows) for each in strata))) or "a stratum"
        return (
            f"Nobody was followed to the horizon of {self._horizon} where {where}, so nobody stands for "
            f"{100 * _share_unrepresented(model):.2g}% of the cohort. Choose an earlier horizon, leave those "
            "people out with subset= (--subset),"
        )

    def cautions(self) -> Iterator[Caution]:
        if self.unrepresented.any():
            text = self._unfollowed(self, self._terms.of_strata)
            yield Caution("few_followed", f"{text} or merge strata of dropout.")
        is_unlikely = self.probability_at_horizon < _LEAST_PROBABILITY
        share = float(np.average(is_unlikely, weights=self.cohort.weight))
        unlikely = ""
        if share >= _MOST_BELOW_IT:
            unlikely = (
                f" {share:.0%} of the cohort had under a {_LEAST_PROBABILITY:.0%} chance to be."
            )
        if unlikely or (self._n_followed < _FEWEST_FOLLOWED and self.n_lost):
            yield Caution(
                "few_followed",
                f"Only {self._n_followed:,} of {int(self.enrolled.people.sum()):,} people were still followed at the "
                f"horizon of {self._horizon}.{unlikely} The largest weight is {self._largest:.3g}, so the results "
                "rest on few people. Choose an earlier horizon.",
            )

    @cached_property
    def _advice(self) -> _Advice:
        """Strata come first, since a marker that differs between centres would otherwise take their blame."""
        terms, stratum = self._terms, self._terms.stratum
        advice = _Advice(LossTests(self, self.enrolled), {})
        tried = [*terms.of_sampling, *terms.of_slopes] if self.n_lost else []
        for each in tried:
            term, group = each.as_strata()
            if advice.tests.differs_by_period(group, len(tried)):
                stratum = _crossed(stratum, group)
                model = CoxModel(self.cohort, terms.x, stratum)
                unfollowed = advice.unfollowed
                if not unfollowed and _share_unrepresented(model) >= _MOST_UNREPRESENTED:
                    unfollowed = self._unfollowed(model, [each])
                tests = LossTests(model, self.enrolled)
                advice = _Advice(tests, advice.strata | {each.term: term}, unfollowed)
        return advice

    def needs(self, predictor: Predictor, n_tried: int) -> bool:
        """Whether the model lacks this column, or its present terms for it do not serve."""
        return predictor.term in self._advice.strata or bool(self.term_lacking(predictor, n_tried))

    def needs_strata(self, predictor: Predictor, n_tried: int) -> bool:
        if predictor.term in self._advice.strata:
            return True
        return self._advice.tests.differs_by_period(predictor.as_strata()[1], n_tried)

    def leaves_unfollowed(self, predictor: Predictor) -> bool:
        """Whether nobody would stand for many, if each of its categories had weights of its own."""
        model = CoxModel(self.cohort, self._terms.x[:, :0], predictor.as_strata()[1])
        return _share_unrepresented(model) >= _MOST_UNREPRESENTED

    def term_lacking(self, predictor: Predictor, n_tried: int) -> str:
        if not self.n_lost:
            return ""
        tests, is_modelled = self._advice.tests, self._terms.has(predictor)
        term = tests.term_with_an_effect(predictor, n_tried, is_modelled)
        if term and term not in self._terms.texts:
            return term
        if is_modelled or predictor.stands_for is not None:
            return ""
        term, group = predictor.as_strata()
        return term if tests.differs_by_period(group, n_tried) else ""

    def about_omitted(self, terms: Sequence[str]) -> Iterator[Caution]:
        _, strata, unfollowed = self._advice
        if not terms and not strata:
            return
        replaced = {*strata, *(f"C({each})" for each in strata)}
        present = [each for each in self._terms.texts if each not in replaced]
        advised = " + ".join([*present, *strata.values(), *terms[:_MOST_NAMED]])
        remedy = f'Use dropout="{advised}" (--dropout {shlex.quote(advised)}).'
        if unfollowed:
            remedy = f"{unfollowed} or accept that the others stand for them."
        elif not (self.cohort.is_lost | (self.cohort.place >= 0)).all():
            remedy += (
                " If the incomplete rows lack those columns, observed= cannot go with that: leave it out, and give "
                "the measured rows alone one over their chance of being measured, as weights= (--weights)."
            )
        how = "in a way that the weights ignore" if strata else "which the weights ignore"
        yield Caution(
            "loss_depends",
            f"Loss to follow-up depends on {listing([*strata, *terms], _MOST_NAMED)}, {how}, so the estimates may "
            f"be biased. {remedy}",
        )

    def in_words(self, labels: ColumnLabels) -> WeightsInWords:
        slopes, strata = self._terms.names
        by_terms = by_columns = "the Kaplan–Meier estimate"
        if slopes:
            by_terms = f"a Cox model on {labels.within(' + '.join(self._terms.texts))}"
            by_columns = f"a Cox model on {labels.listed(slopes)}"
        if strata:
            by_columns += f", stratified by {labels.listed(strata)}"
            by_terms = by_terms if slopes else by_columns
        return WeightsInWords(
            "censoring weights",
            f"{self.n_lost:,} lost to follow-up before the horizon; the others are weighted by {by_terms}",
            self._largest,
            f"To allow for the {self.n_lost:,} lost to follow-up before then, the others were weighted by the inverse "
            f"probability of remaining uncensored (Blanche et al. 2013), from {by_columns}.",
            ("dropout", " + ".join(self._terms.texts)),
        )


def _crossed(stratum: Ints | None, group: Ints) -> Ints:
    return group if stratum is None else nested(stratum, group)


def _share_unrepresented(model: CoxModel) -> float:
    return float(model.unrepresented.sum() / model.cohort.weight.sum())
