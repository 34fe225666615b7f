"""Each correction that a design needs, against R or a closed form. Every one fails if its correction is taken out."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from helpers import ROUTES, cohort, fitted, run_r
from numpy.testing import assert_allclose
from scipy import stats

import jcaroc
from jcaroc.design.outcome import KnownStatus
from jcaroc.design.sampling import Sampling
from jcaroc.design.sizes import GroupSize
from jcaroc.design.study_design import StudyDesign
from jcaroc.model.base import solution_of
from jcaroc.roc.covariates.score_tests import orthonormal
from jcaroc.roc.covariates.weighted_check import TailTester
from jcaroc.roc.inference.overfit import find_overfit
from jcaroc.roc.panel.null import Null
from jcaroc.warn import quietly


def codes(notes):
    return [each.code for each in notes]


def test_a_panel_in_centres_has_the_chance_that_so_few_cases_are_in_the_tail():
    """Each of 12 centres has 3 cases in 10, and a control has its lowest marker. Signs would give 1 in 4,096."""
    place, centre = np.arange(120) % 10, np.arange(120) // 10
    data = {"marker": place + centre / 100, "ill": (place > 0) & (place < 4), "centre": centre}
    panel = jcaroc.screen(["marker"], "1", data, status="ill", cluster="centre")
    below_the_fourth_case = stats.hypergeom.cdf(3, 120, 36, 15)
    assert panel.at(0.9, n_resamples=200).p_value[0] == pytest.approx(
        below_the_fourth_case, rel=0.2
    )


def test_the_null_in_clusters_is_every_permutation_within_and_between_them():
    rng = np.random.default_rng(0)
    contrasts, scores = rng.normal(size=(2, 2, 3))
    sampling = Sampling(6, cluster=np.arange(6) // 3)
    null = Null(contrasts.ravel(), StudyDesign(sampling, KnownStatus(np.arange(6) % 2 == 0)), 0)
    drawn = null.draw(scores.reshape(1, 6).astype(np.float32), 7200, 0)[:, 0]
    orders = [
        order
        for clusters in permutations(contrasts)
        for order in product(*map(permutations, clusters))
    ]
    sums = (np.array(orders) * scores).sum(axis=2)
    expected = sums.sum(axis=1) / np.linalg.norm(sums, axis=1)
    gaps = np.abs(drawn[:, None] - expected)
    assert gaps.min(axis=1).max() < 1e-5
    assert stats.chisquare(np.bincount(gaps.argmin(axis=1), minlength=72)).pvalue > 0.001


def test_the_null_has_variance_one_although_weighted_scores_have_a_plain_mean():
    rng = np.random.default_rng(0)
    contrasts, scores = stats.zscore(rng.normal(size=(2, 400)), axis=1)
    sampling = Sampling(400, weight=rng.uniform(1, 5, 400))
    null = Null(contrasts, StudyDesign(sampling, KnownStatus(contrasts > 0)), 0)
    drawn = null.draw((1 + scores[None]).astype(np.float32), 4000, 0)
    assert drawn.var() == pytest.approx(1, abs=0.08)


def verified(rng, bend=0.0, n=1800):
    """Everybody with a high marker, and a fifth of the rest."""
    ill, age = rng.random(n) < 0.25, rng.normal(size=n)
    marker = 1.4 * ill + 0.7 * age + bend * age**2 + rng.normal(size=n)
    data = pd.DataFrame({"ill": ill, "age": age, "marker": marker})
    data["w"] = np.where(marker > 0.9, 1, 5)
    return data[rng.random(n) < 1 / data.w]


def test_the_check_at_a_level_keeps_its_size_and_its_power_when_weights_depend_on_the_marker():
    """A pooled variance rejects a third of these true models."""

    def rejections(count, **how):
        samples = (verified(np.random.default_rng(seed), **how) for seed in range(count))
        with quietly():
            fits = (fitted(each, "marker ~ age", weights="w", adapt=False) for each in samples)
            return sum(roc.model_check(0.9).p_value[0] < 0.05 for roc in fits)

    assert rejections(60) <= stats.binom.isf(0.01, 60, 0.05)
    assert rejections(5, bend=0.5, n=6000) == rejections(5, bend=-0.5, n=6000) == 5


def test_the_weighted_check_of_two_groups_is_near_the_g_test_of_their_table():
    """The weights are all but equal. Pearson's statistic would be 2.6% less."""
    is_second = np.arange(400) >= 200
    is_below = np.arange(400) % 200 < np.where(is_second, 28, 12)
    weight = 1 + 1e-6 * np.arange(400)
    design = StudyDesign(Sampling(400, weight=weight), KnownStatus(np.ones(400, bool)))
    tester = TailTester(design.everybody, design, np.ones((400, 1)), 0.1 - is_below, 0.1)
    basis, _ = orthonormal(tester.root * is_second[:, None], tester.matrix)
    table = stats.chi2_contingency([[12, 188], [28, 172]], False, "log-likelihood")
    assert tester.test(basis).statistic == pytest.approx(table.statistic * 399 / 400, rel=0.002)


def equal_units(n_strata, n_units):
    """Each stratum has so many units, and each unit 10 cases and 20 controls."""
    count = n_strata * n_units
    data = cohort(cases=10 * count, controls=20 * count).assign(unit=lambda d: d.index % count)
    return data.assign(stratum=data.unit % n_strata, other=data.marker + data.index % 3)


EQUAL_UNITS = pytest.mark.parametrize(("n_strata", "n_units"), [(1, 8), (6, 2)])
UNITS = {"cluster": "unit", "strata": "stratum"}


@EQUAL_UNITS
def test_limits_and_tests_are_students_on_units_less_strata(n_strata, n_units):
    data, law = equal_units(n_strata, n_units), stats.t(n_strata * (n_units - 1))
    pair = jcaroc.compare(["marker ~ age", "other ~ age"], data, status="ill", **UNITS)
    roc, few = pair.models[0], {"n_resamples": 40}
    difference = pair.auc(**few)
    for table in (
        roc.at(0.7, se="bootstrap", interval="wald", **few),
        roc.auc(interval="wald", **few),
        roc.coefficients(0.7, se="bootstrap", **few),
        roc.subgroup_auc({"age": [60]}, interval="wald", **few),
        difference,
    ):
        assert_allclose((table.upper - table.lower) / table.se, 2 * law.ppf(0.975))
    assert_allclose(difference.p_value, 2 * law.sf(abs(difference.difference / difference.se)))
    band = roc.band([0.7], monotone="none", method="classic", **few)
    normal = np.quantile(abs(band.replicates - band.table.specificity[0]), 0.95)
    widening = law.ppf(0.975) / stats.norm.ppf(0.975)
    assert band.critical_value == pytest.approx(widening * normal / band.replicates.std(ddof=1))


@EQUAL_UNITS
@pytest.mark.parametrize("scheme", ["multinomial", "exponential"])
def test_a_bootstraps_variance_is_scaled_up_for_few_units(n_strata, n_units, scheme):
    """Of a mean's variance, n multinomial draws show (n - 1) / n, and exponential weights (n - 1) / (n + 1)."""
    roc = fitted(equal_units(n_strata, n_units), "marker ~ age", **UNITS)
    how = {"n_resamples": 40, "resampling": scheme}
    band = roc.band([0.7], monotone="none", **how)
    shown = (n_units - 1) / (n_units if scheme == "multinomial" else n_units + 1)
    expected = band.replicates.std(ddof=1) / np.sqrt(shown)
    assert_allclose([band.table.se[0], roc.at(0.7, **how).se[0]], expected)


def test_a_rules_limits_are_korn_and_graubards_on_the_effective_size():
    data = equal_units(1, 8).assign(marker=lambda d: d.marker + d.unit / 4)
    found = jcaroc.Rule.from_cutoff("marker", 9).evaluate(data, status="ill", cluster="unit")
    by_unit = (data.marker < 9)[data.ill == 0].groupby(data.unit).mean()
    share = by_unit.mean()
    size = share * (1 - share) / by_unit.sem() ** 2
    tail = stats.norm.sf(stats.t.ppf(0.975, 7))
    assert size < 80  # of 160 controls
    assert found.lower["specificity"] == pytest.approx(
        stats.beta.ppf(tail, size * share, size * (1 - share) + 1)
    )


def test_a_bands_effective_size_is_kishs():
    data = visits(5).assign(w=lambda d: 1 + d.id % 3)
    weight = data.w[:100][data.ill[:100] == 0]
    band = fitted(data, cluster="id", weights="w").band([0.5], n_resamples=20)
    assert band.effective_size == pytest.approx(weight.sum() ** 2 / (weight**2).sum())


def test_the_allowance_for_overfit_is_the_manuals_formula():
    """The curve's slope b is read from the formula's own error."""
    roc = fitted(cohort(cases=100, controls=200), "marker ~ age + sex + site")
    study = solution_of(roc).study
    found = find_overfit(study, study.points(np.array([0.05])), None)
    n, k, t = 100, 4, 0.05
    v = t * (1 - t) / (n * stats.norm.pdf(stats.norm.ppf(t)) ** 2)
    d = 0.8 * (stats.norm.ppf(t + (0.5 - t) * k / n) * np.sqrt(1 + k * v) - stats.norm.ppf(t))
    z = found.estimate[0]
    binomial = stats.norm.cdf(z) * stats.norm.sf(z) / (200 * stats.norm.pdf(z) ** 2)
    b = np.sqrt(((found.se[0] / (1 + 0.05 * k / (n * t))) ** 2 - binomial) / v)
    assert found.corrected[0] == pytest.approx(z * np.sqrt(1 + k * v * b**2) - b * d)
    default, plain = (
        roc.at(0.95, se=each, n_resamples=200).iloc[0] for each in ("auto", "bootstrap")
    )
    assert abs(stats.norm.ppf(default.lower) - stats.norm.ppf(plain.lower)) > 0.02


def visits(n_visits):
    """A marker that separates 40 cases from 60 controls, with each person's visits all alike."""
    people = cohort(cases=40, controls=60, shift=12).rename_axis("id").reset_index()
    return pd.concat([people] * n_visits, ignore_index=True)


@pytest.mark.parametrize("n_visits", [1, 5, 30])
def test_limits_at_100_percent_count_people_and_not_their_visits(n_visits):
    """Clopper and Pearson's for n of n, at the tail that Student's quantile has on n - 1 degrees of freedom."""

    def lower(n, freedom):
        return stats.norm.sf(stats.t.ppf(0.975, freedom)) ** (1 / n)

    data = visits(n_visits)
    roc = fitted(data, "marker ~ 1", cluster="id")
    assert roc.at(0.5, n_resamples=20).lower[0] == pytest.approx(lower(60, 39))
    assert roc.auc(n_resamples=20).lower[0] == pytest.approx(lower(40, 39))
    found = jcaroc.Rule.from_cutoff("marker", 14).evaluate(data, status="ill", cluster="id")
    assert_allclose(found.lower, [lower(40, 39), lower(60, 59)])


def test_limits_in_a_tail_have_the_degrees_of_freedom_of_its_people():
    """Of 100 cases with 3 visits each, 10 lie beyond the middle of the range, and beyond the threshold."""
    data = pd.concat([cohort(cases=100, controls=100).rename_axis("id").reset_index()] * 3)
    roc = fitted(data, "marker ~ 1", cluster="id")
    area = roc.auc((0.8, 1), interval="wald", n_resamples=20).iloc[0]
    assert area.upper - area.estimate == pytest.approx(stats.t.ppf(0.975, 10) * area.se)
    level = roc.coefficients(0.9, n_resamples=20).iloc[0]
    expected = stats.t.ppf(0.975, 1 / (1 / 10 + 1 / 99)) * level.se
    assert level.upper - level.lower == pytest.approx(2 * expected)


def test_rare_events_cluster_as_a_bivariate_normal_law_says():
    size = GroupSize(800, 800 / (1 + 7 * 0.6), correlation=0.6, partners=7)
    found = size.at_share(0.05)
    tail = 0.05 + 1 / found
    both = stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).cdf([stats.norm.ppf(tail)] * 2)
    assert found == pytest.approx(800 / (1 + 7 * (both - tail**2) / (tail - tail**2)), rel=0.002)


def test_limits_at_100_percent_count_the_weights_of_those_who_would_be_missed():
    """The 60 highest controls weigh 5 each, and 300 others weigh 1. Kish's size is 200, and 120 is right."""
    data = cohort(cases=100, controls=360, shift=12)
    data["w"] = np.where(data.marker.where(data.ill == 0).rank(ascending=False) <= 60, 5, 1)
    found = jcaroc.Rule.from_cutoff("marker", 14).evaluate(data, status="ill", weights="w")
    assert found.lower["specificity"] == pytest.approx(0.025 ** (1 / 120))
    roc = fitted(data, "marker ~ 1", weights="w")
    assert roc.at(0.5, n_resamples=20).lower[0] == pytest.approx(0.025 ** (1 / 120), abs=1e-3)


def linearised(values, weight):
    """The standard error of a weighted mean, for independent people."""
    influence = weight * (values - np.average(values, weights=weight)) / weight.sum()
    return np.linalg.norm(influence)


def test_the_samples_prevalence_is_not_taken_as_independent_of_the_accuracy():
    """Only the heavy low markers vary the weights, and they move the prevalence and the specificity together."""
    data = verified(np.random.default_rng(0), n=40_000)
    ill, marker, weight = (data[each].to_numpy() for each in ("ill", "marker", "w"))
    z = stats.norm.ppf(0.975)

    rule = jcaroc.Rule.from_cutoff("marker", 0.9)
    ppv = rule.evaluate(data, status="ill", weights="w", prevalence="sample").loc["ppv"]
    se = linearised(ill[marker >= 0.9], weight[marker >= 0.9])
    assert ppv.upper - ppv.lower == pytest.approx(2 * z * se, rel=0.005)

    roc = fitted(data, "marker ~ 1", weights="w")
    benefit = roc.net_benefit(0.4, prevalence="sample", n_resamples=20).iloc[0]
    is_positive = roc.rule(benefit.level, calibrate=None).classify(data).positive.to_numpy()
    se = linearised(is_positive * np.where(ill, 1, -0.4 / 0.6), weight)
    assert benefit.net_benefit - benefit.lower == pytest.approx(z * se, rel=0.03)


def test_a_predictive_value_at_a_level_has_the_error_of_a_bootstrap_of_everything():
    rng = np.random.default_rng(0)
    data = verified(rng, n=10_000).sort_values("marker")
    ill, weight = data.ill.to_numpy(), data.w.to_numpy() * rng.poisson(1, (1000, len(data)))
    below = np.cumsum(weight * ill, axis=1) / (weight @ ill)[:, None]
    negative = weight * (below < 0.5)
    npv = negative @ ~ill / negative.sum(axis=1)
    roc = fitted(data, "marker ~ 1", weights="w")
    found = roc.predictive(0.5, prevalence="sample", n_resamples=1000).iloc[0]
    assert found.npv_upper - found.npv_lower == pytest.approx(3.92 * npv.std(), rel=0.06)


SURVEY = {"cluster": "unit", "strata": "stratum", "weights": "w"}
PARTS = [SURVEY, *({key: SURVEY[key] for key in SURVEY if key != each} for each in SURVEY)]
PARTS += [{key: column} for key, column in SURVEY.items()]

SVYBY = """
suppressMessages(library(survey))
people <- transform(read.csv("people.csv"), right = 1 * ((marker >= 5.7) == ill))
named <- function(column) if (column == "none") NULL else reformulate(column)
for (line in readLines("designs.txt")) {
  parts <- strsplit(line, " ")[[1]]
  design <- suppressWarnings(svydesign(if (parts[1] == "none") ~1 else named(parts[1]),
    strata = named(parts[2]), weights = named(parts[3]), data = people))
  cat(format(c(SE(svyby(~right, ~I(1 - ill), design, svymean)),
               SE(svyby(~right, ~I(1 - ill) + area, design, svymean))), digits = 15), "\\n")
}
"""


def survey():
    """Ten strata of four units, of which the first one to three are rural. The cases' markers differ by stratum."""
    rng = np.random.default_rng(2)
    unit, ill = np.arange(2400) // 60, 1 * (rng.random(2400) < 0.25)
    stratum = unit // 4
    marker = 5 + ill * (1.5 + 0.6 * rng.normal(size=10)[stratum]) + rng.normal(size=2400)
    area = np.where(unit % 4 <= stratum % 3, "rural", "urban")
    columns = {"stratum": stratum, "unit": unit, "area": area, "w": rng.uniform(1, 3, 2400)}
    return pd.DataFrame(columns | {"ill": ill, "marker": marker})


@pytest.fixture(scope="module")
def errors_in_r(tmp_path_factory):
    """For each of `PARTS`: the errors of sensitivity and specificity in everybody, the rural and the urban."""
    folder = tmp_path_factory.mktemp("svyby")
    survey().to_csv(folder / "people.csv", index=False)
    lines = (" ".join(each.get(key, "none") for key in SURVEY) + "\n" for each in PARTS)
    (folder / "designs.txt").write_text("".join(lines))
    return np.array(run_r(SVYBY, folder).split(), float).reshape(len(PARTS), 3, 2)


@pytest.mark.parametrize("at", range(len(PARTS)), ids=["+".join(each) for each in PARTS])
def test_a_rules_errors_in_subgroups_are_those_of_rs_svyby(at, errors_in_r):
    data, options = survey(), {"status": "ill"} | PARTS[at]
    evaluate = jcaroc.Rule.from_cutoff("marker", 5.7).evaluate
    everybody, rural, urban = errors_in_r[at]
    assert_allclose(evaluate(data, **options).se, everybody)
    assert_allclose(evaluate(data, by="area", **options).se, np.r_[rural, urban])
    ways_out = ["w"] if "weights" in options else []
    if "weights" in options or "cluster" in options:
        ways_out += ["marker", "ill"]
    for column in ways_out:
        others = data[column].where(data.area == "rural", 0 if column == "w" else np.nan)
        assert_allclose(evaluate(data.assign(**{column: others}), **options).se, rural)


@pytest.mark.parametrize("pivots", ROUTES)
def test_a_subgroup_is_resampled_as_if_the_others_had_next_to_no_weight(pivots):
    data = survey()
    without, tiny = (
        fitted(data.assign(w=data.w.where(data.area == "rural", each)), "marker ~ 1", **SURVEY)
        for each in (0, 1e-9)
    )
    ours = without.band([0.7], monotone="none", n_resamples=64, pivots=pivots)
    theirs = tiny.band([0.7], monotone="none", n_resamples=64)
    assert_allclose(ours.replicates, theirs.replicates, atol=0.005)
    assert ours.table.se[0] == pytest.approx(theirs.table.se[0], rel=0.01)


def test_a_single_centre_has_its_own_binomial_limits():
    data, rule = survey(), jcaroc.Rule.from_cutoff("marker", 5.7)
    found = rule.evaluate(data, status="ill", by="unit", cluster="unit", strata="stratum")
    assert_allclose(found.lower[0], rule.evaluate(data[data.unit == 0], status="ill").lower)


def test_a_weighted_rule_is_calibrated_although_one_case_alone_has_a_category():
    data = cohort().assign(w=lambda d: 1 + d.index % 3, rare=lambda d: d.index == 0)
    rule = fitted(data, "marker ~ age + rare", weights="w").rule(0.8, calibrate="mean")
    assert np.isfinite(rule.coefficients).all()


def test_a_resample_that_lacks_a_subgroup_is_drawn_again():
    data = survey().query("stratum == 1").assign(w=lambda d: d.w * (d.area == "rural"))
    band = fitted(data, "marker ~ 1", **SURVEY).band([0.5], n_resamples=480)
    assert band.diagnostics.redrawn / 480 == pytest.approx(0.5**4 / (1 - 0.5**4), abs=0.035)


def test_groups_that_share_strata_have_the_error_of_their_difference_in_the_survey():
    """A two-valued marker's area is the mean of its sensitivity and specificity, whose influence is plain."""
    data = survey().assign(marker=lambda d: 1 * (d.marker >= 6.5))
    right, cells = 1.0 * (data.marker == data.ill), data.groupby(["area", "ill"]).ngroup()
    totals = data.w.groupby(cells).transform("sum")
    means = (data.w * right).groupby(cells).transform("sum") / totals
    influence = np.where(data.area == "rural", 0.5, -0.5) * data.w * (right - means) / totals
    by_unit = influence.groupby(data.unit).sum().to_numpy().reshape(10, 4)
    expected = np.sqrt(4 * by_unit.var(axis=1, ddof=1).sum())
    groups = jcaroc.compare_groups("marker ~ 1", data, status="ill", by="area", **SURVEY)
    assert groups.auc(n_resamples=1000).se[0] == pytest.approx(expected, rel=0.08)
    assert groups.at(0.8, n_resamples=500).se[0] == pytest.approx(
        groups.band([0.8], monotone="none", n_resamples=500).table.se[0], rel=0.01
    )
