"""What a released version stored must open, whole, in this one. Never regenerate tests/stored."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, command
from numpy.testing import assert_allclose, assert_array_equal

import jcaroc
from jcaroc.simulate import Sweep

VERSIONS = sorted((ROOT / "tests" / "stored").iterdir())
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


@pytest.fixture(params=VERSIONS, ids=lambda folder: folder.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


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


def test_results_keep_their_keys_and_their_numbers(stored):
    before = json.loads((stored / "results.json").read_text("utf-8"))
    data = ROOT / "jcaroc" / "datasets" / "nhanes_diabetes.csv"
    now = json.loads(command("analyze", data, *STUDY, "--json")[1])
    assert set(before) <= set(now)
    assert set(before["settings"]) <= set(now["settings"])
    for name, rows in before.items():
        if isinstance(rows, list) and rows and isinstance(rows[0], dict):
            table = pd.DataFrame(rows).fillna(np.nan)
            pd.testing.assert_frame_equal(
                pd.DataFrame(now[name]).fillna(np.nan)[table.columns], table, atol=1e-9
            )
