"""Locked rules: saved, loaded and applied."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from helpers import codes, cohort, command, fitted
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from jcaroc import AnalysisWarning, InputError, Rule
from jcaroc.model.base import solution_of


@pytest.fixture
def saved(tmp_path):
    fitted().rule(0.9).save(tmp_path / "rule.json")
    return tmp_path / "rule.json"


@pytest.mark.parametrize(
    "formula",
    [
        "marker ~ 1",
        "log(marker) ~ bs(age, df=4) * sex",
        "marker ~ cr(age, df=3, constraints='center') + C(site, contr.treatment('west'))",
        "scale(marker) ~ poly(age, 2) + C(age > 60)",
        "marker ~ center(`visit age`) + C(code)",
    ],
)
def test_a_loaded_rule_gives_the_fitted_thresholds_to_one_person_alone(formula, tmp_path):
    data = cohort().assign(**{"visit age": lambda d: d.age, "code": np.arange(500) % 3})
    roc = fitted(data, formula)
    roc.rule(0.8).save(tmp_path / "rule.json")
    rule, expected = (
        Rule.load(tmp_path / "rule.json"),
        solution_of(roc).dataset.x @ roc.rule(0.8).coefficients.to_numpy(),
    )
    assert_allclose(rule.classify(data).threshold, expected, rtol=1e-13)
    assert_allclose(rule.classify(data[7:8]).threshold, expected[7], rtol=1e-13)
    assert_array_equal(rule.classify(data[7:8]).positive, rule.classify(data).positive[7])
    assert (tmp_path / "rule.json").stat().st_size < 2500


@pytest.mark.parametrize("ties", ["split", "conservative", "optimistic"])
@pytest.mark.parametrize("direction", ["higher", "lower"])
@pytest.mark.parametrize(
    ("fixed", "other"), [("sensitivity", "specificity"), ("specificity", "sensitivity")]
)
def test_people_on_the_threshold_are_called_to_meet_the_level(fixed, other, direction, ties):
    data, options = cohort(decimals=0), {"fixed": fixed, "direction": direction}
    data["marker"] *= 0.1 if direction == "higher" else -0.1
    result = (
        fitted(data, ties=ties, **options)
        .rule(0.8, calibrate=None)
        .evaluate(data, status="ill")
        .estimate
    )
    assert (result[fixed] >= 0.8) == (ties != "optimistic")
    twin = fitted(data, ties="optimistic" if ties == "optimistic" else "conservative", **options)
    assert result[other] == pytest.approx(twin.at(0.8, n_resamples=2)[other][0])


def test_validation_intervals_are_exact_and_allow_for_clusters(saved):
    rule, data = Rule.load(saved), cohort(5).assign(id=range(500))
    result = rule.evaluate(data, status="ill")
    exact = stats.binomtest(int(rule.classify(data[:150]).positive.sum()), 150).proportion_ci()
    assert_allclose(result.loc["sensitivity", ["lower", "upper"]].astype(float), exact)
    thrice = rule.evaluate(pd.concat([data] * 3), status="ill", cluster="id")
    once = rule.evaluate(data, status="ill", cluster="id")
    assert_allclose(thrice[["estimate", "lower", "upper"]], once[["estimate", "lower", "upper"]])
    # Clusters get Student's limits and a survey's n / (n - 1), which 500 of them hardly feel.
    assert_allclose(once[["lower", "upper"]], result[["lower", "upper"]], atol=1e-3)


def test_unseen_categories_and_missing_values_are_named(saved):
    rule, people = Rule.load(saved), cohort()[:3]
    with pytest.raises(InputError, match="'sex' has 'x' in row 1"):
        rule.classify(people.assign(sex=["f", "x", "M "]))
    with pytest.raises(InputError, match="'sex' in row 2"):
        rule.classify(people.assign(sex=["f", "m", None]))
    with pytest.raises(InputError, match="'age' is not in the data"):
        rule.classify(people.drop(columns="age"))
    with pytest.warns(AnalysisWarning, match="no call"):
        calls = rule.classify(people.assign(age=[50, None, 60]), incomplete="blank")
    assert calls.positive.isna().tolist() == [False, True, False]
    with pytest.warns(AnalysisWarning, match="extrapolated"):
        rule.classify(people.assign(age=99))
    with pytest.raises(InputError, match="fitted from 40 to 79"):
        fitted(formula="marker ~ bs(age, df=3)").rule(0.9).classify(people.assign(age=99))
    with pytest.raises(InputError, match="9"):
        fitted(formula="marker ~ C(age // 10)").rule(0.9).classify(people.assign(age=99))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 99}, "Upgrade jcaroc"),
        ({"kind": "other"}, "not from a jcaroc rule"),
        ({"formula": "marker ~ I(open('trace', 'w'))"}, "not allowed"),
        ({"coefficients": {"Intercept": "x"}}, "damaged"),
        ({"categories": 3}, "damaged"),
        ({"formula": "marker ~ sex + age"}, "not 'Intercept', 'age'"),
        (
            {
                "formula": "marker ~ scale(age) + sex",
                "coefficients": {"Intercept": 1, "scale(age)": 1, "sex[T.m]": 1},
            },
            "lacks",
        ),
    ],
)
def test_a_changed_file_is_refused(saved, change, message, monkeypatch):
    monkeypatch.chdir(saved.parent)
    saved.write_text(json.dumps(json.loads(saved.read_text()) | change))
    with pytest.raises(InputError, match=message):
        Rule.load(saved).classify(cohort())
    assert list(saved.parent.iterdir()) == [saved]


def test_apply_adds_two_columns_and_keeps_the_file_as_it_was(saved, tmp_path):
    new = tmp_path / "new.csv"
    new.write_text("id;marker;age;sex;note;ill\n007;12,50;50;f;=1+1;1\n008;-3,5;60;M;ok;0\n")
    code, out, err = command("apply", saved, new, "--status", "ill")
    table = pd.read_csv(io.StringIO(out), sep=";", dtype=str)
    assert code == 0
    assert table.iloc[:, :5].to_numpy().tolist() == [
        ["007", "12,50", "50", "f", "'=1+1"],
        ["008", "-3,5", "60", "M", "ok"],
    ]
    assert table.positive.tolist() == ["True", "False"]
    expected = Rule.load(saved).thresholds({"age": [50, 60], "sex": ["f", "m"]})
    assert_allclose(table.threshold.str.replace(",", ".").astype(float), expected)
    assert "a sensitivity of 100.0%" in err

    before = new.read_bytes()
    code, _, err = command("apply", saved, new, "--out", new)
    assert (code, new.read_bytes()) == (2, before)
    assert "overwrite the input" in err


@pytest.mark.parametrize("formula", ["marker ~ age", "log(marker) ~ 1"])
@pytest.mark.parametrize("factor", [88.4, 1 / 18, 2.5])
def test_a_marker_in_other_units_is_warned_of(formula, factor, tmp_path):
    fitted(formula=formula).rule(0.9).save(tmp_path / "rule.json")
    rule, new = Rule.load(tmp_path / "rule.json"), cohort(seed=5).query("45 < age < 75")
    other = new.assign(marker=factor * new.marker)
    assert codes(rule.classify(other[:5])) == ["marker_units"]
    assert codes(rule.evaluate(other, status="ill")) == ["marker_units"]
    for rows in new, new[new.ill == 1], new[new.ill == 0], new.nlargest(1, "marker"):
        assert not codes(rule.classify(rows))


def test_a_cut_off_far_from_everybody_is_warned_of():
    rule, new = Rule.from_cutoff("marker", 9), cohort()
    assert codes(rule.classify(new.assign(marker=88.4 * new.marker))) == ["marker_units"]
    assert codes(rule.classify(new.assign(marker=new.marker / 10))) == ["marker_units"]
    assert not codes(rule.classify(new[new.marker < 8]))
