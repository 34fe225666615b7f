"""What a device holds.

A tile is 32 replicates of one problem, which are its lanes. A GPU runs a tile's fits at one level in step. They
read the same rows, and lanes are the last axis of whatever differs, so that their numbers lie side by side.

Weights are counts or real numbers. Their table comes in both forms, of which one has no rows.
"""

from typing import Annotated, Any, NamedTuple

TILE = 32
BLOCK = 8  # rows that are read without a branch between them, so that their loads overlap

# Tied rows are set apart during the search, by at most this share of their response, plus as much of its unit.
JITTER = 1e-11

# A kernel finishes no fit with a row between these two distances from its plane, in tolerances. So a plane that
# is within a quarter of a tolerance of it has every row on the same side.
FARTHEST_ON, NEAREST_OFF = 0.7, 1.3

VACANT = 2**32 - 1  # in place of a row of the basis

# A fit's STATUS. The host polishes any that does not end as FINISHED.
OPEN, FINISHED, ABANDONED = range(3)

# Positions in `Fits.tally`. SIZE rows are near the plane, and CHUNKS are in its window. IS_CLEAR says that the
# plane rests on a whole basis, that the jitter changed no row's side, and that no row is between those distances.
STATUS, SIZE, CHUNKS, IS_CLEAR, ROUNDS, PIVOTS = range(6)

# Positions in `Fits.gauge`. The core's rows are within RADIUS of the plane. A row that is beyond DOUBT of it is
# on the same side of the true plane, and well off that.
RADIUS, TOLERANCE, DOUBT = range(3)


def fixed_axes(p: int) -> dict[str, int]:
    """The lengths for which a GPU's kernels are compiled. A row of a table is read 16 bytes at a time."""
    return {
        "terms": p,
        "doubles": -(-(p + 2) // 2) * 2,
        "singles": -(-(p + 2) // 4) * 4,
        "lanes": TILE,
        "quads": TILE // 4,
        "tallies": 6,
        "gauges": 3,
        "sides": 3,
    }


class Tiles(NamedTuple):
    """The replicates of one batch."""

    problem: Annotated[Any, "u4", "tiles"]
    filled: Annotated[Any, "u4", "tiles"]  # the lanes in use
    key: Annotated[Any, "u8", "tiles lanes"]  # of each replicate's random numbers
    given: Annotated[Any, "f8", "tiles lanes given_units"]  # the draws, if the host makes them


class Units(NamedTuple):
    """What is resampled, as in `design.sampling.Units`."""

    first: Annotated[Any, "u4", "problems units"]
    size: Annotated[Any, "u4", "problems units"]


class Drawn(NamedTuple):
    counts: Annotated[Any, "u4", "tiles counted_units quads"]  # a byte for each lane
    # Of exponential weights, at a stratum's first unit.
    totals: Annotated[Any, "u8", "tiles strata lanes"]


class Levels(NamedTuple):
    """What the full sample says of each level. The search measures planes from the `origin`."""

    quantile: Annotated[Any, "f8", "levels"]
    origin: Annotated[Any, "f8", "problems terms"]
    term_size: Annotated[Any, "f8", "problems terms"]
    centre: Annotated[Any, "f8", "problems levels terms"]  # the full sample's plane
    reach: Annotated[Any, "f8", "problems levels"]  # of the smoothed fit, from the centre
    spacing: Annotated[Any, "f8", "problems levels"]  # between the rows there
    newton: Annotated[Any, "f4", "problems levels terms terms"]  # inverse Hessian of the mean loss


class Rows(NamedTuple):
    """An arranged group. A row of `exact` or `rough` is its terms, its response from the origin, and its length.

    In `exact` that response has its jitter.
    """

    exact: Annotated[Any, "f8", "problems rows doubles"]
    rough: Annotated[Any, "f4", "problems rows singles"]
    response: Annotated[Any, "f8", "problems rows"]  # without jitter, and not from the origin
    # The chunks, by distance from the centre.
    nearest: Annotated[Any, "u4", "problems levels chunks"]
    clearance: Annotated[Any, "f8", "problems levels chunks"]  # in that order
    first_member: Annotated[Any, "u4", "problems row_ends"]
    unit: Annotated[Any, "u4", "problems members"]
    sampling_weight: Annotated[Any, "f8", "problems members"]
    grain: Annotated[Any, "f8", "problems"]  # as in `RowPlan`; 0 if weights are not rounded


class Weights(NamedTuple):
    """A group under a batch's draws. `sums` are of the weights, and in a fitted group also of weight * x."""

    whole: Annotated[Any, "u2", "tiles whole_rows lanes"]
    real: Annotated[Any, "f8", "tiles real_rows lanes"]
    sums: Annotated[Any, "f8", "tiles chunks summed lanes"]


class Fits(NamedTuple):
    """Each fit's state between kernels. The names are those of `cpu.state.Core`."""

    # Through the jittered rows of the basis.
    plane: Annotated[Any, "f8", "tiles levels terms lanes"]
    true_plane: Annotated[Any, "f8", "tiles levels terms lanes"]
    total: Annotated[Any, "f8", "tiles levels terms lanes"]
    folded: Annotated[Any, "f8", "tiles levels terms lanes"]  # over the chunks below the centre
    below: Annotated[Any, "f8", "tiles levels terms lanes"]
    edges: Annotated[Any, "f8", "tiles levels terms terms lanes"]  # edge k is row k
    basis: Annotated[Any, "u4", "tiles levels terms lanes"]
    basis_weight: Annotated[Any, "f8", "tiles levels terms lanes"]  # times the row's length
    core: Annotated[Any, "u4", "tiles levels capacity lanes"]
    gauge: Annotated[Any, "f8", "tiles levels gauges lanes"]
    tally: Annotated[Any, "u4", "tiles levels tallies lanes"]
    counts: Annotated[Any, "f8", "tiles levels groups sides lanes"]  # as in `cpu.counts.Sums`


class Report(NamedTuple):
    """What the host gets of some replicates of one problem. Nothing in it grows with the rows.

    `whole` or `real` has the weight of each basis row, and then each group's weight below the plane and not above it.
    """

    basis: Annotated[Any, "u4", "levels terms replicates"]
    plane: Annotated[Any, "f8", "levels terms replicates"]
    below: Annotated[Any, "f8", "levels terms replicates"]
    tolerance: Annotated[Any, "f8", "levels replicates"]
    whole: Annotated[Any, "u4", "levels whole_weights replicates"]
    real: Annotated[Any, "f8", "levels real_weights replicates"]
    pivots: Annotated[Any, "u4", "replicates"]  # over all levels
    total: Annotated[Any, "f8", "terms replicates"]
    group_weight: Annotated[Any, "f8", "groups replicates"]
