"""A reading that we believe is wrong is refused, and the refusal's advice gives the right value."""

import re

import numpy as np
import pandas as pd
import pytest
from advice import advice, flags
from helpers import cohort, command, fitted
from scipy.stats import mannwhitneyu

import jcaroc
from jcaroc import InputError

FEW = {"n_resamples": 20}


def area(result):
    return result.auc(**FEW).estimate.iloc[0]


def pairs_in_order(values, is_case):
    cases, controls = values[is_case == 1], values[is_case == 0]
    return pytest.approx(
        mannwhitneyu(cases, controls).statistic / len(cases) / len(controls), abs=2e-3
    )


def plain(data, **options):
    return jcaroc.fit("marker ~ 1", data, **options)


@pytest.mark.parametrize("values", [(0, 1), (False, True), ("No", "Yes")])
def test_alive_as_the_status_is_refused_until_the_case_is_named(values):
    data = cohort().assign(alive=lambda d: np.where(d.ill, *values))
    reverse, confirm = advice(plain, data, status="alive")
    assert area(plain(data, status="alive", **reverse)) == pairs_in_order(data.marker, data.ill)
    assert area(plain(data, status="alive", **confirm)) == pairs_in_order(data.marker, 1 - data.ill)


def with_status(*others):
    data = cohort()
    biopsy = np.where(data.ill, "cancer", np.where(data.index % 2, "benign", "cyst")).astype(object)
    biopsy[::5] = np.resize(np.array(others, object), 100)
    return data.assign(biopsy=biopsy)


@pytest.mark.parametrize(
    "words",
    [
        ["pending"],
        ["Unknown", "not done"],
        ["indeterminate"],
        ["Biopsy not yet performed", "awaiting histology", "no biopsy"],
        ["9 = unknown/not reported", "Non-diagnostic", "lost to follow-up", "ND"],
    ],
)
def test_an_unknown_status_is_no_control_unless_it_is_named_one(words):
    data, how = with_status(*words), {"status": "biopsy", "case": "cancer"}
    named, declared, as_controls = advice(plain, data, **how)
    known = data[data.index % 5 > 0]
    for settled in named, declared:
        assert area(plain(data, **how, **settled)) == pairs_in_order(known.marker, known.ill)
    everybody = pairs_in_order(data.marker, data.biopsy == "cancer")
    assert area(plain(data, **how, **as_controls)) == everybody


def test_the_commands_advice_on_a_status_runs(tmp_path):
    with_status("not done").to_csv(tmp_path / "a.csv", index=False)
    line = "analyze", tmp_path / "a.csv", "--formula", "marker ~ 1", "--status", "biopsy"
    line += "--case", "cancer", "--resamples", 20
    for words, controls in zip(flags(command(*line)[2]), (280, 280, 380), strict=True):
        assert f"{controls} controls" in command(*line, *words)[1]


@pytest.mark.parametrize("code", [9, -1, 99, -999])
def test_a_code_beside_numbered_statuses_is_no_control(code):
    data = cohort().assign(group=lambda d: d.ill.mask(d.index % 5 == 0, code))
    settled = advice(plain, data, status="group", case=1)
    assert [plain(data, status="group", case=1, **each).n_controls for each in settled] == [
        280,
        280,
        380,
    ]


def test_other_diagnoses_stay_controls_without_a_warning():
    others = "fever of unknown origin", "indeterminate colitis", "no cancer", "renal insufficiency"
    roc = plain(with_status(*others), status="biopsy", case="cancer")
    assert (roc.n_controls, roc.warnings) == (380, [])
    numbered = cohort().assign(group=lambda d: np.where(d.ill, 1, 2 + d.index % 8))
    assert plain(numbered, status="group", case=1).n_controls == 350


@pytest.mark.parametrize("error", ["#VALUE!", "#REF!", "#NAME?", "#BEZUG!", "Err:502", "#####"])
@pytest.mark.parametrize(
    ("formula", "column", "options"),
    [
        ("marker ~ sex", "sex", {}),
        ("I(sex == 'f') ~ 1", "sex", {}),
        ("marker ~ 1", "id", {"cluster": "id"}),
        ("marker ~ 1", "site", {"strata": "site"}),
        ("marker ~ 1", "site", {"subset": "site != 'west'"}),
        ("marker ~ 1", "ill", {"case": "yes"}),
    ],
)
def test_a_spreadsheets_error_is_no_category(error, formula, column, options):
    data = cohort().assign(ill=lambda d: np.where(d.ill, "yes", "no"), id=lambda d: d.index // 2)
    is_broken = data.index % 5 == 0
    broken = data.assign(**{column: data[column].astype(object).mask(is_broken, error)})
    (missing,) = advice(fitted, broken, formula, **options)
    ours = fitted(broken, formula, **options, **missing)
    theirs = fitted(data[~is_broken], formula, **options)
    assert (ours.n_cases, ours.n_controls, ours.terms) == (
        theirs.n_cases,
        theirs.n_controls,
        theirs.terms,
    )


def test_a_spreadsheets_error_is_no_result_of_new_people_and_a_numbered_name_is_a_category():
    with pytest.raises(InputError, match="spreadsheet's error"):
        jcaroc.Rule.from_cutoff("test", "pos").classify({"test": ["neg", "#VALUE!"]})
    with pytest.raises(InputError, match="spreadsheet's error"):
        fitted().rule(0.9).classify({"marker": [8], "age": 60, "sex": "#REF!"})
    plates = cohort().assign(plate=lambda d: np.where(d.index % 2, "#1", "#2"))
    assert len(fitted(plates, "marker ~ plate").terms) == 2


def test_a_term_crossed_with_itself_is_refused_and_a_stored_rule_with_one_loads():
    with pytest.raises(InputError, match="crossed with itself") as refusal:
        fitted(formula="marker ~ (age + sex) * age")
    squared, without = re.findall(r"write (.*?)\.(?: |$)", str(refusal.value))
    roc = fitted(formula=f"marker ~ {without}")
    assert roc.terms == fitted(formula="marker ~ age + sex + sex:age").terms
    assert set(fitted(formula=f"marker ~ {squared}").terms) == {*roc.terms, "I(age ** 2)"}
    rule = roc.rule(0.9)
    stored = rule.to_json().replace(without, "(age + sex) * age")
    assert "(age + sex) * age" in stored
    assert jcaroc.Rule.from_json(stored).classify(cohort()).equals(rule.classify(cohort()))


def biobank():
    data = cohort()
    return data.assign(
        **{"21003-0.0": data.age, "30700-0.0": 50.0 + data.index % 40, "450": data.age}
    )


def test_a_name_that_looks_like_arithmetic_is_read_as_its_column():
    data = biobank()
    older = data[(data.sex == "f") & (data.age >= 60)]
    chosen = fitted(data, "marker ~ 1", subset="sex == 'f' & 21003-0.0 >= 60")
    assert area(chosen) == pairs_in_order(older.marker, older.ill)
    ratio = data.marker / data["30700-0.0"]
    assert area(fitted(data, "marker / 30700-0.0 ~ 1")) == pairs_in_order(ratio, data.ill)
    assert area(fitted(data, "30700-0.0 ~ 1")) == pairs_in_order(data["30700-0.0"], data.ill)
    panel = jcaroc.screen(["marker"], "21003-0.0 + sex", data, status="ill")
    assert area(panel) == pytest.approx(area(fitted(data)), abs=0.01)
    score = jcaroc.combine(["marker", "log(30700-0.0)"], "1", data, status="ill")
    assert "`30700-0.0`" in score.formula
    with pytest.raises(InputError, match=r"Did you mean '30700-0\.0'"):
        fitted(data, "marker / 30700-1.0 ~ 1")


def test_a_number_that_is_also_a_columns_name_is_refused():
    data = biobank().assign(**{"31": lambda d: d.index % 2})
    with pytest.raises(InputError, match=r"column write `450`, and for the number 450\.0"):
        fitted(data, "marker / 450 ~ 1")
    ratio = pairs_in_order(data.marker / data.age, data.ill)
    assert area(fitted(data, "marker / `450` ~ 1")) == ratio
    assert area(fitted(data, "marker / 450.0 ~ 1")) == pairs_in_order(data.marker, data.ill)
    with pytest.raises(InputError, match="backticks"):
        fitted(data, subset="age > 70 | 31 == 1")
    assert fitted(data, subset="age > 31 & `31` == 1").n_cases == 75


def with_limits():
    data = cohort().assign(crp=lambda d: 1.0 + d.index % 20)
    text = data.crp.astype(str).mask(data.crp < 5, "<5").mask(data.crp > 18, ">18")
    return data, data.assign(crp=text)


@pytest.mark.parametrize(
    "condition", ["crp < 3", "crp > 3", "crp == 3", "crp > 1 & crp < 3", "crp <= 19", "2 * crp > 6"]
)
def test_a_subset_that_a_limit_leaves_undecided_is_refused(condition):
    _, spelt = with_limits()
    with pytest.raises(InputError, match=r"may or may not meet .* read_as="):
        fitted(spelt, subset=condition, censored="limit")


@pytest.mark.parametrize(
    "condition", ["crp < 5", "crp >= 5", "crp > 18", "crp > 0", "crp < 3 & age > 99 | crp > 9"]
)
def test_a_subset_that_a_limit_decides_has_the_true_rows(condition):
    data, spelt = with_limits()
    found = fitted(spelt, subset=condition, censored="limit")
    assert found.n_cases + found.n_controls == len(data.query(condition))


def test_a_number_for_the_limit_decides_a_subset():
    data, spelt = with_limits()
    found = fitted(spelt, subset="crp < 3", censored="limit", read_as={"<5": 2.5})
    assert found.n_cases + found.n_controls == (data.crp < 5).sum()


def test_a_placeholder_is_no_date_of_a_covariate():
    data = cohort().assign(seen=lambda d: pd.Timestamp("2015-01-01") + pd.to_timedelta(d.age, "D"))
    spelt = data.assign(seen=data.seen.dt.strftime("%Y-%m-%d").mask(data.index < 9, "9999-12-31"))
    (missing,) = advice(fitted, spelt, "marker ~ seen")
    assert area(fitted(spelt, "marker ~ seen", **missing)) == area(
        fitted(data[9:], "marker ~ seen")
    )


@pytest.mark.parametrize("name", ["AD_vs_control", "poor_glycemic_control", "triple_negative"])
def test_a_status_that_names_a_disease_with_a_word_of_health_is_read_as_it_is(name):
    data = pd.DataFrame({name: np.arange(60) % 3 == 0, "m": np.arange(60), "year": 97})
    data["year"] += np.arange(60) // 7 % 3
    assert jcaroc.fit("m ~ year", data, status=name, adapt=False).n_cases == 20


@pytest.mark.parametrize("stray", ["cancer.", "cancer?", "*Cancer*"])
def test_a_cases_value_with_a_stray_mark_is_no_control(stray):
    status = ["cancer"] * 20 + [stray] * 3 + ["benign"] * 30 + ["no cancer"] * 5
    data = pd.DataFrame({"dx": status, "m": np.arange(58)})

    def sizes(**options):
        roc = jcaroc.fit("m ~ 1", data, **{"status": "dx", "case": "cancer"} | options)
        return roc.n_cases, roc.n_controls

    assert [sizes(**each) for each in advice(sizes)] == [(23, 35), (20, 38)]
