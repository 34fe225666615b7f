"""Panels: each row is what `fit` gives, and the tests and ranks are what they say."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import cohort, command, consistent_with, design, needs_shared, study
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.optimize import linprog

import jcaroc
from jcaroc.design.sizes import Correction
from jcaroc.design.study_design import StudyDesign
from jcaroc.model.base import solution_of
from jcaroc.model.panel import screening
from jcaroc.roc.panel import permutation, ranking
from jcaroc.roc.panel.null import Null
from jcaroc.roc.panel.status import fit_status
from jcaroc.roc.rank_scores import rank_scores

FEW = {"n_resamples": 60, "seed": 3}
MARKERS = ["strong", "weak", "noise", "reversed", "gappy", "rounded"]
JOINT = ["p_value", "p_adjusted", "q_value", "corrected", "rank", "rank_lower", "rank_upper"]


def people(cases=90, controls=150):
    data = cohort(4, cases, controls).drop(columns="marker")
    rng = np.random.default_rng(5)
    for name, shift in zip(MARKERS, [2.5, 0.5, 0, -2, 1, 1], strict=True):
        data[name] = data.age / 20 + shift * data.ill + rng.normal(size=len(data))
    data.loc[::7, "gappy"] = np.nan
    data["rounded"] = data["rounded"].round()
    return data.assign(family=np.arange(len(data)) // 2, w=1 + data.age % 3)


def screened(markers=MARKERS, data=None, **options):
    return jcaroc.screen(
        markers, "age + sex", people() if data is None else data, status="ill", **options
    )


def alone(marker, **options):
    return jcaroc.fit(f"{marker} ~ age + sex", people(), status="ill", **options)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"fixed": "specificity", "direction": "lower", "ties": "conservative"},
        {"cluster": "family"},
        {"weights": "w", "strata": "site"},
        {"frequencies": "w"},
    ],
)
def test_each_row_is_the_single_calls(options):
    options = options | {"adapt": False}  # a panel decides once for all its markers
    panel = screened(**options)
    points, areas = panel.at([0.9, 0.6], **FEW), panel.auc((0.5, 1), **FEW)
    for marker in MARKERS:
        roc = alone(marker, **options)
        for table, single in (
            (points, roc.at([0.9, 0.6], **FEW)),
            (areas, roc.auc((0.5, 1), **FEW)),
        ):
            rows = table[table.marker == marker].reset_index(drop=True)
            leading = ["marker", "n_cases", "n_controls", *single.columns, *JOINT]
            assert list(rows.columns[: len(leading)]) == leading
            assert_frame_equal(rows[single.columns], single, check_exact=True)
            assert (rows.n_cases[0], rows.n_controls[0]) == (roc.n_cases, roc.n_controls)
            assert rows[JOINT].notna().all(axis=None)


def test_blocks_batches_and_routes_change_nothing(monkeypatch):
    expected = screened().at(0.8, **FEW)
    assert_frame_equal(screened().at(0.8, pivots="device", **FEW), expected, check_exact=True)
    monkeypatch.setattr(screening, "_MOST_IN_A_BLOCK", 4)
    assert_frame_equal(screened().at(0.8, batch=7, **FEW), expected, check_exact=True)


def test_markers_that_cannot_be_analysed_get_reasons_and_change_no_other_row():
    data = people()
    bad = {
        "flat": (1.0, "constant"),
        "empty": (np.nan, "no values"),
        "words": (data.weak.astype(str).mask(data.index == 5, "haemolysed"), "haemolysed"),
        "endless": (data.weak.mask(data.index == 5, np.inf), "infinite"),
        "men": (data.weak.where((data.sex == "m") | (data.ill == 0)), "no cases"),
        "well": (data.weak.where(data.ill == 0), "case"),
    }
    data = data.assign(**{name: values for name, (values, _) in bad.items()})
    table = screened([*bad, *MARKERS, "age"], data).at(0.9, **FEW).set_index("marker")
    for name, (_, words) in bad.items():
        assert words in table.reason[name]
    assert "covariate" in table.reason["age"]
    assert table.loc[list(bad), ["specificity", *JOINT]].isna().all(axis=None)
    assert_frame_equal(table.loc[MARKERS], screened().at(0.9, **FEW).set_index("marker"))
    with pytest.raises(jcaroc.InputError, match="No marker can be analysed"):
        screened(["flat"], data)


def test_a_marker_whose_resamples_lose_a_category_stops_no_other():
    data = people()
    lone = data.index[(data.ill == 1) & (data.sex == "f")][1:]
    table = screened(["weak", "strong"], data.assign(weak=data.weak.drop(lone))).at(0.9, **FEW)
    assert "resamples lack" in table.reason[0]
    assert table.se[1] == alone("strong").at(0.9, **FEW).se[0]


def test_either_reports_its_side_and_pays_for_the_choice():
    options = {"n_resamples": 400}
    either = screened(direction="either").auc(**options).set_index("marker")
    assert either.direction[["strong", "reversed"]].tolist() == ["higher", "lower"]
    told = screened(direction=either.direction).auc(**options).set_index("marker")
    assert_array_equal(either.estimate, told.estimate)
    assert (either.lower < told.lower).all()
    assert (either.p_adjusted >= told.p_adjusted).all()
    assert either.p_value["noise"] == pytest.approx(2 * told.p_value["noise"], rel=0.25)


def test_a_marker_that_points_the_other_way_is_warned_of():
    notes = screened().auc(**FEW).attrs["warnings"]
    assert any("worse than chance" in each and "'reversed'" in each for each in notes)


@pytest.mark.parametrize(
    ("markers", "options", "message"),
    [
        ("protein_*", {}, "matches no column"),
        (["strong", "strnog"], {}, "strnog"),
        (["strong", "strong"], {}, "twice"),
        ([], {}, "no markers"),
        (MARKERS, {"direction": ["higher", "lower"]}, "6 markers and 2 directions"),
        (MARKERS, {"direction": {"strong": "higher"}}, "nothing for"),
        (MARKERS, {"direction": "both"}, "either"),
    ],
)
def test_refusals(markers, options, message):
    with pytest.raises(jcaroc.InputError, match=message):
        screened(markers, **options)


def test_a_pattern_leaves_out_the_columns_in_other_use():
    assert screened("S*").markers == ("site", "strong")
    data = people().assign(site=lambda d: d.family % 2)
    everything = screened("*", data, cluster="family", weights="w", strata="site")
    assert set(everything.markers) == set(MARKERS)


def test_a_checkpoint_resumes_and_refuses_other_data(tmp_path, monkeypatch):
    monkeypatch.setattr(screening, "_MOST_IN_A_BLOCK", 4)
    options = FEW | {"checkpoint": tmp_path, "batch": 16}
    expected = screened().at(0.9, **options)
    first, *others = sorted(tmp_path.rglob("*.npz"))
    first.unlink()
    assert_frame_equal(screened().at(0.9, **options), expected, check_exact=True)
    assert len(list(tmp_path.rglob("*.npz"))) == 1 + len(others)
    with pytest.raises(jcaroc.InputError, match="other data"):
        screened(MARKERS[::-1]).at(0.9, **options)


def test_more_resamples_extend_a_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr(screening, "_CELLS_IN_A_BLOCK", 8000)
    screened().at(0.9, n_resamples=20, checkpoint=tmp_path)
    longer = screened().at(0.9, n_resamples=1000, checkpoint=tmp_path)
    assert_frame_equal(longer, screened().at(0.9, n_resamples=1000), check_exact=True)


def test_rank_scores_are_the_duals_from_highs():
    data = people()
    x, y, w = design(data), data.weak.to_numpy(), data.w.to_numpy(float)
    pooled, place = solution_of(alone("weak", weights="w")).study.pooled()
    quantiles = np.array([0.13, 0.57])
    for quantile, found in zip(quantiles, rank_scores(pooled, quantiles)[:, place], strict=True):
        dual = linprog(-y * w, A_eq=x.T * w, b_eq=np.zeros(3), bounds=(quantile - 1, quantile))
        assert_allclose(found, dual.x, atol=1e-8)


def test_without_covariates_the_areas_test_is_a_studentised_rank_test():
    def statistic(ill, scores, axis):
        products = (ill - 30 / 80) * (scores - scores.mean(axis, keepdims=True))
        return products.sum(axis) / np.sqrt((products**2).sum(axis))

    data = people(30, 50)
    table = jcaroc.screen(["weak", "noise"], "1", data, status="ill").auc(n_resamples=8000)
    for marker, found in zip(table.marker, table.p_value, strict=True):
        cells = (data[marker].rank() + 1) // 4  # how many of the 20 quantiles lie below
        expected = stats.permutation_test(
            (data.ill, cells), statistic, permutation_type="pairings", alternative="greater", rng=0
        )
        assert found == pytest.approx(expected.pvalue, abs=0.02)
    assert_allclose(table.q_value, stats.false_discovery_control(table.p_value))


def test_copies_of_a_marker_cost_nothing_and_independent_ones_cost_sidaks_price():
    rng = np.random.default_rng(0)
    ill = np.arange(300) < 150
    null = Null(ill - 0.5, StudyDesign.of_independent_people(ill), 0)
    scores = rng.normal(size=(10, 300)).astype(np.float32)
    sides, statistic = np.arange(10)[:, None].repeat(2, axis=1), np.r_[2.0, np.zeros(9)]
    apart = permutation.westfall_young(null, scores, statistic, sides, 20_000)
    same = permutation.westfall_young(null, scores[[0] * 10], statistic, sides, 20_000)
    assert same.p_adjusted[0] == same.p_value[0] == pytest.approx(stats.norm.sf(2), abs=0.004)
    assert apart.p_adjusted[0] == pytest.approx(1 - stats.norm.cdf(2) ** 10, abs=0.015)


def test_useless_confounded_markers_are_rarely_called():
    called = 0
    for seed in range(150):
        rng = np.random.default_rng(seed)
        ill = np.arange(180) < 60
        age = rng.normal(size=180) + ill
        markers = age[:, None] + rng.normal(size=(180, 1)) + rng.normal(size=(180, 6))
        data = pd.DataFrame(markers).add_prefix("m").assign(ill=ill, age=age)
        panel = jcaroc.screen("m*", "age", data, status="ill", direction="either")
        called += (panel.at(0.9, n_resamples=99, seed=seed).p_adjusted <= 0.05).any()
    assert consistent_with(called, 150, 0.02, 0.05)


def test_a_useless_marker_with_a_floor_stays_useless_in_a_large_confounded_study():
    rng = np.random.default_rng(0)
    ill = np.arange(30_000) < 10_000
    age = ill + (1 + ill / 2) * rng.normal(size=len(ill))
    noise = rng.normal(size=(2, len(ill)))
    markers = {"floor": (age + noise[0]).clip(0), "curved": np.exp(age / 2 + noise[1] / 2)}
    panel = jcaroc.screen(
        list(markers), "age", markers | {"ill": ill, "age": age}, status="ill", direction="either"
    )
    assert (panel.at(0.9, n_resamples=199).p_adjusted > 0.01).all()


@pytest.mark.parametrize("covariates", ["age + I(age^2) + sex", "age + far", "age + lone", "big"])
def test_contrasts_are_orthogonal_to_awkward_designs(covariates):
    data = people().assign(big=lambda d: 1e9 + d.age, lone=lambda d: (d.ill == 1) & (d.age < 45))
    data["far"] = data.noise.mask(data.index == 200, 1e6)
    study = solution_of(jcaroc.fit(f"weak ~ {covariates}", data, status="ill"))
    found = fit_status(
        study.dataset.x, study.design.is_case, study.design, np.empty((240, 0))
    ).contrast
    columns = study.dataset.x[:, 1:]
    assert_allclose(found @ np.c_[np.ones(240), stats.zscore(columns)], 0, atol=1e-6)
    assert np.corrcoef(found, study.design.is_case)[0, 1] > 0.8


def test_the_correction_takes_the_luck_from_the_best_of_equals_and_little_from_a_clear_winner():
    rng = np.random.default_rng(0)
    estimates = np.r_[0.9, 0.5 + 0.03 * rng.normal(size=200)]
    replicates = estimates + 0.03 * rng.normal(size=(500, 201))
    corrected = ranking.corrected_for_picking(estimates, replicates)
    assert corrected[0] == pytest.approx(0.9, abs=0.002)
    assert corrected[1:].max() < 0.515 < 0.56 < estimates[1:].max()
    assert corrected[1:].mean() == pytest.approx(estimates[1:].mean(), abs=0.002)
    ranks = np.array(
        ranking.ranks(estimates, replicates, 1.0, np.full(201, 300), 0.95, Correction())
    )
    assert ranks[:, 0].tolist() == [1, 1, 1]
    assert ((ranks[1, 1:] == 2) & (ranks[2, 1:] == 201)).mean() > 0.9


def test_memory_grows_with_the_markers_by_little_more_than_their_replicates():
    def peak(count):
        markers = pd.DataFrame(np.random.default_rng(0).normal(size=(240, count))).add_prefix("m")
        panel = screened("m*", people().join(markers))
        tracemalloc.start()
        panel.at(0.9, n_resamples=200)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(2)
    assert (peak(192) - peak(64)) / 128 < 20_000


@needs_shared
def test_the_known_markers_of_alzheimers_come_first():
    data = study("alzheimer_csf.csv")
    markers = ["tau", "Ab_42", *data.columns[data.columns.str.startswith("A")].drop("Ab_42")[:10]]
    panel = jcaroc.screen(
        markers, "age + male", data, status="Class", case="Impaired", direction="either"
    )
    best = panel.auc(n_resamples=200).nsmallest(2, "rank")
    assert dict(zip(best.marker, best.direction, strict=True)) == {
        "tau": "higher",
        "Ab_42": "lower",
    }
    assert (best.p_adjusted < 0.01).all()


def test_the_command_writes_what_the_library_gives(tmp_path):
    data = people().assign(**{"stray <b>": "1"})
    text = data.to_csv(index=False).replace(",1\n", ',"1\n', 1)
    (tmp_path / "study.csv").write_text(text)
    line = ["screen", tmp_path / "study.csv", "--markers", "str*", "weak,gappy", "--status", "ill"]
    line += [
        "--covariates",
        "age",
        "sex",
        "--resamples",
        60,
        "--seed",
        3,
        "--out",
        tmp_path / "out",
    ]
    code, out, err = command(*line)
    assert code == 0, err
    assert "quotation mark" in out
    stored = json.loads((tmp_path / "out" / "results.json").read_text())
    points = pd.DataFrame(stored["points"]).set_index("marker").drop("stray <b>")
    expected = screened(["strong", "weak", "gappy"]).at(0.9, **FEW).set_index("marker")
    assert_allclose(
        points[["specificity", "lower", *JOINT]], expected[["specificity", "lower", *JOINT]]
    )
    page = (tmp_path / "out" / "report.html").read_text()
    assert "stray &lt;b&gt;" in page
    assert "stray <b>" not in page
    assert {each.stem for each in (tmp_path / "out" / "figures").iterdir()} == {
        "flow",
        "forest-0.9",
        "forest-area",
    }


def test_the_forest_plot_is_in_order_of_rank():
    table = screened().auc(**FEW)
    ax = jcaroc.plots.plot_panel(table)
    assert [each.get_text() for each in ax.get_yticklabels()] == table.sort_values(
        "rank"
    ).marker.tolist()
