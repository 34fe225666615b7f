"""Limits under a few unlike centres, small strata and repeated visits."""

import numpy as np
import pandas as pd
import pytest
from helpers import consistent_with
from scipy import stats
from scipy.special import ndtr

import jcaroc
from jcaroc.design.cluster_means import ClusterMeans


def centres(seed, count=6, n=300, correlation=0.7):
    rng = np.random.default_rng(seed)
    centre, ill = np.arange(n) % count, rng.random(n) < 0.4
    noise = np.sqrt(1 - correlation) * rng.normal(size=n)
    marker = 1.5 * ill + np.sqrt(correlation) * rng.normal(size=count)[centre] + noise
    return pd.DataFrame({"centre": centre, "ill": ill, "marker": marker})


def test_equal_clusters_have_the_correlation_of_an_analysis_of_variance():
    values = centres(0).pivot_table("marker", "centre", np.arange(300) // 6).to_numpy()
    within, between = values.var(axis=1, ddof=1).mean(), values.mean(axis=1).var(ddof=1)
    means = ClusterMeans(values.mean(axis=1), np.full(6, within / 50), np.zeros(6, int), within, 0)
    component = between - within / 50
    assert means.correlation() == pytest.approx(component / (component + within))


def test_six_unlike_centres_are_covered():
    """Resampling the centres alone leaves out the true area in a sixth of these studies."""
    truth, covered = ndtr(1.5 / np.sqrt(2)), 0
    for seed in range(120):
        roc = jcaroc.fit("marker ~ 1", centres(seed, n=900), status="ill", cluster="centre")
        row = roc.auc(n_resamples=40).iloc[0]
        covered += row.lower <= truth <= row.upper
        assert not roc.warnings
    assert consistent_with(covered, 120, 0.95, 0.995)


def test_a_cut_offs_limits_allow_for_centres_that_all_lie_on_one_side_of_it():
    rule, covered = jcaroc.Rule.from_cutoff("marker", 1.3), 0
    for seed in range(150):
        row = rule.evaluate(centres(seed), status="ill", cluster="centre").loc["specificity"]
        covered += row.lower <= ndtr(1.3) <= row.upper
    assert consistent_with(covered, 150, 0.95, 0.995)


def test_tiny_strata_are_resampled_together():
    data = centres(0, correlation=0).assign(stratum=np.arange(300) // 4)
    plain, stratified = (
        jcaroc.fit("marker ~ 1", data, status="ill", **each).auc(n_resamples=2000).se[0]
        for each in ({}, {"strata": "stratum"})
    )
    assert stratified == pytest.approx(plain, rel=0.1)


def test_a_predictive_value_under_visits_takes_in_the_limits_of_bayess_rule():
    people = centres(3, count=200, n=1000)
    people["ill"] = people.centre % 4 == 0
    people["marker"] = centres(3, 200, 1000).eval("marker - 1.5 * ill") + 1.5 * people.ill
    rule, options = jcaroc.Rule.from_cutoff("marker", -0.3), {"status": "ill", "cluster": "centre"}
    table = rule.evaluate(people, **options, prevalence="sample")
    odds = stats.logistic.ppf(0.25) + np.log(table.upper["lr_negative"])
    assert table.lower["npv"] <= stats.logistic.sf(odds)
