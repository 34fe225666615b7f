"""The deviates of useless markers: normal draws with the correlation of the markers' scores."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jcaroc.arrays import Floats

_CELLS_AT_ONCE = 2**21
_RIDGE = 1e-9  # so that copies of a marker have a Cholesky factor


def draw_deviates(scores: Any, count: int, seed: int) -> Floats:
    """Standard normal draws, (count, markers), for centred scores that are (markers, rows)."""
    rng = np.random.default_rng(seed)
    n_markers = len(scores)
    if n_markers < min(count, scores.shape[1]):
        products = sum(part @ part.T for part in _some_rows(scores, n_markers, np.float64))
        lengths = np.sqrt(np.diag(products)).clip(1e-30)
        correlation = products / np.outer(lengths, lengths)
        factor = np.linalg.cholesky(correlation + _RIDGE * np.eye(n_markers))
        return np.asarray(rng.standard_normal((count, n_markers)) @ factor.T)
    # With so many markers, a draw for each person is less work than their correlations.
    drawn = np.zeros((count, n_markers), np.float32)
    for part in _some_rows(scores, count, np.float32):
        drawn += rng.standard_normal((count, part.shape[1]), np.float32) @ part.T
    return np.asarray(drawn / np.linalg.norm(scores, axis=1).clip(1e-30))


def _some_rows(scores: Any, width: int, kind: type) -> Iterator[Any]:
    step = max(_CELLS_AT_ONCE // width, 1)
    for first in range(0, scores.shape[1], step):
        yield scores[:, first : first + step].astype(kind)
