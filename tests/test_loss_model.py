"""The model for loss to follow-up: its strata, and the tests of what it lacks."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import codes, kaplan_meier_weights, run_r
from numpy.testing import assert_allclose

import jcaroc
from jcaroc import InputError
from jcaroc.design.weighting import Weighting
from jcaroc.model.base import solution_of

FIVE = {"status": "end", "case": "event", "time": "years", "horizon": 5}
CUT = jcaroc.Rule.from_cutoff("marker", 1)


def centres(n=3000, seed=0, late_end=(4, 5.6), by_age=0.0):
    """Site B has higher markers, and follows everybody for a time within `late_end`. Site A loses people steadily."""
    rng = np.random.default_rng(seed)
    is_late, z, age = np.arange(n) % 2, rng.normal(size=n), rng.normal(size=n)
    onset = rng.exponential(np.exp(-z) / 0.06)
    loss = np.where(is_late, rng.uniform(*late_end, n), rng.uniform(0, 14, n))
    if by_age:
        loss = rng.exponential(np.exp(-by_age * age) * np.where(is_late, 20, 8))
    columns = {"site": np.where(is_late, "B", "A"), "marker": z + is_late, "age": age}
    ends = np.where(onset <= loss, "event", "censored")
    return pd.DataFrame(columns | {"years": np.minimum(onset, loss), "end": ends})


def fit(data, formula="marker ~ 1", **options):
    return jcaroc.fit(formula, data, **FIVE | options)


def weights_of(roc):
    design = solution_of(roc).design
    weights = np.zeros(len(design.is_analysed))
    weights[design.is_analysed] = design.weight
    return weights


@pytest.mark.parametrize("digits", [1, 9])
def test_strata_alone_give_the_weights_of_rs_rttright(digits, tmp_path):
    data = centres(600).assign(
        years=lambda d: d.years.round(digits) + 0.01, old=lambda d: d.age > 0
    )
    data.to_csv(tmp_path / "people.csv", index=False)
    script = """library(survival)
    people <- read.csv("people.csv")
    found <- rttright(Surv(years, end == "event") ~ site + old, people, times = 5)
    cat(format(found / ave(found, people$site, people$old), digits = 15))"""
    expected = np.array(run_r(script, tmp_path).split(), float)
    for terms in "strata(site, old)", "strata(site) + strata(age > 0)", "strata(site, old) + site":
        assert_allclose(weights_of(fit(data, dropout=terms)), expected)


def test_strata_with_terms_give_the_weights_of_rs_coxph(tmp_path):
    data = centres(2000, by_age=0.6)
    data.to_csv(tmp_path / "people.csv", index=False)
    script = """library(survival)
    people <- transform(read.csv("people.csv"), lost = end == "censored" & years <= 5, years = pmin(years, 5))
    model <- coxph(Surv(years, lost) ~ strata(site) + age, people)
    cat(format(exp(predict(model, type = "expected")) * !people$lost, digits = 15))"""
    expected = np.array(run_r(script, tmp_path).split(), float)
    roc = fit(data, dropout="strata(site) + age")
    assert_allclose(weights_of(roc), expected, rtol=0.01)
    assert "a Cox model on strata(site) + age" in repr(roc)


def test_each_replicate_has_each_stratums_own_kaplan_meier_weights():
    data = centres(300).assign(years=lambda d: d.years.round(1) + 0.01)
    design = solution_of(fit(data, dropout="strata(site)")).design
    weighting = Weighting(design, 0, "exponential")
    drawn = weighting.draw_units(np.zeros((1, 2), int))
    expected = np.zeros(300)
    for rows in data.groupby("site").indices.values():
        expected[rows] = kaplan_meier_weights(data.iloc[rows], drawn[0, rows])
    found = design.weight * weighting.by_source(drawn)[0, : len(design.weight)]
    assert_allclose(found, expected[design.is_analysed])


def test_a_rules_errors_under_strata_are_those_of_a_numerical_derivative():
    data, options = centres(80, by_age=0.6), FIVE | {"dropout": "strata(site) + age"}

    def specificity(row, step):
        weight = 1 + step * (data.index == row)
        return CUT.evaluate(data.assign(w=weight), **options, weights="w").estimate["specificity"]

    slopes = [(specificity(row, 0.01) - specificity(row, 0)) / 0.01 for row in range(80)]
    expected = np.std(slopes, ddof=1) * np.sqrt(80)
    assert CUT.evaluate(data, **options).se["specificity"] == pytest.approx(expected, rel=0.01)


def advice(roc):
    note = roc.warnings[codes(roc).index("loss_depends")]
    return re.search(r'dropout="(.*?)"', note)[1]


@pytest.mark.parametrize(
    "given", [{"dropout": "site"}, {"strata": "site"}, {"cluster": "site"}, {"dropout": "C(site)"}]
)
def test_centres_that_close_at_different_times_are_told_to_be_strata(given):
    assert advice(fit(centres(), **given)) == "strata(site)"
    assert "loss_depends" not in codes(fit(centres(), **given | {"dropout": "strata(site)"}))


def test_hazards_that_cross_along_a_quantity_get_strata_that_can_be_typed():
    data = centres().assign(age=lambda d: (d.age / 4 + (d.site == "B")).round(2))
    data["marker"] -= data.site == "B"
    terms = advice(fit(data, dropout="age"))
    assert terms.startswith("strata(age > ")
    assert fit(data, dropout=terms).n_lost


def test_loss_at_random_in_centres_or_with_repeated_visits_raises_nothing():
    for seed in range(6):
        data = (
            centres(seed=seed, by_age=0.5).query("site == 'A'").assign(centre=lambda d: d.index % 7)
        )
        visits = pd.concat([data.assign(id=data.index)] * 6)
        for rows, cluster in (data, None), (visits, "id"):
            roc = fit(rows, "marker ~ age", dropout="age", strata="centre", cluster=cluster)
            assert "loss_depends" not in codes(roc)


def test_a_stratum_that_ends_before_the_horizon_is_named():
    data = centres(late_end=(2, 3))
    with pytest.raises(InputError, match=r"where site is 'B'.*earlier horizon"):
        fit(data, dropout="strata(site)")
    (note,) = fit(data, strata="site").warnings
    assert "Nobody was followed to the horizon of 5 where site is 'B'" in note
    few = data[(data.site == "A") | (data.index < 40)]
    assert "few_followed" in codes(fit(few, dropout="strata(site)"))
    assert np.isfinite(CUT.evaluate(few, **FIVE, dropout="strata(site)").se["sensitivity"])


def test_a_stratum_that_ends_on_the_horizon_was_followed_to_it():
    data = centres(late_end=(5, 5))[lambda d: (d.site == "A") | (d.index < 600)]
    assert fit(data, dropout="strata(site)").n_lost == fit(data[data.site == "A"]).n_lost
