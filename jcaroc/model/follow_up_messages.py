"""What a user should be told about a cohort's follow-up."""

import shlex
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jcaroc.arrays import Floats
from jcaroc.data.dataset import Dataset
from jcaroc.data.follow_up import dropout_text
from jcaroc.data.formula.parse import parse
from jcaroc.data.names import fold, listing, quote
from jcaroc.data.people import People
from jcaroc.roc.covariates import loss
from jcaroc.roc.sizes import normal_scores
from jcaroc.warn import QUIET, Caution

_MOST_CATEGORIES = 50
_MOST_NAMED = 8


def about_horizon(people: People) -> Iterator[Caution]:
    if people.followed is None:
        return
    count = int(people.whole.counts @ people.followed.is_followed)
    seldom = loss.share_seldom_followed(people.sampling)
    if seldom or (count < loss.FEWEST_FOLLOWED and people.census.n_lost):
        rare = f" {seldom:.0%} of the cohort had under a {loss.LEAST_CHANCE:.0%} chance to be." * (
            seldom > 0
        )
        yield Caution(
            "few_followed",
            f"Only {count:,} of {int(people.whole.counts.sum()):,} people were still followed at the horizon of "
            f"{people.followed.horizon}.{rare} The largest weight is {people.largest_weight:.3g}, so the results "
            "rest on few people. Choose an earlier horizon.",
        )


def about_rule_horizon(fitted_for: str | None, people: People) -> Iterator[Caution]:
    if fitted_for is not None and fitted_for != people.horizon:
        judged = (
            f"by {people.horizon}" if people.horizon else "without follow-up, by the status alone"
        )
        yield Caution(
            "other_horizon",
            f"The rule was fitted for the event by {fitted_for}, and is judged here {judged}. For the same question, "
            "give time= and that horizon= (--time, --horizon).",
        )


class Candidate(NamedTuple):
    """A marker or a covariate on which loss may depend."""

    term: str
    people: People
    values: pd.Series  # of their whole cohort


def about_loss(candidates: Sequence[Candidate]) -> Iterator[Caution]:
    lacking, present = [], []
    for term, people, values in () if QUIET.get() else candidates:
        history = people.whole.history
        if history is None or people.design_options is None:
            return
        present = [dropout_text(people.design_options.dropout)] if history.columns else []
        is_modelled = set(map(fold, parse(f"{term} ~ 1").marker.columns)) <= set(
            map(fold, history.columns)
        )
        tested = people.sampling, _as_columns(values), people.whole.counts
        if not is_modelled and loss.predicts_loss(*tested, len(candidates)):
            lacking.append(term)
    if lacking:
        terms = " + ".join([*present, *list(dict.fromkeys(lacking))[:_MOST_NAMED]])
        yield Caution(
            "loss_depends",
            f"Loss to follow-up depends on {listing(dict.fromkeys(lacking), _MOST_NAMED)}, which the weights ignore, "
            f'so the estimates may be biased. Use dropout="{terms}" (--dropout {shlex.quote(terms)}).',
        )


def loss_candidates(dataset: Dataset, markers: Sequence[Dataset]) -> list[Candidate]:
    """The covariates of one cohort, and the markers of others."""
    if dataset.whole is None:
        return []
    columns = dataset.whole.covariates.items()
    found = [Candidate(quote(str(name)), dataset.people, column) for name, column in columns]
    for each in markers:
        assert each.whole is not None
        found.append(Candidate(each.model.parsed.left, each.people, pd.Series(each.whole.marker)))
    return found


def _as_columns(column: pd.Series) -> Floats:
    """A quantity's normal scores, which no outlier sways; or the indicators of the commonest categories."""
    if column.dtype == "category" and not column.cat.ordered:
        commonest = column.value_counts().index[:_MOST_CATEGORIES]
        return np.column_stack([column == each for each in commonest]).astype(np.float64)
    return normal_scores(column.rank(method="dense").to_numpy(np.float64))
