"""Intervals, rules and the model check keep their promises. docs/validation.md has the full study."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import cohort, command, consistent_with, fitted, highs
from numpy.testing import assert_allclose
from scipy import stats

import jcaroc
from jcaroc import AnalysisWarning, InputError, Rule
from jcaroc.simulate import SCENARIOS, sweep

LEVELS = [0.95, 0.9, 0.8]


def wide(seed, cases=100, controls=200, name="wide_weak"):
    return jcaroc.fit_arrays(*SCENARIOS[name].draw(np.random.default_rng(seed), cases, controls))


def test_the_default_interval_covers_where_the_plain_one_does_not():
    methods = ["auto-logit", "bootstrap-logit"]
    options = {"levels": [0.95], "methods": methods, "n_datasets": 120, "n_resamples": 64}
    default, plain = sweep("wider_weak", sizes=[(100, 200)], **options).table.itertuples()
    assert consistent_with(round(default.coverage * 120), 120, 0.93, 0.985)
    assert not consistent_with(round(plain.coverage * 120), 120, 0.93, 1 - 1e-9)
    assert (default.bias, default.mean_se) == (plain.bias, plain.mean_se)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("fixed", ["sensitivity", "specificity"])
def test_no_default_depends_on_the_order_of_terms_the_names_or_the_units(seed, fixed):
    data = cohort(seed)
    other = data.replace({"site": {"north": "zenith"}, "sex": {"m": "a"}})
    other = other.assign(age=other.age * 365.25 - 4000, marker=other.marker * 1000 + 7)
    ours = fitted(data, "marker ~ age + sex + site", fixed=fixed)
    theirs = fitted(other, "marker ~ site + sex + age", fixed=fixed)
    for ask in (
        lambda roc: roc.at(LEVELS, n_resamples=64),
        lambda roc: roc.attained(LEVELS),
        lambda roc: roc.model_check().sort_values("statistic"),
        lambda roc: roc.rule(0.9, calibrate="assured").remaining,
    ):
        assert_allclose(*(ask(roc).select_dtypes("number") for roc in (ours, theirs)), atol=2e-3)
    first, second = (
        r.thresholds(d[:5], 0.9, n_resamples=64) for r, d in ((ours, data), (theirs, other))
    )
    assert_allclose(first * 1000 + 7, second, rtol=1e-3)


def test_attained_is_the_share_reached_by_fits_that_leave_each_cluster_out():
    data = cohort(cases=45, controls=30).assign(id=np.arange(75) // 3, w=np.linspace(1, 2, 75))
    cases = data[data.ill == 1]
    x, y = np.column_stack([np.ones(45), cases.age]), cases.marker.to_numpy()
    reached = np.zeros(45)
    for cluster in range(15):
        out = (cases.id == cluster).to_numpy()
        reached[out] = y[out] >= x[out] @ highs(x[~out], y[~out], cases.w[~out].to_numpy(), 0.23)
    table = fitted(data, "marker ~ age", cluster="id", weights="w").attained(0.77)
    assert list(table.columns) == ["level", "attained", "lower", "upper"]
    assert table.attained[0] == pytest.approx(np.average(reached, weights=cases.w))


def test_calibrated_rules_reach_the_level_on_new_cases():
    marker, _, z, _ = SCENARIOS["wide_weak"].draw(np.random.default_rng(0), 50_000, 1)
    x, found = np.column_stack([np.ones(len(z)), z]), []
    for seed in range(1, 101):
        roc = wide(seed)
        rules = (roc.rule(0.95, calibrate=how) for how in (None, "mean", "assured"))
        reached = [(marker >= x @ rule.coefficients.to_numpy()).mean() for rule in rules]
        found.append([*reached, roc.attained(0.95).attained[0]])
    plain, mean, assured, attained = np.transpose(found)
    assert plain.mean() < 0.92
    assert 0.945 < mean.mean() < 0.965
    assert consistent_with((assured >= 0.95).sum(), 100, 0.87, 0.999)
    assert stats.ttest_rel(attained, plain).pvalue > 0.001


@pytest.mark.parametrize("decimals", [None, 0])
@pytest.mark.parametrize("direction", ["higher", "lower"])
@pytest.mark.parametrize("fixed", ["sensitivity", "specificity"])
def test_without_covariates_an_assured_rule_is_no_bolder_than_the_order_statistic(
    fixed, direction, decimals, tmp_path
):
    data = cohort(decimals=decimals)
    data["marker"] *= 1 if direction == "higher" else -1
    roc = fitted(data, "marker ~ 1", fixed=fixed, direction=direction, ties="optimistic")
    roc.rule(0.9, calibrate="assured", assurance=0.95).save(tmp_path / "rule.json")
    rule = Rule.load(tmp_path / "rule.json")
    result = rule.evaluate(data, status="ill")
    n = result.n[fixed]
    rank = stats.binom.ppf(0.05, n, 0.1)  # the largest k with P(k or more) >= 0.95
    missed = round(n * (1 - result.estimate[fixed]))
    assert missed <= rank
    assert decimals == 0 or missed >= rank - 2
    (other,) = rule.remaining.index
    assert other != fixed
    assert_allclose(
        rule.remaining.loc[other], result.loc[other, rule.remaining.columns].astype(float)
    )
    assert f"The {other} that remains" in repr(rule)


@pytest.mark.parametrize(("how", "cases"), [("assured", 45), ("mean", 19)])
def test_with_too_few_cases_calibration_says_how_many_it_needs(how, cases):
    fitted(cohort(cases=cases), "marker ~ age").rule(0.95, calibrate=how)
    with pytest.raises(InputError, match=f"at least {cases} cases, and the study has {cases - 1}"):
        fitted(cohort(cases=cases - 1), "marker ~ age").rule(0.95, calibrate=how)


def test_a_rule_is_calibrated_on_average_unless_an_assurance_is_given():
    roc = wide(0)
    assert roc.rule(0.95).to_json() == roc.rule(0.95, calibrate="mean").to_json()
    assured = roc.rule(0.95, calibrate="assured", assurance=0.8)
    assert roc.rule(0.95, assurance=0.8).to_json() == assured.to_json()
    plain = roc.rule(0.95, calibrate=None)
    assert_allclose(plain.coefficients, roc.coefficients(0.95, n_resamples=20).estimate)
    assert plain.remaining is None
    with pytest.raises(InputError, match="assurance goes with"):
        roc.rule(0.95, calibrate=None, assurance=0.9)


def test_the_rule_at_youdens_level_of_a_binary_marker():
    data = pd.DataFrame(
        {"ill": [1] * 30 + [0] * 40, "marker": [1] * 20 + [0] * 10 + [1] * 4 + [0] * 36}
    )
    roc = fitted(data, "marker ~ 1")
    result = roc.rule(roc.youden().sensitivity[0]).evaluate(data, status="ill")
    assert_allclose(result.estimate, [2 / 3, 0.9])
    assert_allclose(roc.youden().iloc[0], [2 / 3, 0.9, 2 / 3 - 0.1, 1], atol=1e-8)


@pytest.mark.parametrize("ties", ["split", "conservative", "optimistic"])
@pytest.mark.parametrize("fixed", ["sensitivity", "specificity"])
@pytest.mark.parametrize("right", ["1", "sex", "age + site"])
@pytest.mark.parametrize("decimals", [None, 0])
def test_the_rule_at_youdens_level_does_what_it_says(decimals, right, fixed, ties):
    data = cohort(decimals=decimals)
    roc = fitted(data, f"marker ~ {right}", fixed=fixed, ties=ties)
    best = roc.youden().iloc[0]
    gain = roc.rule(best[fixed], calibrate=None).evaluate(data, status="ill").estimate - best[:2]
    assert gain.drop(fixed).iloc[0] == pytest.approx(0, abs=1e-12)
    if right == "1":
        assert gain[fixed] == pytest.approx(0, abs=1e-8)
    elif ties != "optimistic":
        assert gain[fixed] > -1e-8


def p_values(name, cases, count):
    scenario = SCENARIOS[name]
    draws = (scenario.draw(np.random.default_rng(seed), cases, 30) for seed in range(count))
    return np.array([scenario.fit(each).model_check().p_value[0] for each in draws])


def test_the_check_keeps_its_size_and_finds_a_curved_effect():
    for name in ("paper", "clustered"):
        assert consistent_with((p_values(name, 100, 150) < 0.05).sum(), 150, 0.03, 0.07)
    assert consistent_with((p_values("misspecified", 60, 100) < 0.05).sum(), 100, 0.9, 1 - 1e-9)


def curved():
    data = cohort(cases=300)
    return data.assign(
        marker=data.marker
        + ((data.age - 60) / 12) ** 2
        + 1.5 * data.sex.eq("m") * data.site.eq("west")
    )


@pytest.mark.parametrize(
    "right", ["age + sex + site", "log(age) + C(sex) + C(site == 'west')", "age * sex + site"]
)
def test_the_check_points_to_the_faults_and_every_remedy_can_be_fitted(right):
    table = fitted(curved(), f"marker ~ {right}", adapt=False).model_check()
    assert list(table.columns) == ["check", "statistic", "df", "p_value", "remedy"]
    assert table.check[:2].tolist() == ["overall", "curved effect of age"]
    assert table.p_value[0] < 1e-6
    richer = [fitted(curved(), formula, adapt=False) for formula in table.remedy]
    assert richer[0].model_check().p_value[0] > 1e4 * table.p_value[0]


def test_a_model_with_nothing_to_check_has_one_row():
    for right in ("1", "sex * site"):
        assert fitted(formula=f"marker ~ {right}").model_check().to_numpy().tolist() == [
            ["overall", 0, 0, 1, ""]
        ]


def test_a_failed_check_is_warned_of_everywhere_with_the_size_of_its_effect(tmp_path):
    message = r"fails its check.*by up to \d+\.\d points"
    with pytest.warns(AnalysisWarning, match=message):
        fitted(curved(), adapt=False).band([0.8], n_resamples=100)
    assert "fails its check" in fitted(curved(), adapt=False).summary(n_resamples=20)
    curved().to_csv(tmp_path / "study.csv", index=False)
    line = [
        "--formula",
        "marker ~ age + sex",
        "--status",
        "ill",
        "--resamples",
        20,
        "--levels",
        0.9,
    ]
    line += [
        "--out",
        tmp_path / "out",
        "--save-rule",
        tmp_path / "rule.json",
        "--as-specified",
    ]
    code, out, err = command("analyze", tmp_path / "study.csv", *line, "--assurance", 0.8)
    assert code == 0
    assert "fails its check" in err
    assert "90% sensitivity in new people, in 80% of studies" in out
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert page.index("fails its check") < page.index("<figure")
    assert 'id="scores-1"' in page
    assert json.loads((tmp_path / "rule.json").read_text())["calibration"]["assurance"] == 0.8


def test_the_demo_passes_its_check():
    data = jcaroc.datasets.nhanes_diabetes()
    roc = jcaroc.fit("hba1c ~ age + sex + race + bmi", data, status="diabetes")
    assert roc.model_check().p_value[0] > 0.05
