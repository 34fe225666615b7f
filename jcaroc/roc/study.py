"""A study as the statistics see it, and the estimate."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats
from jcaroc.bootstrap.batches import Batch, Sample, group_size
from jcaroc.bootstrap.counts import Shares, count_sample
from jcaroc.options import Ties
from jcaroc.quantile.exact import fit_levels
from jcaroc.quantile.kernels import Fits
from jcaroc.quantile.path import Path, find_path

_CELLS_AT_ONCE = 2_000_000


def quantiles_of(levels: Floats) -> Floats:
    """One minus each level, as a decimal. It is its own inverse."""
    return np.round(1 - levels, 12)


def negative_share(ties: Ties, quantiles: Floats, count_fitted: Callable[[], Shares]) -> Floats:
    """The share of the people on the threshold who test negative: 1 - λ in docs/method.md."""
    if ties != "split":
        return np.full_like(quantiles, ties == "optimistic")
    below, on = count_fitted()
    return np.clip((quantiles - below) / np.maximum(on, 1e-15), 0, 1)


def negative_calls(
    x: Floats, y: Floats, planes: Floats, tolerance: Floats, negative: Floats
) -> Iterator[tuple[slice, Floats]]:
    """Some planes at a time: which, and each row's chance to test negative, (rows, planes).

    `x` is (p, rows), and `negative` is that chance on each plane.
    """
    for at in range(0, len(planes), step := max(_CELLS_AT_ONCE // len(y), 1)):
        part = slice(at, at + step)
        residual, margin = y[:, None] - x.T @ planes[part].T, tolerance[part]
        yield part, np.where(residual > margin, 0, np.where(residual < -margin, 1, negative[part]))


def _estimate(
    ties: Ties, quantiles: Floats, counted: Shares, count_fitted: Callable[[], Shares]
) -> Floats:
    if not counted.on.any():
        return np.minimum(counted.below, 1.0) + 0 * quantiles
    return np.minimum(
        counted.below + negative_share(ties, quantiles, count_fitted) * counted.on, 1.0
    )


class Points(NamedTuple):
    quantiles: Floats
    fits: Fits
    estimate: Floats
    tied: Floats  # the share of the counted group on the threshold


@dataclass(frozen=True)
class Study:
    sample: Sample
    ties: Ties
    simple: bool  # independent people of equal weight: no clusters, strata or weights

    @cached_property
    def n_fitted(self) -> float:
        return group_size(self.sample.fitted_members)

    @cached_property
    def n_counted(self) -> float:
        return group_size(self.sample.counted_members)

    @cached_property
    def path(self) -> Path:
        return find_path(self.sample.problem, Counter())

    def count_fitted(self, planes: Floats, tolerance: Floats) -> Shares:
        return count_sample(self.sample.problem.group, planes, tolerance)

    def negative_on(self, points: Points, ties: Ties) -> Floats:
        """`negative_share` on each of the sample's own thresholds."""
        fits = points.fits
        return negative_share(
            ties, points.quantiles, lambda: self.count_fitted(fits.plane, fits.tolerance)
        )

    def evaluate(
        self, quantiles: Floats, planes: Floats, tolerance: Floats
    ) -> tuple[Floats, Floats]:
        """The estimate under each plane, and the share tied. `quantiles` may have a leading axis."""
        counted = count_sample(self.sample.counted, planes, tolerance)
        return _estimate(
            self.ties, quantiles, counted, lambda: self.count_fitted(planes, tolerance)
        ), counted.on

    def points(self, quantiles: Floats) -> Points:
        fits = fit_levels(self.sample.problem, quantiles, Counter())
        return Points(quantiles, fits, *self.evaluate(quantiles, fits.plane, fits.tolerance))

    def evaluate_batch(
        self, batch: Batch, quantiles: Floats, planes: Floats, tolerance: Floats
    ) -> Floats:
        """As `evaluate`, for planes (replicates, levels, p) under each replicate's weights."""
        counted = batch.count_counted(planes, tolerance)
        return _estimate(
            self.ties, quantiles, counted, lambda: batch.count_fitted(planes, tolerance)
        )


def material_ties(study: Study, points: Points) -> Bools:
    """Whether more people sit on the threshold than a continuous marker would put there by chance.

    That is over one of the counted group, or over one of the fitted group besides the p who define
    the fit, if they also amount to half a binomial standard error or more.
    """
    on = study.count_fitted(points.fits.plane, points.fits.tolerance).on
    n1, n0, quantiles = study.n_fitted, study.n_counted, points.quantiles
    extra = on - study.sample.problem.p / n1
    fitted = extra > np.maximum(1.5 / n1, np.sqrt(quantiles * (1 - quantiles) / n1) / 2)
    counted = points.tied > np.maximum(
        1.5 / n0, np.sqrt(points.estimate * (1 - points.estimate) / n0) / 2
    )
    return np.asarray(fitted | counted)
