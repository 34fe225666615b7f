"""`sweep`: many simulated data sets over a grid of settings."""

import os
import sys
import time
import zlib
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby, product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jcaroc.arrays import Floats, Part, as_band_levels, as_levels
from jcaroc.data.names import as_list
from jcaroc.docstrings import documented
from jcaroc.engine.bootstrap import Plan
from jcaroc.engine.hosts.sharing import host_count
from jcaroc.engine.run.batches import power_of_two, rough_seconds
from jcaroc.engine.run.blocks import Work, count_workers, run_blocks
from jcaroc.engine.run.journal import Journal
from jcaroc.engine.run.store import fingerprint
from jcaroc.engine.workers.shipping import ONE_BLAS_THREAD
from jcaroc.errors import InputError, SolverError, WorkerError
from jcaroc.options import MAX_ROWS, USUAL_LEVELS, Pivots, Scheme, check_share, check_whole
from jcaroc.progress import progress_bar
from jcaroc.roc.inference.areas import cells
from jcaroc.simulate.builtin import SCENARIOS, find_scenario
from jcaroc.simulate.methods import SCORES, Method, Trial, parse_method, resample_trials
from jcaroc.simulate.scenario import Scenario, digest_of
from jcaroc.simulate.summary import KIND, Sweep, summarise, unpack
from jcaroc.warn import Caution, quietly, warn

Truth = dict[str, Floats]  # for each kind of method
Block = list[tuple[int, int]]  # data sets that run together, each as its cell and its number

_SECONDS_BETWEEN_SAVES = 2.0
_MOST_TOGETHER = 64  # data sets in a block
_CELLS_TOGETHER = 1_000_000  # of their model matrices and replicates
_USUAL_COLUMNS = 3
_SECONDS_OF_PYTHON = 0.004  # to draw, prepare and score a data set
_MAX_DATASETS = 10_000_000
# Stored with each part, so that a sweep never mixes methods. Raise it when any method's limits change.
_METHODS = 5


@documented
def sweep(
    scenarios: Scenario | str | Sequence[Scenario | str],
    *,
    sizes: Sequence[int | tuple[int, int]],
    levels: ArrayLike = USUAL_LEVELS,
    methods: str | Sequence[str] = "auto-logit",
    n_datasets: int = 1000,
    n_resamples: int = 500,
    band_levels: ArrayLike | None = None,
    confidence_level: float = 0.95,
    seed: int = 0,
    resampling: Scheme = "multinomial",
    out: str | os.PathLike[str] | None = None,
    batch: int | None = None,
    progress: bool | None = None,
    device: str | None = None,
    pivots: Pivots = "auto",
    executor: Executor | None = None,
) -> Sweep:
    """Measure bias, spread, coverage and width for every scenario, size, method and level.

    Args:
        scenarios: `Scenario`s, or names in `SCENARIOS`.
        sizes: Each the number in both groups, or (cases, controls).
        levels: Where pointwise methods are judged.
        band_levels: Where bands are judged; by default 0.05, 0.06, ... 0.95.
        n_resamples: For each data set.
        methods: A pointwise method is `se-interval` or `se-interval-monotone`, with the values of
            those arguments of `at`: `"auto-logit"`, `"bootstrap-wald-roc"`. A band is
            `"band-stabilized"` or `"band-classic"`, and may add a monotone too. `"auc"` is the area.
        n_datasets: For each scenario and size. A data set depends on the seed, the scenario's name,
            the size and its own number, and so not on the rest of the grid.
        out: A folder that keeps results as they finish. The same call resumes from it.

    Returns:
        A `Sweep`. A data set that cannot be fitted is counted in its `failures`.

    Raises:
        InputError: If a scenario or method is unknown, or `out` holds a sweep with other settings.

    Example:
        >>> result = sweep("strong", sizes=[(50, 80)], methods="band-stabilized", n_datasets=4)
        >>> result.table.n_datasets.tolist()
        [4]
    """
    plan = Plan(n_resamples, seed, resampling, batch, device=device, pivots=pivots)
    grid = _Grid(
        [find_scenario(each) for each in as_list(scenarios)],
        [_as_size(each) for each in as_list(sizes)],
        [parse_method(each) for each in dict.fromkeys(as_list(methods))],
        as_levels(levels),
        as_band_levels(band_levels),
        plan,
        check_share("confidence_level", confidence_level),
    )
    n_datasets = check_whole("n_datasets", n_datasets, 1)
    grid.check(n_datasets)
    workers = count_workers(executor)
    with quietly():
        truths, described = zip(*map(grid.describe, grid.scenarios), strict=True)
    settings = {
        "scenarios": described,
        "sizes": grid.sizes,
        "methods": [method.name for method in grid.methods],
        "levels": grid.levels,
        "band_levels": grid.band_levels,
        "n_datasets": n_datasets,
        "n_resamples": plan.n_resamples,
        "confidence_level": grid.confidence,
        "seed": plan.seed,
        "resampling": resampling,
    }
    journal = Journal(out, KIND, lambda: settings, n_datasets)
    keys = list(product(range(len(grid.scenarios) * len(grid.sizes)), range(n_datasets)))
    stored = journal.stored()
    outcomes = unpack(stored)
    _check_methods(stored, is_finished=len(outcomes) >= len(keys))
    grid.check_stored_draws(stored)
    blocks = grid.blocks([key for key in keys if key not in outcomes], workers)
    parts = run_blocks(grid.work(truths, described, blocks), blocks, plan, executor)
    bar = progress_bar(len(keys), "Simulating", "data sets", journal.shown(progress), len(outcomes))
    # Leaving in this order, finished blocks are saved before any worker is waited for.
    with ONE_BLAS_THREAD, bar, closing(parts), closing(_Saver(journal)) as saver:
        for part in parts:
            saver.add(part)
            outcomes |= unpack([part])
            bar.update(len(part["keys"]))
        saver.save()
    result = summarise(settings, outcomes)
    if len(result.failures):
        worst = result.failures.loc[result.failures["count"].idxmax()]
        commonest = f"The commonest reason, {worst['count']} times: {worst.reason}"
        text = f"Some data sets failed; `failures` counts them. {commonest}"
        warn([Caution("data_sets_failed", text)])
    return result


def _as_size(size: Any) -> tuple[int, int]:
    pair = as_list(size) * (2 if np.ndim(size) == 0 else 1)
    if len(pair) != 2:
        raise InputError(f"A size is one number or (cases, controls), not {size!r}.")
    for each in pair:
        check_whole("A group's size", each, 1)
    if sum(pair) > MAX_ROWS:
        raise InputError(f"A size of {size!r} is over the limit of {MAX_ROWS:,} rows.")
    return int(pair[0]), int(pair[1])


@dataclass(frozen=True)
class _Grid:
    scenarios: list[Scenario]
    sizes: list[tuple[int, int]]
    methods: list[Method]
    levels: Floats
    band_levels: Floats
    plan: Plan
    confidence: float

    def check(self, n_datasets: int) -> None:
        self.plan.check_size(max(len(self.levels), len(self.band_levels)))
        if not (self.scenarios and self.sizes and self.methods):
            raise InputError("A sweep needs at least one scenario, one size and one method.")
        if len({scenario.name for scenario in self.scenarios}) < len(self.scenarios):
            raise InputError("Two scenarios have the same name. Give each its own.")
        if n_datasets * len(self.scenarios) * len(self.sizes) > _MAX_DATASETS:
            raise InputError(
                f"A sweep may have at most {_MAX_DATASETS:,} data sets in all. Split the grid."
            )

    def describe(self, scenario: Scenario) -> tuple[Truth, dict[str, Any]]:
        """The truth, and the scenario's settings with its rows: method, level, truth and its error."""
        kinds = {method.kind for method in self.methods}
        points = scenario.true_curve(self.levels)
        band = scenario.true_curve(self.band_levels if "band" in kinds else self.levels)
        middles, widths = cells(0, 1, 1000 if "auc" in kinds else 1)
        area = (widths @ scenario.true_curve(middles)[["truth", "error"]]).round(12).tolist()
        rows = {
            "point": points.round(12).to_numpy().tolist(),
            "band": [[None, None, round(band.error.max(), 12)]],
            "auc": [[None, *area]],
        }
        listed = [[method.name, *row] for method in self.methods for row in rows[method.kind]]
        described = scenario.describe(self.sizes[0])
        described |= {"band": fingerprint(band.truth.round(9)), "rows": listed}
        truth = {"point": points.truth.to_numpy(), "band": band.truth.to_numpy()}
        return truth | {"auc": np.array(area[:1])}, described

    @property
    def _n_levels(self) -> int:
        return max(len(self.levels) if each.kind == "point" else 100 for each in self.methods)

    @property
    def _may_call_r(self) -> bool:
        """Under reticulate a user's scenario may be an R function, and R crashes if another thread calls it."""
        return any(map(_is_own, self.scenarios)) and "rpytools" in sys.modules

    def _size(self, cell: int) -> tuple[int, int]:
        return self.sizes[cell % len(self.sizes)]

    def _cells(self, cell: int) -> int:
        """The numbers that one data set holds."""
        return 10 * sum(self._size(cell)) + self.plan.n_resamples * self._n_levels

    def _seconds(self, cell: int) -> float:
        cases, controls = self._size(cell)
        replicate = rough_seconds(cases, cases + controls, _USUAL_COLUMNS, self._n_levels)
        resamples = any(each.options.get("se") != "sample" for each in self.methods)
        return _SECONDS_OF_PYTHON + resamples * self.plan.n_resamples * replicate

    def blocks(self, keys: Sequence[tuple[int, int]], workers: int) -> list[Block]:
        """Data sets of one cell that are run together: few enough to keep every worker busy."""
        blocks = []
        for cell, own in groupby(keys, lambda key: key[0]):
            room = min(_CELLS_TOGETHER / self._cells(cell), len(keys) / workers)
            step = power_of_two(room, 1, _MOST_TOGETHER)
            listed = list(own)
            blocks += [listed[at : at + step] for at in range(0, len(listed), step)]
        return blocks

    def work(
        self, truths: Sequence[Truth], described: Sequence[dict[str, Any]], blocks: Sequence[Block]
    ) -> Work[Block]:
        return Work(
            partial(self._run, truths),
            partial(self._check_draws, [each["draw"] for each in described]),
            sum(len(each) * self._seconds(each[0][0]) for each in blocks),
            sum(map(len, blocks)) * _SECONDS_OF_PYTHON,
            _USUAL_COLUMNS,
            max((len(each) * self._cells(each[0][0]) for each in blocks), default=0),
            self._may_call_r,
        )

    def _check_draws(self, digests: Sequence[str]) -> None:
        """A generator of the scenario's own would be copied to each worker, and repeat its data sets there."""
        for scenario, digest in zip(self.scenarios, digests, strict=True):
            # Twice, since a generator in a module that the worker imports would get the first draw right.
            if any(scenario.describe(self.sizes[0])["draw"] != digest for _ in range(2)):
                raise WorkerError(
                    f"Scenario {scenario.name!r} draws other data in a worker than it did here. Take all its "
                    "randomness from the `rng` that it is given, and let it read no variable that the script changes."
                )

    def _run(self, truths: Sequence[Truth], plan: Plan, keys: Block) -> Part:
        levels = {"point": self.levels, "auc": self.levels, "band": self.band_levels}
        truth = truths[keys[0][0] // len(self.sizes)]
        asked = self._size(keys[0][0])
        n_rows = sum(len(self.levels) if each.kind == "point" else 1 for each in self.methods)
        scores = np.full((len(keys), n_rows, len(SCORES)), np.nan)
        sizes, reasons = np.full((len(keys), 2), np.nan), []
        with quietly():
            trials, digests = zip(*(self._trial(plan, *key) for key in keys), strict=True)
            if fitted := [each for each in trials if isinstance(each, Trial)]:
                resample_trials(fitted, self.methods, levels)
            for at, trial in enumerate(trials):
                if isinstance(trial, str):
                    reasons.append([trial] * n_rows)
                    continue
                sizes[at] = trial.size_nearest(asked)
                parts = [trial.score(m, levels[m.kind], truth[m.kind]) for m in self.methods]
                scores[at] = np.vstack([each for each, _ in parts])
                reasons.append([why for _, each in parts for why in each])
        part = {
            "keys": keys,
            "scores": scores,
            "reasons": reasons,
            "sizes": sizes,
            "digests": digests,
        }
        return {name: np.array(each) for name, each in part.items()}

    def _draw(self, cell: int, number: int) -> tuple[Scenario, Any, int]:
        """A data set, with its scenario and the seed of its resamples."""
        scenario, size = self.scenarios[cell // len(self.sizes)], self._size(cell)
        rng = np.random.default_rng(
            [self.plan.seed, zlib.crc32(scenario.name.encode()), *size, number]
        )
        seed = int(rng.integers(2**62))
        return scenario, scenario.draw(rng, *size), seed

    def _trial(self, plan: Plan, cell: int, number: int) -> tuple[Trial | str, str]:
        """A fitted data set, or why it could not be fitted; and its digest, if a user's scenario drew it."""
        digest = ""
        try:
            scenario, data, seed = self._draw(cell, number)
            if _is_own(scenario):
                digest = digest_of(scenario, data)
            model = scenario.fit(data)
        except (InputError, SolverError) as error:
            return str(error), digest
        return Trial(model, replace(plan, seed=seed, progress=False), self.confidence), digest

    def check_stored_draws(self, stored: Sequence[Part]) -> None:
        """An edit of a scenario may change only a few of its data sets, so all are drawn again."""
        for part in stored:
            for (cell, number), digest in zip(
                part["keys"].tolist(), part.get("digests", ()), strict=False
            ):
                if not digest:
                    continue
                scenario, data, _ = self._draw(cell, number)
                if digest_of(scenario, data) != digest:
                    raise InputError(
                        f"Scenario {scenario.name!r} no longer draws the data sets that this sweep's folder holds: "
                        f"number {number} differs. Undo the change to the scenario, or give a new folder."
                    )


def _is_own(scenario: Scenario) -> bool:
    return scenario is not SCENARIOS.get(scenario.name)


def _check_methods(stored: Sequence[Part], is_finished: bool) -> None:
    if all(part.get("methods") == _METHODS for part in stored):
        return
    cause = "This sweep was begun by another release, whose limits differ from this one's"
    if not is_finished:
        raise InputError(
            f"{cause}, so it cannot be resumed. Sweep.load opens what it has. Finish it with that release, "
            "or give a new folder."
        )
    text = f"{cause}. These are its results. Give a new folder to judge today's methods."
    warn([Caution("earlier_methods", text)])


class _Saver:
    """Saves finished blocks, some at a time, and the rest when it is closed."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._unsaved: list[Part] = []
        self._saved_at = time.monotonic()

    def add(self, part: Part) -> None:
        self._unsaved.append(part)
        # Hosts must save at the same point, and their clocks would not agree on one.
        is_late = time.monotonic() - self._saved_at > _SECONDS_BETWEEN_SAVES
        if is_late if host_count() == 1 else len(self._unsaved) == 4:
            self.save()

    def save(self) -> None:
        if parts := self._unsaved:
            joined = {name: np.concatenate([each[name] for each in parts]) for name in parts[0]}
            name = "cell{:04d}-from{:07d}".format(*joined["keys"][0])
            self._journal.save(name, joined | {"methods": np.array(_METHODS)})
        self._unsaved, self._saved_at = [], time.monotonic()

    def close(self) -> None:
        """A host that stops by itself cannot save, since the others take part in that."""
        if host_count() == 1:
            self.save()
