"""Measure every question that has limits or a p-value, under every kind of design.

python validation/every_question.py [--datasets 400] [--designs ...] [--questions ...] [--out FOLDER]

Each finished block of data sets is stored in the folder, so a run that was stopped resumes.
"""

import argparse
import os
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import cached_property, partial
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import populations
from markdown_table import markdown
from populations import GAP, HORIZON, PREVALENCE, SLOPE, STRONG_GAP, accuracy_at, accuracy_of
from scipy.integrate import quad
from scipy.special import ndtr, ndtri

import jcaroc
from jcaroc.atomic import write_files
from jcaroc.engine.workers.threads import thread_count

DESIGNS = {
    "centres": populations.centres,
    "visits": populations.visits,
    "survey": populations.survey,
    "verification": populations.verification,
    "cohort": populations.cohort,
    "case-cohort": populations.case_cohort,
    "second-stage": populations.second_stage,
    "partly-verified": populations.partly_verified,
}
HARDER_DESIGNS = {
    "independent": populations.independent,
    "8-centres": partial(populations.centres, count=8, overlap=1),
    "8-unlike-centres": partial(populations.centres, count=8, correlation=0.5),
    "16-centres": partial(populations.centres, count=16, overlap=1, status_correlation=0.3),
    "60-centres": partial(populations.centres, count=60, overlap=1),
    "8-visits": partial(populations.visits, n=150, each=(8, 8), correlation=0.9),
    "visits-in-centres": populations.visits_in_centres,
    "high-markers-leave": partial(populations.cohort, by_marker=0.45),
    "nested": populations.nested_case_control,
    "rare-disease": populations.rare_disease,
    "small-case-cohort": partial(populations.case_cohort, n=400),
    "second-stage-in-centres": partial(populations.second_stage, draw=populations.centres),
    "closing-centres": populations.closing_centres,
    "shared-centres": populations.shared_centres,
}
LEVEL, BAND, RISK = 0.9, np.arange(1, 20, 2) / 20, 0.2
PROFILE = {"age": [1.0]}
BLOCK = 50
LEAST_COVERAGE, MOST_REJECTIONS = 0.92, 0.08


class Outcome(NamedTuple):
    """How one answer did on one data set. A test has no error or width."""

    kind: str  # "covers", "rejects" a true hypothesis, or "finds" a false one
    happened: bool
    error: float = np.nan
    width: float = np.nan
    warnings: str = ""


def codes(result):
    notes = result.attrs["warnings"] if isinstance(result, pd.DataFrame) else result.warnings
    return " ".join(sorted({each.code for each in notes}))


def interval(result, column, truth, row=0, ends=("lower", "upper")):
    found = result.iloc[row] if isinstance(row, int) else result.loc[row]
    lower, upper = found[list(ends)]
    return Outcome(
        "covers", lower <= truth <= upper, found[column] - truth, upper - lower, codes(result)
    )


def named_interval(result, column, truth):
    return interval(result, column, truth, ends=(f"{column}_lower", f"{column}_upper"))


def band(result, truth, table=None):
    table = result.table if table is None else table
    is_inside = (table.lower <= truth) & (truth <= table.upper)
    return Outcome("covers", is_inside.all(), warnings=codes(result))


def rejects(result, p_value):
    return Outcome("rejects", p_value <= 0.05, warnings=codes(result))


class Trial:
    """One data set. Each method in `QUESTIONS` yields a label and an `Outcome` for each of its answers."""

    def __init__(self, sample, resamples, seed):
        self.data = sample.data
        self.options = sample.options | {"adapt": False}  # the models hold
        self.followed = sample.followed | {"adapt": False}
        self.draws = {"n_resamples": resamples, "seed": seed}
        self.fewer = {"n_resamples": resamples // 2, "seed": seed}  # for whole curves

    def fit(self, marker="m", **options):
        return jcaroc.fit(f"{marker} ~ age", self.data, **self.options | options)

    @cached_property
    def roc(self):
        return self.fit()

    def levels(self):
        truth = accuracy_at(LEVEL)
        yield "`at(0.9)`", interval(self.roc.at(LEVEL, **self.draws), "specificity", truth)
        found = self.fit(fixed="specificity").at(LEVEL, **self.draws)
        yield "`at(0.9)`, fixed specificity", interval(found, "sensitivity", truth)
        found = self.fit("strong").at(0.8, **self.draws)
        yield "`at`, truth 99.6%", interval(found, "specificity", accuracy_at(0.8, STRONG_GAP))
        found = self.roc.test(LEVEL, required=truth, **self.draws)
        yield "`test`, one-sided", rejects(found, found.p_value[0])

    def bands(self):
        yield "`band`", band(self.roc.band(BAND, **self.draws), accuracy_at(BAND))
        found = self.fit(fixed="specificity").band(BAND, **self.draws)
        yield "`band`, fixed specificity", band(found, accuracy_at(BAND))

    def areas(self):
        yield "`auc`", interval(self.roc.auc(**self.fewer), "estimate", ndtr(GAP / np.sqrt(2)))
        found = self.roc.auc((0.8, 1), **self.fewer)
        yield "`auc((0.8, 1))`", interval(found, "estimate", quad(accuracy_at, 0.8, 1)[0])
        found = self.fit("strong").auc(**self.fewer)
        yield "`auc`, truth 99.3%", interval(found, "estimate", ndtr(STRONG_GAP / np.sqrt(2)))

    def thresholds(self):
        found = self.roc.coefficients(LEVEL, **self.draws)
        yield "`coefficients`: the slope", interval(found, "estimate", SLOPE, 1)
        found = self.roc.thresholds(PROFILE, LEVEL, **self.draws)
        yield "`thresholds`", interval(found, "threshold", GAP - ndtri(LEVEL) + SLOPE)
        found = self.roc.coefficient_band(BAND, **self.draws)
        yield "`coefficient_band`", band(found, SLOPE, found.table.query("term == 'age'"))

    def rules(self):
        sensitivity, _ = accuracy_of(*self.roc.rule(LEVEL, calibrate=None).coefficients)
        yield "`attained`", interval(self.roc.attained(LEVEL), "attained", sensitivity)
        rule = self.roc.rule(LEVEL, calibrate="assured", assurance=0.95)
        sensitivity, specificity = accuracy_of(*rule.coefficients)
        yield "`rule`, assured 95%", Outcome("covers", sensitivity >= LEVEL, warnings=codes(rule))
        remaining = rule.remaining
        remaining.attrs["warnings"] = rule.warnings
        yield "`rule.remaining`", interval(remaining, "estimate", specificity)

    def subgroups(self):
        found = self.roc.subgroups(PROFILE, LEVEL, **self.draws)
        yield "`subgroups`", interval(found, "specificity", accuracy_at(LEVEL))
        levels = BAND[2::2]  # further out the data separate, and Firth's fits are slow
        (found,) = self.roc.subgroup_bands(PROFILE, levels, **self.draws)
        yield "`subgroup_bands`", band(found, accuracy_at(levels))
        found = self.roc.subgroup_auc(PROFILE, **self.fewer)
        yield "`subgroup_auc`", interval(found, "estimate", ndtr(GAP / np.sqrt(2)))
        found = self.roc.heterogeneity(**self.fewer)
        yield "`heterogeneity`", rejects(found, found.p_value[0])

    def checks(self):
        found = self.roc.model_check()
        yield "`model_check()`", rejects(found, found.p_value[0])
        found = self.roc.model_check(LEVEL)
        yield "`model_check(0.9)`", rejects(found, found.p_value[0])
        found = self.fit(fixed="specificity").model_check(LEVEL)
        yield "`model_check(0.9)`, fixed specificity", rejects(found, found.p_value[0])

    def adaptation(self):
        roc = self.fit(adapt=True)
        yield "`fit` adds terms", Outcome("rejects", bool(roc.additions), warnings=codes(roc))

    def predictive(self):
        truths = populations.predictive_values(LEVEL, accuracy_at(LEVEL))
        found = self.roc.predictive(LEVEL, prevalence="sample", **self.draws)
        for name in ("ppv", "npv", "lr_positive"):
            yield f"`predictive`: {name}", named_interval(found, name, truths[name])

    def decisions(self):
        found = self.roc.best(**self.fewer)
        truths = accuracy_of(*self.roc.rule(found.level[0], calibrate=None).coefficients)
        for name, truth in zip(("sensitivity", "specificity"), truths, strict=True):
            yield f"`best`: {name}", named_interval(found, f"expected_{name}", truth)
        found = self.roc.net_benefit(RISK, prevalence="sample", **self.fewer)
        sensitivity, specificity = accuracy_of(
            *self.roc.rule(found.level[0], calibrate=None).coefficients
        )
        harm = (1 - PREVALENCE) * (1 - specificity) * RISK / (1 - RISK)
        yield "`net_benefit`", interval(found, "net_benefit", PREVALENCE * sensitivity - harm)

    def grey_zone(self):
        zone = self.roc.grey_zone(LEVEL, LEVEL, **self.draws)
        zone.table.attrs["warnings"] = zone.warnings
        truth = LEVEL - accuracy_at(LEVEL)
        for row, name in enumerate(zone.table.group):
            yield f"`grey_zone`: {name}", interval(zone.table, "share", truth, row)

    def over_time(self):
        """Before the last horizon, those who have the event later are controls, with a case's marker."""
        horizons = np.array([3, 4, HORIZON])
        later = PREVALENCE * (1 - horizons / HORIZON)
        truth = ((1 - PREVALENCE) * accuracy_at(0.8) + 0.2 * later) / (1 - PREVALENCE + later)
        roc = jcaroc.fit("m ~ age", self.data, **self.followed)
        found = roc.over_time(horizons, 0.8, **self.draws)
        yield "`over_time`", band(found, truth, found)

    def _differences(self, name, pair):
        found = pair.at(LEVEL, **self.draws)
        yield f"`{name}`: at 0.9", rejects(found, found.p_value[0])
        found = pair.auc(**self.fewer)
        yield f"`{name}`: area", rejects(found, found.p_value[0])
        found = pair.band(BAND, **self.draws)
        yield f"`{name}`: curve", rejects(found, found.p_value)

    def markers(self):
        pair = jcaroc.compare(["m ~ age", "twin ~ age"], self.data, **self.options)
        yield from self._differences("compare", pair)

    def groups(self):
        pair = jcaroc.compare_groups("m ~ age", self.data, by="side", **self.options)
        yield from self._differences("compare_groups", pair)

    def panel(self):
        """The limits of a marker's estimate are those of `fit`. All the markers tie for every rank."""
        panel = jcaroc.screen("useless*", "age", self.data, **self.options)
        found = panel.at(0.95, n_resamples=199, seed=self.draws["seed"])
        yield "`screen`: any at 0.95", rejects(found, found.p_adjusted.min())
        has_every_rank = (found.rank_lower[0], found.rank_upper[0]) == (1, len(found))
        yield "`screen`: a rank", Outcome("covers", has_every_rank, warnings=codes(found))
        found = panel.auc(n_resamples=39, seed=self.draws["seed"])
        yield "`screen`: any area", rejects(found, found.p_adjusted.min())

    def validations(self):
        rule = jcaroc.Rule.from_cutoff("m", 0.5)
        sensitivity, specificity = accuracy_of(0.5)
        truths = {"sensitivity": sensitivity, "specificity": specificity}
        truths |= populations.predictive_values(sensitivity, specificity)
        found = rule.evaluate(self.data, prevalence="sample", **self.options)
        for name, truth in truths.items():
            yield f"`evaluate`: {name}", interval(found, "estimate", truth, name)
        found = rule.evaluate(self.data, by="side", **self.options)
        yield "`evaluate`, in a subgroup", interval(found, "estimate", sensitivity)
        found = jcaroc.Rule.from_cutoff("strong", 0.66).evaluate(self.data, **self.options)
        truth, _ = accuracy_of(0.66, gap=STRONG_GAP)
        yield "`evaluate`, truth 99%", interval(found, "estimate", truth)
        pair = [rule, jcaroc.Rule.from_cutoff("twin", 0.5)]
        found = jcaroc.compare_rules(pair, self.data, **self.options)
        yield "`compare_rules`", rejects(found, found.p_value[0])

    def cutoffs(self):
        table = self.fit().cutoffs(prevalence="sample")
        for name, cutoff in {"": 0.5, ", in a tail": -0.5}.items():
            row = int(table.threshold.searchsorted(cutoff))  # which calls the same people positive
            sensitivity, specificity = accuracy_of(cutoff)
            truths = {"sensitivity": sensitivity, "specificity": specificity}
            truths["lr_positive"] = sensitivity / (1 - specificity)
            truths |= populations.predictive_values(sensitivity, specificity)
            for column in ("sensitivity", "specificity", "lr_positive", "ppv", "npv"):
                found = named_interval(table[row:], column, truths[column])
                yield f"`cutoffs`: {column}{name}", found

    def _combined(self, *useful, select=None):
        """With markers that follow `m`, and add nothing to it: four, or twelve to choose from."""
        shift = 0.6 * GAP * self.data.ill.fillna(0)
        count = 4 if select is None else populations.N_USELESS
        idle = {f"idle{at}": self.data[f"useless{at}"] + shift for at in range(count)}
        markers, data = ["m", *useful, *idle], self.data.assign(**idle)
        return jcaroc.combine(markers, "age", data, base="m", select=select, **self.options)

    def chosen_scores(self):
        score = self._combined("twin", select=3)
        gap = populations.gap_of(score.weights)
        found = score.at(0.95, **self.draws)
        yield "`select=3`: at 0.95", interval(found, "specificity", accuracy_at(0.95, gap))
        found = score.auc(**self.fewer)
        yield "`select=3`: area", interval(found, "estimate", ndtr(gap / np.sqrt(2)))
        found = self._combined(select=3).added.test()
        yield "`select=3`: `added.test`", rejects(found, found.p_value[0])

    def scores(self):
        score = self._combined("twin")
        gap = populations.gap_of(score.weights)
        truth, area = accuracy_at(LEVEL, gap), ndtr(gap / np.sqrt(2))
        found = score.at([LEVEL, 0.95], **self.draws)
        yield "`combine`: at 0.9", interval(found, "specificity", truth)
        yield "`combine`: at 0.95", interval(found, "specificity", accuracy_at(0.95, gap), row=1)
        yield "`combine`: area", interval(score.auc(**self.fewer), "estimate", area)
        yield "`combine`: band", band(score.band(BAND, **self.draws), accuracy_at(BAND, gap))
        yield "`weight_limits`", interval(score.weight_limits(), "weight", GAP / 1.6)
        found = score.added.at(LEVEL, **self.draws)
        yield "`added`: at 0.9", interval(found, "difference", truth - accuracy_at(LEVEL))
        found = score.added.auc(**self.fewer)
        yield "`added`: area", interval(found, "difference", area - ndtr(GAP / np.sqrt(2)))
        found = self._combined().added.test()
        yield "`added.test`", rejects(found, found.p_value[0])
        rule = score.rule(LEVEL, calibrate="assured", assurance=0.95)
        sensitivity = populations.sensitivity_of(score.weights, *rule.coefficients)
        yield (
            "`combine`: rule, assured 95%",
            Outcome("covers", sensitivity >= LEVEL, warnings=codes(rule)),
        )

    def harder_checks(self):
        rng = np.random.default_rng(self.draws["seed"])
        n, bend = len(self.data), 0.35 * self.data.age**2
        data = self.data.assign(a=rng.normal(size=n), b=rng.random(n), c=rng.integers(0, 2, n))
        data = data.assign(rounded=data.m.round(1), up=data.m + bend, down=data.m - bend)
        for kind, label, formula, level in [
            ("rejects", "at 0.95", "m ~ age", 0.95),
            ("rejects", "at 0.5", "m ~ age", 0.5),
            ("rejects", "four covariates", "m ~ age + a + b + c", LEVEL),
            ("rejects", "rounded", "rounded ~ age", LEVEL),
            ("finds", "a bend up", "up ~ age", LEVEL),
            ("finds", "a bend down", "down ~ age", LEVEL),
        ]:
            found = jcaroc.fit(formula, data, **self.options).model_check(level)
            yield (
                f"`model_check(level)`: {label}",
                rejects(found, found.p_value[0])._replace(kind=kind),
            )

    def harder_panel(self):
        """The markers are made independent of each other, which makes their largest statistic more extreme."""
        names = list(self.data.filter(like="useless"))
        own = self.data[names].sub(0.6 * (self.data.m - GAP * self.data.ill), axis=0)
        panel = jcaroc.screen(names, "age", self.data.assign(**own), **self.options)
        found = panel.at([0.95, 0.9, 0.5], n_resamples=99, seed=self.draws["seed"])
        for level, p_value in found.groupby("sensitivity", sort=False).p_adjusted.min().items():
            yield f"`screen`: any at {level}", rejects(found, p_value)

    def near_100(self):
        roc = self.fit("strong")
        found = roc.at([0.9, 0.8, 0.6], **self.draws)
        for row, truth in enumerate(accuracy_at(found.sensitivity, STRONG_GAP)):
            yield f"`at`, truth {truth:.2%}", interval(found, "specificity", truth, row)
        found = roc.auc(**self.fewer)
        yield "`auc`, truth 99.3%", interval(found, "estimate", ndtr(STRONG_GAP / np.sqrt(2)))
        for cutoff in 1.2, 0.66:
            found = jcaroc.Rule.from_cutoff("strong", cutoff).evaluate(self.data, **self.options)
            truth, _ = accuracy_of(cutoff, gap=STRONG_GAP)
            yield f"`evaluate`, truth {truth:.0%}", interval(found, "estimate", truth)


HARDER_QUESTIONS = ["harder_checks", "harder_panel", "near_100"]
QUESTIONS = [
    *("levels", "bands", "areas", "thresholds", "rules", "subgroups", "checks", "predictive"),
    *("decisions", "grey_zone", "over_time", "markers", "groups", "panel", "validations"),
    *("cutoffs", "scores", "chosen_scores", "adaptation"),
]


def block_path(options, design, question, first):
    run = f"jcaroc-{jcaroc.__version__}-seed-{options.seed}-resamples-{options.resamples}"
    last = min(first + BLOCK, options.datasets) - 1
    return Path(options.out, run, f"{design}-{question}-{first:05d}-{last:05d}.csv")


def run_block(options, design, question, first):
    """Every question gets the same data sets. One that is refused has no further answers."""
    warnings.simplefilter("ignore", jcaroc.AnalysisWarning)
    rows = []
    for number in range(first, min(first + BLOCK, options.datasets)):
        rng = np.random.default_rng([options.seed, zlib.crc32(design.encode()), number])
        trial = Trial((DESIGNS | HARDER_DESIGNS)[design](rng), options.resamples, number)
        try:
            for label, outcome in getattr(trial, question)():
                rows.append((design, label, *outcome))
        except jcaroc.InputError:
            continue
    table = pd.DataFrame(rows, columns=["design", "question", *Outcome._fields])
    write_files({block_path(options, design, question, first): table.to_csv(index=False).encode()})


def cell(rows, n_datasets):
    """The rate, in bold if it misses; then the mean width over that which the errors' spread needs."""
    rate = rows.happened.mean()
    kind = rows.kind.iloc[0]
    misses = (kind == "covers" and rate < LEAST_COVERAGE) or (
        kind == "rejects" and rate > MOST_REJECTIONS
    )
    text = f"**{100 * rate:.1f}**" if misses else f"{100 * rate:.1f}"
    if rows.width.notna().any():
        text += f", {rows.width.mean() / (2 * ndtri(0.975) * rows.error.std()):.2f}"
    if len(rows) < n_datasets:
        text += f" ({n_datasets - len(rows)} refused)"
    if misses:
        shares = rows.warnings.astype(object).fillna("").str.get_dummies(" ").mean()
        text += "".join(f"; `{code}` {share:.0%}" for code, share in shares[shares > 0.5].items())
    return text


def summary(results, n_datasets):
    rows = []
    for (question, kind), own in results.groupby(["question", "kind"], sort=False):
        cells = {name: cell(each, n_datasets) for name, each in own.groupby("design", sort=False)}
        rows.append({"Question": question, "%": kind} | cells)
    return pd.DataFrame(rows)


def biases(results):
    """The mean error of each estimate, in points."""
    means = (
        results.groupby(["question", "design"], sort=False)
        .error.mean()
        .dropna()
        .unstack(sort=False)
    )
    return (100 * means).map("{:z.1f}".format).rename_axis("Question").reset_index()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--designs", nargs="+", default=DESIGNS, choices=DESIGNS | HARDER_DESIGNS)
    parser.add_argument(
        "--questions", nargs="+", default=QUESTIONS, choices=QUESTIONS + HARDER_QUESTIONS
    )
    parser.add_argument("--datasets", type=int, default=400)
    parser.add_argument("--resamples", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=thread_count())
    parser.add_argument("--bias", action="store_true", help="also print the estimates' mean errors")
    parser.add_argument("--out", default="out/every_question")
    options = parser.parse_args()
    blocks = list(product(options.questions, options.designs, range(0, options.datasets, BLOCK)))
    blocks = [(options, design, question, first) for question, design, first in blocks]
    to_do = [each for each in blocks if not block_path(*each).exists()]
    if options.workers == 1:
        for each in to_do:
            run_block(*each)
    else:
        os.environ["OPENBLAS_NUM_THREADS"] = os.environ["JCAROC_THREADS"] = "1"
        with ProcessPoolExecutor(options.workers, get_context("spawn")) as pool:
            for _ in pool.map(run_block, *zip(*to_do, strict=True)) if to_do else ():
                pass
    results = pd.concat(pd.read_csv(block_path(*each)) for each in blocks)
    print(markdown(summary(results, options.datasets)))
    if options.bias:
        print(markdown(biases(results)))


if __name__ == "__main__":
    main()
