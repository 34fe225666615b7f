"""Add to a cohort's model of loss to follow-up the terms that its tests call for."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Bools
from jcaroc.data.additions import Addition
from jcaroc.data.term_search import Fitted, Problem, Term, search, with_terms
from jcaroc.data.weight_candidates import Candidate, in_words
from jcaroc.design.censoring import CensoringWeights, DropoutTerms
from jcaroc.design.cox import CoxModel
from jcaroc.design.outcome import FollowUp
from jcaroc.design.study_design import StudyDesign
from jcaroc.errors import InputError

_MOST_STRATIFIED = 2  # columns


class Adapted(NamedTuple):
    design: StudyDesign
    dropout: str  # all the model's terms
    addition: Addition


def with_loss_terms(
    design: StudyDesign, candidates: Sequence[Candidate], parts: Sequence[Bools]
) -> Adapted | None:
    """The design with further terms, or None if it needs none that can be fitted.

    Each of the `parts` of the enrolled rows has its own weights, and so its own test. All get the same terms.
    """
    given, causes = _dropout(design), list[Candidate]()
    n_tried = len(candidates) * len(parts)
    for rows in parts:
        try:
            suspects = _suspects(design, candidates, rows, n_tried)
            if not suspects:
                continue
            wider = _with_slopes(design, candidates, suspects, rows)
        except InputError:
            continue
        for _ in range(_MOST_STRATIFIED):
            wider = _with_strata(wider, candidates, rows, parts)
        if wider is not design:
            design = wider
            causes += suspects
    if not causes:
        return None
    texts, (slopes, strata) = _dropout(design).texts, _dropout(design).names
    # A column may have been named for the effect of another that goes with it.
    causes = [each for each in causes if set(each.columns) <= {*slopes, *strata}] or causes
    added = " + ".join(each for each in texts if each not in given.texts)
    reason = f"loss depended on {in_words(causes)} (p < 0.005)"
    return Adapted(design, " + ".join(texts), Addition("dropout", added, reason))


def lacks_any(design: StudyDesign, candidates: Sequence[Candidate], n_tried: int) -> bool:
    """Whether the test names any of the candidates."""
    return bool(_suspects(design, candidates, np.ones(design.sampling.n_rows, bool), n_tried))


def _dropout(design: StudyDesign) -> DropoutTerms:
    assert isinstance(design.outcome, FollowUp)
    return design.outcome.dropout


def _with_dropout(design: StudyDesign, terms: DropoutTerms) -> StudyDesign:
    assert isinstance(design.outcome, FollowUp)
    return replace(design, outcome=replace(design.outcome, dropout=terms))


def _weights(design: StudyDesign, rows: Bools) -> CensoringWeights:
    weights = (design if rows.all() else design.subset(rows)).estimated_weights[0]
    assert isinstance(weights, CensoringWeights)
    return weights


def _suspects(
    design: StudyDesign, candidates: Sequence[Candidate], rows: Bools, n_tried: int
) -> list[Candidate]:
    weights = _weights(design, rows)
    return [each for each in candidates if weights.needs(each.predictor.among(rows), n_tried)]


def _with_slopes(
    design: StudyDesign, candidates: Sequence[Candidate], suspects: Sequence[Candidate], rows: Bools
) -> StudyDesign:
    dropout, weights = _dropout(design), _weights(design, rows)
    own = dropout.among(rows)
    # A slope cannot stand for a category in which nobody reaches the horizon.
    usable = [
        each
        for each in candidates
        if not (each.has_categories and weights.leaves_unfollowed(each.predictor.among(rows)))
    ]
    if not (suspects := [each for each in suspects if each in usable]):
        return design

    def refit(terms: Sequence[Term]) -> Fitted:
        return CoxModel(weights.cohort, with_terms(own.x, terms, rows), own.stratum)

    modelled = [each for each in usable if dropout.has(each.predictor)]
    problem = Problem(weights.enrolled, rows, weights.n_lost, modelled, suspects)
    model: Fitted = weights
    terms = search(problem, usable, model, refit)
    if not terms:
        return design
    sources = {each.name: each for term in terms for each in term.sources}.values()
    new = [each for each in sources if not dropout.has(each.predictor)]
    slopes, strata = dropout.names
    names = dict.fromkeys([*slopes, *(name for each in sources for name in each.columns)])
    wider = dropout._replace(
        x=with_terms(dropout.x, terms, np.ones(len(rows), bool)),
        texts=[*dropout.texts, *(each.text for each in terms)],
        of_slopes=[*dropout.of_slopes, *(each.predictor for each in new)],
        names=(list(names), strata),
    )
    return _with_dropout(design, wider)


def _with_strata(
    design: StudyDesign, candidates: Sequence[Candidate], rows: Bools, parts: Sequence[Bools]
) -> StudyDesign:
    """Stratify by the first column whose hazards are still not proportional, unless a stratum would end too early."""
    dropout, weights = _dropout(design), _weights(design, rows)
    for each in candidates:
        if each.is_date or not weights.needs_strata(each.predictor.among(rows), len(candidates)):
            continue
        term, group = each.predictor.as_strata()
        stratum = each.predictor._replace(values=group.astype(np.float64))
        if each.has_categories:
            term, stratum = f"strata({each.name})", each.predictor
        if term in dropout.texts:
            continue
        slopes, strata = dropout.names
        wider = dropout._replace(
            texts=[*dropout.texts, term],
            of_strata=[*dropout.of_strata, stratum],
            names=(slopes, list(dict.fromkeys([*strata, *each.columns]))),
        )
        try:
            stratified = _with_dropout(design, wider)
            for part in parts:
                _weights(stratified, part)
        except InputError:
            continue
        return stratified
    return design
