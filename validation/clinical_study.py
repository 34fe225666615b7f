"""Measure the coverage of the clinical questions' intervals, and the size of their tests.

python validation/clinical_study.py [uses] [people] [cutoffs] [--datasets 1000]
"""

import zlib
from functools import cache

import numpy as np
import pandas as pd
from promises_study import covers, draw, run

import jcaroc
from jcaroc.warn import quietly

PREVALENCE, RISK = 0.2, 0.15


@cache
def population(name):
    """Many people, with their design, and the fit to them all."""
    rng = np.random.default_rng(1)
    # Centres are new in each draw, so their population takes many.
    draws = (
        [draw(name, rng, 100, 100) for _ in range(400)] if name.startswith("multi_centre") else []
    )
    data, formula, _ = draw(name, rng, 40_000, 40_000)
    data = pd.concat([each[0] for each in draws], ignore_index=True) if draws else data
    roc = jcaroc.fit(formula, data, status="status", adapt=False)
    x = np.column_stack([np.ones(len(data)), *(data[term] for term in roc.terms[1:])])
    return data, x, roc


@cache
def truths(name):
    _, _, roc = population(name)
    few = {"n_resamples": 2}
    best = roc.net_benefit(RISK, prevalence=PREVALENCE, **few).apparent[0]
    return (
        roc.at(0.9, **few).specificity[0],
        best,
        roc.grey_zone(0.9, 0.9, calibrate=None, **few).table.share.to_numpy(),
    )


def accuracy(name, rule):
    data, x, _ = population(name)
    positive = data.marker.to_numpy() >= x @ rule.coefficients.to_numpy() - 1e-9
    is_case = data.status.to_numpy() == 1
    return positive[is_case].mean(), 1 - positive[~is_case].mean()


def inside(table, name, truth):
    return table[f"{name}_lower"].iloc[0] <= truth <= table[f"{name}_upper"].iloc[0]


def uses(name, roc, make, **resampling):
    specificity, most, grey = truths(name)
    best = roc.best(**resampling)
    found = accuracy(name, roc.rule(best.level[0], calibrate=None))
    curve = roc.net_benefit(RISK, prevalence=PREVALENCE, **resampling)
    cases, controls = accuracy(name, roc.rule(curve.level[0], calibrate=None))
    benefit = PREVALENCE * cases - (1 - PREVALENCE) * (1 - controls) * RISK / (1 - RISK)
    zone = covers(roc.grey_zone(0.9, 0.9, **resampling).table, grey)
    values = roc.predictive(0.9, prevalence=PREVALENCE, **resampling)
    return {
        "predictive": inside(values, "lr_positive", 0.9 / (1 - specificity)),
        "test rejects": roc.test(0.9, required=specificity, **resampling).p_value[0] < 0.05,
        "best: sensitivity": inside(best, "expected_sensitivity", found[0]),
        "specificity": inside(best, "expected_specificity", found[1]),
        "their bias": (best.expected_sensitivity[0] + best.expected_specificity[0] - sum(found))
        / 2,
        "net benefit: the rule's": covers(curve, benefit)[0],
        "the most possible": covers(curve, most)[0],
        "grey cases": zone[0],
        "controls": zone[1],
    }


def people(name, roc, make, **resampling):
    """In these scenarios everybody has the same curve."""
    everybody, _, _ = population(name)
    (first, _, options), (second, *_) = make(), make(2)
    if cluster := options.get("cluster"):
        second[cluster] += first[cluster].max() + 1
    both = pd.concat([first.assign(site=1), second.assign(site=2)], ignore_index=True)
    sites = jcaroc.compare_groups(roc.formula, both, by="site", **options)
    areas = roc.subgroup_auc(everybody[:5], **resampling)
    return {
        "heterogeneity rejects": (roc.heterogeneity(**resampling).p_value < 0.05).mean(),
        "subgroup areas": covers(areas, area(name)).mean(),
        "groups: 0.9 rejects": sites.at(0.9, **resampling).p_value[0] < 0.05,
        "area": sites.auc(**resampling | {"n_resamples": 40}).p_value[0] < 0.05,
        "curve": sites.band(np.arange(1, 20, 2) / 20, **resampling).p_value < 0.05,
    }


@cache
def area(name):
    return population(name)[2].auc(n_resamples=2).estimate[0]


def cutoffs(name, roc, make, **_):
    data, _, options = make()
    everybody = population(name)[0]
    rules = [
        jcaroc.Rule.from_cutoff("marker", each) for each in everybody.marker.quantile([0.5, 0.55])
    ]
    (cases, controls), (other, _) = (
        (everybody.marker >= rule.coefficients.iloc[0]).groupby(everybody.status == 0).mean()
        for rule in rules
    )
    table = rules[0].evaluate(data, prevalence=PREVALENCE, **options)
    return {
        "lr_positive": covers(table.loc[["lr_positive"]], cases / controls)[0],
        "lr_negative": covers(table.loc[["lr_negative"]], (1 - cases) / (1 - controls))[0],
        "difference of rules": covers(
            jcaroc.compare_rules(rules, data, **options)[:1], other - cases
        )[0],
    }


STUDIES = {
    uses: [
        ("paper", 100, 200),
        ("wide_weak", 100, 200),
        ("rounded", 100, 200),
        ("clustered", 100, 100),
        ("multi_centre", 200, 300),
        ("wide_weak+weights", 100, 200),
    ],
    people: [
        ("wide_weak", 100, 200),
        ("wide_skewed", 100, 200),
        ("wide_weak+rounded", 100, 200),
        ("multi_centre+weights", 200, 300),
    ],
    cutoffs: [
        ("paper", 100, 100),
        ("strong", 100, 100),
        ("clustered", 100, 100),
        ("multi_centre", 200, 300),
        ("wide_weak+weights", 100, 200),
    ],
}


@quietly()
def one(study, cell, options, number):
    name, cases, controls = cell
    rng = np.random.default_rng([options.seed, zlib.crc32(name.encode()), number])

    def make(times=1):
        return draw(name, rng, times * cases, times * controls)

    data, formula, fitting = make()
    try:
        roc = jcaroc.fit(formula, data, **fitting)
        return study(name, roc, make, n_resamples=options.resamples, seed=number)
    except jcaroc.InputError:
        return {"failed": 1}


if __name__ == "__main__":
    run(STUDIES, one, __doc__, resamples=64)
