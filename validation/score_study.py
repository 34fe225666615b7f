"""Measure `combine` on independent people, against the true accuracy of each data set's own weights.

python validation/score_study.py [--datasets 400] [--designs ...]

Clusters, weights and follow-up are in every_question.py.
"""

import argparse
import os
import warnings
import zlib
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import lru_cache, partial
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
import pandas as pd
from markdown_table import markdown
from scipy.special import ndtri

import jcaroc
from jcaroc.engine.workers.threads import thread_count

LEVELS, BAND = [0.9, 0.95], np.arange(1, 20) / 20
POPULATION = 60_000  # of each group, from which the truth is found


class Design(NamedTuple):
    """The first markers are the base. Each later one follows the first, and has a shift of its own."""

    base: tuple[float, ...]  # the shifts in cases
    new: tuple[float, ...]  # beyond what the first marker explains, so zero is useless
    cases: int = 60
    controls: int = 120
    shape: Callable[[np.ndarray], np.ndarray] = np.asarray  # of the markers, before age is added
    step: float = 0.0  # to which they are then rounded
    slope: float = 0.5  # on age
    missed: float = 0.0  # the share of cases in whom the first marker is not raised
    select: int | str | None = None
    in_tens: float = 0.0  # the correlation within each ten new markers
    n_idle: int = 0  # further covariates, which have no effect

    @property
    def names(self):
        return [f"m{at}" for at in range(len(self.base) + len(self.new))]

    @property
    def covariates(self):
        return ["age", *(f"z{at}" for at in range(self.n_idle))]

    def draw(self, rng, cases, controls):
        ill = np.arange(cases + controls) < cases
        age = rng.normal(0.3 * ill)
        shifts = np.outer(ill, self.base + self.new)
        shifts[:, 0] *= rng.random(len(ill)) >= self.missed
        noise, new = rng.normal(size=shifts.shape), slice(len(self.base), None)
        if self.in_tens:
            shared = rng.normal(size=(len(ill), len(self.new) // 10)).repeat(10, axis=1)
            noise[:, new] = (1 - self.in_tens) ** 0.5 * noise[:, new] + self.in_tens**0.5 * shared
        values = shifts + noise
        if self.base:
            first = self._measured(values[:, :1], age) - self.slope * age[:, None]
            if self.shape in (SKEWED, VERY_SKEWED):
                first = values[:, :1]  # which the measured value determines
            values[:, new] = 0.6 * first + 0.8 * values[:, new]
        idle = {name: rng.normal(size=len(ill)) for name in self.covariates[1:]}
        markers = pd.DataFrame(self._measured(values, age), columns=self.names)
        return markers.assign(age=age, ill=ill, **idle)

    def _measured(self, values, age):
        values = self.shape(values) + self.slope * age[:, None]
        return self.step * np.round(values / self.step) if self.step else values


def lognormal(spread, values):
    return np.exp(spread * values) / spread


def with_floor(values):
    return values.clip(0.5)


def graded(values):
    return np.digitize(values, [0, 0.8, 1.6])


def binary(values):
    return 1.0 * (values > 0.5)


def among(count, useful, shift):
    """The shifts of so many markers, of which each tenth is useful until there are enough."""
    return tuple(shift * (at % 10 == 0 and at < 10 * useful) for at in range(count))


USEFUL, NOTHING = (1.0, 0.7), (0.0,)
SKEWED, VERY_SKEWED = partial(lognormal, 0.5), partial(lognormal, 1.0)
DESIGNS = {
    "8 useless, 100/200": Design(NOTHING * 2, NOTHING * 6, 100, 200),
    "2 + 1 useless": Design(USEFUL, NOTHING),
    "2 + 10 useless": Design(USEFUL, NOTHING * 10),
    "2 + 1 modest, 100/200": Design(USEFUL, (0.35,), 100, 200),
    "2 + 8 weak": Design(USEFUL, (0.25,) * 8),
    "Strong, 2 + 10 useless": Design((2.0, 1.5), NOTHING * 10),
    "2 + 10 useless, 300/600": Design(USEFUL, NOTHING * 10, 300, 600),
    "A fifth missed, 150/350": Design((2.5, 0.7), (0.3, 0.0), 150, 350, missed=0.2),
    "Skewed, 2 + 10 useless": Design(USEFUL, NOTHING * 10, shape=SKEWED),
    "Skewed, 2 + 2 modest": Design(USEFUL, (0.35,) * 2, shape=SKEWED),
    "Very skewed, 2 + 4 useless, 100/200": Design(USEFUL, NOTHING * 4, 100, 200, VERY_SKEWED),
    "Rounded, 2 + 10 useless": Design(USEFUL, NOTHING * 10, step=0.5),
    "Rounded, 1 + 1 modest": Design(USEFUL[:1], (0.5,), step=0.5),
    "At a floor, 2 + 1 useless, 100/200": Design(USEFUL, NOTHING, 100, 200, with_floor, slope=0),
    "Four grades, 1 + 1 modest": Design(USEFUL[:1], (0.5,), shape=graded, slope=0),
    "Binary, 4 useless": Design(NOTHING, NOTHING * 3, shape=binary, slope=0),
    "Binary, 2 + 3 useless, 100/200": Design(USEFUL, NOTHING * 3, 100, 200, binary, slope=0),
    "A fifth missed, six covariates, 100/200": Design(
        (2.5,), (0.5, 0.0), 100, 200, missed=0.2, n_idle=5
    ),
    "Four covariates, 2 + 4 useless": Design(USEFUL, NOTHING * 4, n_idle=3),
    "Best 5 of 200 useless, 80/160": Design((), NOTHING * 200, 80, 160, select=5),
    "Best 5 of 80, 2 weak": Design((), among(80, 2, 0.4), select=5),
    "Best 5 of 200, 5 strong": Design((), among(200, 5, 0.7), select=5, in_tens=0.5),
    "Best 5 of 200, 20 faint": Design((), among(200, 20, 0.25), select=5, in_tens=0.3),
    "Best 1 of 200, 1 borderline, 100/200": Design((), among(200, 1, 0.55), 100, 200, select=1),
    "1 + best 5 of 100 useless": Design((1.0,), NOTHING * 100, select=5),
    "1 + best 3 of 100, 3 modest, 120/240": Design((0.8,), among(100, 3, 0.4), 120, 240, select=3),
    "Very skewed, 1 + best 5 of 100 useless": Design(
        (1.0,), NOTHING * 100, shape=VERY_SKEWED, select=5
    ),
    "Skewed, best 3 of 100, 3 strong": Design((), among(100, 3, 0.8), shape=SKEWED, select=3),
    "Rounded, best 10 of 100, 10 weak": Design(
        (), among(100, 10, 0.4), step=0.5, select=10, in_tens=0.3
    ),
    "Binary, 1 + best 3 of 60 useless": Design(
        (1.0,), NOTHING * 60, shape=binary, slope=0, select=3
    ),
    "Binary, best 2 of 60, 2 strong": Design(
        (), among(60, 2, 0.9), shape=binary, slope=0, select=2
    ),
    "Lasso, 200 with 5 strong": Design((), among(200, 5, 0.7), select="lasso", in_tens=0.5),
    "Lasso, 1 + 60 useless": Design((1.0,), NOTHING * 60, select="lasso"),
    "Lasso, skewed, 100 with 10 faint": Design(
        (), among(100, 10, 0.3), shape=SKEWED, select="lasso"
    ),
    "Lasso, binary, 40 with 4 modest": Design(
        (), among(40, 4, 0.6), shape=binary, slope=0, select="lasso"
    ),
}


@lru_cache(maxsize=1)
def population(name):
    """The cases' and the controls' markers, less the effect of age."""
    design = DESIGNS[name]
    data = design.draw(np.random.default_rng(1), POPULATION, POPULATION)
    markers = data[design.names].sub(design.slope * data.age, axis=0)
    return markers[:POPULATION], markers[POPULATION:]


def scores_in(name, weights):
    return [each[weights.index].to_numpy() @ weights.to_numpy() for each in population(name)]


def truth(name, weights):
    """The specificity at `LEVELS`, the area, and the specificity at `BAND`. Ties are split."""
    cases, controls = (np.sort(each.round(9)) for each in scores_in(name, weights))
    cuts = np.r_[cases[::20], np.inf]
    shares = [
        np.column_stack([each.searchsorted(cuts), each.searchsorted(cuts, "right")])[
            np.unique(cuts, True)[1]
        ]
        for each in (cases, controls)
    ]
    missed, cleared = (each.ravel() / POPULATION for each in shares)
    curve = np.interp(1 - np.r_[LEVELS, BAND], missed, cleared)
    return np.r_[curve[:2], np.trapezoid(cleared, missed)], curve[2:]


def attained(name, rule, weights, rng):
    """The rule's true sensitivity and specificity."""
    intercept, slope, *idle = rule.coefficients
    age = rng.normal(size=POPULATION) + np.array([[0.3], [0]])
    thresholds = intercept + slope * age + np.linalg.norm(idle) * rng.normal(size=POPULATION)
    scores = scores_in(name, weights) + DESIGNS[name].slope * weights.sum() * age
    is_positive = scores >= thresholds - 1e-9
    return is_positive[0].mean(), 1 - is_positive[1].mean()


def combined(name, rng):
    design = DESIGNS[name]
    data = design.draw(rng, design.cases, design.controls)
    base = design.names[: len(design.base)]
    options = {"status": "ill", "base": base, "select": design.select}
    return jcaroc.combine(design.names, design.covariates, data, **options)


def outcomes(label, table, true):
    errors = table.estimate - true
    return {
        f"{label} {measure}: {name}": value
        for name, values in {
            "covers": (table.lower <= true) & (true <= table.upper),
            "bias": errors,
            "apparent bias": table.apparent - true,
            "width": table.upper - table.lower,
        }.items()
        for measure, value in zip([*LEVELS, "area"], values, strict=True)
    }


def limits(name, score, rng, draws):
    true, curve = truth(name, score.weights)
    points = score.at(LEVELS, **draws)
    table = pd.concat([points.rename(columns={"specificity": "estimate"}), score.auc(**draws)])
    band = score.band(BAND, **draws).table
    found = outcomes("score", table, true)
    if score.base:
        gains = pd.concat([score.added.at(LEVELS, **draws), score.added.auc(**draws)])
        gain = true - truth(name, score.added.base_weights)[0]
        found |= outcomes("gain", gains.rename(columns={"difference": "estimate"}), gain)
        found["test"] = score.added.test().p_value[0] <= 0.05
    found["band"] = ((band.lower <= curve) & (curve <= band.upper)).all()
    rule = score.rule(0.9, calibrate="mean")
    found["mean"], specificity = attained(name, rule, score.weights, rng)
    found["remaining"] = rule.remaining.lower.iloc[0] <= specificity <= rule.remaining.upper.iloc[0]
    assured = score.rule(0.9, calibrate="assured")
    found["assured"] = attained(name, assured, score.weights, rng)[0] >= 0.9
    return found


def run(options, name):
    warnings.simplefilter("ignore", jcaroc.AnalysisWarning)
    rows = []
    for number in range(options.datasets):
        draws = {"n_resamples": options.resamples, "seed": number}
        rng = np.random.default_rng([options.seed, zlib.crc32(name.encode()), number])
        rows.append(limits(name, combined(name, rng), rng, draws))
    return pd.DataFrame(rows, dtype=float).assign(Design=name)


def tables(results):
    groups = results.groupby("Design", sort=False)
    means = 100 * groups.mean()

    def cells(label, name):
        columns = [f"{label} {measure}: {name}" for measure in [*LEVELS, "area"]]
        return means[columns].map("{:z.1f}".format).agg(", ".join, axis=1)

    def width(label):
        needed = 200 * ndtri(0.975) * groups[f"{label} area: bias"].std()
        widths = means[f"{label} area: width"]
        return widths.map("{:.1f}, ".format) + (widths / needed).map("{:.2f}".format)

    shown = means.map("{:.1f}".format)
    yield {
        "Apparent bias": cells("score", "apparent bias"),
        "Bias": cells("score", "bias"),
        "Covers": cells("score", "covers"),
        "Area's width": width("score"),
        "Band covers": shown["band"],
        "Rules": shown[["mean", "remaining", "assured"]].agg(", ".join, axis=1),
    }
    if "test" in means:
        of_gains = {
            "Gain's bias": cells("gain", "bias"),
            "Gain covers": cells("gain", "covers"),
            "Area's width": width("gain"),
            "`test` rejects": shown["test"],
        }
        yield {name: each[means.test.notna()] for name, each in of_gains.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--designs", nargs="+", default=[""], help="parts of their names")
    parser.add_argument("--datasets", type=int, default=400)
    parser.add_argument("--resamples", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=thread_count())
    options = parser.parse_args()
    names = [name for name in DESIGNS if any(each in name for each in options.designs)]
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["JCAROC_THREADS"] = "1"
    with ProcessPoolExecutor(options.workers, get_context("spawn")) as pool:
        results = pd.concat(pool.map(partial(run, options), names))
    for columns in tables(results):
        print(markdown(pd.DataFrame(columns).reset_index()), end="\n\n")


if __name__ == "__main__":
    main()
