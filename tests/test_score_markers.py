"""Categories among a score's markers, its locked formula, each person's score, and a rule on its own people."""

import base64
import json

import numpy as np
import pandas as pd
import pytest
from helpers import codes, command
from numpy.testing import assert_allclose
from test_combine import DATA, FEW, combined, people

import jcaroc
from jcaroc import InputError


def with_kinds(seed):
    """The middle kind has the highest risk."""
    rng, data = np.random.default_rng(seed), people(seed, 150, 250)
    kinds = (rng.choice([1, 2, 3], 400, p=each) for each in ([0.15, 0.7, 0.15], [0.4, 0.2, 0.4]))
    return data.assign(kind=np.where(data.ill, *kinds))


def as_words(kind):
    return kind.map({1: "a b", 2: "it's", 3: "z"})


@pytest.mark.parametrize(
    ("marker", "recode"),
    [
        ("kind", pd.Categorical),
        ("C(kind)", np.asarray),
        ("kind", as_words),
        ("C(kind + 1)", np.asarray),
    ],
)
def test_each_category_gets_a_weight_that_holds_in_another_cohort(marker, recode):
    first, second = with_kinds(0), with_kinds(1)
    dummies = ["I(kind == 2)", "I(kind == 3)"]
    expected = combined(first, [*dummies, "m0"], base=dummies)
    score = combined(first.assign(kind=recode(first.kind)), [marker, "m0"], base=marker)
    assert_allclose(score.weights, expected.weights)
    assert_allclose(*(each.added.auc(**FEW).difference for each in (score, expected)))
    recoded = second.assign(kind=recode(second.kind))
    assert_allclose(score.scores(recoded), expected.scores(second))
    rule = jcaroc.Rule.from_json(score.rule(0.8).to_json())
    assert (rule.classify(recoded).positive == expected.rule(0.8).classify(second).positive).all()
    pairs = (score, recoded), (expected, second)
    assert_allclose(*(jcaroc.fit(a.formula, b, status="ill").auc(**FEW).estimate for a, b in pairs))


def test_another_cohort_is_warned_only_of_a_category_that_the_score_lacks():
    first, second = (each.assign(kind=as_words(each.kind)) for each in map(with_kinds, (0, 1)))
    formula = combined(first, ["kind", "m0"]).formula
    assert "marker_categories" not in codes(jcaroc.fit(formula, second, status="ill"))
    second.loc[:9, "kind"] = "unseen"
    assert "marker_categories" in codes(jcaroc.fit(formula, second, status="ill"))
    with pytest.raises(InputError, match=r"names 'z', .* score\.scores\(data\)"):
        jcaroc.fit(formula, second[second.kind != "z"], status="ill")


def test_the_formula_keeps_the_studys_numbers_for_an_ordered_markers_grades():
    grades = ["neg", "trace", "1+"]
    first, second = (with_kinds(seed) for seed in (0, 1))
    ordered = pd.Categorical.from_codes(first.kind - 1, grades, ordered=True)
    score = combined(first.assign(kind=ordered), ["kind", "m0"])
    expected = jcaroc.fit(combined(first, ["kind", "m0"]).formula, second, status="ill").auc(**FEW)
    words = np.take(grades, second.kind - 1)
    for kind in words, pd.Categorical(words, ["trace", "neg", "1+"], ordered=True):
        found = jcaroc.fit(score.formula, second.assign(kind=kind), status="ill").auc(**FEW)
        assert_allclose(found.estimate, expected.estimate)


def test_the_advice_on_results_below_a_limit_gives_the_score_that_was_learnt():
    floored = DATA.assign(m1=DATA.m1.clip(3))
    data = DATA.assign(m1=DATA.m1.astype(str).where(DATA.m1 > 3, "<3"))
    rule, advice = combined(data, censored="limit").rule(0.8), 'read_as={"<5": 5}'
    assert advice in " ".join(rule.warnings)
    with pytest.raises(InputError, match=advice):
        rule.classify(data, censored="limit")
    calls = rule.classify(data, read_as={"<3": 3})
    assert (calls.positive == combined(floored).rule(0.8).classify(floored).positive).all()


@pytest.mark.parametrize("misspelt", ["z.", ".z"])
def test_a_misspelt_category_is_named_even_as_the_reference(misspelt):
    data = with_kinds(0)
    data["kind"] = as_words(data.kind)
    assert "rare_category" not in codes(combined(data, ["kind", "m0"]))
    data.loc[[0, 399], "kind"] = misspelt
    (caution,) = (
        each for each in combined(data, ["kind", "m0"]).warnings if "categor" in each.code
    )
    assert f"{misspelt!r} of 'kind' has 2" in caution


def test_a_files_labelled_codes_are_categories_and_a_declared_order_is_a_scale(tmp_path):
    data = with_kinds(0)
    data.astype({"ill": int}).to_stata(
        tmp_path / "study.dta", value_labels={"kind": dict(enumerate("abc", 1))}
    )
    labelled = combined(jcaroc.read_table(tmp_path / "study.dta"), ["kind", "m0"])
    assert labelled.markers == ["kind = b", "kind = c", "m0"]
    ordered = data.assign(kind=pd.Categorical(as_words(data.kind), ordered=True))
    assert_allclose(*(combined(each, ["kind", "m0"]).weights for each in (ordered, data)))
    with pytest.raises(InputError, match="but the study had only"):
        labelled.scores({"kind": ["d"], "m0": 1})


@pytest.mark.parametrize(
    "markers",
    [
        ["scale(m0)", "scale(m1)"],
        ["center(m0)", "standardize(3 * m1 - 20)"],
        ["scale(center(m0), ddof=0)", "poly(m1, 1)"],
        ["log(exp(scale(m0)))", "2 * scale(m1) + 1"],
    ],
)
def test_the_formula_is_locked_whatever_its_markers_learnt(markers):
    other = people(1, 40, 900, [3.0, 0.3])
    plain, scaled = (combined(DATA, each) for each in (["m0", "m1"], markers))
    areas = (
        jcaroc.fit(each.formula, other, status="ill").auc(**FEW).estimate
        for each in (plain, scaled)
    )
    assert_allclose(*areas)
    assert np.ptp(plain.scores(other) - scaled.scores(other)) < 1e-9
    assert scaled.markers == markers


def test_the_formula_of_the_most_markers_is_one_that_fit_takes():
    data = people(0, 1500, 1500, np.zeros(198))
    data.columns = data.columns.str.replace("m", "marker_of_some_length_")
    score = combined(data, "marker*")
    assert_allclose(
        jcaroc.fit(score.formula, data, status="ill", adapt=False).auc(n_resamples=2).estimate,
        score.auc(n_resamples=2).apparent,
    )


def test_scores_need_only_the_chosen_markers_and_are_missing_where_one_is():
    score = combined(select=2)
    new = DATA[["m0", "m1"]].set_axis(DATA.index + 500).mask(lambda each: each > 5.5)
    found = score.scores(new)
    pd.testing.assert_series_equal(found, (new @ score.weights).rename("score"))
    assert found.isna().any()
    assert "m2" not in score.rule(0.9).to_json()


def rules():
    roc = jcaroc.fit("m0 ~ age", DATA, status="ill")
    return {
        "one marker": roc.rule(0.8),
        "grey zone": roc.grey_zone(0.9, 0.9, **FEW).rule,
        "score": combined().rule(0.8),
    }


@pytest.mark.parametrize("kind", ["one marker", "grey zone", "score"])
def test_a_rule_knows_the_people_who_made_it(kind):
    rule = jcaroc.Rule.from_json(rules()[kind].to_json())
    shuffled, others = DATA.sample(frac=1, random_state=0), people(1)
    for own in DATA, shuffled[:200], pd.concat([others[::2], DATA]):
        assert "own_people" in codes(rule.evaluate(own, status="ill"))
    for seed in range(1, 20):
        assert "own_people" not in codes(rule.evaluate(people(seed), status="ill"))
    assert "Apparent accuracy of a rule" in rule.report(None, DATA, status="ill").html
    assert "Validation of a rule" in rule.report(None, others, status="ill").html


def test_coarse_values_that_other_people_share_are_not_taken_for_the_same_people():
    def coarse(seed):
        data = people(seed, 300, 600)
        return data.assign(m0=data.m0.round(1), age=data.age.round())

    rule = jcaroc.fit("m0 ~ age", coarse(0), status="ill").rule(0.8)
    assert "own_people" in codes(rule.evaluate(coarse(0)[::-1], status="ill"))
    for seed in range(1, 20):
        assert "own_people" not in codes(rule.evaluate(coarse(seed), status="ill"))


def test_apply_says_so_on_the_rules_own_file(tmp_path):
    DATA.to_csv(tmp_path / "study.csv", index=False)
    rules()["score"].save(tmp_path / "rule.json")
    code, out, _ = command(
        "apply", tmp_path / "rule.json", tmp_path / "study.csv", "--status", "ill", "--json"
    )
    assert code == 0
    assert "own_people" in json.loads(out)["warning_codes"]
    assert len(base64.b64decode(json.loads(out)["rule"]["people"]["sums"])) <= len(DATA) / 4
