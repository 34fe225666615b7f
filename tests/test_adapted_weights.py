"""The terms that are added for informative loss and missingness, against the whole population's values."""

import numpy as np
import pandas as pd
import pytest
from advice import advice
from helpers import codes
from scipy.special import expit

import jcaroc
from jcaroc import InputError

CUT = jcaroc.Rule.from_cutoff("marker", 1)
FOLLOWED = {"status": "event", "time": "years", "horizon": 5}


def population(n=6000, seed=0):
    rng = np.random.default_rng(seed)
    ill, age = 1 * (rng.random(n) < 0.3), rng.uniform(20, 80, n).round()
    marker = 1.5 * ill + (age - 50) / 40 + rng.normal(size=n)
    luck = {"luck": rng.random(n), "onset": rng.uniform(0, 5, n)}
    return pd.DataFrame({"ill": ill, "age": age, "marker": marker} | luck)


def verified(data, chance):
    return data.assign(ill=data.ill.where(data.luck < chance))[["ill", "age", "marker"]]


def followed(data, hazard):
    onset, loss = data.onset.where(data.ill == 1, np.inf), (-np.log(data.luck) / hazard).clip(0, 8)
    return data[["age", "marker"]].assign(years=np.minimum(onset, loss), event=1 * (onset <= loss))


def specificity(data, **options):
    return CUT.evaluate(data, **{"status": "ill"} | options).estimate["specificity"]


@pytest.mark.parametrize(
    "chance",
    [lambda d: expit(d.marker - 0.5), lambda d: np.where(d.marker > 1.5, 1, 0.3)],
    ids=["slope", "step"],
)
def test_verification_that_follows_the_marker_is_weighted_for(chance):
    data = population()
    partly = verified(data, chance(data))
    assert specificity(partly) == pytest.approx(specificity(data), abs=0.015)
    assert specificity(partly, adapt=False) < specificity(data) - 0.1
    roc = jcaroc.fit("marker ~ age", partly, status="ill")
    (added,) = roc.additions
    assert added.model == "observed"
    typed = jcaroc.fit("marker ~ age", partly, status="ill", observed=added.terms)
    assert roc.at(0.8, n_resamples=20).equals(typed.at(0.8, n_resamples=20))
    kept = jcaroc.fit("marker ~ age", partly, status="ill", adapt=False)
    assert "dropped_depends" in codes(kept.auc(n_resamples=4))


def test_loss_that_follows_the_marker_is_weighted_for():
    data = population()
    cohort = followed(data, 0.15 * np.exp(-0.5 * data.marker))
    assert specificity(cohort, **FOLLOWED) == pytest.approx(specificity(data), abs=0.015)
    assert specificity(cohort, **FOLLOWED, adapt=False) < specificity(data) - 0.06
    roc = jcaroc.fit("marker ~ age", cohort, **FOLLOWED)
    assert [(each.model, each.terms) for each in roc.additions] == [("dropout", "marker")]
    assert not roc.warnings
    assert "Cox model on marker" in roc.summary(n_resamples=4)


def test_a_bend_in_a_skewed_marker_is_fitted_on_its_logarithm():
    data = population(3000)
    cohort = followed(data, 0.05 * np.exp(0.35 * (data.marker - 0.4).clip(-2.3, 2.3) ** 2))
    roc = jcaroc.fit("log(marker) ~ age", cohort.assign(marker=np.exp(data.marker)), **FOLLOWED)
    assert "ns(log(marker), 3)" in roc.additions[0].terms
    assert roc.at(0.8, n_resamples=200).se[0] < 0.05


def test_sound_models_are_left_alone_even_in_few_clusters_of_repeated_rows():
    changed = 0
    for seed in range(20):
        data = population(40, seed)
        visits = verified(data, 0.6).loc[data.index.repeat(10)].rename_axis("id").reset_index()
        changed += bool(CUT.evaluate(visits, status="ill", cluster="id").attrs["additions"])
        cohort = followed(population(500, seed), 0.15)
        changed += bool(CUT.evaluate(cohort, **FOLLOWED).attrs["additions"])
    assert changed <= 1


def test_a_status_that_no_low_marker_has_is_refused_and_the_advice_runs():
    data = population()
    partly = verified(data, 1.0 * (data.marker > 0))
    restricted, *_ = advice(specificity, partly)
    assert specificity(partly, **restricted) == pytest.approx(
        specificity(data[data.marker > 0]), abs=0.002
    )


def test_an_age_limit_on_who_was_asked_is_no_reason_to_refuse():
    data = population()
    data["marker"] += 2 * (data.age >= 35)
    partly = verified(data, 0.9 * (data.age >= 35))
    roc = jcaroc.fit("marker ~ age", partly, status="ill")
    assert "dropped_depends" in codes(roc)
    complete = jcaroc.fit("marker ~ age", partly.dropna(), status="ill")
    assert roc.at(0.8, n_resamples=20).equals(complete.at(0.8, n_resamples=20))


def test_times_that_the_censored_lack_do_not_hide_their_losses():
    data = population(20_000)
    cohort = followed(data, 0.15)
    cohort.loc[(cohort.event == 0) & (cohort.index % 4 > 0), "years"] = np.nan
    options = FOLLOWED | {"missing": {"years": ""}, "observed": "event"}
    found = CUT.evaluate(cohort, **options, prevalence="sample")
    assert found.estimate["ppv"] == pytest.approx(data.ill[data.marker >= 1].mean(), abs=0.02)
    assert not found.attrs["additions"]


def test_the_flag_of_a_subcohort_is_refused_with_advice_that_gives_the_cohorts_value():
    data = population()
    data["subcohort"] = 1 * (data.luck < 0.25)
    measured = data.assign(marker=data.marker.where((data.ill | data.subcohort) == 1))
    measured = measured[["ill", "subcohort", "marker"]]

    def ppv(**options):
        return CUT.evaluate(measured, status="ill", prevalence="sample", **options).estimate["ppv"]

    (advised,) = advice(ppv, observed="subcohort + ill")
    right = data.ill[data.marker >= 1].mean()
    assert [ppv(), ppv(**advised)] == pytest.approx([right, right], abs=0.03)


@pytest.mark.parametrize("sign", [1, -1])
def test_blanks_beyond_an_assays_range_are_refused_and_the_advice_gives_their_ranks(sign):
    data = population(800)
    value = 20 + sign * data.marker
    blank = data[["ill"]].assign(marker=value.where(data.marker > 0.3))

    def area(table, **options):
        way = "higher" if sign > 0 else "lower"
        roc = jcaroc.fit("marker ~ 1", table, status="ill", direction=way, **options)
        return roc.auc(n_resamples=2).estimate[0]

    with pytest.raises(InputError, match="non-detects"):
        area(blank)
    as_number, not_measured = advice(area, blank)
    assert area(blank, **as_number) == pytest.approx(area(blank.fillna(20 - 10 * sign)))
    assert area(blank, **not_measured) == pytest.approx(area(blank.dropna()))


def test_a_case_cohorts_blanks_are_not_taken_for_non_detects():
    for seed in range(20):
        data = population(800, seed)
        sampled = data[["ill"]].assign(
            marker=data.marker.where((data.ill == 1) | (data.luck < 0.3))
        )
        assert jcaroc.fit("marker ~ 1", sampled, status="ill").n_cases == data.ill.sum()


def test_a_blank_that_means_does_not_apply_is_refused_and_not_weighted():
    data = population(1500)
    has_cancer = data.luck < 0.35
    stage = data.ill.where(has_cancer)
    table = pd.DataFrame({"ill": stage, "marker": data.marker + 2 * has_cancer})
    table["diagnosis"] = np.where(has_cancer, 3, 1 + data.index % 2)
    restricted, _ = advice(specificity, table)
    assert specificity(table, **restricted) == specificity(table.dropna())
    far = table.assign(marker=table.marker + 2.5 * has_cancer).drop(columns="diagnosis")
    with pytest.raises(InputError, match="adapt=False"):
        specificity(far)


def test_the_advice_on_non_detects_keeps_other_blanks_missing_in_one_option():
    data = population(800)
    blank = data[["ill"]].assign(
        marker=(20 + data.marker).where(data.marker > 0.3),
        age=data.age.mask(data.index % 40 == 0),
        luck=data.luck.mask(data.index % 50 == 1),
    )

    def fit(**options):
        return jcaroc.fit("marker ~ age + luck", blank, status="ill", **options)

    as_number, kept, _ = advice(fit)
    assert fit(**as_number, **kept).n_dropped == blank[["age", "luck"]].isna().any(axis=1).sum()
