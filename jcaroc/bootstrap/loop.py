"""The bootstrap loop. Every interval, band, comparison and sweep goes through `resample`."""

from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Floats, Ints
from jcaroc.bootstrap import hosts
from jcaroc.bootstrap.batches import Sample
from jcaroc.bootstrap.hosts import Part
from jcaroc.bootstrap.journal import Journal
from jcaroc.bootstrap.plan import Plan
from jcaroc.bootstrap.runner import Runner, Statistic
from jcaroc.bootstrap.store import fingerprint
from jcaroc.errors import InputError
from jcaroc.progress import progress_bar
from jcaroc.quantile.diagnostics import Diagnostics
from jcaroc.timing import timed

MAX_REDRAWN_SHARE = 0.2


class Replicates(NamedTuple):
    values: Floats
    attempts: Ints  # for each replicate, the number of its draws that lost the design's rank
    diagnostics: Diagnostics


class _Results:
    """The replicates so far. Parts may come in any order, and more than once."""

    def __init__(self, count: int) -> None:
        self.values = np.empty(0)
        self.attempts = np.zeros(count, np.int64)
        self.done = np.zeros(count, bool)

    def add(self, part: Part) -> None:
        if not self.values.size:
            self.values = np.empty((len(self.done), *part["values"].shape[1:]))
        wanted = part["numbers"] < len(self.done)
        np.maximum.at(
            self.attempts, part["numbers"][wanted], (part["attempts"] + ~part["usable"])[wanted]
        )
        good = wanted & part["usable"]
        self.values[part["numbers"][good]] = part["values"][good]
        self.done[part["numbers"][good]] = True

    def tasks(self, size: int) -> list[Ints]:
        labels = np.column_stack([np.flatnonzero(~self.done), self.attempts[~self.done]])
        return [labels[at : at + size] for at in range(0, len(labels), size)]


def resample(
    samples: Sequence[Sample],
    levels: Floats,
    statistic: Statistic,
    plan: Plan,
    purpose: Sequence[Any],
) -> Replicates:
    """Refit samples of the same people at the rising quantile `levels`, on shared resamples.

    `purpose` is words and arrays that tell this statistic from any other, for checkpoints and hosts.
    """
    plan.check_size(len(levels))
    work: Counter[str] = Counter()
    results = _Results(plan.n_resamples)
    with timed(work, "prepare"):
        runner = Runner(samples, levels, statistic, plan)
    identify = partial(_identify, samples, levels, plan, purpose)
    journal = Journal(plan.checkpoint, "jcaroc checkpoint", identify, plan.n_resamples)
    for part in journal.stored():
        results.add(part)
    resumed = int(results.done.sum())
    size = hosts.smallest(runner.size)
    with progress_bar(
        plan.n_resamples, "Resampling", "replicates", journal.shown(plan.progress), resumed
    ) as bar:
        while not results.done.all():
            with closing(hosts.share(runner.run, results.tasks(size), runner.threads)) as parts:
                for part in parts:
                    names, counts = part.pop("work_names"), part.pop("work_counts")
                    work.update(dict(zip(names.tolist(), counts.tolist(), strict=True)))
                    results.add(part)
                    journal.save(f"from{part['numbers'][0]:08d}", part)
                    bar.update(int(part["usable"].sum()))
                    _check_redrawn(samples, int(results.attempts.sum()), plan.n_resamples)
    work.update(redrawn=int(results.attempts.sum()), resumed=resumed)
    return Replicates(results.values, results.attempts, Diagnostics.of(work))


def _identify(
    samples: Sequence[Sample], levels: Floats, plan: Plan, purpose: Sequence[Any]
) -> dict[str, Any]:
    """All that a replicate depends on, besides its number. It is in the user's units, not the engine's."""
    return {
        "data or formula": [_digest(each) for each in samples],
        "quantiles": levels.round(12),
        "statistic": [each if isinstance(each, str) else fingerprint(each) for each in purpose],
        "seed": plan.seed,
        "resampling": plan.resampling,
    }


def _digest(sample: Sample) -> str:
    ours, theirs = sample.fitted_members, sample.counted_members
    strata = sample.units.first[np.union1d(ours.unit, theirs.unit)]
    fitted_rows = sample.problem.x, sample.problem.y
    members = [each for each in (*ours, *theirs) if each is not None]
    return fingerprint(*fitted_rows, *sample.counted_rows, *members, strata)


def _check_redrawn(samples: Sequence[Sample], redrawn: int, n_resamples: int) -> None:
    # The count only grows, so whether a run stops does not depend on the order of its batches.
    if redrawn > max(MAX_REDRAWN_SHARE * (n_resamples + redrawn), 10):
        rarest = " ".join(dict.fromkeys(sample.name_rarest() for sample in samples))
        raise InputError(
            f"More than {MAX_REDRAWN_SHARE:.0%} of resamples lack the rows to fit every coefficient. "
            f'{rarest} Merge it with another, or use resampling="exponential" '
            "(--resampling exponential), whose weights are never zero."
        )
