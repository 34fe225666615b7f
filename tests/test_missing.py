"""Codes for missing values: which are refused, that each refusal's advice is right, and `missing` by column."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from advice import advice, flags
from helpers import codes, cohort, command, fitted
from pandas.testing import assert_frame_equal, assert_series_equal

import jcaroc
from jcaroc import InputError
from jcaroc.data.cells.missing_codes import find_codes

RNG = np.random.default_rng(0)
AGES = RNG.integers(40, 71, 500)
FEW = {"n_resamples": 20}


def beside(values, *others):
    return np.concatenate([values, others]).astype(float)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (beside(AGES, -999), [-999]),
        (beside(AGES, 999), [999]),
        (beside(AGES, -1), [-1]),
        (beside(AGES, -1, -3, -3, 999, -999), [-999, -3, -1, 999]),
        (beside(AGES, 777, 999, 999), [777, 999]),
        (beside(RNG.poisson(2, 500), *[-1] * 20, *[-3] * 12), [-3, -1]),
        (beside(RNG.poisson(2, 500), *[-7] * 4, *[-8] * 4), [-8, -7]),
        (beside(RNG.integers(0, 11, 500), 77, 77, 99, 99), [77, 99]),
        (beside(RNG.integers(1, 4, 500), *[-1] * 15), [-1]),
        (beside(RNG.integers(0, 90, 900), *[-1] * 70), [-1]),
        (beside(RNG.lognormal(size=500), -1, -1), [-1]),
        (beside(RNG.normal(size=500), *[-9] * 9), [-9]),
        (beside(RNG.uniform(50, 600, 500), *[999] * 30), [999]),
        (beside(RNG.integers(0, 2, 500), -9), [-9]),
        (beside(RNG.integers(1950, 2000, 500), 999), [999]),
        (beside(RNG.lognormal(4, 0.8, 500).clip(0, 700), *[999] * 30), [999]),
        (beside(RNG.uniform(-500, 2000, 500), *[-999] * 5), [-999]),
        (beside([], -999), [-999]),
    ],
)
def test_codes_are_found(values, expected):
    assert find_codes(values) == expected


@pytest.mark.parametrize(
    "values",
    [
        beside(RNG.integers(40, 96, 500), 99, 99, 99, 99, 99),
        beside(AGES, 99),
        beside(RNG.lognormal(5, 1.5, 500).round(), *[999] * 10),
        beside(RNG.uniform(0, 950, 500), 999, 999),
        beside(RNG.normal(0, 600, 500).round(), -999, -99, -9),
        beside(RNG.integers(-9, 20, 500)),
        beside(RNG.integers(-1, 2, 500)),
        beside(RNG.choice([-1, 1], 500)),
        beside(RNG.choice([-2, -1, 1, 2], 500)),
        beside(RNG.choice([-5, 0, 5, 10], 500)),
        np.log2(RNG.poisson(3, 500) + 0.5),
        RNG.lognormal(5.5, 1, 500).clip(0, 999),
        beside([950], 999),
    ],
)
def test_measurements_are_not_taken_for_codes(values):
    assert find_codes(values) == []


def test_rounded_measurements_are_hardly_ever_refused():
    rng, refused = np.random.default_rng(1), 0
    for _ in range(1000):
        n, sd, decimals = rng.choice([20, 100, 1000]), rng.choice([1, 3, 10]), rng.integers(2)
        normal = rng.normal(rng.uniform(0, 3) * sd, sd, n)
        skewed = rng.lognormal(rng.uniform(0, 5), rng.uniform(0.3, 1.5), n)
        refused += sum(bool(find_codes(each.round(decimals))) for each in (normal, skewed))
    assert refused <= 2


def with_codes(column, *values):
    data = cohort()
    data[column] = data[column].mask(data.index % 14 == 0, np.resize(np.repeat(values, 14), 500))
    return data


def coefficients(data, **options):
    return fitted(data, **options).rule(0.8, calibrate=None).coefficients


@pytest.mark.parametrize(
    ("column", "values"), [("marker", [-999]), ("age", [-1, -3]), ("marker", [9999])]
)
def test_a_code_is_refused_until_it_is_declared_missing_or_real(column, values):
    data = with_codes(column, *values)
    missing, real = advice(fitted, data)
    assert_series_equal(coefficients(data, **missing), coefficients(data[data.index % 14 > 0]))
    # A shift makes them no codes, and changes no slope.
    shifted = data.assign(**{column: data[column] + 0.25})
    np.testing.assert_allclose(coefficients(data, **real)[1:], coefficients(shifted)[1:], atol=1e-9)
    assert not fitted(data, **real).n_dropped


@pytest.mark.parametrize("values", [[-999], [-1, -3]])
def test_the_commands_advice_runs_both_ways(tmp_path, values):
    data = with_codes("age", *values).assign(unread=1)
    data.to_csv(tmp_path / "a.csv", index=False)
    line = "analyze", tmp_path / "a.csv", "--formula", "marker ~ age", "--status", "ill"
    code, _, err = command(*line)
    assert code == 2
    for words, rows in zip(flags(err), (data[data.index % 14 > 0], data), strict=True):
        code, out, err = command(*line, "--resamples", 20, *words, "--missing", "unread=1")
        assert code == 0, err
        assert f"{rows.ill.sum()} cases" in out
    assert "Did you mean 'age'" in command(*line, "--missing", "aeg=-1")[2]


def calls_on(data):
    """Each way in which a table's ages are read, with the number of people who get an answer."""
    roc, cut = fitted(), jcaroc.Rule.from_cutoff("marker", 8)
    rule = jcaroc.Rule.from_json(roc.rule(0.9).to_json())
    data = data.assign(other=data.marker[::-1].to_numpy())
    ill = {"status": "ill"}

    def size(result):
        return result.n_cases + result.n_controls

    def judged(table):
        return table.attrs["counts"]["analysed"]

    return {
        "fit": lambda **how: size(fitted(data, **how)),
        "polars": lambda **how: size(fitted(pl.from_pandas(data), **how)),
        "compare": lambda **how: size(
            jcaroc.compare(["marker ~ age", "other ~ 1"], data, **ill, **how)
        ),
        "groups": lambda **how: size(
            jcaroc.compare_groups("marker ~ age", data, by="sex", **ill, **how)
        ),
        "screen": lambda **how: judged(
            jcaroc.screen(["marker", "other"], "age", data, **ill, **how).auc(**FEW)
        ),
        "combine": lambda **how: size(
            jcaroc.combine(["marker", "other"], "age", data, **ill, **how)
        ),
        "subset": lambda **how: size(fitted(data, "marker ~ 1", subset="age < 200", **how)),
        "classify": lambda **how: rule.classify(data, incomplete="blank", **how).positive.count(),
        "evaluate": lambda **how: judged(rule.evaluate(data, **ill, **how)),
        "rules": lambda **how: judged(jcaroc.compare_rules([rule, cut], data, **ill, **how)),
    }


@pytest.mark.parametrize(
    "name",
    [
        "fit",
        "polars",
        "compare",
        "groups",
        "screen",
        "combine",
        "subset",
        "classify",
        "evaluate",
        "rules",
    ],
)
def test_every_call_refuses_a_code_and_takes_missing_by_column(name):
    call = calls_on(with_codes("age", -1, -3))[name]
    missing, real = advice(call)
    assert missing == {"missing": {"age": [-3, -1]}}
    assert (call(**missing), call(**real)) == (500 - 36, 500)
    assert call(missing=[{"AGE": -1, "site": "west"}, "UNK", {"age": "-3"}]) == 500 - 36
    with pytest.raises(InputError, match=r"'aeg' is not in the data\. Did you mean 'age'"):
        call(missing={"aeg": [-1, -3]})


@pytest.mark.parametrize(
    "model", [{"observed": "age"}, {"time": "years", "horizon": 5, "dropout": "age"}]
)
def test_a_code_in_a_weight_model_is_refused(model):
    data = with_codes("age", -999).assign(years=lambda d: 1 + d.index % 9)
    data.loc[data.index % 5 == 1, "marker"] = np.nan
    with pytest.raises(InputError, match=r"'age' has -999 .* missing=\[-999\]"):
        fitted(data, "marker ~ 1", **model)


def test_a_value_is_missing_in_its_own_column_alone():
    data = with_codes("age", -1).assign(grade=lambda d: d.index % 3 - 1.0)
    assert fitted(data, "marker ~ age + grade", missing={"age": -1}).n_dropped == 36
    real = {"missing": {"age": -1}, "read_as": {-1: -1}}
    assert fitted(data, "marker ~ age + grade", **real).n_dropped == 36


def test_a_model_with_missing_by_column_serves_new_people_and_its_report_is_made_again(tmp_path):
    data = with_codes("marker", -1)
    roc = fitted(data, missing={"marker": -1})
    person = {"age": [60], "sex": "f"}
    expected = fitted(data[data.marker > 0]).thresholds(person, 0.9, **FEW)
    assert_frame_equal(roc.thresholds(person, 0.9, **FEW), expected)
    assert "missing={&#39;marker&#39;: -1}" in roc.report(tmp_path / "r.html", cutoff=8, **FEW).html


def test_a_panels_marker_with_a_code_is_not_analysed_until_that_is_settled():
    data = with_codes("marker", -1, -3).assign(other=cohort(1).marker)

    def areas(table, **how):
        panel = jcaroc.screen(["marker", "other"], "age", table, status="ill", **how)
        return panel.auc(**FEW).set_index("marker")

    found = areas(data)
    assert found.estimate.isna().to_dict() == {"other": False, "marker": True}
    assert "missing={'marker': [-3, -1]}" in found.reason["marker"]
    expected = areas(data.assign(marker=data.marker.mask(data.marker < 0)))
    assert_frame_equal(areas(data, missing={"marker": [-1, -3]}), expected)
    assert areas(data, read_as={-1: -1, -3: -3}).estimate.notna().all()


def test_new_people_are_judged_by_the_studys_range():
    data = cohort().assign(ferritin=lambda d: np.exp(d.marker - 3).round())
    assert data.ferritin.max() > 999
    roc = fitted(data, "log(ferritin) ~ age")
    rule = jcaroc.Rule.from_json(roc.rule(0.9).to_json())
    for others in [], [20] * 30:
        called = rule.classify({"ferritin": [999, *others], "age": 60})
        assert called.positive[0]
        assert "suspect_missing_code" not in codes(called)
    for age in 999, -999, -1:
        for call in rule.classify, rule.thresholds, lambda new: roc.thresholds(new, 0.9, **FEW):
            with pytest.raises(InputError, match="looks like a code"):
                call({"ferritin": [50], "age": age})
    assert "extrapolated" in codes(rule.classify({"ferritin": [50], "age": 99}))


def test_a_rule_that_lacks_the_markers_range_calls_a_lone_999_and_warns():
    document = json.loads(fitted().rule(0.9).to_json())
    del document["spans"]
    earlier = jcaroc.Rule.from_json(json.dumps(document))
    for rule in earlier, jcaroc.Rule.from_cutoff("marker", 300):
        called = rule.classify({"marker": [999], "age": 60, "sex": "f"})
        assert called.positive[0]
        assert "suspect_missing_code" in codes(called)
    with pytest.raises(InputError, match="'age' has 999"):
        earlier.classify({"marker": [8], "age": 999, "sex": "f"})


def test_a_heap_of_999_among_the_measurements_is_analysed_with_a_warning():
    data = cohort().assign(marker=lambda d: (100 * d.marker).round(1))
    heaped = data.assign(marker=data.marker.mask(data.index % 14 == 0, 999))
    assert codes(fitted(heaped)) == ["suspect_missing_code"]
    assert "suspect_missing_code" in codes(jcaroc.screen("marker", "age", heaped, status="ill"))
    assert not fitted(heaped, read_as={999: 999}).warnings
    assert not fitted(data.assign(marker=data.marker.mask(data.index < 2, 999))).warnings


def test_a_limit_or_a_number_that_the_user_gave_is_no_code():
    data = cohort()
    for text, how in (">999", {"censored": "limit"}), ("high", {"read_as": {"high": 999}}):
        spelt = data.assign(marker=data.marker.astype(object).mask(data.marker > 11, text))
        assert not fitted(spelt, **how).n_dropped


def test_a_word_that_became_a_blank_before_read_as_saw_it_is_refused(tmp_path):
    data, path = cohort(decimals=1), tmp_path / "a.csv"
    data["age"] = data.age.mask(data.index % 50 == 0)
    is_low = data.marker < 7
    data.assign(marker=data.marker.astype(object).mask(is_low, "None")).to_csv(path, index=False)
    expected = coefficients(data.assign(marker=data.marker.mask(is_low, 0)))
    zero = {"read_as": {"None": 0}}
    for converted in jcaroc.read_table(path), pd.read_csv(path):
        with pytest.raises(InputError, match=r"'none' in column 'marker' .*convert=False"):
            fitted(converted, **zero)
        (missing,) = advice(fitted, converted, "marker ~ 1", **zero)
        assert fitted(converted, "marker ~ 1", **zero, **missing).n_dropped == is_low.sum()
    assert_series_equal(coefficients(jcaroc.read_table(path, convert=False), **zero), expected)
    # The blank ages are no cause, where the word is still there.
    intact = data.assign(marker=data.marker.astype(object).mask(is_low, "None"))
    assert_series_equal(coefficients(intact, **zero), expected)
