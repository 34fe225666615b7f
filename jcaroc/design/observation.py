"""Weights for the people with complete data, where a marker or the status is known for only some."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from jcaroc.arrays import Bools, Floats
from jcaroc.design.logistic import LogisticModel
from jcaroc.design.observation_tests import fits_poorly, terms_needed
from jcaroc.design.predictor import Predictor
from jcaroc.design.sampling import Members
from jcaroc.design.weight_model import ColumnLabels, Count, WeightsInWords
from jcaroc.errors import InputError, count_of, listing
from jcaroc.warn import Caution

_TINY_CHANCE, _MOST_BELOW_IT = 0.025, 0.02  # the second is a share of the people
_LARGEST_WEIGHT = 100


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
        if (has_no_chance := self.chance == 0).any():
            parts = filter(None, (each.describe(has_no_chance) for each in model.of_terms))
            where = " and ".join(parts)
            raise InputError(
                f"Nobody has complete data{f' where {where}' if where else ''}, so no weights can stand for "
                f"{count_of(enrolled.people @ has_no_chance, 'row')}. Leave them out with subset= (--subset). If they "
                "had a chance to be measured, merge them with others in observed= (--observed)."
            )

    def cautions(self) -> Iterator[Caution]:
        share = float(np.average(self.chance < _TINY_CHANCE, weights=self.enrolled.weight))
        if share >= _MOST_BELOW_IT or self._largest > _LARGEST_WEIGHT:
            yield Caution(
                "small_chance_observed",
                f"{100 * share:.2g}% of the people had under a {_TINY_CHANCE:.1%} chance of complete data, and the "
                f"largest weight is {self._largest:,.0f}. A few people then stand for many, and limits may be too "
                "narrow. Use fewer terms in observed=, or leave out those seldom measured with subset= (--subset).",
            )

    def term_lacking(self, predictor: Predictor, n_tried: int) -> str:
        """A column of the complete rows alone cannot show who is incomplete. The model holds those that can."""
        return ""

    def about_omitted(self, terms: Sequence[str]) -> Iterator[Caution]:
        model = self._model
        if needed := terms_needed(self, model.x, model.others):
            advised = " + ".join([model.text, *needed] if model.names else needed)
            yield Caution(
                "observed_depends",
                f"Who has complete data also depends on {listing(needed)}, which the weights ignore, so the "
                f'estimates may be biased. Use observed="{advised}" (--observed {shlex.quote(advised)}).',
            )
        elif fits_poorly(self, model.of_terms):
            yield Caution(
                "observed_fits_poorly",
                f"The logistic model on {model.text} fits poorly who has complete data, so the estimates may be "
                "biased. In observed=, write the rule by which people were chosen, such as I(psa > 4), or add "
                "interactions with * or splines with ns().",
            )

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
        )


def about_dropped(
    enrolled: Members, is_complete: Bools, known: Sequence[Predictor]
) -> tuple[Caution, list[str]] | None:
    """The caution for a study that drops its incomplete rows, if some `known` columns predict them; and those terms."""
    no_terms = np.empty((len(is_complete), 0))
    needed = terms_needed(
        LogisticModel(enrolled, no_terms, is_complete, is_complete), no_terms, known
    )
    if not needed:
        return None
    advised = " + ".join(needed)
    text = (
        f"Who was dropped for missing values depends on {listing(needed)}, so the estimates may be biased. To weight "
        f'the complete rows, use observed="{advised}" (--observed {shlex.quote(advised)}), with any other column that '
        "decided who was measured. If their chances are known, give one over those as weights= (--weights)."
    )
    return Caution("dropped_depends", text), needed
