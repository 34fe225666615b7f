"""Measure limits in multi-centre studies and surveys, the size of tests in small groups, and the model check's power.

python validation/design_study.py [limits] [promises] [small] [checks] [--datasets 1000]
"""

import zlib

import numpy as np
import pandas as pd
from promises_study import covers, draw, run
from scipy.stats import norm, t

import jcaroc
from jcaroc.simulate.designs import GAP, multi_centre, survey
from jcaroc.warn import quietly

LEVEL, BAND = 0.9, np.arange(1, 20) / 20
AREA = norm.cdf(GAP / np.sqrt(2))

# Each with its clusters less its strata.
DESIGNS = {
    each.name: (each, freedom)
    for each, freedom in [
        (multi_centre("8 centres, ρ 0", 8, 0.0), 7),
        (multi_centre("8 centres, ρ 0.3", 8, 0.3), 7),
        (multi_centre("8 centres, ρ 0.7", 8, 0.7), 7),
        (multi_centre("8 unequal centres, ρ 0.05", 8, 0.05, spread=0.7), 7),
        (multi_centre("8 unequal centres, ρ 0.7, one effect", 8, 0.7, spread=0.7, overlap=1), 7),
        (multi_centre("30 unequal centres, ρ 0.3", 30, 0.3, spread=0.7), 29),
        (survey("15 strata of 2, ρ 0.05", [2] * 15, 0.05), 15),
        (survey("strata of 2 to 6, ρ 0.3", [2, 2, 2, 3, 3, 6], 0.3), 12),
    ]
}


def fit(name, rng, size):
    scenario, freedom = DESIGNS[name]
    data = scenario.draw(rng, *size)
    return scenario, data, scenario.fit(data), t.ppf(0.975, freedom)


def limits(name, rng, size, **resampling):
    scenario, _, roc, student = fit(name, rng, size)
    point, area = roc.at(LEVEL, **resampling), roc.auc(**resampling)
    band = roc.band(BAND, **resampling).table
    return {
        "at 0.9": covers(point, scenario.truth(LEVEL))[0],
        "estimate: at 0.9": point.specificity[0],
        "student: at 0.9": (point.upper - point.lower)[0] / (2 * student),
        "area": covers(area, AREA)[0],
        "estimate: area": area.estimate[0],
        "student: area": (area.upper - area.lower)[0] / (2 * student),
        "band": covers(band, scenario.truth(BAND)).all(),
        "its mean span": (band.upper - band.lower).mean(),
    }


def sensitivity(rule):
    """In new centres: the marker less z0 + z1 / 2 is standard normal about the gap."""
    z0, z1 = np.meshgrid((np.arange(50) + 0.5) / 50, [0, 1])
    intercept, first, second = rule.coefficients
    return norm.cdf(GAP + (1 - first) * z0 + (0.5 - second) * z1 - intercept).mean()


def promises(name, rng, size, **resampling):
    scenario, data, roc, _ = fit(name, rng, size)
    options = {"status": "status", **scenario.options}
    data["adjusted"] = data.marker - data.z0 - data.z1 / 2
    # A second marker with the same curve, whose errors have clusters' effects of their own.
    other = scenario.draw(rng, *size)
    same_units = all(other[column].equals(data[column]) for column in scenario.options.values())
    noise = (other.marker - other.z0 - other.z1 / 2).to_numpy() - GAP * data.status
    noise = noise if same_units else rng.normal(size=len(data))
    data["second"] = GAP * data.status + 0.6 * (data.adjusted - GAP * data.status) + 0.8 * noise
    cutoffs = [jcaroc.Rule.from_cutoff(each, 0.5) for each in ("adjusted", "second")]
    pair = jcaroc.compare([roc.formula, "second ~ z0 + z1"], data, **options)
    found = {
        "cut-off": covers(cutoffs[0].evaluate(data, **options)[:1], norm.cdf(GAP - 0.5))[0],
        "two rules differ": jcaroc.compare_rules(cutoffs, data, **options).p_value[0] < 0.05,
        "markers differ: at 0.9": pair.at(LEVEL, **resampling).p_value[0] < 0.05,
        "curve": pair.band(BAND[::2], **resampling).p_value < 0.05,
        "mean rule": sensitivity(roc.rule(LEVEL, calibrate="mean")),
    }
    try:
        return found | {
            "assured": sensitivity(roc.rule(LEVEL, calibrate="assured")) >= LEVEL,
            "refused": 0,
        }
    except jcaroc.InputError:
        return found | {"refused": 1}


def small(name, rng, size, **resampling):
    """Every hypothesis is true. The small group is held against one of 150 cases and 150 controls."""
    gap = float(name.split()[-1])

    def site(label, cases, controls):
        status = np.arange(cases + controls) < cases
        z, shared, first, second = rng.normal(size=(4, len(status)))
        markers = {"a": first + shared, "b": second + shared}
        columns = {key: gap * status + z / 2 + each / np.sqrt(2) for key, each in markers.items()}
        return pd.DataFrame(columns | {"z": z, "status": status, "site": label})

    data = site(1, *size)
    both = pd.concat([data, site(2, 150, 150)], ignore_index=True)
    sites = jcaroc.compare_groups("a ~ z", both, status="status", by="site")
    pair = jcaroc.compare(["a ~ z", "b ~ z"], data, status="status", adapt=False)
    roc, truth = pair.models[0], norm.cdf(gap - norm.ppf(0.8))
    p_values = {
        "groups: at 0.8": sites.at(0.8, **resampling).p_value[0],
        "area": sites.auc(**resampling).p_value[0],
        "curve": sites.band(BAND[::2], **resampling).p_value,
        "markers: at 0.8": pair.at(0.8, **resampling).p_value[0],
        "their area": pair.auc(**resampling).p_value[0],
        "their curve": pair.band(BAND[::2], **resampling).p_value,
        "test": roc.test(0.8, required=truth, **resampling).p_value[0],
        "heterogeneity": roc.heterogeneity(**resampling).p_value[0],
        "model check": roc.model_check().p_value[0],
    }
    return {key: each < 0.05 for key, each in p_values.items()}


def checks(name, rng, size, **_):
    data, formula, options = draw(name, rng, *size)
    roc = jcaroc.fit(formula, data, adapt=False, **options)
    return {
        "rejects at 5%": roc.model_check().p_value[0] < 0.05,
        "at 0.95 alone": roc.model_check(0.95).p_value[0] < 0.05,
        "at 0.8 alone": roc.model_check(0.8).p_value[0] < 0.05,
    }


STUDIES = {
    limits: [(name, 400, 800) for name in DESIGNS],
    promises: [(name, 400, 800) for name in DESIGNS],
    small: [("gap 2.2", 10, 10), ("gap 1", 10, 10), ("gap 2.2", 30, 30)],
    checks: [
        ("paper", 60, 60),
        ("skewed", 300, 300),
        ("wider_weak", 100, 200),
        ("wide_skewed", 150, 300),
        ("clustered", 100, 100),
        ("multi_centre", 400, 400),
        ("wide_weak+weights", 200, 200),
        ("wide_weak+rounded", 150, 150),
        ("paper+rounded", 500, 500),
        ("misspecified", 60, 60),
        ("bending_spread", 100, 100),
    ],
}


@quietly()
def one(study, cell, options, number):
    name, *size = cell
    rng = np.random.default_rng([options.seed, zlib.crc32(name.encode()), number])
    try:
        return study(name, rng, size, n_resamples=options.resamples, seed=number)
    except jcaroc.InputError:
        return {"failed": 1}


if __name__ == "__main__":
    run(STUDIES, one, __doc__, resamples=100)
