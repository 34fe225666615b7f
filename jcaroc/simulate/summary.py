"""A sweep's results: scores of single data sets, summed up with their Monte Carlo errors."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any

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

# For a cell's number and a data set's: its scores, (rows, SCORES), and each row's failure or "".
Outcomes = dict[tuple[int, int], tuple[Floats, list[str]]]


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(TableResult):
    """The results of `sweep`.

    Attributes:
        table: A row for each scenario, size, method and level (none for a band or an area):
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
    each = (zip(part["keys"], part["scores"], part["reasons"], strict=True) for part in parts)
    return {tuple(key.tolist()): (scores, why.tolist()) for key, scores, why in chain(*each)}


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
    for cell, (scenario, (n_cases, n_controls)) in enumerate(cells):
        numbers = sorted(number for each, number in outcomes if each == cell)
        for at, (method, level, truth, error) in enumerate(scenario["rows"]):
            level, truth, error = (
                np.nan if each is None else each for each in (level, truth, error)
            )
            labels = {"scenario": scenario["name"], "n_cases": n_cases, "n_controls": n_controls}
            labels |= {"method": method, "level": level}
            scores = np.array([outcomes[cell, number][0][at] for number in numbers]).reshape(
                -1, len(SCORES)
            )
            reasons = [outcomes[cell, number][1][at] for number in numbers]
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
