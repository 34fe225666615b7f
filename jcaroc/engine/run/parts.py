"""Share one large task among the host's threads."""

from collections import Counter
from collections.abc import Callable, Sequence

from jcaroc.engine.run.batches import Outcome, Piece, joined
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
    tasks = [(at, part, Counter[str]()) for at, part in enumerate(cut(pieces, size))]
    outcomes = iter(map_on_threads(lambda task: run(*task), tasks))
    for _, _, own in tasks:
        work.update(own)
    return [joined([next(outcomes) for _ in cut([piece], size)]) for piece in pieces]
