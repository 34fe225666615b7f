"""The kernels of one batch, in order, from the replicates' keys to the reports that the host gets."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from jcaroc.design.draws import GIVEN
from jcaroc.engine.device.kernels import memory
from jcaroc.engine.device.kernels.memory import TILE
from jcaroc.engine.device.kernels.results import count, report
from jcaroc.engine.device.kernels.simplex import pivot
from jcaroc.engine.device.kernels.smoothing import smooth
from jcaroc.engine.device.kernels.survey import survey
from jcaroc.engine.device.kernels.weights import UNITS_IN_A_THREAD, draw, weigh
from jcaroc.jit.buffers import Buffer, Layout
from jcaroc.jit.library import Library

if TYPE_CHECKING:
    from jcaroc.jit.launchers import OnCpu, OnGpu

# The slowest to compile comes first. True marks a kernel that updates its last argument in place.
_KERNELS: dict[Any, bool] = {pivot: True, draw: True, survey: True, count: True}
_KERNELS |= {weigh: False, smooth: False, report: False}
_SOURCES = "engine/device/**/*.py", "engine/cpu/*.py", "design/splitmix.py"
LIBRARY = Library(_KERNELS, memory.fixed_axes, _SOURCES)


class GroupShape(NamedTuple):
    chunk: int  # rows in each
    chunks: int
    members: int


class Shape(NamedTuple):
    """The sizes of problems that share their launches. Each problem is padded to them."""

    problems: int
    p: int
    levels: int
    scheme: str  # of the draws; GIVEN if the host makes them
    units: int
    is_whole: bool  # whether every weight is a count
    groups: tuple[GroupShape, ...]  # the fitted one, and any that is counted

    @property
    def rounds(self) -> int:
        """Of a survey and pivots. Most fits need two, and their threads then return at once."""
        return 14 + self.p // 2


class Launch(NamedTuple):
    """A batch on one device. Each of its parts is some tiles of one problem, and has a report of its own."""

    shape: Shape
    parts: int
    tiles_in_a_part: int

    @property
    def tiles(self) -> int:
        return self.parts * self.tiles_in_a_part


class Layouts(NamedTuple):
    units: Layout
    levels: Layout
    rows: list[Layout]
    tiles: Layout
    drawn: Layout
    weights: list[Layout]
    fits: Layout
    report: Layout


@functools.lru_cache(maxsize=256)
def layouts_of(launch: Launch) -> Layouts:
    shape = launch.shape
    p, is_given = shape.p, shape.scheme == GIVEN
    n_sent = p + 2 * len(shape.groups)
    layout = functools.partial(
        Layout.of,
        **memory.fixed_axes(p),
        problems=shape.problems,
        levels=shape.levels,
        groups=len(shape.groups),
        tiles=launch.tiles,
        replicates=launch.tiles_in_a_part * TILE,
        units=0 if is_given else shape.units,
        given_units=shape.units if is_given else 0,
        counted_units=shape.units if shape.scheme == "multinomial" else 0,
        strata=shape.units if shape.scheme == "exponential" else 0,
        capacity=64 + 32 * p,
        whole_weights=n_sent if shape.is_whole else 0,
        real_weights=0 if shape.is_whole else n_sent,
    )
    rows, weights = [], []
    for at, (chunk, chunks, members) in enumerate(shape.groups):
        n = chunk * chunks
        rows.append(layout(memory.Rows, rows=n, row_ends=n + 1, chunks=chunks, members=members))
        n_whole = n if shape.is_whole else 0
        sizes = {"whole_rows": n_whole, "real_rows": n - n_whole, "summed": 1 if at else 1 + p}
        weights.append(layout(memory.Weights, chunks=chunks, **sizes))
    return Layouts(
        units=layout(memory.Units),
        levels=layout(memory.Levels),
        rows=rows,
        tiles=layout(memory.Tiles),
        drawn=layout(memory.Drawn),
        weights=weights,
        fits=layout(memory.Fits),
        report=layout(memory.Report),
    )


def bytes_of(launch: Launch) -> int:
    """What a launch holds on its device, besides the problems."""
    own = layouts_of(launch)
    layouts = [own.tiles, own.drawn, *own.weights, own.fits, *[own.report] * launch.parts]
    return 4 * sum(each.words for each in layouts)


def run_batch(
    launcher: "OnCpu | OnGpu", launch: Launch, problems: Sequence[Any], batch: Any
) -> list[Any]:
    """Each part's report. `problems` are the buffers of the units, the levels and each group's rows."""
    shape, layouts, run = launch.shape, layouts_of(launch), launcher.launch
    units, levels, *groups = map(Buffer, [layouts.units, layouts.levels, *layouts.rows], problems)
    tiles = Buffer(layouts.tiles, batch)
    replicates = launch.tiles * TILE
    n_fits = replicates * shape.levels

    drawn = launcher.zeros(layouts.drawn)
    if shape.scheme != GIVEN:
        drawn = run(draw, replicates * -(-shape.units // UNITS_IN_A_THREAD), [tiles, units], drawn)
    weighted = []
    for rows, layout, own in zip(groups, layouts.weights, shape.groups, strict=True):
        inputs = [tiles, units, drawn, levels, rows]
        weights = run(weigh, replicates * own.chunks, inputs, Buffer(layout))
        weighted.append([tiles, levels, rows, weights])

    fitted = weighted[0]
    fits = run(smooth, n_fits, fitted, Buffer(layouts.fits))

    def one_round(fits: Buffer) -> Buffer:
        return run(pivot, n_fits, fitted, run(survey, n_fits, fitted, fits))

    fits = launcher.repeat(shape.rounds, one_round, fits)
    for group in weighted:
        fits = run(count, n_fits, group, fits)

    return [
        run(report, n_fits // launch.parts, [first, *fitted, fits], Buffer(layouts.report)).words
        for first in range(0, launch.tiles, launch.tiles_in_a_part)
    ]
