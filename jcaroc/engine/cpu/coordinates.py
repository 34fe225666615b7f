"""Prepare a group of rows once: merge duplicates, whiten the design, and scale the response."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.engine.cpu.state import GroupRows
from jcaroc.engine.cpu.vectors import aligned, capacity
from jcaroc.engine.workers.threads import map_in_blocks

# A column is collinear when this little of it is left after the earlier ones; R's lm uses the same.
_COLLINEAR = 1e-7
_LOPSIDED = 100


class CollinearError(ValueError):
    """A column of the design is a combination of `partners`, which come before it."""

    def __init__(self, column: int, partners: list[int]) -> None:
        super().__init__(f"column {column} is a combination of columns {partners}")
        self.column, self.partners = column, partners


@dataclass(frozen=True)
class Group:
    """Distinct rows in working coordinates, each divided by the length of its covariates.

    The check loss is homogeneous, so a row's weight times its `length` restores the same problem.
    """

    x: Floats  # (p, n)
    y: Floats
    length: Floats
    weight: Floats  # the summed weights of the rows given
    row_of: Ints  # for each row given, its position here
    first: Ints  # for each row here, one of the rows given

    def __len__(self) -> int:
        return len(self.y)

    @cached_property
    def table(self) -> GroupRows:
        return GroupRows.of(self.x, self.y, self.length)

    @cached_property
    def padded_weight(self) -> Floats:
        """The weights as one set for `table`."""
        return self.table.fitting(self.weight[None])

    def merge(self, weights: Floats) -> Floats:
        """Sum weights for the rows given, (B, given), into weights for these rows, (B, n)."""
        return np.stack([np.bincount(self.row_of, each, len(self)) for each in weights])

    def among(self, is_kept: Bools) -> "Group":
        """Some of its rows, as if only the rows given that they hold had been given."""
        row_of = (np.cumsum(is_kept) - 1)[self.row_of[is_kept[self.row_of]]]
        y, length, weight = (each[is_kept] for each in (self.y, self.length, self.weight))
        return Group(self.x[:, is_kept], y, length, weight, row_of, self.first[is_kept])

    def followed_by(self, other: "Group") -> "Group":
        """Both groups' rows. One that is in both stays two."""
        return Group(
            np.hstack([self.x, other.x]),
            np.concatenate([self.y, other.y]),
            np.concatenate([self.length, other.length]),
            np.concatenate([self.weight, other.weight]),
            np.concatenate([self.row_of, other.row_of + len(self)]),
            np.concatenate([self.first, other.first + len(self.row_of)]),
        )

    def reordered(self, order: Ints) -> "Group":
        """The rows are written straight to the new group's `table`, of which its own arrays are views."""
        p, n = self.x.shape
        columns = aligned(p + 3, capacity(n))
        first, row_of = np.empty_like(self.first), np.empty_like(self.row_of)
        sources = *self.x, self.y, self.length, self.weight, self.first
        targets = *columns[:, :n], first

        def copy(which: slice) -> None:
            for source, target in zip(sources[which], targets[which], strict=True):
                source.take(order, out=target, mode="clip")  # the default mode copies twice
            if which.start == 0:
                position = np.empty_like(order)
                position[order] = np.arange(n)
                position.take(self.row_of, out=row_of, mode="clip")

        map_in_blocks(copy, len(sources), 3e-9 * n * len(sources))
        y, length, weight = columns[p:, :n]
        group = Group(columns[:p, :n], y, length, weight, row_of, first)
        vars(group)["table"] = GroupRows(columns[:p], columns[p], columns[p + 1], n)
        return group


@dataclass(frozen=True)
class Coordinates:
    """The change from the user's units to working ones.

    It is triangular with a positive diagonal, so ordering planes by their last coefficient, then
    the one before, means the same in both. So does a lower Cholesky factor.
    """

    centre: Floats
    whiten: Floats  # working x = (x - centre) @ whiten
    unit: float  # working y = y / unit
    to_user: Floats  # coefficients = to_user @ plane
    term_size: Floats  # the size of the user's terms for a unit of each working coefficient
    is_rescaled: bool  # whether a column is lopsided, and so not scaled as versions before 0.3 did

    def design(self, x: Floats) -> Floats:
        # Column by column, since NumPy is slow along a short axis.
        return np.subtract(x, self.centre, order="F") @ self.whiten

    def coefficients(self, planes: Floats) -> Floats:
        return planes @ self.to_user.T

    def group(self, x: Floats, y: Floats, weight: Floats) -> Group:
        first, row_of = distinct_rows(x, y)
        design = self.design(x.take(first, axis=0))
        length = np.sqrt(np.einsum("ij,ij->i", design, design))
        length[length == 0] = 1.0
        directions = np.divide(design.T, length, order="C")
        summed = np.asarray(np.bincount(row_of, weight, len(first)), np.float64)
        return Group(directions, y[first] / self.unit / length, length, summed, row_of, first)


def distinct_rows(x: Floats, y: Floats) -> tuple[Ints, Ints]:
    """One index for each distinct row, in sorted order, and each row's place among those."""
    order = np.argsort(y)
    new = np.ones(len(y), bool)
    ordered = y[order]
    new[1:] = ordered[1:] != ordered[:-1]
    row_of = np.empty_like(order)
    if new.all():
        row_of[order] = np.arange(len(order))
        return order, row_of
    tied = np.flatnonzero(~new | np.append(~new[1:], False))
    rows = order[tied]
    order[tied] = rows[np.lexsort((*x[rows].T, y[rows]))]
    repeats = np.flatnonzero(~new)
    new[repeats] = (x[order[repeats]] != x[order[repeats - 1]]).any(axis=1)
    row_of[order] = np.cumsum(new) - 1
    return order[new], row_of


def _middle(values: Floats) -> float:
    """A median that is one of the values, so that subtracting it keeps ties and integers exact."""
    parted = values.copy()
    parted.partition(len(values) // 2)
    return float(parted[len(values) // 2])


def _distances(values: Floats, centre: float) -> tuple[float, float]:
    """Distances from the centre: a typical one, which outliers and ties do not sway, and a large one.

    Both are 0 for a constant.
    """
    away = np.abs(values - centre)
    away = away[away > 1e-14 * abs(centre)]
    if not len(away):
        return 0.0, 0.0
    typical, large = len(away) // 2, int(len(away) * 0.9)
    away.partition((typical, large))
    return away[typical], away[large]


def find_coordinates(x: Floats, y: Floats, weight: Floats) -> Coordinates:
    """Coordinates in which the rows of positive weight have a well-conditioned design."""
    if not weight.all():
        x, y, weight = x[weight > 0], y[weight > 0], weight[weight > 0]
    p = x.shape[1]
    intercept = x[0, 0] != 0 and (x[:, 0] == x[0, 0]).all()
    centre = np.array([_middle(x[:, j]) if intercept and j else 0.0 for j in range(p)])
    spread, reach = np.array([_distances(x[:, j], centre[j]) for j in range(p)]).T
    if not spread.all():
        column = int(np.argmin(spread))
        raise CollinearError(column, [0] if intercept else [])

    # Half of a spline's column may be nearly zero. Its median distance then says nothing of its size.
    is_lopsided = reach > _LOPSIDED * spread
    spread = np.where(is_lopsided, reach / 2, spread)

    scaled = np.subtract(x, centre, order="F")  # by columns, as LAPACK takes them
    scaled /= spread
    # Far-out rows and heavy weights are reined in, or one row could hide the shape of the rest.
    share = np.minimum(weight / _middle(weight), 100.0).clip(0.01)
    scaled *= (np.sqrt(share / share.sum()) / np.maximum(np.abs(scaled).max(axis=1) / 4, 1))[
        :, None
    ]
    triangle = np.zeros((p, p))
    triangle[: len(x)] = np.triu(lapack.dgeqrf(scaled, overwrite_a=True)[0][:p])
    _refuse_collinear(triangle)
    triangle *= np.sign(np.diag(triangle))[:, None]
    inverse, _ = lapack.dtrtrs(triangle.T, np.eye(p), lower=True, trans=True)
    whiten = inverse / spread[:, None]

    middle = _middle(y)
    unit = float(2.0 ** np.round(np.log2(_distances(y, middle)[0] or abs(middle) or 1.0)))
    to_user = whiten.copy()
    if intercept:
        to_user[0] -= centre @ whiten / x[0, 0]
    term_size = (np.abs(centre) + spread) @ np.abs(whiten)
    return Coordinates(centre, whiten, unit, to_user * unit, term_size, bool(is_lopsided.any()))


def _refuse_collinear(triangle: Floats) -> None:
    lengths = np.linalg.norm(triangle, axis=0)
    lost = np.abs(np.diag(triangle)) <= _COLLINEAR * lengths
    if lost.any():
        j = int(np.argmax(lost))
        shares = linalg.solve_triangular(triangle[:j, :j], triangle[:j, j]) * lengths[:j]
        raise CollinearError(j, np.flatnonzero(np.abs(shares) > 1e-5 * lengths[j]).tolist())
