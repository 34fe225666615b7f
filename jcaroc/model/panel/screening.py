"""Put one question to every marker of a panel, a block of them at a time, and label the answers."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jcaroc.arrays import Floats
from jcaroc.data.census import Census
from jcaroc.data.markers import Marker
from jcaroc.engine.bootstrap import Plan
from jcaroc.engine.hosts.sharing import is_first_host
from jcaroc.engine.workers.reserve import gpu_reserve
from jcaroc.errors import DeviceFault, InputError, SolverError
from jcaroc.model.solving import Solution, solve
from jcaroc.options import Direction
from jcaroc.progress import progress_bar
from jcaroc.roc.curve.replicates import ReplicateRequest, Resampler, resample_together
from jcaroc.roc.panel.scoring import JOINT_COLUMNS, Scorer, Side, rank_together
from jcaroc.warn import Caution

# Stored checkpoints depend on these three.
_MOST_IN_A_BLOCK, _CELLS_IN_A_BLOCK, _USUAL_RESAMPLES = 32, 8_000_000, 2000


class Answer(NamedTuple):
    """One direction of one marker, with a row for each level."""

    columns: dict[str, Any]  # those of the single call
    shares: Floats  # the estimates, over the largest that they could be
    replicates: Any  # of those, (replicates, rows)
    notes: list[Caution]


@dataclass(frozen=True)
class Question:
    name: str  # of its checkpoints
    wanted: ReplicateRequest
    answer: Callable[[Solution, Resampler, float], Answer]  # for a confidence level
    tested: Floats  # for each row, the quantiles whose rank scores are averaged
    blank: dict[str, Any]  # the columns of a marker without an answer
    scale: float = 1.0  # from shares to estimates


class _DirectionAnswer(NamedTuple):
    direction: Direction
    columns: dict[str, Any]
    notes: list[Caution]
    side: Side


def solve_marker(everybody: Solution, marker: Marker, direction: Direction) -> Solution:
    assert marker.dataset is not None
    like = everybody if marker.dataset.people is everybody.dataset.people else None
    return solve(marker.dataset, replace(everybody.orientation, direction=direction), like)


class Screening:
    """`table` has a row for each marker and level. `notes` has the markers to which each applies."""

    def __init__(
        self,
        everybody: Solution,
        products: Floats,
        markers: Sequence[tuple[Marker, Sequence[Direction]]],
        question: Question,
        plan: Plan,
        confidence: float,
    ) -> None:
        self._everybody, self._markers, self._question = everybody, markers, question
        self._plan, self._confidence = plan, confidence
        self._scorer = Scorer(everybody.study, question.tested, products)
        self._reasons = {at: each.reason for at, (each, _) in enumerate(markers) if each.reason}
        self._answers: dict[int, list[_DirectionAnswer]] = defaultdict(list)
        self.notes: dict[Caution, dict[str, None]] = defaultdict(dict)
        self.reversed: dict[str, None] = {}  # markers that are clearly worse than chance
        # A checkpoint's blocks have to stay the same when more replicates are asked for.
        count = plan.n_resamples if plan.checkpoint is None else _USUAL_RESAMPLES
        cells = everybody.dataset.x.size + count * len(question.wanted.quantiles)
        step = int(np.clip(_CELLS_IN_A_BLOCK // cells, 1, _MOST_IN_A_BLOCK))
        shown = plan.progress if is_first_host() else False
        with (
            progress_bar(len(markers), "Screening", "markers", shown) as bar,
            gpu_reserve(plan.device, n_calls=-(-len(markers) // step)) as reserve,
        ):
            for first in range(0, len(markers), step):
                block = range(first, min(first + step, len(markers)))
                own = plan.within(f"{question.name}-{first:06d}")
                self._run(block, replace(own, progress=False))
                bar.update(len(block))
                reserve.calls_left -= 1
        self.table = self._tabulate()

    @contextmanager
    def _noting_failure(self, at: int) -> Iterator[None]:
        try:
            yield
        except DeviceFault:
            raise
        except (InputError, SolverError) as error:
            self._reasons[at] = str(error)

    def _run(self, block: range, plan: Plan) -> None:
        solutions = []
        for at in (at for at in block if at not in self._reasons):
            marker, directions = self._markers[at]
            with self._noting_failure(at):
                solutions += [
                    (at, solve_marker(self._everybody, marker, each)) for each in directions
                ]
        resamplers = [each.resampler(plan) for _, each in solutions]
        try:
            if solutions:
                resample_together(resamplers, self._question.wanted)
        except DeviceFault:
            raise
        except SolverError:
            # Each marker then runs alone, and so is charged with its own failure.
            resamplers = [each.resampler(self._alone(at, each)) for at, each in solutions]
        for (at, each), resampler in zip(solutions, resamplers, strict=True):
            with self._noting_failure(at):
                self._answers[at].append(self._answer(at, each, resampler))

    def _alone(self, at: int, solution: Solution) -> Plan:
        name = f"{self._question.name}-{at:06d}-{solution.orientation.direction}"
        return replace(self._plan.within(name), progress=False)

    def _answer(self, at: int, solution: Solution, resampler: Resampler) -> _DirectionAnswer:
        marker, directions = self._markers[at]
        # Limits that hold for both directions at once hold for whichever is chosen.
        confidence = 1 - (1 - self._confidence) / len(directions)
        columns, shares, replicates, notes = self._question.answer(solution, resampler, confidence)
        scored = self._scorer.score(solution.study, marker.rows)
        side = Side(scored, shares, replicates.astype(np.float32), resampler.correction)
        return _DirectionAnswer(solution.orientation.direction, columns, notes, side)

    def _tabulate(self) -> pd.DataFrame:
        answered = [at for at in self._answers if at not in self._reasons]
        answers = [each for at in answered for each in self._answers[at]]
        counts = np.array([len(self._answers[at]) for at in answered], np.int64)
        pairs = np.column_stack([np.cumsum(counts) - counts, np.cumsum(counts) - 1])
        null, sides = self._scorer.null(self._plan.seed), [each.side for each in answers]
        tests = range(len(self._question.tested))
        ranked = [rank_together(null, sides, pairs, k, self._confidence) for k in tests if sides]
        place = {at: number for number, at in enumerate(answered)}
        rows = []
        for (at, (marker, directions)), k in product(enumerate(self._markers), tests):
            census = marker.dataset.people.census if marker.dataset else Census(0, 0)
            row: dict[str, Any] = {"marker": marker.name}
            row |= {"n_cases": census.n_cases, "n_controls": census.n_controls}
            if at in place:
                chosen, joint = ranked[k]
                answer = answers[chosen[place[at]]]
                row |= {name: values[k] for name, values in answer.columns.items()}
                row |= dict(zip(JOINT_COLUMNS, joint[place[at]], strict=True))
                row["corrected"] *= self._question.scale
                row |= {"direction": answer.direction, "reason": ""}
                for note in answer.notes:
                    self.notes[note][marker.name] = None
                if len(directions) == 1 and answer.side.scored.is_reversed(k, len(self._markers)):
                    self.reversed[marker.name] = None
            else:
                row |= {name: values[k] for name, values in self._question.blank.items()}
                row |= dict.fromkeys(JOINT_COLUMNS, np.nan)
                row |= {"direction": "", "reason": self._reasons[at]}
            rows.append(row)
        return pd.DataFrame(rows)
