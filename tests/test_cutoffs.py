"""The table of cut-offs, against pROC, the definition, and each cut-off's own evaluation."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from helpers import cohort, command, fitted, run_r
from numpy.testing import assert_allclose
from scipy.stats import beta
from test_design_matrix import DESIGNS, plain

import jcaroc

MEASURES = ["sensitivity", "specificity", "lr_positive", "lr_negative", "ppv", "npv"]


def evaluated(data, threshold, options, direction="higher", prevalence="sample"):
    rule = jcaroc.Rule.from_cutoff("m", threshold, direction=direction)
    table = rule.evaluate(data, **options, prevalence=prevalence)
    return table.loc[MEASURES, ["estimate", "lower", "upper"]].to_numpy()


def tabled(row):
    return [[row[name + end] for end in ("", "_lower", "_upper")] for name in MEASURES]


@pytest.mark.parametrize(("direction", "sign"), [("higher", "<"), ("lower", ">")])
def test_the_pairs_are_those_of_procs_coords(direction, sign, tmp_path):
    data = cohort(decimals=1)
    data.to_csv(tmp_path / "study.csv", index=False)
    script = f"""d <- read.csv("study.csv")
    curve <- pROC::roc(d$ill, d$marker, levels = c(0, 1), direction = "{sign}")
    write.csv(pROC::coords(curve, "all"), row.names = FALSE)"""
    theirs = pd.read_csv(io.StringIO(run_r(script, tmp_path))).query(
        "sensitivity + 1 - specificity > 0"
    )
    ours = fitted(data, direction=direction).cutoffs()
    pair = ["sensitivity", "specificity"]
    assert_allclose(ours[pair], theirs[pair], atol=1e-12)
    assert sorted(ours.threshold) == sorted(set(data.marker))


@pytest.mark.parametrize("fixed", ["sensitivity", "specificity"])
@pytest.mark.parametrize("prevalence", ["sample", 0.03])
@pytest.mark.parametrize("design", DESIGNS)
def test_each_row_is_that_cut_offs_evaluation_under_every_design(design, prevalence, fixed):
    data, options, _ = plain(design)
    direction = "higher" if fixed == "sensitivity" else "lower"
    data = data.assign(m=data.m.round(1) * (1 if direction == "higher" else -1))
    roc = jcaroc.fit("m ~ age", data, **options, fixed=fixed, direction=direction)
    table = roc.cutoffs(prevalence=prevalence)
    for _, row in table.iloc[[0, 1, 9, 20, 31, -2, -1]].iterrows():
        expected = evaluated(data, row.threshold, options, direction, prevalence)
        assert_allclose(tabled(row), expected, rtol=1e-8, atol=1e-10)
    assert_allclose(table.youden, table.sensitivity + table.specificity - 1)


@pytest.mark.parametrize(
    "design",
    [
        {"weights": "w"},
        {"cluster": "centre", "weights": "w"},
        {"time": "years", "horizon": 5, "dropout": "age"},
    ],
)
def test_interpolated_sizes_give_nearly_each_cut_offs_own_width(design):
    """A study large enough that one cut-off in 2,000 has its sizes worked out."""
    draw, n = np.random.default_rng(0), 80_000
    ill, centre = draw.random(n) < 0.1, draw.integers(0, 24, n)
    marker = draw.normal(size=n) + 1.5 * ill + 0.3 * draw.normal(size=24)[centre]
    data = pd.DataFrame({"ill": ill, "m": marker, "centre": centre, "age": draw.random(n)})
    data = data.assign(w=draw.lognormal(0, 0.7, n), years=np.where(ill, 5, 30) * draw.random(n))
    options = {"status": "ill", **design}
    table = jcaroc.fit("m ~ 1", data, **options).cutoffs()
    some = table.iloc[len(table) // 20 :: len(table) // 10]
    own = np.array([evaluated(data, each, options)[:2] for each in some.threshold])
    ours = np.array([[some[f"{name}_upper"] - some[f"{name}_lower"]] for name in MEASURES[:2]])
    ratios = ours[:, 0].T / (own[..., 2] - own[..., 1])
    assert 0 < np.abs(ratios - 1).mean() < 0.02


def test_a_long_table_has_clopper_and_pearsons_limits_and_is_written_whole(tmp_path):
    data = cohort(cases=9000, controls=21_000)
    table = fitted(data, "marker ~ 1").cutoffs()
    some = table.iloc[np.r_[0:40, 40:30_000:97, -40:0]]
    for name, n in (("sensitivity", 9000), ("specificity", 21_000)):
        hits = (n * some[name]).round()
        lower, upper = beta.ppf(0.025, hits, n - hits + 1), beta.ppf(0.975, hits + 1, n - hits)
        assert_allclose(some[f"{name}_lower"], np.nan_to_num(lower), atol=1e-7)
        assert_allclose(some[f"{name}_upper"], np.nan_to_num(upper, nan=1), atol=1e-7)
    data.to_csv(tmp_path / "study.csv", index=False)
    flags = ["--marker", "marker", "--status", "ill", "--resamples", 4, "--out", tmp_path]
    assert command("analyze", tmp_path / "study.csv", *flags)[0] == 0
    written = pd.read_csv(tmp_path / "cutoffs.csv")
    pd.testing.assert_frame_equal(written, table, rtol=1e-12)


@pytest.mark.parametrize("ties", ["split", "optimistic", "conservative"])
@pytest.mark.parametrize("fixed", ["sensitivity", "specificity"])
@pytest.mark.parametrize("decimals", [0, None])
def test_youdens_threshold_gives_youdens_point(decimals, fixed, ties):
    data = cohort(decimals=decimals).assign(marker=lambda d: -d.marker)
    roc = fitted(data, "marker ~ 1", fixed=fixed, ties=ties, direction="lower")
    (point,) = roc.youden().itertuples()
    is_positive = data.marker <= point.threshold
    assert point.threshold in set(data.marker)
    assert point.sensitivity == pytest.approx(is_positive[data.ill == 1].mean())
    assert point.specificity == pytest.approx(1 - is_positive[data.ill == 0].mean())
    if ties != "optimistic":
        assert point.youden == pytest.approx(roc.cutoffs().youden.max())
    assert "threshold" not in fitted(data).youden()


def test_youdens_point_is_exact_beyond_the_paths_limit():
    roc = fitted(cohort(cases=20_100, controls=500), "marker ~ 1")
    (point,), table = roc.youden().itertuples(), roc.cutoffs()
    assert point.threshold == table.threshold[table.youden.idxmax()]
    assert roc.rule(point.sensitivity, calibrate=None).coefficients.iloc[0] == point.threshold


def test_thresholds_come_in_the_columns_own_units_and_with_a_scales_steps():
    data = cohort(decimals=1)
    table = fitted(data, "I(1 / marker) ~ age", direction="lower").cutoffs()
    assert table.marker_threshold.tolist() == sorted(set(data.marker))
    steps = ["none", "trace", "much"]
    graded = data.assign(marker=pd.cut(data.marker, [0, 8, 10, 20], labels=steps))
    assert fitted(graded, "marker ~ 1").cutoffs().category.tolist() == steps


def test_a_constant_marker_has_one_row_under_a_design():
    table = fitted(cohort().assign(marker=1.0), "marker ~ 1", cluster="age").cutoffs(
        prevalence="sample"
    )
    assert table[["sensitivity", "specificity", "youden"]].to_numpy().tolist() == [[1, 0, 0]]
    assert table.npv.isna().all()


def test_a_result_below_a_limit_is_negative_at_that_limit():
    rng, ill = np.random.default_rng(0), np.arange(300) < 120
    values = np.exp(rng.normal(1.3 + 1.5 * ill, 0.8)).round().astype(int)
    data = pd.DataFrame({"ill": ill, "m": np.where(values < 5, "<5", values.astype(str))})
    table = jcaroc.fit("m ~ 1", data, status="ill", censored="limit").cutoffs()
    table = table[table.threshold >= 5]
    assert_allclose(table.specificity, [(values[~ill] < each).mean() for each in table.threshold])
    assert table.threshold.iloc[0] == 5


def test_values_that_only_rounding_tells_apart_are_one_cut_off():
    rng, ill = np.random.default_rng(4), np.arange(200) < 80
    before, rise = rng.integers(5, 16, 200), rng.normal(2.5 * ill, 2).round()
    data = pd.DataFrame({"ill": ill, "before": before / 10, "after": (before + rise) / 10})
    table = jcaroc.fit("after - before ~ 1", data, status="ill").cutoffs()
    assert_allclose(table.threshold, np.unique(rise) / 10, atol=1e-12)
    assert_allclose(table.sensitivity, [(rise[ill] >= each).mean() for each in np.unique(rise)])


def test_youdens_cut_off_is_expected_to_do_worse_in_new_people(tmp_path):
    rng, ill = np.random.default_rng(0), np.arange(160) < 80
    pd.DataFrame({"ill": ill, "m": rng.normal(0.5 * ill)}).to_csv(tmp_path / "a.csv")
    line = ["--marker", "m", "--status", "ill", "--resamples", 300, "--json"]
    rows = json.loads(command("analyze", tmp_path / "a.csv", *line)[1])["cutoffs_near_youden"]
    (best,) = (each for each in rows if each["is_youden"])
    optimism = best["youden"] - (best["expected_sensitivity"] + best["expected_specificity"] - 1)
    assert 0.02 < optimism < 0.15
    for name in "sensitivity", "specificity":
        n_right = 80 * best[f"expected_{name}"]
        exact = beta.ppf(0.025, n_right, 80 - n_right + 1)
        assert best[f"{name}_lower"] == pytest.approx(exact)
