"""Multi-centre studies, surveys and small groups, and the model check's spread and single levels."""

import numpy as np
import pandas as pd
import pytest
from helpers import cohort, fitted
from scipy import stats

import jcaroc


def codes(result):
    return [each.code for each in result]


def test_thirty_arbitrary_centres_give_about_the_limits_of_none():
    data = jcaroc.datasets.nhanes_diabetes()
    data["centre"] = np.random.default_rng(0).integers(30, size=len(data))
    plain, centres = (
        jcaroc.fit("hba1c ~ age + sex", data, status="diabetes", cluster=each)
        for each in (None, "centre")
    )
    widths = [(each.upper - each.lower)[0] for each in (plain.at(0.9), centres.at(0.9))]
    assert 0.7 < widths[1] / widths[0] < 1.4
    assert "new clusters of centre" in repr(centres.rule(0.95, calibrate="assured"))


def test_matched_sets_as_strata_are_told_to_be_clusters():
    data = cohort(cases=100, controls=200).assign(set=np.arange(300) % 100)
    assert any("cluster=" in each for each in fitted(data, strata="set").warnings)


@pytest.mark.parametrize(
    ("gained", "lost"), [(4, 0), (5, 0), (6, 0), (9, 2), (10, 2), (12, 4), (2, 10)]
)
def test_the_test_of_two_rules_is_exact_and_agrees_with_its_interval(gained, lost):
    first = np.r_[np.zeros(gained), np.ones(lost), np.ones(30), np.zeros(30)]
    second = np.r_[np.ones(gained), np.zeros(lost), np.ones(30), np.zeros(30)]
    data = {"a": first, "b": second, "ill": np.arange(len(first)) < gained + lost + 30}
    table = jcaroc.compare_rules(
        [jcaroc.Rule.from_cutoff(each, 1) for each in "ab"], data, status="ill"
    )
    row = table.iloc[0]
    assert row.p_value == pytest.approx(stats.binomtest(gained, gained + lost).pvalue)
    assert (row.p_value < 0.05) == (row.lower * row.upper > 0)
    assert ("few_discordant" in codes(table.attrs["notes"])) == (gained + lost < 6)


def test_a_group_of_ten_and_ten_is_seldom_called_different():
    rejected = np.zeros(2)
    for seed in range(60):
        small, large = cohort(seed, 10, 10, shift=2.2), cohort(seed + 100, 150, 150, shift=2.2)
        data = pd.concat([small.assign(group=1), large.assign(group=2)])
        groups = jcaroc.compare_groups("marker ~ age", data, status="ill", by="group")
        area, band = groups.auc(n_resamples=30), groups.band([0.5, 0.8, 0.95], n_resamples=100)
        assert (area.p_value[0] < 0.05) == (area.lower[0] * area.upper[0] > 0)
        assert ((band.table.p_value < 0.05) == (band.table.lower * band.table.upper > 0)).all()
        rejected += [area.p_value[0] < 0.05, band.p_value < 0.05]
    assert "small_sample" in codes(area.attrs["warnings"])
    assert rejected.max() <= 4


def test_a_spread_that_bends_fails_the_check_and_its_remedy_mends_the_level():
    z = np.random.default_rng(0).uniform(-1, 1, 4000)
    ill = np.arange(4000) < 2000
    noise = np.random.default_rng(1).normal(size=4000)
    data = pd.DataFrame(
        {"ill": ill, "a": z, "marker": 2 * ill + z + np.where(ill, 0.4 + 1.6 * z**2, 1) * noise}
    )
    roc = fitted(data, "marker ~ a", adapt=False)
    assert roc.model_check().p_value[0] < 1e-6
    assert "spread" in roc.summary([0.95], n_resamples=20)
    at_level = roc.model_check(0.95)
    assert at_level.p_value[0] < 1e-6
    assert roc.model_check(0.5).p_value[0] > 0.01  # the median is a line
    assert fitted(data, at_level.remedy[0]).model_check(0.95).p_value[0] > 0.01


def test_a_panel_names_an_interaction_that_drives_the_status_and_keeps_its_error_rate():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=1500), rng.integers(0, 2, 1500)
    product = a * (b - 0.5)
    data = pd.DataFrame(rng.normal(size=(1500, 20)) + product[:, None]).add_prefix("m")
    data = data.assign(a=a, b=b, ill=rng.random(1500) < stats.logistic.cdf(2 * product))
    panel = jcaroc.screen("m*", "a + b", data, status="ill", adapt=False)
    (note,) = (each for each in panel.warnings if each.code == "status_has_interaction")
    assert "a:b" in note
    assert (panel.auc(n_resamples=100).p_value < 0.05).sum() <= 4
