"""Measure a panel's error rates, the coverage of its ranks, and what picking the best does to an estimate.

python validation/panel_study.py [required] [useless] [picking] [--datasets 1000]
"""

import warnings
import zlib
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from promises_study import run

import jcaroc
from jcaroc.data.cells.column import Reading
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.markers import MarkerTable
from jcaroc.model.panel.adapting import panel_model
from jcaroc.model.panel.answers import solve_marker
from jcaroc.model.solving import solve
from jcaroc.roc.orientation import Orientation
from jcaroc.roc.panel.scoring import Scorer
from jcaroc.roc.rank_scores import quantiles_for_area

MARKERS, LEVEL = 40, 0.9
NAMES = [f"m{at}" for at in range(MARKERS)]
# How far each marker is raised in cases, in standard deviations.
SHIFTS = {
    "few": np.r_[1.0, 0.8, 0.6, 0.4, np.zeros(MARKERS - 4)],
    "graded": np.linspace(1, 0, MARKERS),
}


def draw(name, rng, cases, controls):
    """Markers correlated by 0.5 in blocks of ten. `name` lists the design's features, joined by "+"."""
    features = name.split("+")
    n, columns = cases + controls, 11 if "wide" in features else 2
    status = np.arange(n) < cases
    family = np.arange(n) // 3 if "clustered" in features else np.arange(n)
    z = rng.normal(size=(n, columns))[family]
    z[:, 0] *= 1 + 0.5 * status * ("spread" in features)
    z[:, 0] += status * ("confounded" in features)
    z[:, 1] = z[:, 1] + 0.5 * status * ("confounded" in features) > 0
    z[:, 0] += status * (z[:, 1] - 0.5) * ("crossed" in features)
    if "nhanes" in features:
        z = real_covariates(rng, cases, controls)

    def noise():
        shared = rng.normal(size=(n, MARKERS // 10)).repeat(10, axis=1)
        return (shared + rng.normal(size=(n, MARKERS))) / np.sqrt(2)

    error = (noise() + noise()[family]) / np.sqrt(2)
    if "skewed" in features:  # with a spread that grows with a covariate
        error = np.exp(error) * (1 + z[:, 1:2])
    shift = next((SHIFTS[each] for each in features if each in SHIFTS), 0)
    markers = error + z[:, :2].sum(axis=1, keepdims=True) / 2 + np.outer(status, shift)
    if "crossed" in features:  # marker and status both depend on a product, which no model has
        markers += (z[:, :1] * (z[:, 1:2] - 0.5)) / 2
    if "curved" in features:
        markers = np.exp(markers / 2)
    if "rounded" in features:
        markers = (2 * markers).round()
    if "floor" in features:
        markers = markers.clip(-0.5)
    if "missing" in features:
        markers[rng.random(markers.shape) < 0.15] = np.nan
    covariates = pd.DataFrame(z).add_prefix("z")
    data = pd.DataFrame(markers, columns=NAMES).join(covariates)
    data = data.assign(status=status, family=family, weight=rng.lognormal(0, 0.5, n))
    design_options = {"status": "status"}
    if "clustered" in features:
        design_options["cluster"] = "family"
    if "weights" in features:
        design_options["weights"] = "weight"
    return data, list(covariates), design_options


def real_covariates(rng, cases, controls):
    """Age, body mass index and sex of people with and without diabetes."""
    data = nhanes()
    z = np.column_stack([(data.age - 50) / 17, (data.bmi - 29) / 7, data.sex == data.sex.iloc[0]])
    groups = z[data.diabetes == 1], z[data.diabetes == 0]
    return np.vstack([rng.choice(groups[0], cases), rng.choice(groups[1], controls)])


@cache
def nhanes():
    return jcaroc.datasets.nhanes_diabetes().dropna(subset="bmi")


def useless(name, data, covariates, design_options, seed, resamples):
    """The tests of `screen` without its bootstrap, on which they do not depend.

    With both directions each marker's larger statistic is tested, which is the most that a choice can gain.
    """
    table = MarkerTable(NAMES, covariates, data, DesignOptions(**design_options), Reading())
    everybody = solve(table.everybody, Orientation("sensitivity", "higher", "split"))
    directions = ["higher", "lower"] if "either" in name else ["higher"]
    everybody, markers, products, _ = panel_model(everybody, list(table.markers()), adapt=True)
    designs = [each.dataset.design for each in markers]
    scorers = {
        f"level {LEVEL}": Scorer(everybody.study, np.array([[1 - LEVEL]]), products, designs),
        "area": Scorer(everybody.study, quantiles_for_area((0, 1))[None], products, designs),
    }
    ways = [replace(everybody.orientation, direction=each) for each in directions]
    solved = [
        (solve_marker(m, way, everybody.dataset.people).study, m.rows)
        for m in markers
        for way in ways
    ]
    sides = np.arange(len(solved)).reshape(MARKERS, -1)[:, [0, -1]]
    found = {}
    for label, scorer in scorers.items():
        scored = [scorer.score(*each) for each in solved]
        scores, statistic = (np.concatenate([each[at] for each in scored]) for at in (0, 1))
        tests = scorer.tests(scores, statistic[sides].max(axis=1), sides, resamples, seed)
        found[f"any, {label}"] = (tests.p_adjusted <= 0.05).any()
        found[f"each, {label}"] = (tests.p_value <= 0.05).mean()
        found[f"any q, {label}"] = (tests.q_value <= 0.05).any()
    return found | {"adds terms": bool(everybody.dataset.additions)}


def required(*arguments):
    return useless(*arguments)


def picking(name, data, covariates, design_options, seed, resamples):
    """The errors are those of the marker that came first."""
    panel = jcaroc.screen(NAMES, covariates, data, **design_options)
    options = {"n_resamples": resamples // 5, "seed": seed}
    tables = {"specificity": panel.at(LEVEL, **options), "estimate": panel.auc(**options)}
    found = {}
    for (column, table), label, truth in zip(
        tables.items(), (LEVEL, "area"), truths(name), strict=True
    ):
        best_rank = 1 + (truth > truth[:, None]).sum(axis=1)
        worst_rank = (truth >= truth[:, None]).sum(axis=1)
        first = table[column].idxmax()
        covered = (table.rank_lower <= best_rank) & (worst_rank <= table.rank_upper)
        found[f"rank covered, {label}"] = covered.mean()
        found[f"error, {label}"] = table[column][first] - truth[first]
        found[f"corrected, {label}"] = table.corrected[first] - truth[first]
    return found


@cache
def truths(name):
    """Markers of one shift have one truth, which is their mean in a large sample."""
    data, covariates, design_options = draw(name, np.random.default_rng(1), 15_000, 30_000)
    fits = [jcaroc.fit(f"{m} ~ {' + '.join(covariates)}", data, **design_options) for m in NAMES]
    levels = np.r_[LEVEL, (np.arange(50) + 0.5) / 50]
    curves = pd.DataFrame([roc.at(levels, n_resamples=2).specificity.to_numpy() for roc in fits])
    shift = next((SHIFTS[each] for each in name.split("+") if each in SHIFTS), np.zeros(MARKERS))
    curves = curves.groupby(shift).transform("mean").to_numpy()
    return curves[:, 0], curves[:, 1:].mean(axis=1)


STUDIES = {
    required: [("plain", 120, 240), ("confounded", 120, 240)],
    useless: [
        ("confounded", 30, 60),
        ("confounded", 40, 400),
        *(
            (f"confounded+{feature}", 120, 240)
            for feature in (
                *("either", "wide", "skewed", "rounded", "floor"),
                *("missing", "clustered", "weights", "spread+curved", "crossed"),
            )
        ),
        ("nhanes+curved", 120, 240),
        ("nhanes+floor+rounded", 300, 600),
    ],
    picking: [
        (name, 120, 240)
        for name in ("confounded", "confounded+few", "confounded+graded", "few+rounded+wide")
    ],
}


def one(study, cell, options, number):
    warnings.simplefilter("ignore")
    name, cases, controls = cell
    rng = np.random.default_rng([options.seed, zlib.crc32(name.encode()), number])
    return study(name, *draw(name, rng, cases, controls), number, options.resamples)


if __name__ == "__main__":
    run(STUDIES, one, __doc__, resamples=999)
