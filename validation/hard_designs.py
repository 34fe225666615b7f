"""Measure default limits where a sample has little to show: far levels, few centres, visits, ties and chosen cut-offs.

python validation/hard_designs.py [reach] [centres] [strata] [visits] [grey_zones] [youden] [--datasets 400]
"""

import argparse
import warnings
import zlib
from functools import cache, partial

import numpy as np
import pandas as pd
import populations
from markdown_table import markdown
from scipy import optimize, stats
from scipy.special import ndtr, ndtri

import jcaroc
from jcaroc.engine.bootstrap import Plan
from jcaroc.model.base import solution_of
from jcaroc.model.cutoffs import Cutoffs
from jcaroc.warn import quietly

LEVELS = np.arange(1, 10) / 10


def judged(name, lower, upper, truth):
    """Whether limits cover all their truths, and their mean width."""
    lower, upper = np.asarray(lower), np.asarray(upper)
    covers = (lower <= truth + 1e-9) & (truth - 1e-9 <= upper)
    return {(name, "covers"): covers.all(), (name, "width"): np.mean(upper - lower)}


def of_table(name, table, truth):
    return judged(name, table["lower"], table["upper"], truth)


@cache
def true_specificity(level, missed):
    """Controls are logistic. Cases are 5 higher, but for a share that the marker misses."""

    def sensitivity(cut):
        return (1 - missed) * stats.logistic.sf(cut - 5) + missed * stats.logistic.sf(cut)

    return stats.logistic.cdf(optimize.brentq(lambda cut: sensitivity(cut) - level, -30, 30))


def reach(rng, draws, cases, level, missed=0.0, plates=1):
    n = cases + 300
    ill, age, plate = np.arange(n) < cases, rng.uniform(-2, 2, n), np.arange(n) % plates
    marker = 5 * ill * (rng.random(n) > missed) + age + plate % 3 + rng.logistic(size=n)
    data = pd.DataFrame({"ill": ill, "age": age, "plate": plate, "m": marker})
    roc = jcaroc.fit("m ~ age" if plates == 1 else "m ~ C(plate) + age", data, status="ill")
    draws |= {"resampling": "multinomial" if plates == 1 else "exponential"}
    truth, table = true_specificity(level, missed), roc.at(level, **draws)
    found = {("Open", ""): table.lower[0] == 0} | of_table("Default", table, truth)
    found |= of_table("Plain bootstrap", roc.at(level, se="bootstrap", **draws), truth)
    for name, required in ("Size", truth), ("Power", truth / 2):
        found[name, ""] = roc.test(level, required=required, **draws).p_value[0] <= 0.05
    return found


def centres(rng, draws, count, correlation, overlap=0.5):
    more = {"overlap": overlap, "status_correlation": 0.02}
    data, options, _ = populations.centres(rng, 900, count, correlation, **more)
    roc = jcaroc.fit("m ~ age", data, **options)
    found = of_table("At 0.9", roc.at(0.9, **draws), populations.accuracy_at(0.9))
    area = roc.auc(**draws | {"n_resamples": 100})
    found |= of_table("Area", area, ndtr(populations.GAP / np.sqrt(2)))
    found |= of_table("Band", roc.band(LEVELS, **draws).table, populations.accuracy_at(LEVELS))
    threshold = roc.thresholds({"age": [0.0]}, 0.9, **draws)
    covers = of_table("Threshold", threshold, populations.GAP + ndtri(0.1))["Threshold", "covers"]
    spread = np.hypot(1, populations.SLOPE)
    cutoff = jcaroc.Rule.from_cutoff("m", 1).evaluate(data, **options).loc[["specificity"]]
    found |= of_table("A cut-off", cutoff, ndtr(1 / spread))
    power = roc.test(0.8, required=0.4, **draws).p_value[0] <= 0.05
    return found | {("Threshold", ""): covers, ("Power", ""): power}


def strata(rng, draws, size):
    """People are drawn in strata of this size, which are unrelated to them."""
    data, options, _ = populations.independent(rng, 480)
    roc = jcaroc.fit("m ~ age", data.assign(stratum=data.unit // size), strata="stratum", **options)
    found = of_table("At 0.8", roc.at(0.8, **draws), populations.accuracy_at(0.8))
    area = roc.auc(**draws | {"n_resamples": 100})
    return found | of_table("Area", area, ndtr(populations.GAP / np.sqrt(2)))


def visits(rng, draws, n, each, correlation):
    data, options, _ = populations.visits(rng, n, each, correlation)
    levels = np.array([0.3, 0.5, 0.7, 0.8])
    (band,) = jcaroc.fit("m ~ age", data, **options).subgroup_bands(
        {"age": [-1.0]}, levels, **draws
    )
    found = of_table("A subgroup's band", band.table, populations.accuracy_at(levels))
    cutoff, spread = -0.5, np.hypot(1, populations.SLOPE)
    cleared = (1 - populations.PREVALENCE) * ndtr(cutoff / spread)
    missed = populations.PREVALENCE * ndtr((cutoff - populations.GAP) / spread)
    table = jcaroc.Rule.from_cutoff("m", cutoff).evaluate(data, **options, prevalence="sample")
    return found | of_table("An NPV of 95%", table.loc[["npv"]], cleared / (cleared + missed))


def rounded_people(rng, cases, step, n_sites, slope):
    ill, site = np.arange(2 * cases) < cases, rng.integers(n_sites, size=2 * cases)
    age = rng.normal(size=2 * cases)
    marker = 2.5 * ill + 0.7 * site + slope * age + rng.logistic(size=2 * cases)
    data = pd.DataFrame({"ill": ill, "site": site, "age": age, "m": np.round(marker / step)})
    terms = ["1", *["C(site)"] * (n_sites > 1), *["age"] * (slope > 0)]
    return f"m ~ {' + '.join(terms)}", data


@cache
def true_zone(*design):
    formula, data = rounded_people(np.random.default_rng(0), 100_000, *design)
    roc = jcaroc.fit(formula, data, status="ill", adapt=False)
    zone = roc.grey_zone(0.9, 0.9, calibrate=None, n_resamples=2)
    return zone.table.share.to_numpy(), data[::10]


def grey_zones(rng, draws, cases, *design):
    (truth, new), found = true_zone(*design), {}
    zone = jcaroc.fit(*rounded_people(rng, cases, *design), status="ill").grey_zone(
        0.9, 0.9, **draws
    )
    for row, own in zip(zone.table.itertuples(), truth, strict=True):
        found |= judged(f"Grey {row.group}", row.lower, row.upper, own)
    call = zone.rule.classify(new).call
    found["Sensitivity", ""] = (call[new.ill] != "negative").mean()
    found["Specificity", ""] = (call[~new.ill] != "positive").mean()
    return found


def youden(rng, draws, cases, controls, gap):
    """The limits on the page, and those for a cut-off that was named beforehand, against its true accuracy."""
    roc = jcaroc.fit_arrays(rng.logistic(gap, size=cases), rng.logistic(size=controls))
    table, cutoffs = roc.cutoffs(), Cutoffs(solution_of(roc))
    near = cutoffs.near_youden(table, None, 0.95, Plan.of(draws))
    rows = {"chosen": near[near.is_youden].iloc[0], "named": table.iloc[cutoffs.best]}
    cut, found = rows["named"].threshold, {}
    truths = {"sensitivity": stats.logistic.sf(cut - gap), "specificity": stats.logistic.cdf(cut)}
    for measure, truth in truths.items():
        for name, row in rows.items():
            limits = row[f"{measure}_lower"], row[f"{measure}_upper"]
            found |= judged(f"{measure.capitalize()}, as {name}", *limits, truth)
    return found


STUDIES = {
    reach: {
        "45 cases at 0.97": (45, 0.97),
        "45 cases at 0.97, 4% missed": (45, 0.97, 0.04),
        "90 cases at 0.95": (90, 0.95),
        "90 cases at 0.95, 7% missed": (90, 0.95, 0.07),
        "50 cases at 0.9, 12% missed": (50, 0.9, 0.12),
        "15 plates of 8 cases at 0.9": (120, 0.9, 0.0, 15),
        "15 plates of 8 cases at 0.8": (120, 0.8, 0.0, 15),
        "20 plates of 5 cases at 0.85": (100, 0.85, 0.0, 20),
    },
    centres: {
        "6 centres, ρ 0": (6, 0.0),
        "6 centres, ρ 0.3": (6, 0.3),
        "6 centres, ρ 0.7": (6, 0.7),
        "6 centres, ρ 0.6, one effect for both groups": (6, 0.6, 1.0),
        "10 centres, ρ 0.5, one effect for both groups": (10, 0.5, 1.0),
        "16 centres, ρ 0.7": (16, 0.7),
    },
    strata: {"Strata of 3": (3,), "Strata of 8": (8,), "Strata of 20": (20,)},
    visits: {
        "200 people, 2 to 5 visits, ρ 0.6": (200, (2, 5), 0.6),
        "400 people, 1 to 10 visits, ρ 0.85": (400, (1, 10), 0.85),
    },
    grey_zones: {
        "120 a group, no covariate, steps of 1": (120, 1.0, 1, 0),
        "150 a group, three sites, steps of 1.5": (150, 1.5, 3, 0),
        "400 a group, two sites, steps of 1": (400, 1.0, 2, 0),
        "120 a group, age, steps of 1": (120, 1.0, 1, 0.8),
        "120 a group, age and three sites, not rounded": (120, 0.0001, 3, 0.8),
    },
    youden: {"60/60, weak": (60, 60, 1.0), "100/300, strong": (100, 300, 3.0)},
}


def one(study, name, options, number):
    rng = np.random.default_rng([zlib.crc32(name.encode()), number])
    with quietly():
        return study(rng, {"n_resamples": options.resamples, "seed": number}, *STUDIES[study][name])


def table_of(study, options):
    """A cell is a percentage. After a comma comes the mean width, in points."""
    rows = []
    for name in STUDIES[study]:
        found = map(partial(one, study, name, options), range(options.datasets))
        cells = {}
        for (column, _), mean in pd.DataFrame(found).astype(float).mean().items():
            cells.setdefault(column, []).append(f"{100 * mean:.1f}")
        rows.append({"Design": name} | {column: ", ".join(each) for column, each in cells.items()})
    return markdown(pd.DataFrame(rows))


if __name__ == "__main__":
    studies = {each.__name__: each for each in STUDIES}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("studies", nargs="*", default=list(studies), help=", ".join(studies))
    parser.add_argument("--datasets", type=int, default=400)
    parser.add_argument("--resamples", type=int, default=200)
    asked = parser.parse_args()
    warnings.simplefilter("ignore", jcaroc.AnalysisWarning)
    for each in asked.studies:
        print(f"{each}\n\n{table_of(studies[each], asked)}\n", flush=True)
