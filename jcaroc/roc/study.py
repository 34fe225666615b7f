"""A study as the statistics see it, and the estimate."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.design.sampling import Members
from jcaroc.design.sizes import Correction, GroupSize
from jcaroc.design.study_design import StudyDesign
from jcaroc.engine.bootstrap import Batch, Sample
from jcaroc.engine.fits import (
    Fits,
    Path,
    Problem,
    Shares,
    count_sample,
    find_path,
    fit_quantiles,
    is_above,
    is_below,
    prepare,
)
from jcaroc.options import Ties
from jcaroc.roc.categories import Categories, find_categories
from jcaroc.roc.orientation import Orientation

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


class Cuts(NamedTuple):
    """Thresholds as they call people."""

    planes: Floats
    tolerance: Floats
    negative: Floats  # the chance to test negative on each plane


def negative_calls(x: Floats, y: Floats, cuts: Cuts) -> Iterator[tuple[slice, Floats]]:
    """Some planes at a time: which, and each row's chance to test negative. `x` is (p, rows)."""
    for at in range(0, len(cuts.planes), step := max(_CELLS_AT_ONCE // len(y), 1)):
        part = slice(at, at + step)
        residual = y - cuts.planes[part] @ x  # with the rows last, since the planes may be few
        margin = cuts.tolerance[part, None]
        not_above = np.where(is_below(residual, margin), 1, cuts.negative[part, None])
        yield part, np.where(is_above(residual, margin), 0, not_above).T


def _estimate(
    ties: Ties, quantiles: Floats, counted: Shares, count_fitted: Callable[[], Shares]
) -> Floats:
    if not counted.on.any():
        estimate = np.minimum(counted.below, 1.0)
        return estimate if quantiles.ndim == 1 else estimate + 0 * quantiles
    return np.minimum(
        counted.below + negative_share(ties, quantiles, count_fitted) * counted.on, 1.0
    )


class Points(NamedTuple):
    quantiles: Floats
    fits: Fits
    estimate: Floats
    tied: Floats  # the share of the counted group on the threshold


class Study:
    """A fitted group, whose quantile regression gives the thresholds, and a group counted against them."""

    def __init__(self, sample: Sample, ties: Ties, sign: float, is_fitted: Bools) -> None:
        self.sample = sample  # for the bootstrap
        self.ties = ties
        self.sign = sign  # by which the marker was multiplied
        self.is_fitted = is_fitted  # for each of the study's rows
        self.problem, self.design = sample.problem, sample.design
        self.fitted, self.counted = sample.problem.group, sample.counted
        self.fitted_members, self.counted_members = sample.fitted_members, sample.counted_members
        self.coordinates, self.n_terms = sample.problem.coordinates, sample.problem.p
        self.counted_x = sample.counted_rows[0]

    @cached_property
    def sizes(self) -> tuple[GroupSize, GroupSize]:
        """The sizes of the fitted group and of the counted one."""

        def size(members: Members, x: Floats, y: Floats) -> GroupSize:
            return self.design.size_of(members, x, lambda: y - (x * self._median).sum(axis=1))

        fitted = size(self.fitted_members, self.problem.x, self.problem.y)
        return fitted, size(self.counted_members, *self.sample.counted_rows)

    @cached_property
    def _median(self) -> Floats:
        """The coefficients of the median regression."""
        return self.coordinates.coefficients(fit_quantiles(self.problem, np.array([0.5])).plane[0])

    @property
    def n_fitted(self) -> float:
        return self.sizes[0].people

    @property
    def n_counted(self) -> float:
        return self.sizes[1].people

    def fitted_size_at(self, quantiles: Any) -> Any:
        """The fitted group's effective size, for the binomial share of it below each quantile."""
        return self.sizes[0].at_share(quantiles)

    def counted_size_at(self, estimates: Any) -> Any:
        """The counted group's effective size, for each binomial share of it that is called correctly."""
        return self.sizes[1].at_share(estimates)

    def correction(self, scheme: str) -> Correction:
        return self.design.bootstrap_correction(self.sizes, scheme)

    def of_sample(self, sample: Sample) -> "Study":
        return Study(sample, self.ties, self.sign, self.is_fitted)

    def pooled(self) -> tuple[Problem, Ints]:
        """Both groups as one regression, and the place in it of each of the study's rows."""
        counted_x, counted_y = self.sample.counted_rows
        x = np.concatenate([self.problem.x, counted_x])
        y = np.concatenate([self.problem.y, counted_y])
        place = np.empty(len(y), np.int64)
        place[np.argsort(~self.is_fitted, kind="stable")] = np.arange(len(y))
        return Problem(x, y, self.coordinates, self.fitted.followed_by(self.counted)), place

    def rows(self) -> tuple[Floats, Floats]:
        """Everybody's design, and their marker times its sign."""
        x, y = np.empty((len(self.is_fitted), self.n_terms)), np.empty(len(self.is_fitted))
        x[self.is_fitted], y[self.is_fitted] = self.problem.x, self.problem.y
        x[~self.is_fitted], y[~self.is_fitted] = self.sample.counted_rows
        return x, y

    @cached_property
    def path(self) -> Path:
        return find_path(self.problem)

    @cached_property
    def constant(self) -> Floats:
        """The plane that is one for everybody."""
        group = self.fitted
        matrix = group.x * group.length
        return np.linalg.solve(matrix @ matrix.T, matrix.sum(axis=1))

    @property
    def constant_coefficients(self) -> Floats:
        """The coefficients that give one for everybody."""
        return self.coordinates.to_user @ self.constant / self.coordinates.unit

    @cached_property
    def categories(self) -> Categories:
        """Those of the fitted group."""
        people = self.fitted_members.people
        return find_categories(self.problem.x, people, self.constant_coefficients)

    @cached_property
    def is_rounded(self) -> bool:
        """Whether the fitted group has fewer than half as many values of the marker as distinct rows."""
        ordered = np.sort(self.problem.y)
        n_values = 1 + np.count_nonzero(ordered[1:] != ordered[:-1])
        return bool(2 * n_values < len(self.fitted))

    def count_fitted(self, planes: Floats, tolerance: Floats) -> Shares:
        return count_sample(self.fitted, planes, tolerance)

    def cuts(self, points: Points, ties: Ties) -> Cuts:
        planes, tolerance = points.fits.plane, points.fits.tolerance
        share = negative_share(ties, points.quantiles, lambda: self.count_fitted(planes, tolerance))
        return Cuts(planes, tolerance, share)

    def coefficients(self, points: Points) -> Floats:
        """The coefficients in the user's units and direction: (levels, terms)."""
        return self.sign * self.problem.coefficients(points.fits.basis) + 0.0

    def path_coefficients(self) -> tuple[Floats, Floats]:
        """The quantile of every knot, and the coefficients that hold above it."""
        planes = np.vstack([self.path.plane, self.path.plane[-1]])
        coefficients = self.sign * self.coordinates.coefficients(planes)
        return np.append(self.path.starts, 1.0), coefficients

    def evaluate(
        self, quantiles: Floats, planes: Floats, tolerance: Floats
    ) -> tuple[Floats, Floats]:
        """The estimate under each plane, and the share tied. `quantiles` may have a leading axis."""
        counted = count_sample(self.counted, planes, tolerance)
        return _estimate(
            self.ties, quantiles, counted, lambda: self.count_fitted(planes, tolerance)
        ), counted.on

    def points(self, quantiles: Floats) -> Points:
        fits = self.problem.fits_at(quantiles)
        return Points(quantiles, fits, *self.evaluate(quantiles, fits.plane, fits.tolerance))

    def evaluate_batch(
        self, batch: Batch, quantiles: Floats, planes: Floats, tolerance: Floats
    ) -> Floats:
        """The estimates of `evaluate`, for planes (replicates, levels, p) under each replicate's weights."""
        counted = batch.count_counted(planes, tolerance)
        return _estimate(
            self.ties, quantiles, counted, lambda: batch.count_fitted(planes, tolerance)
        )


def batch_cuts(study: Study, batch: Batch, quantiles: Floats) -> Iterator[Cuts]:
    """Each replicate's thresholds, and how it splits ties."""
    planes, tolerance = batch.planes, batch.tolerance
    quantiles = np.broadcast_to(quantiles, tolerance.shape)
    negative = negative_share(study.ties, quantiles, lambda: batch.count_fitted(planes, tolerance))
    return map(Cuts, planes, tolerance, negative)


def make_study(
    x: Floats,
    marker: Floats,
    design: StudyDesign,
    way: Orientation,
    explain_redraws: Callable[[], str],
) -> Study:
    """Raises `CollinearError` if the fitted group does not determine a plane."""
    y = way.sign * marker
    fitted = way.is_fitted(design.is_case)
    problem = prepare(x.compress(fitted, axis=0), y[fitted], design.weight[fitted])
    others = x.compress(~fitted, axis=0), y[~fitted]
    counted = problem.coordinates.group(*others, design.weight[~fitted])
    ours, theirs = design.members(fitted), design.members(~fitted)
    sample = Sample(problem, ours, design, counted, others, theirs, explain_redraws)
    return Study(sample, way.ties, way.sign, fitted)


def with_columns(study: Study, columns: Floats) -> Study:
    """The same people under a wider design. Raises `CollinearError`."""
    sample, fitted = study.sample, study.is_fitted
    x = np.hstack([sample.problem.x, columns[fitted]])
    problem = prepare(x, sample.problem.y, sample.fitted_members.weight)
    others = np.hstack([sample.counted_rows[0], columns[~fitted]]), sample.counted_rows[1]
    counted = problem.coordinates.group(*others, sample.counted_members.weight)
    wider = replace(sample, problem=problem, counted=counted, counted_rows=others)
    return study.of_sample(wider)


def spans_intercept(study: Study) -> bool:
    if (study.problem.x[:, 0] == 1).all():
        return True
    group = study.fitted
    return bool(np.abs(study.constant @ group.x * group.length - 1).max() <= 1e-5)


def material_ties(study: Study, points: Points) -> Bools:
    """Whether more people sit on the threshold than a continuous marker would put there by chance.

    That is over one of the counted group, or over one of the fitted group besides the p who define
    the fit, if they also amount to half a binomial standard error or more.
    """
    on = study.count_fitted(points.fits.plane, points.fits.tolerance).on
    n1 = study.n_fitted
    n0 = study.n_counted
    quantiles = points.quantiles
    extra = on - study.n_terms / n1
    fitted = extra > np.maximum(1.5 / n1, np.sqrt(quantiles * (1 - quantiles) / n1) / 2)
    counted = points.tied > np.maximum(
        1.5 / n0, np.sqrt(points.estimate * (1 - points.estimate) / n0) / 2
    )
    return np.asarray(fitted | counted)
