"""The whole curve of a study: raw, and after either repair."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.engine.fits import GRID
from jcaroc.options import Monotone
from jcaroc.roc.curve import monotone as repairs
from jcaroc.roc.curve.monotone import MIDDLE, monotone_on_grid
from jcaroc.roc.curve.ordered_planes import Patterns, covariate_patterns, walk_planes
from jcaroc.roc.study import Study, material_ties


class Polyline(NamedTuple):
    """Points joined by straight lines. Two at one quantile make a jump."""

    quantiles: Floats
    estimates: Floats

    def at(self, quantiles: Floats) -> Floats:
        """The line's values. At a jump it is the one from below, like a fit's; beyond the ends it is flat."""
        index = np.searchsorted(self.quantiles, quantiles).clip(max=len(self.quantiles) - 1)
        between = np.interp(quantiles, self.quantiles, self.estimates)
        return np.where(self.quantiles[index] == quantiles, self.estimates[index], between)

    def area(self, lowest: float, highest: float) -> float:
        left = self.quantiles[:-1].clip(lowest, highest)
        right = self.quantiles[1:].clip(lowest, highest)
        return float((right - left) @ np.interp((left + right) / 2, self.quantiles, self.estimates))


def _closed(quantiles: Floats, estimates: Floats) -> Polyline:
    """Carry a line flat to quantiles 0 and 1, and drop points that repeat."""
    quantiles = np.r_[0.0, quantiles, 1.0]
    estimates = np.r_[estimates[0], estimates, estimates[-1]]
    new = np.r_[True, (np.diff(quantiles) > 0) | (np.abs(np.diff(estimates)) > 1e-12)]
    return Polyline(quantiles[new], estimates[new])


class Curves:
    """Computes each form of a study's curve once, when first asked."""

    def __init__(self, study: Study) -> None:
        self.study = study

    @cached_property
    def _steps(self) -> tuple[Floats, Floats]:
        """The quantiles and the estimates at both ends of each step of the path: two (2, steps)."""
        path = self.study.path
        ends = np.stack(
            [path.starts, np.append(path.starts[1:], 1.0) if path.exact else path.starts]
        )
        return ends, self.study.evaluate(ends, path.plane, path.tolerance)[0]

    @cached_property
    def outline(self) -> Polyline:
        """The raw curve with the corners of its steps."""
        ends, estimates = self._steps
        return _closed(ends.T.ravel(), estimates.T.ravel())

    @cached_property
    def knots(self) -> Polyline:
        """The left end of each step, the right end of each that slopes, and quantile 1."""
        ends, estimates = self._steps
        is_knot = np.column_stack([np.ones(ends.shape[1], bool), estimates[0] != estimates[1]])
        return _closed(ends.T[is_knot], estimates.T[is_knot])

    @cached_property
    def roc_monotone(self) -> Polyline:
        ends, estimates = self._steps
        step = int(np.searchsorted(ends[0], MIDDLE, side="right")) - 1
        if ends[0, step] < MIDDLE and estimates[0, step] != estimates[1, step]:
            start = np.interp(MIDDLE, ends[:, step], estimates[:, step])
        elif step + 1 < ends.shape[1] and round(ends[0, step] + ends[0, step + 1], 12) < 2 * MIDDLE:
            start = estimates[0, step + 1]
        else:
            start = estimates[0, step]
        quantiles, values, kept = repairs.walk_estimates(
            self.knots.quantiles, self.knots.estimates[None], np.array([start])
        )
        return _closed(quantiles[kept[0]], np.maximum.accumulate(values[kept]))

    @cached_property
    def patterns(self) -> Patterns:
        return covariate_patterns(self.study.fitted, self.study.counted)

    @cached_property
    def _ordered_planes(self) -> tuple[Floats, Floats]:
        """The kept knots' quantiles, and their planes with the tolerance as a last column."""
        path = self.study.path
        quantiles = np.append(path.starts, 1.0)
        table = np.column_stack([path.plane, path.tolerance])
        table = np.vstack([table, table[-1]])
        kept = walk_planes(self.patterns, quantiles, table[None, :, :-1], table[None, :, -1])[0]
        return quantiles[kept], table[kept]

    def monotone_planes(self, quantiles: Floats) -> tuple[Floats, Floats]:
        """Planes that never cross, and their tolerances."""
        knots, table = self._ordered_planes
        table = np.column_stack([np.interp(quantiles, knots, column) for column in table.T])
        return table[:, :-1], table[:, -1]

    def at(self, quantiles: Floats, monotone: Monotone) -> Floats:
        if monotone == "none":
            return self.study.points(quantiles).estimate
        if monotone == "roc":
            return self.roc_monotone.at(quantiles)
        return self.study.evaluate(quantiles, *self.monotone_planes(quantiles))[0]

    def second_centre(self, quantiles: Floats) -> Floats | None:
        """On material ties, the curve repaired on this grid, as its replicates are; else None.

        Where categories' thresholds jump at slightly different levels, the raw curve has narrow
        dips. The repair over every knot follows them down. Replicates on a grid mostly step over
        them, and so cannot show that error.
        """
        _, estimates = self._steps
        is_flat = (estimates[0] == estimates[1]).all()
        if self.study.path.exact and is_flat and self.study.ties == "split":
            return None  # nobody is ever on the threshold
        grid, place = np.unique(quantiles, return_inverse=True)
        points = self.study.points(grid)
        if not material_ties(self.study, points).any():
            return None
        return monotone_on_grid(grid, points.estimate[None])[0, place]

    def line(self, monotone: Monotone) -> Polyline:
        """The curve's knots. The "regression" curve has none, and is read at its planes' and on a grid."""
        if monotone == "regression":
            quantiles = np.union1d(np.r_[0.0, GRID, 1.0], self._ordered_planes[0])
            return Polyline(quantiles, self.at(quantiles, monotone))
        return self.knots if monotone == "none" else self.roc_monotone
