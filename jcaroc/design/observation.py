"""Weights for the people with complete data, where a marker or the status is known for only some."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jcaroc.arrays import Bools, Floats
from jcaroc.design.logistic import LogisticModel
from jcaroc.design.observation_tests import condition_of_a_chance, fits_poorly, terms_needed
from jcaroc.design.predictor import Predictor
from jcaroc.design.sampling import Members
from jcaroc.design.weight_model import ColumnLabels, Count, WeightsInWords
from jcaroc.errors import InputError, count_of, listing
from jcaroc.warn import Caution

_TINY_CHANCE, _MOST_BELOW_IT = 0.025, 0.02  # the second is a share of the people
_LARGEST_WEIGHT = 100
_NEARLY_ALL = 0.75  # of those drawn have complete data, though a few samples fail


@dataclass(frozen=True, eq=False)
class Observation:
    """The `WeightModel` of who has complete data. Its arrays cover everybody enrolled."""

    is_complete: Bools
    is_excluded: Bools  # for a status that is neither a case's nor a control's
    x: Floats  # the terms
    text: str = ""  # as the user gave them
    names: Sequence[str] = ()  # of the columns behind them
    of_terms: Sequence[Predictor] = ()  # those columns
    others: Sequence[Predictor] = ()  # which everybody has too
    status: str = ""  # its column's folded name

    @property
    def is_observed(self) -> Bools:
        return self.is_complete & ~self.is_excluded

    def among(self, rows: Bools) -> "Observation":
        return replace(
            self,
            is_complete=self.is_complete[rows],
            is_excluded=self.is_excluded[rows],
            x=self.x[rows],
            of_terms=[each.among(rows) for each in self.of_terms],
            others=[each.among(rows) for each in self.others],
        )

    def fit(self, enrolled: Members, is_analysed: Bools) -> "ObservationWeights":
        return ObservationWeights(self, enrolled, is_analysed)

    def tally(self, remaining: Floats, analysed: Floats) -> list[Count]:
        remaining = remaining * ~self.is_excluded
        count = int(remaining @ ~self.is_complete)
        return [Count("n_incomplete", "incomplete_data", count, int(remaining.sum()))]


class ObservationWeights(LogisticModel):
    """The `InverseProbabilityWeights` of an `Observation`."""

    def __init__(self, model: Observation, enrolled: Members, is_analysed: Bools) -> None:
        super().__init__(enrolled, model.x, model.is_complete, is_analysed)
        self._model = model
        if (self.chance == 0).any():
            raise InputError(self._about_no_chance())

    def _about_no_chance(self) -> str:
        model, has_no_chance = self._model, self.chance == 0
        where = " and ".join(
            filter(None, (each.describe(has_no_chance) for each in model.of_terms))
        )
        problem = (
            f"Nobody has complete data{f' where {where}' if where else ''}, so no weights can stand for "
            f"{count_of(self.enrolled.people @ has_no_chance, 'row')}."
        )
        condition = condition_of_a_chance(self, model.of_terms)
        subset = advice_to_restrict(condition) if condition else "subset= (--subset)"
        if not condition and (flag := self._subcohort_flag()):
            others = [each.term for each in model.of_terms if each is not flag]
            return (
                f"{problem} If {flag.term} marks a subcohort that was drawn at random, they did have a chance, which "
                f"that column hides. Keep all the rows, and use {advice_for(others)}."
            )
        return (
            f"{problem} Leave them out with {subset}. If they had a chance to be measured, merge them with others in "
            "observed= (--observed)."
        )

    def _subcohort_flag(self) -> Predictor | None:
        """A yes-or-no column beside the status, whose yes means measured, and without which all have a chance."""
        model, weight = self._model, self.enrolled.weight
        for flag in model.of_terms:
            values = np.unique(flag.values)
            others = [each for each in model.of_terms if each is not flag]
            if len(values) != 2 or not any(model.status in each.columns for each in others):
                continue
            if max(model.is_complete[flag.values == each].mean() for each in values) < _NEARLY_ALL:
                continue
            x = np.hstack([each.as_columns(weight) for each in others])
            if LogisticModel(self.enrolled, x, model.is_complete, model.is_complete).chance.all():
                return flag
        return None

    @property
    def has_tiny_chances(self) -> bool:
        return self._share_unlikely >= _MOST_BELOW_IT or self._largest > _LARGEST_WEIGHT

    @property
    def _share_unlikely(self) -> float:
        return float(np.average(self.chance < _TINY_CHANCE, weights=self.enrolled.weight))

    def cautions(self) -> Iterator[Caution]:
        if self.has_tiny_chances:
            yield Caution(
                "small_chance_observed",
                f"{100 * self._share_unlikely:.2g}% of the people had under a {_TINY_CHANCE:.1%} chance of complete "
                f"data, and the largest weight is {self._largest:,.0f}. A few people then stand for many, and limits "
                "may be too narrow. Leave out those seldom measured with subset= (--subset).",
            )

    def term_lacking(self, predictor: Predictor, n_tried: int) -> str:
        """A column of the complete rows alone cannot show who is incomplete. The model holds those that can."""
        return ""

    def about_omitted(self, terms: Sequence[str]) -> Iterator[Caution]:
        return iter(self._misfit)

    @cached_property
    def _misfit(self) -> tuple[Caution, ...]:
        model = self._model
        needed = terms_needed(self, model.x, model.others)
        if needed.terms:
            terms = [model.text, *needed.terms] if model.names else needed.terms
            text = (
                f"Who has complete data also depends on {listing(needed.terms)}, which the weights ignore, so the "
                f"estimates may be biased. Use {advice_for(terms, needed.measurable)}."
            )
            return (Caution("observed_depends", text),)
        if fits_poorly(self, model.of_terms):
            text = (
                f"The logistic model on {model.text} fits poorly who has complete data, so the estimates may be "
                "biased. In observed=, write the rule by which people were chosen, such as I(psa > 4), or add "
                "interactions with * or splines with ns()."
            )
            return (Caution("observed_fits_poorly", text),)
        return ()

    @property
    def _largest(self) -> float:
        return float(1 / self.probability.min(initial=1))

    def in_words(self, labels: ColumnLabels) -> WeightsInWords:
        model, people = self._model, self.enrolled.people
        counts = f"{people @ model.is_complete:,.0f} of the {people.sum():,.0f}"
        terms = f"on {labels.within(model.text)}" if model.names else "with no terms"
        return WeightsInWords(
            "weights for complete data",
            f"{counts} people have complete data; they are weighted by a logistic model {terms}",
            self._largest,
            f"Data were complete for {counts} people. They were weighted by the inverse of their probability of "
            f"being so (Robins et al. 1994), from a logistic regression {terms}.",
            ("observed", model.text),
        )


def advice_for(terms: Sequence[str], measurable: str = "") -> str:
    """The options that give these weights, as Python and the command spell them."""
    advised = " + ".join(terms)
    text = f'observed="{advised}" (--observed {shlex.quote(advised)})'
    return f"{text} and {advice_to_restrict(measurable)}" if measurable else text


def advice_to_restrict(condition: str) -> str:
    return f'subset="{condition}" (--subset {shlex.quote(condition)})'
