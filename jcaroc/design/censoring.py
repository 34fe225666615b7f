"""Inverse probability of censoring weights (IPCW), with what users should be told of them."""

import shlex
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from jcaroc.arrays import Bools, Floats
from jcaroc.design.cox import CoxModel
from jcaroc.design.sampling import Members
from jcaroc.design.weight_model import ColumnLabels, Predictor, WeightsInWords
from jcaroc.errors import listing
from jcaroc.warn import Caution

_FEWEST_FOLLOWED = 20
_LEAST_PROBABILITY = 0.1  # of being followed to the horizon
_MOST_BELOW_IT = 0.05  # as a share of the cohort
_SIZE = 0.005  # of the test for an omitted term, over all those tried
_LEAST_EFFECT = 0.05  # the logarithm of a hazard ratio for one standard deviation
_MOST_NAMED = 8


class DropoutTerms(NamedTuple):
    """What loss to follow-up depends on."""

    x: Floats  # (enrolled, terms), without an intercept
    text: str = ""  # as the user gave them
    columns: Sequence[str] = ()  # behind them
    folded_columns: Sequence[str] = ()


class CensoringWeights(CoxModel):
    """The `InverseProbabilityWeights` of a cohort, at the `horizon` that these words name."""

    def __init__(
        self,
        enrolled: Members,
        time: Floats,
        terms: DropoutTerms,
        horizon: str,
        *,
        is_lost: Bools,
        is_followed: Bools,
        is_analysed: Bools,
    ) -> None:
        super().__init__(
            enrolled,
            time,
            terms.x,
            is_lost=is_lost,
            is_followed=is_followed,
            is_analysed=is_analysed,
        )
        self._terms, self._horizon, self._people = terms, horizon, enrolled.people
        self._n_followed = int(self._people @ is_followed)
        self._n_lost = int(self._people @ is_lost)
        self._largest = float(1 / self.probability.min(initial=1))

    def cautions(self) -> Iterator[Caution]:
        is_unlikely = self.probability_at_horizon < _LEAST_PROBABILITY
        share = float(np.average(is_unlikely, weights=self.weight))
        unlikely = ""
        if share >= _MOST_BELOW_IT:
            unlikely = (
                f" {share:.0%} of the cohort had under a {_LEAST_PROBABILITY:.0%} chance to be."
            )
        if unlikely or (self._n_followed < _FEWEST_FOLLOWED and self._n_lost):
            yield Caution(
                "few_followed",
                f"Only {self._n_followed:,} of {int(self._people.sum()):,} people were still followed at the horizon "
                f"of {self._horizon}.{unlikely} The largest weight is {self._largest:.3g}, so the results "
                "rest on few people. Choose an earlier horizon.",
            )

    def omits(self, predictor: Predictor, n_tried: int) -> bool:
        """A large cohort fails any test, so the effect must also be material."""
        if not self._n_lost or set(predictor.columns) <= set(self._terms.folded_columns):
            return False
        statistic, df = self.score_test(predictor.values(), self._people)
        is_material = statistic >= _LEAST_EFFECT**2 * self._n_lost
        return bool(df and is_material and special.chdtrc(df, statistic) < _SIZE / n_tried)

    def about_omitted(self, terms: Sequence[str]) -> Caution:
        present = [self._terms.text] if self._terms.columns else []
        advised = " + ".join([*present, *terms[:_MOST_NAMED]])
        return Caution(
            "loss_depends",
            f"Loss to follow-up depends on {listing(terms, _MOST_NAMED)}, which the weights ignore, "
            f'so the estimates may be biased. Use dropout="{advised}" (--dropout {shlex.quote(advised)}).',
        )

    def in_words(self, labels: ColumnLabels) -> WeightsInWords:
        by_terms = by_columns = "the Kaplan–Meier estimate"
        if self._terms.columns:
            by_terms = f"a Cox model on {labels.within(self._terms.text)}"
            by_columns = f"a Cox model on {labels.listed(self._terms.columns)}"
        return WeightsInWords(
            "censoring weights",
            f"{self._n_lost:,} lost to follow-up before the horizon; the others are weighted by {by_terms}, with a "
            f"largest weight of {self._largest:.3g}",
            f"To allow for the {self._n_lost:,} lost to follow-up before then, the others were weighted by the inverse "
            f"probability of remaining uncensored (Blanche et al. 2013), from {by_columns}.",
        )
