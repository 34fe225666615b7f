"""The two questions that a panel puts to each marker."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Floats, Range
from jcaroc.model import tables, warning_messages as messages
from jcaroc.model.solving import Solution
from jcaroc.options import Interval, Measure, Monotone, StandardError
from jcaroc.roc.curve.replicates import ReplicateRequest, Resampler
from jcaroc.roc.inference import areas
from jcaroc.roc.inference.intervals import Estimate
from jcaroc.roc.inference.pointwise import fit_points
from jcaroc.roc.inference.reach import OpenSides, open_sides
from jcaroc.roc.rank_scores import quantiles_for_area
from jcaroc.roc.study import quantiles_of
from jcaroc.warn import Caution


class Answer(NamedTuple):
    """One direction of one marker, with a row for each level."""

    columns: dict[str, Any]  # those of the single call
    shares: Floats  # the estimates, over the largest that they could be
    replicates: Any  # of those, (replicates, rows)
    is_open: OpenSides  # which of its limits are
    notes: list[Caution]
    allowances: Sequence[str] = ()  # of its limits


@dataclass(frozen=True)
class Question:
    name: str  # of its checkpoints
    wanted: ReplicateRequest
    answer: Callable[[Solution, Resampler, float], Answer]  # for a confidence level
    tested: Floats  # for each row, the quantiles that its test covers
    blank: dict[str, Any]  # the columns of a marker without an answer
    choices: tuple[str, ...]  # the other arguments that `answer` depends on
    limits: dict[str, str]  # the `se` and the `interval` of its limits
    scale: float = 1.0  # from shares to estimates


class AtLevels(NamedTuple):
    levels: Floats
    fixed: Measure
    se: StandardError
    interval: Interval
    monotone: Monotone

    @property
    def question(self) -> Question:
        quantiles = quantiles_of(self.levels)
        wanted = ReplicateRequest(quantiles, "planes")
        blank = tables.at_levels(self.fixed, self.levels, _nothing(len(quantiles)), None)
        choices = self.se, self.interval, self.monotone
        limits = {"se": "sample" if self.se == "sample" else "bootstrap", "interval": self.interval}
        return Question("at", wanted, self.answer, quantiles[:, None], blank, choices, limits)

    def answer(self, solution: Solution, resampler: Resampler, confidence: float) -> Answer:
        quantiles = quantiles_of(self.levels)
        fits = fit_points(resampler, quantiles, self.se)
        found = fits.accuracy(confidence, self.interval, self.monotone)
        replicates = resampler.planes(quantiles).values[..., 0]
        notes = [
            *messages.about_points(solution, fits, confidence),
            *messages.about_grid(solution, self.monotone),
        ]
        columns = tables.at_levels(self.fixed, self.levels, found, fits)
        is_open = _closed(len(quantiles))
        if self.se == "auto":
            is_open = open_sides(solution.study, quantiles, confidence)
        allowances = fits.allowances(self.interval, confidence)
        return Answer(columns, found.estimate, replicates, is_open, notes, allowances)


class Area(NamedTuple):
    ends: Range
    interval: Interval
    about_range: tuple[Caution, ...]

    @property
    def width(self) -> float:
        return self.ends[1] - self.ends[0]

    @property
    def question(self) -> Question:
        wanted = areas.request_for_areas(self.ends)
        tested = quantiles_for_area(self.ends)[None]
        blank = tables.flat(_nothing(1))
        limits = {"se": "bootstrap", "interval": self.interval}
        return Question(
            "auc", wanted, self.answer, tested, blank, (self.interval,), limits, self.width
        )

    def answer(self, solution: Solution, resampler: Resampler, confidence: float) -> Answer:
        found, replicates = areas.area(resampler, self.ends, confidence, self.interval)
        shares = found.estimate / self.width, replicates / self.width
        notes = [*self.about_range, *messages.about_size(solution), *messages.about_grid(solution)]
        return Answer(tables.flat(found), *shares, _closed(1), notes)


def _closed(rows: int) -> OpenSides:
    return OpenSides(*np.zeros((2, rows), bool))


def _nothing(rows: int) -> Estimate:
    return Estimate(*np.full((4, rows), np.nan))
