"""Share one large task among the host's threads."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from jcaroc.engine.run.batches import Outcome, Piece
from jcaroc.engine.workers.threads import map_on_threads


def cut(pieces: Sequence[Piece], size: int) -> list[Piece]:
    """The parts of the pieces, in order, each of at most `size` replicates."""
    return [
        Piece(job, labels[first : first + size])
        for job, labels in pieces
        for first in range(0, len(labels), size)
    ]


def in_parts(
    pieces: Sequence[Piece],
    size: int,
    run: Callable[[int, Piece, Counter[str]], Outcome],
    work: Counter[str],
) -> list[Outcome]:
    """Each piece's outcome. `run` takes a part's number in `cut`, the part, and a count of its own work."""
    parts, outcomes = cut(pieces, size), dict[int, Outcome]()
    counts = [len(each.labels) for each in pieces]
    places = [(at, first) for at, count in enumerate(counts) for first in range(0, count, size)]

    def run_part(number: int) -> Counter[str]:
        """Each thread copies its own values, and the first to finish makes room for its piece's."""
        (at, first), own = places[number], Counter[str]()
        usable, values = run(number, parts[number], own)
        room = np.empty(counts[at], bool), np.empty((counts[at], *values.shape[1:]))
        all_usable, all_values = outcomes.setdefault(at, room)
        all_usable[first : first + size], all_values[first : first + size] = usable, values
        return own

    for own in map_on_threads(run_part, range(len(parts))):
        work.update(own)
    return [outcomes[at] for at in range(len(pieces))]
