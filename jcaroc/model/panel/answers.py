"""Put one question to a block of a panel's markers. The block may be in another process, or on another host."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Part
from jcaroc.data.markers import Marker
from jcaroc.data.people import People
from jcaroc.design.sizes import Correction
from jcaroc.engine.bootstrap import Plan
from jcaroc.engine.workers.threads import map_on_threads
from jcaroc.errors import DeviceFault, InputError, SolverError
from jcaroc.model.panel.questions import Question
from jcaroc.model.solving import Solution, solve
from jcaroc.options import Direction
from jcaroc.roc.curve.replicates import Resampler, resample_together
from jcaroc.roc.inference.reach import OpenSides
from jcaroc.roc.orientation import Orientation
from jcaroc.roc.panel.scoring import MarkerScores, Scorer, Side
from jcaroc.warn import Caution


class Candidate(NamedTuple):
    place: int  # in the panel
    marker: Marker
    directions: Sequence[Direction]


class DirectionAnswer(NamedTuple):
    direction: Direction
    columns: dict[str, Any]
    notes: list[Caution]
    allowances: Sequence[str]
    side: Side


# For a marker's place, the answer for each of its directions, or the reason why it has none.
Findings = dict[int, list[DirectionAnswer] | str]


def solve_marker(marker: Marker, orientation: Orientation, everybody: People) -> Solution:
    assert marker.dataset is not None
    return solve(marker.dataset, orientation, is_checked=marker.dataset.people is everybody)


@dataclass(frozen=True)
class Examiner:
    """All that the blocks share. It travels with each, and so holds no marker."""

    everybody: People
    orientation: Orientation
    scorer: Scorer
    question: Question
    confidence: float

    def examine(self, plan: Plan, block: Sequence[Candidate]) -> Part:
        """The block's findings, for `read_findings`."""
        reasons = {each.place: each.marker.reason for each in block if each.marker.reason}
        solved = []
        for each in (each for each in block if each.place not in reasons):
            with _noting_failure(each.place, reasons):
                ways = (replace(self.orientation, direction=way) for way in each.directions)
                solved += [(each, solve_marker(each.marker, way, self.everybody)) for way in ways]
        resamplers = self._resamplers(solved, replace(plan, progress=False), block[0].place)

        def answer(at: int) -> DirectionAnswer | None:
            with _noting_failure(solved[at][0].place, reasons):
                return self._answer(*solved[at], resamplers[at])
            return None

        answers = map_on_threads(answer, range(len(solved)))
        places = (each.place for each, _ in solved)
        found = [pair for pair in zip(places, answers, strict=True) if pair[0] not in reasons]
        return _as_part(reasons, found)

    def _resamplers(
        self, solved: Sequence[tuple[Candidate, Solution]], plan: Plan, first: int
    ) -> list[Resampler]:
        name = self.question.name
        own = plan.within(f"{name}-{first:06d}")
        resamplers = [solution.resampler(own) for _, solution in solved]
        try:
            if solved:
                resample_together(resamplers, self.question.wanted)
        except DeviceFault:
            raise
        except SolverError:
            # Each marker then runs alone, and so is charged with its own failure.
            return [
                each.resampler(plan.within(f"{name}-{one.place:06d}-{each.orientation.direction}"))
                for one, each in solved
            ]
        return resamplers

    def _answer(self, one: Candidate, solution: Solution, resampler: Resampler) -> DirectionAnswer:
        # Limits that hold for both directions at once hold for whichever is chosen.
        confidence = 1 - (1 - self.confidence) / len(one.directions)
        found = self.question.answer(solution, resampler, confidence)
        scored = self.scorer.score(solution.study, one.marker.rows)
        replicates = found.replicates.astype(np.float32)
        side = Side(scored, found.shares, replicates, resampler.correction, found.is_open)
        direction = solution.orientation.direction
        return DirectionAnswer(direction, found.columns, found.notes, found.allowances, side)


@contextmanager
def _noting_failure(place: int, reasons: dict[int, str]) -> Iterator[None]:
    try:
        yield
    except DeviceFault:
        raise
    except (InputError, SolverError) as error:
        reasons[place] = str(error)


def _as_part(reasons: dict[int, str], answers: Sequence[tuple[int, Any]]) -> Part:
    """Hosts send each other arrays, and never code. So all but the two long arrays go as JSON."""
    listed = [
        {
            "place": place,
            "direction": direction,
            "columns": columns,
            "notes": [(note.code, note) for note in notes],
            "allowances": allowances,
            "statistic": side.scored.statistic,
            "whole_curve": side.scored.whole_curve,
            "size": side.scored.size,
            "estimates": side.estimates,
            "correction": side.correction,
            "is_open": side.is_open,
        }
        for place, (direction, columns, notes, allowances, side) in answers
    ]
    text = json.dumps([list(reasons.items()), listed], default=lambda array: array.tolist())
    return {
        "findings": np.frombuffer(text.encode(), np.uint8),
        "scores": np.array([each.side.scored.scores for _, each in answers]),
        "replicates": np.array([each.side.replicates for _, each in answers]),
    }


def read_findings(part: Part) -> Findings:
    reasons, listed = json.loads(part["findings"].tobytes())
    answers: dict[int, list[DirectionAnswer]] = {each["place"]: [] for each in listed}
    for each, scores, replicates in zip(listed, part["scores"], part["replicates"], strict=True):
        statistic, whole_curve = np.array([each["statistic"], each["whole_curve"]])
        scored = MarkerScores(scores, statistic, whole_curve, each["size"])
        correction, is_open = Correction(*each["correction"]), OpenSides(*np.array(each["is_open"]))
        side = Side(scored, np.array(each["estimates"]), replicates, correction, is_open)
        notes = [Caution(*note) for note in each["notes"]]
        answers[each["place"]].append(
            DirectionAnswer(each["direction"], each["columns"], notes, each["allowances"], side)
        )
    return {**answers, **dict(reasons)}
