"""Measure whether intervals and rules keep their promises, on wide and awkward designs.

python validation/promises_study.py [intervals] [rules] [others] [--datasets 1000]
"""

import argparse
import os
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context

import numpy as np
import pandas as pd
from markdown_table import markdown

import jcaroc
from jcaroc.engine.workers.threads import thread_count
from jcaroc.simulate import SCENARIOS

LEVELS = [0.95, 0.9, 0.8]


def draw(name, rng, cases, controls):
    """A table, its formula and its options, for a built-in scenario or a variant of one."""
    base, _, variant = name.partition("+")
    scenario = SCENARIOS[base]
    data, formula = scenario.draw(rng, cases, controls), scenario.formula
    if formula is None:
        z = np.concatenate(data[2:]).reshape(cases + controls, -1)
        columns = {f"z{j}": each for j, each in enumerate(z.T)}
        formula = "marker ~ " + " + ".join(columns)
        status = np.arange(len(z)) < cases
        data = pd.DataFrame(columns | {"marker": np.r_[data[0], data[1]], "status": status})
    options = {"status": "status", "adapt": False, **scenario.options}
    if variant == "weights":
        data["w"], options["weights"] = rng.lognormal(0, 0.6, len(data)), "w"
    if variant == "rounded":
        data["marker"] = (2 * data.marker).round() / 2
    return data, formula, options


@cache
def population(name):
    """Many people, and the fit to them all."""
    data, formula, _ = draw(name, np.random.default_rng(1), 200_000, 20_000)
    if name == "nhanes":
        data = jcaroc.datasets.nhanes_diabetes().rename(columns={"diabetes": "status"})
    return data, jcaroc.fit(formula, data, status="status", adapt=False)


@cache
def truths(name):
    data, roc = population(name)
    rules = [roc.rule(level, calibrate=None) for level in LEVELS]
    people = data.sample(20, random_state=0)
    thresholds = [rule.thresholds(people).to_numpy() for rule in rules]
    return people, thresholds, np.concatenate([rule.coefficients for rule in rules])


@cache
def curve(name):
    return SCENARIOS[name.split("+")[0]].true_curve(LEVELS).truth.to_numpy()


def covers(table, truth):
    return (table.lower.to_numpy() - 1e-9 <= truth) & (truth <= table.upper.to_numpy() + 1e-9)


def by_level(name, values):
    return {f"{name} {level}": value for level, value in zip(LEVELS, values, strict=True)}


def intervals(name, roc, **resampling):
    default, plain = (roc.at(LEVELS, se=se, **resampling) for se in ("auto", "bootstrap"))
    people, thresholds, coefficients = truths(name)
    found = covers(roc.thresholds(people, LEVELS[0], **resampling), thresholds[0])
    terms = covers(roc.coefficients(LEVELS, **resampling), coefficients).reshape(3, -1)
    return {
        **by_level("default", covers(default, curve(name))),
        "plain 0.95": covers(plain, curve(name))[0],
        **by_level("width", default.upper - default.lower),
        **by_level("plain width", plain.upper - plain.lower),
        "thresholds 0.95": found.mean(),
        "coefficients 0.95": terms[0].mean(),
    }


@cache
def new_cases(name):
    data = population(name)[0]
    return data[data.status == 1]


def sensitivity(name, rule):
    cases, terms = new_cases(name), rule.coefficients
    if name == "nhanes":
        return rule.classify(cases).positive.mean()
    threshold = terms.iloc[0] + sum(cases[term].to_numpy() * b for term, b in terms[1:].items())
    return (cases.marker.to_numpy() >= threshold - 1e-9).mean()


def rules(name, roc, **_):
    plain, mean, assured = (
        sensitivity(name, roc.rule(0.95, calibrate=how)) for how in (None, "mean", "assured")
    )
    attained = roc.attained(0.95)
    return {
        "plain rule": plain,
        "attained": attained.attained[0],
        "its limits cover": covers(attained, plain)[0],
        "mean": mean,
        "assured": assured,
        "assured reaches 0.95": assured >= 0.95,
    }


def others(name, roc, data, **resampling):
    """On the wide scenarios every profile has the same curve, and so has a second marker made alike."""
    middles = (np.arange(2000) + 0.5) / 2000
    area = SCENARIOS[name].true_curve(middles).truth.mean()
    resampling["n_resamples"] //= 2
    profiles = roc.subgroups(truths(name)[0][:5], LEVELS, **resampling)
    covariates = [each for each in data if each.startswith("z")]
    own = data.marker - data[covariates].sum(axis=1) / 2
    gap = (population(name)[0].groupby("status").marker.mean().diff().iloc[1]).round(1)
    signal = gap * data.status
    noise = np.random.default_rng(resampling["seed"]).normal(size=len(data))
    data = data.assign(other=signal + 0.5 * (own - signal) + np.sqrt(0.75) * noise)
    formulas = [roc.formula, roc.formula.replace("marker", "other"), "other ~ 1"]
    rejects = (
        jcaroc.compare(formulas, data, status="status", adapt=False)
        .at(LEVELS, **resampling)
        .p_value
        < 0.05
    )
    return {
        "area": covers(roc.auc(n_resamples=50, seed=resampling["seed"]), area)[0],
        **by_level("subgroups", covers(profiles, np.tile(curve(name), 5)).reshape(5, 3).mean(0)),
        **by_level("alike", rejects[:3]),
        **by_level("against unadjusted", rejects[3:]),
    }


WIDE = [("wide_weak", 100, 200), ("wide_strong", 100, 200), ("wider_weak", 100, 200)]
WIDE += [("wider_strong", 150, 300), ("wide_skewed", 150, 300), ("nhanes", 150, 300)]
AWKWARD = [
    ("clustered", 100, 100),
    ("wide_weak+weights", 200, 200),
    ("wide_weak+rounded", 150, 150),
]
STUDIES = {
    intervals: [("paper", 100, 200), ("strong", 100, 200), *WIDE],
    rules: [("paper", 100, 100), *WIDE[::2], WIDE[-1], *AWKWARD],
    others: [("wider_strong", 100, 200), ("wide_weak", 300, 300)],
}


def one(study, cell, options, number):
    warnings.simplefilter("ignore")
    name, *size = cell
    rng = np.random.default_rng([options.seed, zlib.crc32(name.encode()), number])
    data, formula, fitting = draw(name, rng, *size)
    more = {"data": data} if study is others else {}
    try:
        roc = jcaroc.fit(formula, data, **fitting)
        return study(name, roc, **more, n_resamples=options.resamples, seed=number)
    except jcaroc.InputError:
        return {"failed": 1}


def summary(cell, rows):
    table = pd.DataFrame(rows).astype(float)
    failed = int(table.pop("failed").sum()) if "failed" in table else 0
    means = table.mean()
    shown = {key: f"{value:.1%}" for key, value in means.items() if "width" not in key}
    for key in [each for each in means.index if each.startswith("estimate: ")]:
        name = key.removeprefix("estimate: ")
        del shown[key], shown[f"student: {name}"]
        shown[name] += f", {means[f'student: {name}'] / table[key].std():.2f}"
    if "width 0.95" in means:
        ratios = (means[f"width {level}"] / means[f"plain width {level}"] for level in LEVELS)
        shown["width ÷ plain"] = ", ".join(f"{ratio:.2f}" for ratio in ratios)
    size = "{1}/{2}".format(*cell) + f" ({failed} refused)" * (failed > 0)
    return {"scenario": cell[0], "cases/controls": size, **shown}


def run(all_studies, one, description, resamples):
    """Print a table for each study named on the command line. `one` analyses a data set."""
    studies = {each.__name__: each for each in all_studies}
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("studies", nargs="*", default=list(studies), help=", ".join(studies))
    parser.add_argument("--datasets", type=int, default=1000)
    parser.add_argument("--resamples", type=int, default=resamples)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="the designs whose names have this text")
    options = parser.parse_args()
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    workers, os.environ["JCAROC_THREADS"] = thread_count(), "1"
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        for study in map(studies.get, options.studies):
            rows = []
            for cell in (each for each in all_studies[study] if options.only in each[0]):
                found = pool.map(
                    partial(one, study, cell, options), range(options.datasets), chunksize=10
                )
                rows.append(summary(cell, found))
            print(f"{study.__name__}\n\n{markdown(pd.DataFrame(rows))}\n", flush=True)


if __name__ == "__main__":
    run(STUDIES, one, __doc__, resamples=200)
