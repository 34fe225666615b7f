"""Write arranged problems into the buffers that a device reads."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jcaroc.arrays import Floats, size_class
from jcaroc.design.draws import GIVEN
from jcaroc.design.splitmix import GOLDEN, mix
from jcaroc.design.weighting import Weighting
from jcaroc.engine.cpu.refits import Refits
from jcaroc.engine.cpu.state import EVERYTHING, ChunkMap, GroupRows
from jcaroc.engine.cpu.weighted import Rows
from jcaroc.engine.device.kernels import memory
from jcaroc.engine.device.kernels.memory import JITTER
from jcaroc.engine.device.program import GroupShape, Launch, Shape, layouts_of
from jcaroc.engine.workers.threads import map_in_blocks
from jcaroc.jit.buffers import Layout
from jcaroc.jit.decorators import strict_inline, strict_kernel

_ROWS_IN_A_TASK, _SECONDS_A_WORD = 2**15, 4e-9
_LEAST_REACH = 1e-6  # a radius of nothing means a plane full of ties
_LARGEST_SINGLE = 1e30

_mix = strict_inline(mix)


@dataclass(frozen=True, eq=False)
class DeviceProblem:
    refits: Refits
    groups: list[Rows]  # the fitted one, and any that is counted
    weighting: Weighting

    def find_shape(self) -> Shape:
        """Its sizes are rounded up, so that like studies share a JAX program."""
        groups = []
        for each in self.groups:
            chunk = each.arrangement.layout.chunk
            chunks = -(-len(each.arrangement.group) // chunk)
            groups.append(GroupShape(chunk, size_class(chunks), size_class(len(each.plan.unit))))
        return Shape(
            problems=1,
            p=self.refits.problem.p,
            levels=len(self.refits.quantiles),
            scheme=GIVEN if self.weighting.needs_host else self.weighting.scheme,
            units=self.weighting.width,
            is_whole=all(each.kind.is_count for each in self.groups),
            groups=tuple(groups),
        )


def family_of(shape: Shape) -> Shape:
    """Problems of one family can share a launch with little padding."""
    groups = (GroupShape(chunk, 0, members.bit_length()) for chunk, _, members in shape.groups)
    return shape._replace(units=shape.units.bit_length(), groups=tuple(groups))


def common_shape(shapes: Sequence[Shape]) -> Shape:
    groups = np.max([each.groups for each in shapes], axis=0).tolist()
    return shapes[0]._replace(
        problems=size_class(len(shapes)),
        units=max(each.units for each in shapes),
        groups=tuple(map(GroupShape._make, groups)),
    )


def write_problems(shape: Shape, problems: Sequence[DeviceProblem]) -> list[Any]:
    """The buffers of the units, the levels and each group's rows."""
    own = layouts_of(Launch(shape, 1, 1))
    layouts = [own.units, own.levels, *own.rows]
    buffers = [each.zeros() for each in layouts]
    units, levels, *groups = map(Layout.arrays, layouts, buffers)
    levels.quantile[:] = problems[0].refits.quantiles
    steps = []
    for at, problem in enumerate(problems):
        centres = problem.refits.centres
        levels.origin[at] = origin = centres[len(centres) // 2]
        steps.append(partial(_write_levels, levels, at, problem.refits))
        if shape.scheme != GIVEN:
            units.first[at], units.size[at], _ = problem.weighting.units.padded_to(shape.units)
        for rows, group in zip(groups, problem.groups, strict=True):
            steps.append(partial(_write_group, rows, at, group))
            table, tables = group.arrangement.group.table, (rows.exact[at], rows.rough[at])
            for first in range(0, table.n, _ROWS_IN_A_TASK):
                steps.append(partial(_write_rows, table, origin, first, *tables))
    seconds = _SECONDS_A_WORD * sum(each.words for each in layouts)
    map_in_blocks(lambda some: [step() for step in steps[some]], len(steps), seconds)
    return buffers


def _write_group(rows: memory.Rows, at: int, group: Rows) -> None:
    arranged, plan = group.arrangement, group.plan
    n_rows, n_members = len(arranged.group), len(plan.unit)
    rows.response[at, :n_rows] = arranged.group.y
    clearance = np.full(rows.clearance.shape[1:], EVERYTHING)
    n_chunks = -(-n_rows // arranged.layout.chunk)
    clearance[:, :n_chunks] = arranged.layout.clearance[:, :n_chunks]
    nearest = np.abs(clearance).argsort(axis=1)
    rows.nearest[at] = nearest
    rows.clearance[at] = np.take_along_axis(clearance, nearest, axis=1)
    rows.first_member[at, 1:] = np.bincount(plan.row, minlength=rows.response.shape[1]).cumsum()
    rows.unit[at, :n_members] = plan.unit
    rows.sampling_weight[at, :n_members] = plan.weight
    rows.grain[at] = plan.grain if group.kind.rounded else 0.0


@strict_kernel
def _write_rows(table: GroupRows, origin: Floats, first: int, exact: Floats, rough: Any) -> None:
    """Responses are measured from the origin, so that a large constant in them does not swallow the jitter."""
    p = len(origin)
    for i in range(first, min(first + _ROWS_IN_A_TASK, table.n)):
        response = table.y[i]
        for j in range(p):
            exact[i, j] = rough[i, j] = table.x[j, i]
            response -= table.x[j, i] * origin[j]
        uniform = _mix(GOLDEN * np.uint64(i + 1)) / 2.0**63 - 1
        exact[i, p] = response + JITTER * uniform * (1 + abs(response))
        rough[i, p] = min(max(response, -_LARGEST_SINGLE), _LARGEST_SINGLE)
        exact[i, p + 1] = rough[i, p + 1] = table.length[i]


@strict_kernel
def _sum_near(
    table: GroupRows, weight: Floats, layout: ChunkMap, reach: Floats, sizes: Floats, sums: Floats
) -> None:
    """For each level, count the rows within reach of its centre, and sum their weight * x * x'."""
    p = len(table.x)
    for k in range(len(reach)):
        for chunk in range(layout.clearance.shape[1]):
            if abs(layout.clearance[k, chunk]) > reach[k]:
                continue
            for i in range(chunk * layout.chunk, min((chunk + 1) * layout.chunk, table.n)):
                offset = table.y[i]
                for j in range(p):
                    offset -= table.x[j, i] * layout.centres[k, j]
                if abs(offset) <= reach[k]:
                    sizes[k] += 1
                    for j in range(p):
                        factor = weight[i] * table.length[i] * table.x[j, i]
                        for m in range(p):
                            sums[k, j, m] += factor * table.x[m, i]


def _write_levels(levels: memory.Levels, at: int, refits: Refits) -> None:
    """The Hessian is that of the full sample's loss, smoothed over half the window's radius."""
    group, (n_levels, p) = refits.problem.group, refits.centres.shape
    reach = np.maximum(refits.radii / 2, _LEAST_REACH)
    sizes, sums = np.zeros(n_levels), np.zeros((n_levels, p, p))
    _sum_near(group.table, group.weight, refits.arrangement.layout, reach, sizes, sums)
    hessians = sums / (2 * reach * group.weight.sum())[:, None, None]
    typical = np.sort(hessians.diagonal(axis1=1, axis2=2), axis=1)[:, p // 2]
    ridge = 0.1 * typical + 1e-9 * hessians.trace(axis1=1, axis2=2) + 1e-20
    levels.newton[at] = np.linalg.inv(0.9 * hessians + ridge[:, None, None] * np.eye(p))
    levels.term_size[at] = refits.problem.coordinates.term_size
    levels.centre[at] = refits.centres - levels.origin[at]
    levels.reach[at] = reach
    levels.spacing[at] = 2 * reach / np.maximum(sizes, 1)
