"""A formula that clearly fails its check gets the terms that it lacks, and one that holds is left alone."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

import jcaroc

GAP = 1.5
QUICK = {"n_resamples": 100}
SHAPES = {
    "parabola": lambda age: 0.6 * ((age - 62) / 10) ** 2,
    "hinge": lambda age: 0.2 * np.maximum(age - 68, 0),
    "sigmoid": lambda age: 3 / (1 + np.exp((62 - age) / 2)),
}


def study(mean=SHAPES["parabola"], cases=1500, controls=1500, seed=0):
    rng, n = np.random.default_rng(seed), cases + controls
    ill, age = np.repeat([1, 0], [cases, controls]), rng.uniform(45, 80, n)
    data = pd.DataFrame({"ill": ill, "age": age, "sex": rng.choice(["f", "m"], n)})
    data["straight"] = GAP * ill + 0.05 * age + rng.normal(size=n)
    return data.assign(m=GAP * ill + mean(age) + rng.normal(size=n))


def codes(result):
    notes = result.attrs["warnings"] if isinstance(result, pd.DataFrame) else result.warnings
    return [each.code for each in notes]


@pytest.mark.parametrize("shape", SHAPES)
def test_a_curved_effect_is_fitted_so_that_a_rule_keeps_its_level_at_every_age(shape):
    mean, ages = SHAPES[shape], np.linspace(45.2, 79.8, 100)
    data = study(mean, 6000, 3000)

    def worst_miss(roc):
        found = ndtr(GAP + mean(ages) - roc.rule(0.8).thresholds({"age": ages}).to_numpy())
        return np.abs(found.reshape(5, -1).mean(axis=1) - 0.8).max()

    roc = jcaroc.fit("m ~ age", data, status="ill")
    assert worst_miss(roc) < 0.04
    assert worst_miss(jcaroc.fit("m ~ age", data, status="ill", adapt=False)) > 0.08
    assert roc.at(0.8, **QUICK).specificity[0] == pytest.approx(ndtr(GAP - ndtri(0.8)), abs=0.03)
    assert not roc.warnings


def test_the_adapted_formula_is_the_one_that_the_check_names_and_gives_the_same_fit_when_typed():
    data = study(SHAPES["sigmoid"])
    data["m"] += 0.06 * (data.age - 62) * (data.sex == "m")
    roc = jcaroc.fit("m ~ age + sex", data, status="ill")
    specified = jcaroc.fit("m ~ age + sex", data, status="ill", adapt=False)
    assert specified.formula == "m ~ age + sex"
    assert roc.formula == specified.model_check().remedy[0]
    assert "ns(age" in roc.formula
    assert "sex == 'm'" in roc.formula or "age:sex" in roc.formula
    typed = jcaroc.fit(roc.formula, data, status="ill", adapt=False)
    assert typed.terms == roc.terms
    pd.testing.assert_frame_equal(typed.at(0.8, **QUICK), roc.at(0.8, **QUICK))
    saved = jcaroc.Rule.from_json(roc.rule(0.8).to_json())
    assert saved.thresholds(data).tolist() == typed.rule(0.8).thresholds(data).tolist()


def test_a_model_kept_as_specified_carries_its_failed_check_on_every_result():
    roc = jcaroc.fit("m ~ age", study(), status="ill", adapt=False)
    results = [
        roc,
        roc.at(0.8, **QUICK),
        roc.auc(**QUICK),
        roc.test(0.8, required=0.5, **QUICK),
        roc.thresholds({"age": [60]}, 0.8, **QUICK),
        roc.curve(),
        roc.rule(0.8),
    ]
    assert all(codes(each).count("model_fails_check") == 1 for each in results)


def test_arrays_are_fitted_as_they_are_given():
    data = study()
    cases, controls = data[data.ill == 1], data[data.ill == 0]
    roc = jcaroc.fit_arrays(cases.m, controls.m, cases.age, controls.age)
    assert roc.terms == ("Intercept", "x1")
    assert codes(roc) == ["model_fails_check"]


def test_a_model_that_holds_is_seldom_changed():
    studies = (study(cases=150, controls=50, seed=seed) for seed in range(100))
    formulas = [jcaroc.fit("straight ~ age + sex", each, status="ill").formula for each in studies]
    assert formulas.count("straight ~ age + sex") >= 96  # fails 0.3% of seeds at a rate of 1%


def test_a_bend_that_leaves_the_estimate_alone_still_matters_to_a_rule():
    """A useless marker's specificity is one less its sensitivity under any model."""
    data = study(cases=40_000, controls=40_000).eval("m = m - @GAP * ill")
    specified = jcaroc.fit("m ~ age", data, status="ill", adapt=False)
    assert specified.at(0.8, se="sample").specificity[0] == pytest.approx(0.2, abs=0.01)
    assert jcaroc.fit("m ~ age", data, status="ill").formula != "m ~ age"


def test_a_bend_too_slight_to_matter_is_left_out_of_a_large_study():
    data = study(lambda age: 0.025 * ((age - 62) / 10) ** 2, 100_000, 100_000)
    roc = jcaroc.fit("m ~ age", data, status="ill")
    assert roc.model_check().p_value[0] < 0.01
    assert roc.formula == "m ~ age"
    assert not roc.warnings


@pytest.mark.parametrize("n_plates", [4, 12, 30])
def test_numbered_plates_get_a_term_each(n_plates, tmp_path):
    rng = np.random.default_rng(n_plates)
    plate, ill = np.repeat(np.arange(n_plates), 120), np.tile([0, 1], 60 * n_plates)
    shift = rng.normal(size=n_plates) + 2 * np.cos(np.linspace(0, 3 * np.pi, n_plates))
    data = pd.DataFrame({"ill": ill, "plate": plate + 1})
    data["m"] = shift[plate] + GAP * ill + rng.normal(size=len(ill))
    roc, typed = (jcaroc.fit(f"m ~ {each}", data, status="ill") for each in ("plate", "C(plate)"))
    assert (roc.formula, roc.terms) == (typed.formula, typed.terms)
    assert roc.rule(0.8).coefficients.equals(typed.rule(0.8).coefficients)
    assert (
        jcaroc.Rule.from_json(roc.rule(0.8).to_json())
        .classify(data)
        .equals(typed.rule(0.8).classify(data))
    )


def test_an_interaction_that_rests_on_a_few_cases_is_not_added_and_the_check_is_carried():
    rng = np.random.default_rng(0)
    cells = {("a", "f"): 150, ("a", "m"): 150, ("b", "f"): 150, ("b", "m"): 150}
    cells |= {("c", "f"): 40, ("c", "m"): 1}
    rows = [(*cell, ill) for cell, n in cells.items() for ill in (0, 1) for _ in range(n)]
    data = pd.DataFrame(rows, columns=["site", "sex", "ill"])
    together = (data.site == "b") & (data.sex == "m")
    data["m"] = GAP * data.ill + 2 * together + rng.normal(size=len(data))
    roc = jcaroc.fit("m ~ site + sex", data, status="ill")
    assert roc.formula == "m ~ site + sex"
    assert codes(roc.at(0.8, **QUICK)) == ["model_fails_check"]
    assert "Merge" in roc.warnings[0]


def test_a_table_of_counts_is_adapted_as_its_people_are():
    people = study(SHAPES["sigmoid"])[["ill", "age", "m"]].round()
    counts = people.value_counts().reset_index(name="n")
    one = jcaroc.fit("m ~ age", people, status="ill")
    other = jcaroc.fit("m ~ age", counts, status="ill", frequencies="n")
    assert one.formula == other.formula != "m ~ age"
    assert one.auc(**QUICK).estimate[0] == pytest.approx(other.auc(**QUICK).estimate[0])


def test_the_controls_are_checked_where_specificity_is_fixed():
    data = study()
    data["m"] = data.m.where(data.ill == 0, data.straight)
    assert jcaroc.fit("m ~ age", data, status="ill").formula == "m ~ age"
    assert jcaroc.fit("m ~ age", data, status="ill", fixed="specificity").formula != "m ~ age"


def test_a_score_is_learnt_again_with_the_terms():
    data = study()
    score = jcaroc.combine(["m", "straight"], "age", data, status="ill")
    right = score.formula.partition("~")[2]
    assert right.strip() != "age"
    typed = jcaroc.combine(["m", "straight"], right, data, status="ill", adapt=False)
    pd.testing.assert_series_equal(score.weights, typed.weights)


def test_a_skewed_covariate_does_not_hide_its_bend():
    for seed in range(5):
        rng, ill = np.random.default_rng(seed), np.arange(600) % 2
        dose = rng.lognormal(0, 1, 600)
        data = {"ill": ill, "dose": dose, "m": GAP * ill + np.log(dose) + rng.normal(size=600)}
        roc = jcaroc.fit("m ~ dose", data, status="ill")
        assert roc.formula.startswith("m ~ ns(dose")
        assert not roc.warnings


def test_a_grey_zone_gets_the_terms_that_the_controls_call_for():
    data, ages = study(controls=6000), np.linspace(45.2, 79.8, 100)
    data["m"] = data.m.where(data.ill == 0, data.straight - 2.5)
    roc = jcaroc.fit("m ~ age", data, status="ill")
    rule = roc.grey_zone(0.95, 0.9, **QUICK).rule
    found = ndtr(rule.thresholds({"age": ages}).iloc[:, 1].to_numpy() - SHAPES["parabola"](ages))
    assert np.abs(found.reshape(5, -1).mean(axis=1) - 0.9).max() < 0.04


@pytest.mark.parametrize("limits", [(1, None), (None, 2)], ids=["floor", "ceiling"])
def test_an_assays_limit_is_no_bend_and_hides_none(limits):
    def changed(seed, bend):
        rng = np.random.default_rng(seed)
        ill, x = np.arange(800) < 400, rng.normal(size=800)
        marker = 1.5 * ill + 0.5 * x + bend * (x**2 - 1) + rng.normal(size=800)
        data = pd.DataFrame({"ill": ill, "x": x, "m": marker.clip(*limits)})
        return bool(jcaroc.fit("m ~ x", data, status="ill").additions)

    assert sum(changed(seed, 0) for seed in range(20)) <= 2
    assert all(changed(seed, 0.5 if limits[0] else -0.5) for seed in range(5))


def test_a_saved_rule_keeps_its_models_failed_check():
    rng = np.random.default_rng(0)
    ill, x = np.arange(800) < 400, rng.normal(size=800)
    data = pd.DataFrame({"ill": ill, "x": x, "m": ill + x**2 + rng.normal(size=800)})
    for adapt, expected in (False, ["model_fails_check"]), (True, []):
        saved = jcaroc.fit("m ~ x", data, status="ill", adapt=adapt).rule(0.8).to_json()
        assert codes(jcaroc.Rule.from_json(saved).classify(data[:400])) == expected
