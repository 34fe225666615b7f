"""What a released version stored must open, whole, in this one. Never regenerate tests/stored."""

import json
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, command
from numpy.testing import assert_allclose, assert_array_equal

import jcaroc
from jcaroc.simulate import Sweep, sweep

STORED = ROOT / "tests" / "stored"
DATA = ROOT / "jcaroc" / "datasets" / "nhanes_diabetes.csv"
STUDY = [
    "--formula",
    "hba1c ~ age + sex",
    "--status",
    "diabetes",
    "--levels",
    0.9,
    "--resamples",
    200,
]


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED / "version-1", tmp_path / "stored")


@pytest.mark.parametrize(
    "calls",
    sorted(STORED.glob("*/*rule_calls.csv")),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_a_rule_gives_the_thresholds_and_calls_it_gave(calls):
    expected = pd.read_csv(calls)
    rule = jcaroc.Rule.load(calls.with_name(calls.name.replace("_calls.csv", ".json")))
    found = rule.classify(expected)
    *thresholds, call = found.columns
    assert_allclose(found[thresholds], expected[thresholds], rtol=1e-12)
    assert found[call].tolist() == expected[call].tolist()


def test_a_checkpoint_of_weighted_clusters_resumes(tmp_path):
    folder = shutil.copytree(STORED / "version-3" / "clustered_checkpoint", tmp_path / "kept")
    data = jcaroc.datasets.nhanes_diabetes()
    data = data.assign(centre=np.arange(len(data)) % 12, weight=1 + data.age / 40)
    roc = jcaroc.fit(
        "hba1c ~ age + sex", data, status="diabetes", cluster="centre", weights="weight"
    )
    resumed = roc.band([0.9, 0.8], n_resamples=80, checkpoint=folder)
    assert resumed.diagnostics.resumed == 50
    assert_array_equal(resumed.replicates, roc.band([0.9, 0.8], n_resamples=80).replicates)


SWEEP = {"sizes": [50], "levels": [0.8], "methods": ["auto-logit", "band-stabilized"]}
SWEEP |= {"n_datasets": 4, "n_resamples": 200}


@pytest.mark.parametrize(
    ("name", "scenario"),
    [
        ("version-1/sweep", "paper"),
        ("version-3/sweep", "paper"),
        ("version-1/comparison_sweep", "equal_markers"),
    ],
)
def test_a_finished_sweep_returns_its_own_table_and_a_new_one_has_the_same_estimates(
    name, scenario, tmp_path
):
    folder = shutil.copytree(STORED / name, tmp_path / "sweep")
    expected = pd.read_csv(folder / "table.csv")
    pd.testing.assert_frame_equal(Sweep.load(folder).table, expected, check_dtype=False)
    with pytest.warns(jcaroc.AnalysisWarning, match="another release"):
        found = sweep(scenario, **SWEEP, out=folder)
    pd.testing.assert_frame_equal(found.table, expected, check_dtype=False)
    with warnings.catch_warnings(action="error"):
        new, again = (sweep(scenario, **SWEEP, out=tmp_path / "new").table for _ in range(2))
    assert new.equals(again)
    assert_allclose(new[["bias", "sd"]], expected[["bias", "sd"]], atol=1e-12)


def test_an_unfinished_sweep_of_earlier_methods_opens_and_is_not_resumed(tmp_path):
    folder = shutil.copytree(STORED / "version-4" / "survey_sweep", tmp_path / "sweep")
    before = {each: each.read_bytes() for each in folder.iterdir()}
    grid = SWEEP | {"sizes": [60], "levels": [0.05, 0.8], "n_resamples": 40}
    with pytest.raises(jcaroc.InputError, match="cannot be resumed"):
        sweep("survey", **grid, out=folder)
    assert {each: each.read_bytes() for each in folder.iterdir()} == before
    (part,) = (np.load(each) for each in folder.glob("*.npz"))
    opened = Sweep.load(folder).datasets.sort_values("dataset", kind="stable")
    assert_array_equal(opened.width, part["scores"][..., -1].ravel())


def test_a_subgroups_checkpoint_opens_and_replicates_of_other_units_never_mix(tmp_path):
    folder = shutil.copytree(STORED / "version-4" / "subgroup_checkpoint", tmp_path / "checkpoint")
    data = jcaroc.datasets.nhanes_diabetes()[:800].assign(unit=lambda d: d.index % 16)
    data = data.assign(stratum=data.unit % 4, w=1.0 * (data.unit > 3))
    design = {"status": "diabetes", "cluster": "unit", "strata": "stratum", "weights": "w"}
    for rows, resumed in (data, 0), (data, 32), (data[data.w > 0], 16):
        roc = jcaroc.fit("hba1c ~ age", rows, **design)
        band = roc.band([0.8], n_resamples=32, checkpoint=folder)
        assert band.diagnostics.resumed == resumed
        assert_array_equal(band.replicates, roc.band([0.8], n_resamples=32).replicates)


def test_a_checkpoint_resumes_with_the_replicates_of_a_new_run(stored):
    roc = jcaroc.fit("hba1c ~ age + sex", jcaroc.datasets.nhanes_diabetes(), status="diabetes")
    resumed = roc.band([0.9, 0.8], n_resamples=200, checkpoint=stored / "checkpoint")
    assert resumed.diagnostics.resumed == 150
    assert_array_equal(resumed.replicates, roc.band([0.9, 0.8], n_resamples=200).replicates)


def test_a_sweep_opens_and_resumes(stored):
    expected = pd.read_csv(stored / "sweep" / "table.csv")
    pd.testing.assert_frame_equal(Sweep.load(stored / "sweep").table, expected, check_dtype=False)
    line = [
        "--sizes",
        50,
        "--levels",
        0.8,
        "--methods",
        "auto-logit",
        "band-stabilized",
        "--datasets",
        4,
    ]
    assert command("simulate", *line, "--resamples", 200, "--out", stored / "sweep")[0] == 0


def test_a_comparisons_checkpoint_serves_either_band(stored):
    data = jcaroc.datasets.nhanes_diabetes()
    pair = jcaroc.compare(["bmi ~ age", "hba1c ~ age"], data, status="diabetes")
    options = {"levels": [0.9, 0.8], "n_resamples": 150}
    classic, default = (
        pair.band(**options, method=method, checkpoint=stored / "comparison_checkpoint")
        for method in ("classic", "stabilized")
    )
    assert classic.diagnostics.resumed == default.diagnostics.resumed == 150
    expected = pd.read_csv(stored / "comparison_band.csv")
    pd.testing.assert_frame_equal(classic.table, expected, check_dtype=False, atol=1e-12)
    assert default.table.equals(pair.band(**options).table)


def test_a_panels_checkpoint_resumes_and_its_results_are_kept(stored):
    line = ["screen", DATA, "--markers", "hba1c", "bmi", "--covariates", "age", *STUDY[2:6]]
    line += ["--resamples", 20, "--checkpoint", stored / "panel_checkpoint"]
    before = sorted(stored.rglob("*.npz"))
    tests = dict.fromkeys(("points", "areas"), ("p_value", "p_adjusted", "q_value", "corrected"))
    assert_kept(stored / "panel_results.json", *line, corrected=tests)
    assert sorted(stored.rglob("*.npz")) == before


def assert_kept(path, *line, corrected=None):
    """`corrected` has, by table, the columns whose values a later release has put right."""
    before = json.loads(path.read_text("utf-8"))
    now = json.loads(command(*line, "--json")[1])
    assert set(before) <= set(now)
    assert set(before["settings"]) <= set(now["settings"])
    for name, rows in before.items():
        if isinstance(rows, list) and rows and isinstance(rows[0], dict):
            old, new = (pd.DataFrame(each).fillna(np.nan) for each in (rows, now[name]))
            assert set(old) <= set(new)
            kept = old.columns.difference((corrected or {}).get(name, ()))
            # Since the first release, Youden's point has moved by 7e-6, to one that a rule reaches.
            tolerance = 1e-5 if name == "youden" and STORED not in path.parents else 1e-9
            pd.testing.assert_frame_equal(new[kept], old[kept], atol=tolerance, rtol=0)


def test_results_of_clinical_questions_and_comparisons_keep_their_numbers():
    stored = STORED / "version-3"
    asked = ["--required", 0.5, "--prevalence", 0.1, "--best", "--risks", 0.1, 0.2]
    asked += ["--grey-zone", 0.95, 0.95, "--heterogeneity", "--cutoff", 6.5, "--calibrate", "none"]
    asked += ["--as-specified"]
    corrected = {"model_check": ("statistic", "p_value"), "grey_zone": ("lower", "upper")}
    assert_kept(stored / "results.json", "analyze", DATA, *STUDY, *asked, corrected=corrected)
    markers = ["--formula", "bmi ~ age", "hba1c ~ age", *STUDY[2:]]
    limits = dict.fromkeys(("points", "band", "tests"), ("lower", "upper", "p_value"))
    assert_kept(stored / "comparison_results.json", "compare", DATA, *markers, corrected=limits)
    groups = ["--formula", "hba1c ~ age", "--by", "sex", *STUDY[2:]]
    assert_kept(stored / "group_results.json", "compare", DATA, *groups)


def test_results_keep_their_keys_and_their_numbers(stored):
    # Default limits now allow for overfit. `--se bootstrap` gives those of the first release.
    tables = "points", "estimates", "coefficients", "thresholds"
    limits = dict.fromkeys(tables, ("lower", "upper"))
    line = ["analyze", DATA, *STUDY, "--calibrate", "none"]
    assert_kept(stored / "results.json", *line, corrected=limits)
    assert_kept(stored / "results.json", *line, "--se", "bootstrap")
    model = ["--formula", "bmi ~ age", "hba1c ~ age", *STUDY[2:]]
    plain = ["--se", "bootstrap", "--band-method", "classic"]
    assert_kept(stored / "comparison_results.json", "compare", DATA, *model, *plain)
    assert_kept(
        stored / "evaluation.json", "apply", stored / "rule.json", DATA, "--status", "diabetes"
    )
