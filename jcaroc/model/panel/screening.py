"""Put one question to every marker of a panel, a block of them at a time, and label the answers."""

from collections import defaultdict
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jcaroc.arrays import Floats, Part
from jcaroc.atomic import make_folder
from jcaroc.data.census import Census
from jcaroc.engine.bootstrap import Plan, digest_of
from jcaroc.engine.hosts.sharing import host_count, is_first_host, smallest
from jcaroc.engine.run.batches import seconds_of_replicate
from jcaroc.engine.run.blocks import Work, count_workers, run_blocks
from jcaroc.engine.run.journal import check_hosts
from jcaroc.engine.run.store import fingerprint
from jcaroc.engine.workers.processes import LONG_SECONDS
from jcaroc.engine.workers.shipping import ONE_BLAS_THREAD
from jcaroc.errors import WorkerError
from jcaroc.model.panel.answers import Candidate, Examiner, Findings, read_findings
from jcaroc.model.panel.questions import Question
from jcaroc.model.solving import Solution
from jcaroc.progress import progress_bar
from jcaroc.roc.panel.scoring import JOINT_COLUMNS, Scorer, rank_together
from jcaroc.warn import Caution

# Stored checkpoints depend on these three.
_MOST_IN_A_BLOCK, _CELLS_IN_A_BLOCK, _USUAL_RESAMPLES = 32, 8_000_000, 2000
# A block's markers share the cost of drawing the resamples. It has the fewer only if workers would be idle.
_FEW_IN_A_BLOCK, _FEWEST_IN_A_BLOCK = 8, 4
_SECONDS_OF_PYTHON = 0.008  # to prepare and score a marker


class Screening:
    """`table` has a row for each marker and level. `notes` has the markers to which each applies."""

    def __init__(
        self,
        everybody: Solution,
        products: Floats,
        candidates: Sequence[Candidate],
        question: Question,
        plan: Plan,
        confidence: float,
        executor: Executor | None,
    ) -> None:
        self._everybody, self._candidates, self._question = everybody, candidates, question
        self._plan, self._confidence, self._executor = plan, confidence, executor
        self.notes: dict[Caution, dict[str, None]] = defaultdict(dict)
        self.reversed: dict[str, None] = {}  # markers that are clearly worse than chance
        findings: Findings = {}
        shown = plan.progress if is_first_host() else False
        markers = (each.marker for each in candidates)
        designs = (each.dataset.design for each in markers if each.dataset and not each.reason)
        with ONE_BLAS_THREAD:
            self.scorer = Scorer(everybody.study, question.tested, products, designs)
            bar = progress_bar(len(candidates), "Screening", "markers", shown)
            with bar, closing(self._examine()) as parts:
                for found in map(read_findings, parts):
                    findings |= found
                    bar.update(len(found))
            self.table = self._tabulate(findings)

    def _cells(self, n_resamples: int) -> int:
        """The numbers that one marker holds."""
        return self._everybody.dataset.x.size + n_resamples * len(self._question.wanted.quantiles)

    def _blocks(self, workers: int) -> list[Sequence[Candidate]]:
        """A checkpoint's blocks stay the same with other workers, and when more replicates are asked for."""
        plan, count = self._plan, len(self._candidates)
        cells = self._cells(plan.n_resamples if plan.checkpoint is None else _USUAL_RESAMPLES)
        step = int(np.clip(_CELLS_IN_A_BLOCK // cells, 1, _MOST_IN_A_BLOCK))
        if plan.checkpoint is None and workers > 1:
            step = min(step, max(-(-count // workers), _FEWEST_IN_A_BLOCK))
            if self._seconds > LONG_SECONDS:
                return list(_shrinking(self._candidates, step, workers))
        return [self._candidates[first : first + step] for first in range(0, count, step)]

    @property
    def _n_sides(self) -> int:
        return sum(len(each.directions) for each in self._candidates)

    @property
    def _seconds(self) -> float:
        """Of one core for all the markers, roughly."""
        levels = len(self._question.wanted.quantiles)
        replicate = seconds_of_replicate(self._everybody.study.sample, levels)
        return self._n_sides * (_SECONDS_OF_PYTHON + self._plan.n_resamples * replicate)

    def _settings(self) -> dict[str, Any]:
        """All that the answers depend on."""
        markers = [each.marker for each in self._candidates]
        values = (
            fingerprint(each.dataset.marker, each.rows) if each.dataset else "" for each in markers
        )
        question, way = self._question, self._everybody.orientation
        return {
            "data or formula": [digest_of(self._everybody.study.sample), *values],
            "directions": [each.directions for each in self._candidates],
            "question": [
                question.name,
                question.tested.round(12),
                question.choices,
                way.fixed,
                way.ties,
            ],
            "confidence_level": self._confidence,
            "seed": self._plan.seed,
            "resampling": self._plan.resampling,
        }

    def _examine(self) -> Generator[Part, None, None]:
        plan, everybody = self._plan, self._everybody
        workers = count_workers(self._executor)
        check_hosts("jcaroc panel", self._settings, plan.n_resamples, plan.checkpoint)
        # A device is best used by one block after another, and only the first host has the checkpoint.
        may_spread = plan.pivots != "device" and (plan.checkpoint is None or host_count() == 1)
        may_spread = self._executor is not None or bool(smallest(may_spread))
        blocks = self._blocks(workers if may_spread else 1)
        shared = everybody.dataset.people, everybody.orientation, self.scorer
        examine = Examiner(*shared, self._question, self._confidence).examine
        if self._executor is None and not (may_spread and len(blocks) >= max(host_count(), 2)):
            # The blocks go in turn, and all threads and hosts share each one's replicates.
            yield from (examine(plan, block) for block in blocks)
            return
        folder = None if plan.checkpoint is None else Path(plan.checkpoint).absolute()
        if folder is not None:
            make_folder(folder)
        sides = max(sum(len(each.directions) for each in block) for block in blocks)
        cells = sides * self._cells(plan.n_resamples)
        check, columns = partial(_check_reachable, folder), everybody.study.n_terms
        python = self._n_sides * _SECONDS_OF_PYTHON
        work = Work(examine, check, self._seconds, python, columns, cells)
        yield from run_blocks(work, blocks, replace(plan, checkpoint=folder), self._executor)

    def _tabulate(self, findings: Findings) -> pd.DataFrame:
        answered = {at: each for at, each in sorted(findings.items()) if not isinstance(each, str)}
        answers = [each for own in answered.values() for each in own]
        self.allowances = sorted({name for each in answers for name in each.allowances})
        counts = np.array(list(map(len, answered.values())), np.int64)
        pairs = np.column_stack([np.cumsum(counts) - counts, np.cumsum(counts) - 1])
        sides = [each.side for each in answers]
        tests = range(len(self._question.tested))
        settings = self._confidence, self._plan.seed, self._executor
        ranked = [rank_together(self.scorer, sides, pairs, k, *settings) for k in tests if sides]
        place = {at: number for number, at in enumerate(answered)}
        rows = []
        for (at, marker, directions), k in product(self._candidates, tests):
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
                if len(directions) == 1 and answer.side.scored.is_reversed(k, len(findings)):
                    self.reversed[marker.name] = None
            else:
                row |= {name: values[k] for name, values in self._question.blank.items()}
                row |= dict.fromkeys(JOINT_COLUMNS, np.nan)
                row |= {"direction": "", "reason": findings[at]}
            rows.append(row)
        return pd.DataFrame(rows)


def _shrinking(
    candidates: Sequence[Candidate], most: int, workers: int
) -> Iterator[Sequence[Candidate]]:
    """Blocks that get smaller toward the end, so that the workers finish together."""
    first = 0
    while first < len(candidates):
        step = min(most, max((len(candidates) - first) // (2 * workers), _FEW_IN_A_BLOCK))
        yield candidates[first : first + step]
        first += step


def _check_reachable(checkpoint: Path | None) -> None:
    if checkpoint is not None and not checkpoint.is_dir():
        raise WorkerError(
            f"A worker cannot reach the checkpoint {str(checkpoint)!r}. Give a folder that all the workers "
            "share, under the same path."
        )
