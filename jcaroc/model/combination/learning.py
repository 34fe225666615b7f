"""From some markers to their score and its cross-validation, or to a refusal in the user's terms."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.data.ranked_names import Ranking
from jcaroc.data.score_markers import ScoreMarkers
from jcaroc.design.outcome import KnownStatus
from jcaroc.design.sampling import Sampling
from jcaroc.design.study_design import StudyDesign
from jcaroc.engine.fits import CollinearError
from jcaroc.errors import InputError, listing
from jcaroc.model.adjusted import AdjustedROC
from jcaroc.model.base import solution_of
from jcaroc.model.combination.limits import room_for_markers
from jcaroc.model.recipe import Origin
from jcaroc.model.solving import Solution, solve
from jcaroc.roc.combination.folds import Folds, deal
from jcaroc.roc.combination.left_out import LeftOut, left_out_scores, weighted_sum
from jcaroc.roc.combination.pipeline import Pipeline, Select
from jcaroc.roc.curve.curves import Curves
from jcaroc.roc.orientation import Orientation
from jcaroc.roc.study import make_study
from jcaroc.warn import quietly


class Settings(NamedTuple):
    orientation: Orientation
    select: Select
    seed: int
    origin: Origin


class LearntScore:
    """A score, with the left-out scores of each repeat. Its curves are fitted only when they are needed.

    With `whole`, it is the score of that one's base markers alone, in the same folds.
    """

    def __init__(
        self, markers: ScoreMarkers, settings: Settings, whole: "LearntScore | None" = None
    ) -> None:
        self.markers, self.settings, self._whole = markers, settings, whole
        self.orientation = settings.orientation
        self._everybody = everybody = markers.everybody
        self.select = None if whole else settings.select
        kept = markers.base if whole or self.select else list(range(len(markers.names)))
        most = room_for_markers(everybody) - len(kept)
        pipeline = Pipeline(
            everybody.x, markers.analysed, everybody.design, kept, self.select, most
        )
        self.folds: Folds = whole.folds if whole else self._deal()
        try:
            self._learnt = learnt = pipeline.learn(self.folds)
        except CollinearError as error:
            raise self._collinear(error, kept) from None
        self.risk_model = learnt.model
        self.places: list[int] = np.flatnonzero(learnt.is_chosen[0]).tolist()
        if self.select and self.places == kept:
            raise InputError(
                "No candidate varies, given the covariates and any base markers, so none can be selected."
            )
        self.names = [markers.names[at] for at in self.places]
        self.share_chosen: Floats = learnt.is_chosen[1:].mean(axis=0)
        self.sign = 1.0 if self.orientation.direction == "higher" else -1.0
        self.weights = self.sign * learnt.weights[0, self.places]
        self._scores = weighted_sum(markers.complete[:, self.places], self.weights)

    @cached_property
    def ranked_names(self) -> list[str]:
        """Every marker's name, as the user gets it."""
        names = self.markers.names
        return Ranking.of_candidates(self.markers).tagged(names) if self.select else names

    def _deal(self) -> Folds:
        values = np.hstack([self._everybody.x, self.markers.analysed])
        return deal(values, self._everybody.design, self.settings.seed)

    @cached_property
    def apparent(self) -> Solution:
        """The score as `fit` would judge it, on the people who chose its weights."""
        dataset = self.markers.dataset(self.places, self.weights, self._scores)
        return solve(dataset, self.orientation, is_checked=True)

    @cached_property
    def _left_out(self) -> LeftOut:
        weights, everybody = self._learnt.weights, self._everybody
        return left_out_scores(
            self.markers.analysed,
            weights[0],
            weights[1:],
            everybody.x,
            everybody.design,
            self.folds,
        )

    @cached_property
    def left_out(self) -> AdjustedROC:
        """The typical repeat, which is resampled. Its formula has the final weights, and its people left-out scores."""
        repeat, design = (self._whole or self)._left_out.typical, self._everybody.design
        scores = self._scores.copy()
        own = self.folds.of_first[repeat], np.arange(len(design.is_case))
        scores[design.is_analysed] = self.sign * self._left_out.scores[repeat][own]
        dataset = self.markers.dataset(self.places, self.weights, scores)
        with quietly():  # a score has cautions of its own
            return AdjustedROC(dataset, self.orientation, self.settings.origin)

    @property
    def typical(self) -> Solution:
        return solution_of(self.left_out)

    @cached_property
    def repeats(self) -> list[Curves]:
        """The curve of each repeat's left-out scores."""
        x, explain = self._everybody.x, self.typical.study.sample.explain_redraws
        found = []
        for held, scores in zip(self.folds.held, self._left_out.scores, strict=True):
            row, fold = np.nonzero(held.T)
            design = self._everybody.design
            if len(row) > len(x):  # A row of counts has people in several folds.
                sampling = Sampling(len(row), weight=design.weight[row] * held[fold, row])
                design = StudyDesign(sampling, KnownStatus(design.is_case[row]))
            marker = self.sign * scores[fold, row]
            found.append(Curves(make_study(x[row], marker, design, self.orientation, explain)))
        return found

    def _collinear(self, error: CollinearError, kept: list[int]) -> InputError:
        everybody = self._everybody
        names = [*everybody.model.terms, *(self.markers.names[at] for at in kept)]
        if error.column < len(everybody.model.terms):
            # Collinear covariates are refused in the words of `fit`.
            solve(everybody, self.orientation)
        partners = [names[at] for at in error.partners if names[at] != "Intercept"]
        return InputError(
            f"{names[error.column]!r} is collinear with {listing(partners or ['Intercept'])}, so it can have no "
            "weight of its own. Remove one of them."
        )
