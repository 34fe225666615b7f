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


@pytest.mark.parametrize("stored", sorted(STORED.glob("version-*")), ids=lambda folder: folder.name)
def test_a_rule_gives_the_thresholds_it_gave(stored):
    expected = pd.read_csv(stored / "rule_calls.csv")
    calls = jcaroc.Rule.load(stored / "rule.json").classify(expected)
    assert_allclose(calls.threshold, expected.threshold, rtol=1e-12)
    assert_array_equal(calls.positive, expected.positive)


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


def test_a_sweep_of_comparisons_ends_with_the_methods_it_began_with(stored):
    folder = stored / "comparison_sweep"
    expected = pd.read_csv(folder / "table.csv")
    pd.testing.assert_frame_equal(Sweep.load(folder).table, expected, check_dtype=False)
    grid = {"sizes": [50], "levels": [0.8], "methods": ["auto-logit", "band-stabilized"]}
    grid |= {"n_datasets": 4, "n_resamples": 200}
    max(folder.glob("*.npz")).unlink()
    with pytest.warns(jcaroc.AnalysisWarning, match="keeps those"):
        resumed = sweep("equal_markers", **grid, out=folder)
    pd.testing.assert_frame_equal(resumed.table, expected, check_dtype=False)

    with warnings.catch_warnings(action="error"):
        new, again = (sweep("equal_markers", **grid, out=stored / "new").table for _ in range(2))
    assert new.equals(again)
    assert new.width[1] < expected.width[1]


def test_a_panels_checkpoint_resumes_and_its_results_are_kept(stored):
    line = ["screen", DATA, "--markers", "hba1c", "bmi", "--covariates", "age", *STUDY[2:6]]
    line += ["--resamples", 20, "--checkpoint", stored / "panel_checkpoint"]
    before = sorted(stored.rglob("*.npz"))
    assert_kept(stored / "panel_results.json", *line)
    assert sorted(stored.rglob("*.npz")) == before


def assert_kept(path, *line, corrected=()):
    """The `corrected` tables keep their estimates, and not their limits."""
    before = json.loads(path.read_text("utf-8"))
    now = json.loads(command(*line, "--json")[1])
    assert set(before) <= set(now)
    assert set(before["settings"]) <= set(now["settings"])
    for name, rows in before.items():
        if isinstance(rows, list) and rows and isinstance(rows[0], dict):
            table = pd.DataFrame(rows).fillna(np.nan)
            assert set(table) <= set(now[name][0])
            if name == "youden":  # corrected to a point that a rule reaches; see test_statistics
                continue
            if name in corrected:
                table = table.drop(columns=["se", "lower", "upper", "se_method"], errors="ignore")
            pd.testing.assert_frame_equal(
                pd.DataFrame(now[name]).fillna(np.nan)[table.columns], table, atol=1e-9
            )


def test_results_keep_their_keys_and_their_numbers(stored):
    defaults = ("points", "estimates", "coefficients", "thresholds")
    assert_kept(stored / "results.json", "analyze", DATA, *STUDY, corrected=defaults)
    model = ["--formula", "bmi ~ age", "hba1c ~ age", *STUDY[2:]]
    plain = ["--se", "bootstrap", "--band-method", "classic"]
    assert_kept(stored / "comparison_results.json", "compare", DATA, *model, *plain)
    assert_kept(
        stored / "evaluation.json", "apply", stored / "rule.json", DATA, "--status", "diabetes"
    )
