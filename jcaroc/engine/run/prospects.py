"""What a GPU would gain on some jobs, worked out without starting JAX. docs/engine.md has the rule."""

from collections.abc import Sequence

from jcaroc.arrays import Floats
from jcaroc.engine.run import programs
from jcaroc.engine.run.batches import Job, rough_seconds, seconds_of_replicate
from jcaroc.engine.workers.reserve import Prospect

# What the host spends on putting a job on a device, in seconds: for the job, each level and each row.
_SET_UP, _SET_UP_A_LEVEL, _SET_UP_A_ROW = 6e-3, 1e-4, 3e-7
_RECHECK_SHARE = 0.15  # of the CPU's time for the same fits, at worst
_SENDING_A_WEIGHT = 1e-8  # where the host draws them, and pads and turns them for the device


def find_prospect(jobs: Sequence[Job], quantiles: Floats, count: int, asked: int) -> Prospect:
    """The first job stands for all. They want `count` replicates, at most `asked` at a time."""
    job, levels = jobs[0], len(quantiles)
    rows = len(job.weighting.design.is_case)
    fits = sum(
        rough_seconds(len(each.problem.y), 0, each.problem.p, levels) for each in job.samples
    )
    on_cpu = sum(seconds_of_replicate(each, levels) for each in job.samples)
    on_host = _RECHECK_SHARE * fits
    if job.weighting.needs_host:
        on_host += _SENDING_A_WEIGHT * rows
    set_up = len(job.samples) * (_SET_UP + _SET_UP_A_LEVEL * levels + _SET_UP_A_ROW * rows)
    program = programs.Program.of(programs.choose_shape(job, quantiles), len(jobs), asked)
    return Prospect(
        on_cpu=len(jobs) * count * on_cpu,
        on_host=len(jobs) * count * on_host,
        set_up=len(jobs) * set_up,
        is_compiled=programs.is_compiled(program),
        is_cached=programs.is_cached(program),
    )
