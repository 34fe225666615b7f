"""Measure `compare` at a level: its size, coverage, width and power, by default and with the plain bootstrap.

python validation/comparison_study.py [DESIGN...] [--datasets 400] [--resamples 200]

Each study has a `reference` marker, an `equal` one with the same curve, and a `weaker` one.
"""

import argparse
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import populations
from markdown_table import markdown
from scipy import stats
from scipy.special import ndtr

import jcaroc
from jcaroc.warn import quietly

LEVELS = np.array([0.95, 0.9, 0.8])
METHODS = ("auto", "bootstrap")


class Study(NamedTuple):
    data: pd.DataFrame
    formulas: list[str]  # of the reference, the equal marker and the weaker one
    options: dict
    truth: np.ndarray  # the weaker marker's specificity less the reference's, at each level


def simple_sample(
    rng, sizes, laws, correlation, loss, n_covariates, rounded=False, against_unadjusted=False
):
    """Markers with the `laws` of cases and of controls, joined by a normal copula.

    The weaker marker is lower by `loss` in cases. The covariates are binary and uniform in turn.
    """
    ill = np.repeat([1, 0], sizes)
    cases, controls = laws
    scores = rng.multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], len(ill)).T
    first, second = np.where(ill, cases.ppf(ndtr(scores)), controls.ppf(ndtr(scores)))
    data = pd.DataFrame({"reference": first, "equal": second, "weaker": second - loss * ill})
    if rounded:
        data = data.round()

    x = rng.random((len(ill), n_covariates))
    x[:, ::2] = x[:, ::2] < 0.4
    names = [f"x{at}" for at in range(n_covariates)]
    formulas = []
    for marker in list(data):
        if not names or (against_unadjusted and marker != "reference"):
            formulas.append(f"{marker} ~ 1")
        else:
            data[marker] += x.sum(axis=1)
            formulas.append(f"{marker} ~ {' + '.join(names)}")
    data[names] = x

    def specificity(shift):
        if not rounded:
            return controls.cdf(cases.ppf(1 - LEVELS) - shift)
        edges = np.arange(-20, 40) + 0.5  # split ties join the points of whole numbers
        return np.interp(1 - LEVELS, cases.cdf(edges + shift), controls.cdf(edges))

    truth = specificity(loss) - specificity(0)
    return Study(data.assign(ill=ill), formulas, {"status": "ill"}, truth)


def under_design(rng, draw, loss=0.45):
    """The population of populations.py, whose two markers are correlated 0.6."""
    data, options, _ = draw(rng)
    data = data.assign(weaker=data.twin - loss * data.ill)
    weaker = populations.accuracy_at(LEVELS, populations.GAP - loss)
    truth = weaker - populations.accuracy_at(LEVELS)
    return Study(data, ["m ~ age", "twin ~ age", "weaker ~ age"], options, truth)


def _simple(*arguments, **options):
    return lambda rng: simple_sample(rng, *arguments, **options)


SKEWED = stats.gamma(6), stats.gamma(2)
HEAVY_TAILED = stats.t(3, 3), stats.norm()
LOGISTIC = stats.logistic(3.5), stats.logistic()
STRONG = stats.norm(3.2, 1.2), stats.norm()
WIDE = stats.norm(5, 2.5), stats.norm(0, 2)
DESIGNS = {
    "similar, skewed": _simple((200, 250), SKEWED, 0.95, 0.35, 2),
    "similar, heavy tail": _simple((120, 600), HEAVY_TAILED, 0.98, 0.25, 1),
    "ordinary": _simple((90, 160), LOGISTIC, 0.4, 1.2, 0),
    "nine covariates": _simple((130, 260), STRONG, 0.7, 0.6, 9),
    "against unadjusted": _simple((200, 200), LOGISTIC, 0.8, 0.7, 6, against_unadjusted=True),
    "rounded": _simple((140, 280), WIDE, 0.85, 0.8, 1, rounded=True),
    "visits": partial(under_design, draw=partial(populations.visits, n=500, each=(1, 4))),
    "ten centres": partial(under_design, draw=partial(populations.centres, count=10)),
    "survey": partial(under_design, draw=populations.survey),
    "cohort": partial(under_design, draw=populations.cohort),
}


def judge(study, seed, n_resamples):
    """For each method and level: whether the tests reject, and the weaker marker's limits."""
    with quietly():
        pair = jcaroc.compare(study.formulas, study.data, **study.options)
        tables = [pair.at(LEVELS, se=se, n_resamples=n_resamples, seed=seed) for se in METHODS]
    for method, table in zip(METHODS, tables, strict=True):
        equal, weaker = table[: len(LEVELS)], table[len(LEVELS) :]
        yield pd.DataFrame(
            {
                "level": LEVELS,
                "method": method,
                "size": equal.p_value.to_numpy() <= 0.05,
                "coverage": (weaker.lower <= study.truth) & (study.truth <= weaker.upper),
                "width": weaker.upper - weaker.lower,
                "power": weaker.p_value <= 0.05,
            }
        )


def measure(name, n_datasets, n_resamples):
    """A row for each level. A cell has the methods' figures, in percent or points."""
    rows = []
    for seed in range(n_datasets):
        study = DESIGNS[name](np.random.default_rng([42, seed]))
        rows += judge(study, seed, n_resamples)
    means = 100 * pd.concat(rows).groupby(["level", "method"], sort=False).mean()
    cells = means.map("{:.1f}".format).groupby("level", sort=False).agg(" / ".join)
    return cells.reset_index().assign(design=name)[["design", "level", *cells]]


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure comparisons of markers at a level.")
    parser.add_argument("designs", nargs="*", default=list(DESIGNS), help="; ".join(DESIGNS))
    parser.add_argument("--datasets", type=int, default=400)
    parser.add_argument("--resamples", type=int, default=200)
    options = parser.parse_args()
    tables = [measure(name, options.datasets, options.resamples) for name in options.designs]
    print(
        f"A cell is the default's figure / the plain bootstrap's.\n\n{markdown(pd.concat(tables))}"
    )


if __name__ == "__main__":
    main()
