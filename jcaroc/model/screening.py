"""Put one question to every marker of a panel, a block of them at a time, and then judge them together."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from jcaroc.arrays import Floats, Ints
from jcaroc.bootstrap.hosts import is_first_host
from jcaroc.bootstrap.plan import Plan
from jcaroc.bootstrap.reserve import gpu_reserve
from jcaroc.data.markers import Marker
from jcaroc.errors import DeviceFault, InputError, SolverError
from jcaroc.model.marker_scores import Scored, Scorer
from jcaroc.model.solving import Solved
from jcaroc.options import Direction
from jcaroc.progress import progress_bar
from jcaroc.roc import permutation, ranking
from jcaroc.roc.replicates import Wanted, resample_ahead

# Stored checkpoints depend on these three.
_MOST_IN_A_BLOCK, _CELLS_IN_A_BLOCK, _USUAL_RESAMPLES = 32, 8_000_000, 2000
JOINT_COLUMNS = (*permutation.Tests._fields, "corrected", *ranking.Ranks._fields)


class Answer(NamedTuple):
    """One side of one marker, with a row for each level."""

    columns: dict[str, Any]  # those of the single call
    shares: Floats  # the estimates, over the largest that they could be
    replicates: Any  # of those, (replicates, rows)
    notes: list[str]


@dataclass(frozen=True)
class Question:
    name: str  # of its checkpoints
    wanted: Wanted
    answer: Callable[[Solved, Plan, float], Answer]  # for a confidence level
    tested: Floats  # for each row, the quantiles whose rank scores are averaged
    blank: dict[str, Any]  # the columns of a marker without an answer
    scale: float = 1.0  # from shares to estimates


class _Side(NamedTuple):
    direction: Direction
    answer: Answer
    scored: Scored
    size: float


class Screening:
    """`table` has a row for each marker and level. `notes` lists the markers to which each applies."""

    def __init__(
        self,
        everybody: Solved,
        markers: Sequence[tuple[Marker, Sequence[Direction]]],
        question: Question,
        plan: Plan,
        confidence: float,
    ) -> None:
        self._markers, self._question = markers, question
        self._plan, self._confidence = plan, confidence
        self._scorer = Scorer(everybody, question.tested)
        self._reasons = {at: each.reason for at, (each, _) in enumerate(markers) if each.reason}
        self._sides: dict[int, list[_Side]] = defaultdict(list)
        self.notes: dict[str, list[str]] = defaultdict(list)
        self.reversed: dict[str, None] = {}  # markers that are clearly worse than chance
        # A checkpoint's blocks have to stay the same when more replicates are asked for.
        count = plan.n_resamples if plan.checkpoint is None else _USUAL_RESAMPLES
        cells = everybody.cohort.x.size + count * len(question.wanted.quantiles)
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

    def _run(self, block: range, plan: Plan) -> None:
        solved = [(at, each) for at in block if at not in self._reasons for each in self._solve(at)]
        if solved:
            problems = [[each.curves] for _, each in solved]
            resample_ahead(problems, self._question.wanted, [plan] * len(solved))
        for at, each in solved:
            try:
                self._sides[at].append(self._side(at, each, plan))
            except DeviceFault:
                raise
            except (InputError, SolverError) as error:
                self._reasons[at] = str(error)

    def _solve(self, at: int) -> list[Solved]:
        marker, directions = self._markers[at]
        try:
            return [self._scorer.solve(marker, each) for each in directions]
        except InputError as error:
            self._reasons[at] = str(error)
            return []

    def _side(self, at: int, solved: Solved, plan: Plan) -> _Side:
        marker, directions = self._markers[at]
        # Limits that hold for both sides at once hold for whichever is chosen.
        answer = self._question.answer(solved, plan, 1 - (1 - self._confidence) / len(directions))
        answer = answer._replace(replicates=answer.replicates.astype(np.float32))
        scored = self._scorer.score(marker, solved)
        return _Side(solved.orientation.direction, answer, scored, solved.study.n_counted)

    def _tabulate(self) -> pd.DataFrame:
        n_rows = len(self._question.tested)
        answered = [at for at in self._sides if at not in self._reasons]
        sides = [each for at in answered for each in self._sides[at]]
        counts = np.array([len(self._sides[at]) for at in answered], np.int64)
        pairs = np.column_stack([np.cumsum(counts) - counts, np.cumsum(counts) - 1])
        null = self._scorer.null(self._plan.seed)
        judged = [self._judge(null, sides, pairs, k) for k in range(n_rows if sides else 0)]
        place = {at: number for number, at in enumerate(answered)}
        rows = []
        for at, (marker, directions) in enumerate(self._markers):
            census = marker.cohort and marker.cohort.people.census
            sizes = (census.n_cases, census.n_controls) if census else (0, 0)
            for k in range(n_rows):
                row: dict[str, Any] = {
                    "marker": marker.name,
                    "n_cases": sizes[0],
                    "n_controls": sizes[1],
                }
                if at in place:
                    chosen, joint = judged[k]
                    side = sides[chosen[place[at]]]
                    row |= {name: values[k] for name, values in side.answer.columns.items()}
                    row |= dict(zip(JOINT_COLUMNS, joint[place[at]], strict=True))
                    row |= {"direction": side.direction, "reason": ""}
                    self._note(marker.name, side, k, len(directions))
                else:
                    row |= {name: values[k] for name, values in self._question.blank.items()}
                    row |= dict.fromkeys(JOINT_COLUMNS, np.nan)
                    row |= {"direction": "", "reason": self._reasons[at]}
                rows.append(row)
        return pd.DataFrame(rows)

    def _note(self, name: str, side: _Side, k: int, n_sides: int) -> None:
        for note in side.answer.notes:
            if self.notes[note][-1:] != [name]:
                self.notes[note].append(name)
        if n_sides == 1 and side.scored.statistic[k] < special.ndtri(0.005 / len(self._markers)):
            self.reversed[name] = None

    def _judge(
        self, null: permutation.Null, sides: Sequence[_Side], pairs: Ints, k: int
    ) -> tuple[Ints, Floats]:
        """At one level, each marker's better side and its `JOINT_COLUMNS`."""
        shares = np.array([each.answer.shares[k] for each in sides])
        chosen = np.where(shares[pairs[:, 1]] > shares[pairs[:, 0]], pairs[:, 1], pairs[:, 0])
        statistic = np.array([sides[at].scored.statistic[k] for at in chosen])
        scores = np.array([each.scored.scores[k] for each in sides])
        tests = permutation.judge(null, scores, statistic, pairs, self._plan.n_resamples)
        replicates = np.column_stack([each.answer.replicates[:, k] for each in sides])
        corrected = self._question.scale * ranking.corrected_for_picking(shares, replicates)[chosen]
        sizes = np.array([sides[at].size for at in chosen])
        confidence = 1 - (1 - self._confidence) * len(chosen) / len(sides)
        ranks = ranking.ranks(shares[chosen], replicates[:, chosen], sizes, confidence)
        return chosen, np.column_stack([*tests, corrected, *ranks])
