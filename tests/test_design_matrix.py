"""Every question under every design, for both fixed measures: identities that need no simulation.

A new question joins `QUESTIONS`, and a new design `DESIGNS`. A cell that cannot be answered joins `REFUSALS`.
"""

import re
from functools import cache, cached_property
from typing import NamedTuple

import interface
import numpy as np
import pandas as pd
import pytest
from helpers import kaplan_meier_weights

import jcaroc
from jcaroc.data.design_options import DESIGN_OPTIONS

STATUS = {"status": "ill"}
COHORT = {"status": "end", "case": "event", "competing": "death", "time": "years", "horizon": 5}
SURVEY = {"cluster": "centre", "strata": "region", "weights": "w"}
DESIGNS = {
    "independent": STATUS,
    "counts": STATUS | {"frequencies": "n"},
    "strata": STATUS | {"strata": "region"},
    "weights": STATUS | {"weights": "w"},
    "centres": STATUS | {"cluster": "centre"},
    "survey's subgroup": STATUS | SURVEY | {"weights": "w_or_zero"},
    "subset": STATUS | {"strata": "region", "subset": "id %% 7 > 0"},
    "partly measured": STATUS | {"observed": "ill + age"},
    "case-cohort": COHORT | {"observed": "end", "dropout": "strata(side)"},
    "cohort": COHORT,
    "survey's cohort": COHORT
    | SURVEY
    | {"dropout": "age + m", "cluster": "in_region", "nest": True},
}

FEW = {"n_resamples": 8}
LEVELS, PROFILE = [0.8, 0.5], {"age": [55]}
QUESTIONS = {
    "AdjustedROC.at": lambda ask: ask.roc.at([0.8, 0.03], **FEW),
    "AdjustedROC.at, sample-based": lambda ask: ask.roc.at(0.5, se="sample"),
    "AdjustedROC.unadjusted": lambda ask: ask.strong.unadjusted().at(0.5, **FEW),
    "AdjustedROC.curve": lambda ask: ask.on_grid(ask.roc.curve().table),
    "AdjustedROC.band": lambda ask: ask.roc.band(LEVELS, **FEW).table,
    "AdjustedROC.auc": lambda ask: ask.roc.auc((0.8, 1), **FEW),
    "AdjustedROC.auc, at 100%": lambda ask: ask.strong.auc(n_resamples=2),
    "AdjustedROC.youden": lambda ask: ask.roc.youden(),
    "AdjustedROC.youden, unadjusted": lambda ask: ask.upright(ask.coarse.youden()),
    "AdjustedROC.cutoffs": lambda ask: ask.upright(ask.coarse.cutoffs(prevalence="sample")),
    "AdjustedROC.coefficients": lambda ask: ask.upright(ask.roc.coefficients(0.8, **FEW)),
    "AdjustedROC.thresholds": lambda ask: ask.upright(ask.roc.thresholds(PROFILE, 0.8, **FEW)),
    "AdjustedROC.path": lambda ask: ask.upright(ask.roc.path().query("level > 0.617")[:1]),
    "AdjustedROC.coefficient_band": lambda ask: ask.upright(
        ask.roc.coefficient_band(LEVELS, **FEW).table
    ),
    "AdjustedROC.attained": lambda ask: ask.roc.attained(0.8),
    "AdjustedROC.rule": lambda ask: ask.upright(ask.rule.coefficients.to_frame("estimate")),
    "AdjustedROC.rule, calibrated": lambda ask: ask.roc.rule(0.7, calibrate="assured").remaining,
    "AdjustedROC.rule, on average": lambda ask: ask.upright(
        ask.roc.rule(0.8).coefficients.to_frame("estimate")
    ),
    "AdjustedROC.subgroups": lambda ask: ask.roc.subgroups(PROFILE, 0.8, **FEW),
    "AdjustedROC.subgroup_bands": lambda ask: (
        ask.roc.subgroup_bands(PROFILE, [0.8], **FEW)[0].table
    ),
    "AdjustedROC.subgroup_auc": lambda ask: ask.roc.subgroup_auc(PROFILE, **FEW),
    "AdjustedROC.heterogeneity": lambda ask: ask.roc.heterogeneity(**FEW),
    "AdjustedROC.model_check": lambda ask: ask.roc.model_check(),
    "AdjustedROC.model_check, at a level": lambda ask: ask.roc.model_check(0.8),
    "AdjustedROC.balance": lambda ask: ask.roc.balance(0.8),
    "AdjustedROC.extrapolation": lambda ask: ask.roc.extrapolation(),
    "AdjustedROC.crossing": lambda ask: ask.roc.crossing([0.9, 0.87]),
    "AdjustedROC.predictive": lambda ask: ask.roc.predictive(0.8, prevalence="sample", **FEW),
    "AdjustedROC.test": lambda ask: ask.roc.test(0.8, required=0.4, **FEW),
    "AdjustedROC.best": lambda ask: ask.roc.best(prevalence="sample", cost_ratio=1.3, **FEW),
    "AdjustedROC.net_benefit": lambda ask: ask.roc.net_benefit(0.37, prevalence="sample", **FEW),
    "AdjustedROC.grey_zone": lambda ask: ask.grey_zone(calibrate=None).table,
    "AdjustedROC.grey_zone, calibrated": lambda ask: ask.grey_zone().rule.remaining,
    "AdjustedROC.over_time": lambda ask: ask.roc.over_time(ask.horizons, 0.8, **FEW),
    "Comparison.at": lambda ask: ask.pair.at(0.8, **FEW),
    "Comparison.auc": lambda ask: ask.pair.auc((0.8, 1), **FEW),
    "Comparison.band": lambda ask: ask.pair.band(LEVELS, **FEW).table,
    "GroupComparison.at": lambda ask: ask.groups.at(0.7, **FEW),
    "GroupComparison.auc": lambda ask: ask.groups.auc((0.6, 0.8), **FEW),
    "GroupComparison.band": lambda ask: ask.groups.band([0.7], **FEW).table,
    "Panel.at": lambda ask: ask.panel.at(0.8, **FEW),
    "Panel.auc": lambda ask: ask.panel.auc((0.8, 1), **FEW),
    "Score.at": lambda ask: ask.score.at(0.8, **FEW),
    "Score.auc": lambda ask: ask.score.auc((0.8, 1), **FEW),
    "Score.curve": lambda ask: ask.on_grid(ask.score.curve().table),
    "Score.band": lambda ask: ask.score.band(LEVELS, **FEW).table,
    "Score.rule": lambda ask: ask.upright(
        ask.score.rule(0.8, calibrate=None).coefficients.to_frame("estimate")
    ),
    "Score.weight_limits": lambda ask: ask.score.weight_limits(),
    "Score.auc, after a choice": lambda ask: ask.chosen.auc((0.8, 1), **FEW),
    "AddedValue.test, after a choice": lambda ask: ask.chosen.added.test(),
    "AddedValue.at": lambda ask: ask.score.added.at(0.8, **FEW),
    "AddedValue.auc": lambda ask: ask.score.added.auc((0.8, 1), **FEW),
    "AddedValue.test": lambda ask: ask.score.added.test(),
    "Rule.evaluate": lambda ask: ask.evaluate(ask.rule, prevalence="sample"),
    "Rule.evaluate, by group": lambda ask: ask.evaluate(ask.rule, by="side"),
    "Rule.evaluate, without errors": lambda ask: ask.evaluate(
        ask.strong.grey_zone(calibrate=None, **FEW).rule
    ),
    "GreyRule.evaluate": lambda ask: ask.evaluate(ask.grey_zone(calibrate=None).rule),
    "compare_rules": lambda ask: jcaroc.compare_rules(
        [ask.rule, ask.roc.rule(0.7, calibrate=None)], ask.data, **ask.options
    ),
}

# For a question, the designs that refuse it, and the words of the refusal.
REFUSALS = {
    "AdjustedROC.at, sample-based": (
        lambda options: {"cluster", "strata", "weights", "time", "observed"} & set(options),
        "With clusters, strata, weights or follow-up",
    ),
    "AdjustedROC.over_time": (lambda options: "time" not in options, "need a cohort"),
}

# What the public can call besides: it makes the objects above, shows their answers, or takes no design.
NOT_QUESTIONS = re.compile(
    r"(fit|fit_arrays|compare|compare_groups|screen|combine|read_table|quantile_regression)"
    r"|Score\.scores"
    r"|(datasets|distributed|plots|simulate|smooth|Diagnostics|Report)\..*"
    r"|\w+\.(report|summary|plot|to_frame|to_csv|with_limits)"
    r"|(Grey)?Rule\.(from_cutoff|from_json|load|save|to_json|thresholds|classify)"
)

# Columns by their names. The others are estimates.
TALLIES = re.compile(r"n|n_\w+|largest_weight|formula|reference|direction|horizon")
OF_DRAWS = re.compile(r"expected_\w+|net_benefit|corrected|se_method")
INFERENCES = re.compile(r"se|(\w+_)?(lower|upper)|p_\w+|q_value|statistic|df|passed|remedy")
TALLY_ROWS = re.compile(
    r"(true|false)_\w+|competing_events|lost_to_follow_up|incomplete_data|largest_weight"
)
OF_FOLDS = re.compile(r"Score\.(auc|rule)|AddedValue\.auc")
# A score's curve is read further out by the effective size, which weights and counts do not share.
BY_SIZE = re.compile(r"Score\.(at|curve|band)|AddedValue\.at")
# The whole answer to these is an inference. Those without `FEW` use no draws.
ONLY_INFERENCES = {name for name in QUESTIONS if re.search("calibrated|on average", name)}
WITHOUT_DRAWS = {
    name
    for name in QUESTIONS
    if re.search(
        r"sample-based|cutoffs|attained|rule|model_check|Rule|AddedValue.test$|weight_limits", name
    )
}


class Study(NamedTuple):
    data: pd.DataFrame
    options: dict
    direction: str = "higher"

    def with_options(self, *without, **options):
        kept = {name: value for name, value in self.options.items() if name not in without}
        return self._replace(options=kept | options)

    def with_columns(self, **columns):
        return self._replace(data=self.data.assign(**columns))

    def repeated(self, times):
        rows = self.data.index.repeat(times)
        return self._replace(data=self.data.loc[rows].reset_index(drop=True))


class Asker:
    """The fitted objects that the questions are put to."""

    def __init__(self, study, fixed):
        self.data, self.options, direction = study
        self.fixed, self.sign = fixed, 1 if direction == "higher" else -1
        self.fitting = self.options | {"fixed": fixed, "direction": direction}
        self.horizons = self.options.get("horizon", 1) * np.array([0.8, 1])
        self.roc = jcaroc.fit("m ~ age", self.data, **self.fitting)
        self.strong = jcaroc.fit("strong ~ age", self.data, **self.fitting)
        self.coarse = jcaroc.fit("round(m / 2, 0) ~ 1", self.data, **self.fitting)
        self.pair = jcaroc.compare(["m ~ age", "other ~ age"], self.data, **self.fitting)
        self.groups = jcaroc.compare_groups("m ~ age", self.data, by="side", **self.fitting)
        self.panel = jcaroc.screen(["m", "other"], "age", self.data, **self.fitting)
        self.score = jcaroc.combine(["m", "other"], "age", self.data, base="m", **self.fitting)
        candidates = ["m", "other", "I(other * m)", "I(other^3)"]
        self.chosen = jcaroc.combine(
            candidates, "age", self.data, base="m", select=1, **self.fitting
        )

    @cached_property
    def rule(self):
        return self.roc.rule(0.8, calibrate=None)

    def grey_zone(self, **more):
        return self.roc.grey_zone(0.9, 0.9, **FEW, **more)

    def evaluate(self, rule, **more):
        table = rule.evaluate(self.data, **self.options, **more)
        return table[~table.measure.str.fullmatch(TALLY_ROWS)]

    def on_grid(self, table):
        other = table.drop(columns=self.fixed).iloc[:, 0]
        return pd.DataFrame({"estimate": np.interp([0.317, 0.817], table[self.fixed], other)})

    def upright(self, table):
        """A table in the marker's units, for the marker before any change of sign."""
        signed = table.columns.intersection(["estimate", "threshold", "Intercept", "age"])
        table = table.assign(**self.sign * table[signed])
        if self.sign < 0 and "lower" in table:
            table = table.assign(lower=-table.upper, upper=-table.lower)
        return table


def answers(study, fixed):
    """Every question's table, but for those that the design refuses by name."""
    ask, found = Asker(study, fixed), {}
    for name, question in QUESTIONS.items():
        is_refused, words = REFUSALS.get(name, (lambda _: False, ""))
        if is_refused(study.options):
            with pytest.raises(jcaroc.InputError, match=words):
                question(ask)
        else:
            found[name] = pd.DataFrame(question(ask)).reset_index(drop=True)
    return found


def people():
    rng = np.random.default_rng(0)
    ill, age, centre = rng.random(200) < 0.45, rng.uniform(40, 70, 200), np.arange(200) % 24
    noise = 0.3 * rng.normal(size=24)[centre] + rng.normal(size=(3, 200))
    m, other, strong = age / 20 + noise + np.outer([1.3, 0.8, 14], ill)
    onset = np.where(ill, rng.uniform(0, 5, 200), np.inf)
    times = np.array(
        [onset, np.where(ill, np.inf, rng.exponential(30, 200)), rng.uniform(0, 25, 200)]
    )
    columns = {
        "id": np.arange(200),
        "ill": ill,
        "age": age,
        "m": m,
        "other": other,
        "strong": strong,
    }
    columns |= {"centre": centre, "region": centre % 3, "side": centre // 12}
    columns |= {
        "w": rng.uniform(1, 3, 200),
        "n": rng.integers(1, 3, 200),
        "k": rng.integers(1, 3, 200),
    }
    columns |= {"in_region": centre // 3}
    columns |= {"w_or_zero": columns["w"] * (centre % 12 > 1)}
    ends = np.array(["event", "death", "censored"])[times.argmin(axis=0)]
    return pd.DataFrame(columns | {"years": times.min(axis=0), "end": ends})


def plain(design):
    data, options = people(), DESIGNS[design]
    if "observed" in options:
        is_event = data.ill if "time" not in options else data.end == "event"
        data.loc[~is_event & (data.id % 5 == 1), ["m", "other", "strong"]] = np.nan
    return Study(data, options)


@cache
def plain_answers(design, fixed):
    return answers(plain(design), fixed)


def assert_same(ours, theirs, *, inferences, draws=False):
    """The estimates; with `inferences` the limits and tests that use no draws; and with `draws` everything."""
    differences = []
    for name in ours.keys() & theirs.keys():
        left_out = [TALLIES]
        if not draws:
            left_out.append(OF_DRAWS)
        if not draws and not (inferences and name in WITHOUT_DRAWS):
            left_out.append(INFERENCES)
            if name in ONLY_INFERENCES:
                continue
        columns = [c for c in ours[name] if not any(each.fullmatch(c) for each in left_out)]
        if name == "AdjustedROC.net_benefit" and not draws:
            columns.remove("unadjusted")  # which is corrected for optimism too
        try:
            pd.testing.assert_frame_equal(
                ours[name][columns], theirs[name][columns], check_dtype=False, rtol=1e-6, atol=1e-7
            )
        except AssertionError as error:
            differences.append(f"{name}: {error}")
    assert not differences, "\n".join(sorted(differences))


def designs(has="", lacks=""):
    """Parameters: both fixed measures, under each design that has one option and lacks another."""
    chosen = [
        name for name, each in DESIGNS.items() if (not has or has in each) and lacks not in each
    ]
    marked = []
    for name in chosen:
        # One worker takes a cell's tests, and so finds its plain answers once.
        for fixed, marks in ("sensitivity", []), ("specificity", [pytest.mark.slow]):
            group = pytest.mark.xdist_group(f"{name}, {fixed}")
            marked.append(pytest.param(name, fixed, marks=[group, *marks]))
    return pytest.mark.parametrize(("design", "fixed"), marked)


def test_every_public_question_is_in_the_table():
    calls = {
        name.removeprefix("jcaroc.")
        for name, parameters in interface.names().items()
        if parameters is not None
    }
    public = {name for name in calls if not NOT_QUESTIONS.fullmatch(name)}
    assert public == {name.partition(",")[0] for name in QUESTIONS}


def test_every_option_of_a_design_is_in_the_table():
    assert {name for each in DESIGNS.values() for name in each} == {*DESIGN_OPTIONS} - {
        "control",
        "adapt",
    }


@designs()
def test_the_order_of_rows_changes_only_the_draws(design, fixed):
    study = plain(design)
    shuffled = study._replace(data=study.data.sample(frac=1, random_state=0))
    assert_same(answers(shuffled, fixed), plain_answers(design, fixed), inferences=True)


@designs()
def test_the_markers_sign_and_the_units_of_weights_and_times_change_nothing(design, fixed):
    study = plain(design)
    data = study.data
    changed = study._replace(direction="lower").with_columns(
        **-data[["m", "other", "strong"]],
        **1234.5 * data[["w", "w_or_zero"]],
        years=12 * data.years,
    )
    if "time" in study.options:
        changed = changed.with_options(horizon=60)
    assert_same(answers(changed, fixed), plain_answers(design, fixed), inferences=True, draws=True)


@designs(lacks="frequencies")
def test_a_table_of_counts_and_whole_weights_equal_their_rows(design, fixed):
    """A weighted row is left out whole, as is a cluster of its copies."""
    study = plain(design)
    counted = answers(study.with_options(frequencies="k"), fixed)
    expanded = answers(study.repeated(study.data.k), fixed)
    if "cluster" not in study.options:
        # Its thresholds are from one repeat, in which a row of counts has the score of one of its people.
        del expanded["Score.rule"]
    assert_same(counted, expanded, inferences=True)
    weight = study.data.k * study.data.get(study.options.get("weights"), 1)
    weighted = answers(study.with_columns(whole=weight).with_options(weights="whole"), fixed)
    if "cluster" not in study.options:
        del weighted["AdjustedROC.attained"]
        # A count's people go to several folds, and a weighted row is one person.
        weighted = {name: each for name, each in weighted.items() if not OF_FOLDS.match(name)}
    weighted = {name: each for name, each in weighted.items() if not BY_SIZE.match(name)}
    assert_same(weighted, counted, inferences=False)


@designs(lacks="time")
def test_a_cohort_in_which_nobody_is_lost_gives_the_plain_estimates(design, fixed):
    study = plain(design)
    ill = study.data.ill
    cohort = study.with_columns(years=np.where(ill, 2, 7), end=np.where(ill, "event", "censored"))
    cohort = cohort.with_options(status="end", case="event", time="years", horizon=5, dropout="age")
    assert_same(answers(cohort, fixed), plain_answers(design, fixed), inferences=False)


@designs(has="time")
def test_a_cohort_gives_the_estimates_of_kaplan_meier_weights_made_by_hand(design, fixed):
    """Each group of `by` has its own censoring weights, so those questions get weights made within the groups."""
    study = plain(design).with_options("dropout")
    cohort, data = answers(study, fixed), study.data
    data = data.assign(given=data.get(study.options.get("weights"), 1.0))
    by_group = {name for name in cohort if "group" in name.lower() and "subgroup" not in name}
    for groups, names in (np.zeros(len(data)), cohort.keys() - by_group), (data.side, by_group):
        weight = np.zeros(len(data))
        for rows in data.groupby(groups).indices.values():
            weight[rows] = kaplan_meier_weights(data.iloc[rows], data.given.to_numpy()[rows])
            if "observed" in study.options:
                own = data.iloc[rows]
                weight[rows] /= own.m.notna().groupby(own.end).transform("mean").to_numpy()
        by_hand = study.with_columns(by_hand=weight, ill=(data.end == "event") & (data.years <= 5))
        found = answers(
            by_hand.with_options(*COHORT, "observed", **STATUS, weights="by_hand"), fixed
        )
        assert_same(found, {name: cohort[name] for name in names}, inferences=False)


@designs(lacks="observed")
def test_a_model_of_complete_data_changes_no_estimate_if_everybody_has_them(design, fixed):
    found = answers(plain(design).with_options(observed="age + m"), fixed)
    assert_same(found, plain_answers(design, fixed), inferences=False)


def widths(table):
    lowers = [name for name in table if name.endswith("lower") and not name.startswith("rank")]
    pairs = [(name, name.replace("lower", "upper")) for name in lowers]
    return np.array([table.get(upper, 1.0) - table[lower] for lower, upper in pairs])


@designs()
@np.errstate(invalid="ignore")  # a likelihood ratio's interval may have no upper end
def test_neither_a_cluster_for_each_person_nor_copies_within_it_narrow_an_interval(design, fixed):
    study, before = plain(design), plain_answers(design, fixed)
    # To the test for informative loss, copies of a person within a centre are further people.
    clustered = study.with_options(cluster=study.options.get("cluster", "id"), adapt=False)
    steps = [before]
    if "cluster" not in study.options:
        steps.append(answers(clustered, fixed))
    steps.append(answers(clustered.repeated(12), fixed))
    if "frequencies" in study.options:
        del steps[0]  # a row of counts is several people, and has other draws
    narrower = {
        name: np.nanmin(ratio)
        for later in steps[1:]
        for name, table in later.items()
        if ((ratio := widths(table) / widths(steps[0][name])) < 0.85).any()
    }
    assert not narrower
