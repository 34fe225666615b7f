"""Measure what adding the model check's terms mends, and what it costs where the model holds.

python validation/adaptation_study.py [--datasets 400] [--designs ...]
"""

import argparse
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from markdown_table import markdown
from scipy import stats
from scipy.special import expit

import jcaroc

GAP, LEVEL, N_NEW = 1.5, 0.8, 2000


class Design(NamedTuple):
    """The marker is mean + spread * (GAP * ill + noise), so every person has the same true accuracy."""

    mean: Callable
    spread: Callable = lambda people: 1.0
    x: object = stats.uniform(-2, 4)
    noise: object = stats.norm()
    cases: int = 300
    formula: str = "m ~ x + sex"
    weighted: bool = False
    visits: int = 1


def line(people):
    return 0.5 * people.x + 0.4 * people.sex


def parabola(people):
    return line(people) + 0.4 * people.x**2


SKEWED_NOISE = stats.gamma(2, scale=2**-0.5)
WIDE = "m ~ x + sex + u + v + w"
DESIGNS = {
    "holds": Design(line),
    "holds, 60 cases": Design(line, cases=60),
    "holds, skewed": Design(line, x=stats.lognorm(0.8), noise=SKEWED_NOISE),
    "holds, rising spread": Design(line, lambda people: 1 + 0.3 * people.x),
    "holds, five covariates": Design(line, formula=WIDE),
    "holds, weights": Design(line, weighted=True),
    "holds, visits": Design(line, visits=3, cases=450),
    "parabola": Design(parabola, x=stats.norm()),
    "slight parabola": Design(lambda people: line(people) + 0.15 * people.x**2),
    "parabola, 100 cases": Design(parabola, cases=100),
    "parabola, five covariates": Design(parabola, formula=WIDE),
    "parabola, weights": Design(parabola, weighted=True),
    "parabola, visits": Design(parabola, visits=3, cases=450),
    "hinge": Design(lambda people: 2 * np.maximum(people.x - 0.5, 0), noise=SKEWED_NOISE),
    "sigmoid": Design(lambda people: 4 * expit(4 * people.x)),
    "wave": Design(lambda people: np.sin(2.2 * people.x), cases=600),
    "logarithm of a skewed covariate": Design(
        lambda people: 2 * np.log(people.x), x=stats.lognorm(0.8)
    ),
    "interaction": Design(lambda people: line(people) + people.x * people.sex),
    "bending spread": Design(line, lambda people: 0.6 + 0.4 * people.x**2),
}


def draw_people(rng, design, n):
    columns = {"x": design.x.rvs(n, random_state=rng), "sex": rng.integers(0, 2, n)}
    return pd.DataFrame(columns | {name: rng.normal(size=n) for name in "uvw"})


def draw_study(rng, design):
    n = 3 * design.cases // design.visits
    people = draw_people(rng, design, n).assign(ill=1 * (np.arange(n) < n // 3), person=range(n))
    people["own"] = rng.normal(size=n)
    rows = people.loc[people.index.repeat(design.visits)]
    normal = rng.normal(size=len(rows))
    if design.visits > 1:
        normal = (normal + rows.own) / np.sqrt(2)
    noise = design.noise.ppf(stats.norm.cdf(normal))
    marker = design.mean(rows) + design.spread(rows) * (GAP * rows.ill + noise)
    options = {"cluster": "person"} if design.visits > 1 else {}
    if design.weighted:
        options["weights"] = "weight"
    return rows.assign(m=marker, weight=rng.lognormal(0, 0.5, len(rows))), options


def judge(roc, design, new, seed):
    truth = design.noise.cdf(GAP + design.noise.ppf(1 - LEVEL))
    row = roc.at(LEVEL, n_resamples=200, seed=seed).iloc[0]
    thresholds = roc.rule(LEVEL).thresholds(new).to_numpy()
    found = design.noise.sf((thresholds - design.mean(new)) / design.spread(new) - GAP)
    fifths = {f"fifth {at}": each.mean() for at, each in enumerate(np.split(found, 5))}
    return {"covers": row.lower <= truth <= row.upper, "width": row.upper - row.lower} | fifths


def one_study(design, new, seed):
    data, options = draw_study(np.random.default_rng([42, seed]), design)
    roc = jcaroc.fit(design.formula, data, status="ill", **options)
    adapted = specified = judge(roc, design, new, seed)
    is_changed = roc.formula != design.formula
    if is_changed:
        roc = jcaroc.fit(design.formula, data, status="ill", adapt=False, **options)
        specified = judge(roc, design, new, seed)
    return pd.concat(
        {"default": pd.Series(adapted | {"changed": is_changed}), "specified": pd.Series(specified)}
    )


def summary(name, datasets):
    design = DESIGNS[name]
    new = draw_people(np.random.default_rng(0), design, N_NEW).sort_values("x", ignore_index=True)
    means = (
        100
        * pd.DataFrame([one_study(design, new, seed) for seed in range(datasets)])
        .astype(float)
        .mean()
    )

    def both(figure):
        return " / ".join(f"{figure(means[each]):.1f}" for each in ("default", "specified"))

    return {
        "Design": name,
        "Changed": f"{means['default', 'changed']:.1f}",
        "Covers": both(lambda own: own["covers"]),
        "Width": both(lambda own: own["width"]),
        "Rule's largest miss": both(
            lambda own: (own.filter(like="fifth") - 100 * LEVEL).abs().max()
        ),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=400)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    asked = parser.parse_args()
    warnings.simplefilter("ignore", jcaroc.AnalysisWarning)
    print(markdown(pd.DataFrame([summary(name, asked.datasets) for name in asked.designs])))
