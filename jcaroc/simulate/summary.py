"""A sweep's results: scores of single data sets, summed up with their Monte Carlo errors."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from jcaroc.arrays import Floats, Part
from jcaroc.engine.run.store import Store
from jcaroc.errors import count_of
from jcaroc.model.bands_and_curves import TableResult
from jcaroc.simulate.methods import SCORES

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KIND = "jcaroc sweep"

_LEAST_GAP = 0.02  # between the size that was drawn and the one asked for, as a share


class Outcome(NamedTuple):
    """What one data set gave."""

    scores: Floats  # (rows, SCORES)
    reasons: list[str]  # for each row, its failure or ""
    size: Floats  # the cases and controls that it had, or NaN


Outcomes = dict[tuple[int, int], Outcome]  # by a cell's number and a data set's


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(TableResult):
    """The results of `sweep`.

    Attributes:
        table: A row for each scenario, size, method and level (none for a band or an area):
            `n_cases` and `n_controls`, which are the means of those drawn if a scenario draws others than it is asked;
            `truth` and `truth_error`; `n_datasets` that gave a result and `n_failed` that did not;
            `bias`, `sd`, `mean_se`, `coverage` and `width`, each with its Monte Carlo standard
            error as `bias_mcse` and so on. A band covers only if it does so at every level.
        failures: The `count` of failed data sets for each row of the table and each `reason`.
        datasets: The scores of every data set.
        settings: What reproduces the sweep.

    Example:
        >>> result = jcaroc.simulate.sweep("paper", sizes=[2], levels=[0.5], n_datasets=3)
        >>> result.failures["count"].tolist()
        [3]
    """

    table: pd.DataFrame
    failures: pd.DataFrame
    datasets: pd.DataFrame
    settings: Mapping[str, Any]

    @property
    def title(self) -> str:
        failures = count_of(self.table.n_failed.sum(), "failure")
        return f"Sweep of {self.settings['n_datasets']:,} data sets a cell; {failures}"

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> "Sweep":
        """Open a sweep's folder. If the sweep is unfinished, the table covers what is there.

        Args:
            folder: The `out` of a sweep.

        Raises:
            InputError: If it is no sweep's folder, or a part is damaged.
        """
        store = Store(folder, KIND)
        return summarise(store.settings, unpack(store.parts()))

    def plot(self, measure: str = "coverage", ax: "Axes | None" = None) -> "Axes":
        """Draw one measure for every row of the table, with two Monte Carlo errors either side.

        Args:
            measure: `"coverage"`, `"bias"`, `"sd"`, `"mean_se"` or `"width"`.
            ax: Matplotlib axes to draw on; by default, new ones.
        """
        from jcaroc.report.figures.sweep_plots import plot_sweep

        return plot_sweep(self.table, measure, self.settings["confidence_level"], ax)


def unpack(parts: Iterable[Part]) -> Outcomes:
    outcomes: Outcomes = {}
    for part in parts:
        sizes = part.get("sizes", np.full(part["keys"].shape, np.nan))
        found = map(Outcome, part["scores"], part["reasons"].tolist(), sizes)
        outcomes |= zip(map(tuple, part["keys"].tolist()), found, strict=True)
    return outcomes


def _size_drawn(asked: Sequence[int], outcomes: Iterable[Outcome]) -> list[int]:
    """The size that was asked for, unless the mean of those drawn differs from it by more than chance."""
    sizes = np.array([each.size for each in outcomes if np.isfinite(each.size).all()])
    if not len(sizes):
        return list(asked)
    mean = sizes.mean(axis=0)
    error = np.sqrt(np.maximum(sizes.var(axis=0), asked) / len(sizes))
    differs = np.abs(mean - asked) > np.maximum(4 * error, _LEAST_GAP * np.array(asked))
    return [round(each) for each in mean] if differs.any() else list(asked)


def _mean(values: Floats) -> tuple[float, float]:
    n = len(values)
    return float(values.mean()) if n else np.nan, float(
        values.std(ddof=1) / np.sqrt(n)
    ) if n > 1 else np.nan


def _sd(values: Floats) -> tuple[float, float]:
    """The error comes from the squares' own spread, since estimates near 0 or 1 are far from normal."""
    if len(values) < 2:
        return np.nan, np.nan
    sd = float(values.std(ddof=1))
    return sd, _mean((values - values.mean()) ** 2)[1] / (2 * sd) if sd else 0.0


def _measures(scores: Floats, truth: float) -> Iterable[tuple[str, float]]:
    estimate, se, _, covered, width = scores.T
    pairs = _mean(estimate - truth), _sd(estimate), _mean(se), _mean(covered), _mean(width)
    for name, (value, error) in zip(
        ("bias", "sd", "mean_se", "coverage", "width"), pairs, strict=True
    ):
        yield from ((name, value), (f"{name}_mcse", error))


def summarise(settings: Mapping[str, Any], outcomes: Outcomes) -> Sweep:
    rows, failures, datasets = [], [], []
    cells = [(scenario, size) for scenario in settings["scenarios"] for size in settings["sizes"]]
    for cell, (scenario, size) in enumerate(cells):
        numbers = sorted(number for each, number in outcomes if each == cell)
        own = [outcomes[cell, number] for number in numbers]
        n_cases, n_controls = _size_drawn(size, own)
        for at, (method, level, truth, error) in enumerate(scenario["rows"]):
            level, truth, error = (
                np.nan if each is None else each for each in (level, truth, error)
            )
            labels = {"scenario": scenario["name"], "n_cases": n_cases, "n_controls": n_controls}
            labels |= {"method": method, "level": level}
            scores = np.array([each.scores[at] for each in own]).reshape(-1, len(SCORES))
            reasons = [each.reasons[at] for each in own]
            good = np.array([not reason for reason in reasons], bool)
            counts = {"n_datasets": int(good.sum()), "n_failed": int((~good).sum())}
            measures = dict(_measures(scores[good], truth))
            rows.append(labels | {"truth": truth, "truth_error": error} | counts | measures)
            failures += [
                labels | {"reason": why, "count": n} for why, n in Counter(reasons).items() if why
            ]
            by_score = dict(zip(SCORES, scores.T, strict=True))
            datasets.append(pd.DataFrame(labels | {"dataset": numbers} | by_score))
    failed = pd.DataFrame(failures, columns=[*labels, "reason", "count"]).astype({"count": int})
    return Sweep(pd.DataFrame(rows), failed, pd.concat(datasets, ignore_index=True), settings)
