"""Bootstrap replicates of one problem or of many: all that the statistics see of the loop."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Floats, Ints
from jcaroc.design.weighting import Resamples, Weighting
from jcaroc.engine.diagnostics import Diagnostics
from jcaroc.engine.run.batches import Batch, Job, Sample, Statistic
from jcaroc.engine.run.choice import runner_for
from jcaroc.engine.run.journal import DOMAIN, Journal
from jcaroc.engine.run.loop import MAX_REDRAWN_SHARE, Tally, complete
from jcaroc.engine.run.plan import Plan
from jcaroc.engine.run.replay import for_each_draw
from jcaroc.engine.run.store import fingerprint
from jcaroc.errors import InputError
from jcaroc.progress import progress_bar
from jcaroc.timing import timed


class Replicates(NamedTuple):
    values: Floats
    attempts: Ints  # for each replicate, the number of its draws that lost the design's rank
    diagnostics: Diagnostics  # of all the jobs that ran together
    weighting: Weighting

    def replay(self, statistic: Callable[[Resamples], Floats], signs: bool = False) -> Floats:
        """A further statistic of the same resamples, which needs no refit. See `with_signs` for `signs`."""
        weighting = self.weighting.with_signs() if signs else self.weighting
        return for_each_draw(
            weighting.units, self.attempts, lambda labels: statistic(Resamples(weighting, labels))
        )


def resample(
    samples: Sequence[Sample],
    quantiles: Floats,
    statistic: Statistic,
    plan: Plan,
    purpose: Sequence[Any],
    holds_planes: bool = False,
) -> Replicates:
    """Refit samples of the same people at the rising `quantiles`, on shared resamples."""
    job = Job(samples, statistic, plan.weighting(samples[0].design), purpose, holds_planes)
    return accepted(*resample_many([job], quantiles, plan))


def accepted(outcome: Replicates | InputError) -> Replicates:
    if isinstance(outcome, InputError):
        raise outcome
    return outcome


def resample_many(
    jobs: Sequence[Job], quantiles: Floats, plan: Plan
) -> list[Replicates | InputError]:
    """Each job's replicates, as it would get alone, or why it has none. Their values have one shape."""
    plan.check_size(len(quantiles))
    tally = Tally(len(jobs), plan.n_resamples)
    work: Counter[str] = tally.work
    with timed(work, "prepare"):
        runner = runner_for(jobs, quantiles, plan, plan.n_resamples)
    identify = partial(_identify, jobs, quantiles, plan)
    # Planes that an earlier version stored under another scaling must not mix with today's.
    samples = (each for job in jobs if job.holds_planes for each in job.samples)
    marks = ["rescaled"] if any(each.problem.coordinates.is_rescaled for each in samples) else []
    domains = [part for job in jobs for part in job.weighting.design.domain_identity]
    if domains:
        marks.append(f"{DOMAIN}{fingerprint(*domains)}")
    journal = Journal(plan.checkpoint, "jcaroc checkpoint", identify, plan.n_resamples, marks)
    for part in journal.stored():
        tally.add(part)
    resumed = int(tally.done.sum())
    shown = journal.shown(plan.progress)
    with progress_bar(tally.done.size, "Resampling", "replicates", shown, resumed) as bar:
        complete(runner, tally, bar.update, journal)
    given_up = tally.given_up
    work.update(redrawn=int(tally.attempts[~given_up].sum()), resumed=resumed)
    diagnostics = Diagnostics.of(work)
    return [
        _too_many_redrawn(job.samples)
        if given_up[at]
        else Replicates(tally.values[at], tally.attempts[at], diagnostics, job.weighting)
        for at, job in enumerate(jobs)
    ]


def _identify(jobs: Sequence[Job], quantiles: Floats, plan: Plan) -> dict[str, Any]:
    """All that a replicate depends on, besides its number. It is in the user's units, not the engine's."""
    purposes = (each for job in jobs for each in job.purpose)
    return {
        "data or formula": [digest_of(each) for job in jobs for each in job.samples],
        "quantiles": quantiles.round(12),
        "statistic": [each if isinstance(each, str) else fingerprint(each) for each in purposes],
        "seed": plan.seed,
        "resampling": plan.resampling,
    }


def digest_of(sample: Sample) -> str:
    design = sample.design.identity(sample.fitted_members, sample.counted_members)
    return fingerprint(sample.problem.x, sample.problem.y, *sample.counted_rows, *design)


def _too_many_redrawn(samples: Sequence[Sample]) -> InputError:
    causes = " Others ".join(dict.fromkeys(sample.explain_redraws() for sample in samples))
    return InputError(f"More than {MAX_REDRAWN_SHARE:.0%} of resamples {causes}")
