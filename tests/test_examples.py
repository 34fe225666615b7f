"""The examples and the simulation studies run, and the README's Python does."""

import doctest
import re
import runpy
import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT
from numpy.testing import assert_allclose
from scipy.special import ndtr, ndtri

import jcaroc


@pytest.fixture
def example(monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.syspath_prepend(ROOT / "validation")
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(ROOT / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_the_worked_study(example, tmp_path):
    assert "How it does there" in example(
        "examples/nhanes_study.py", "--resamples", 200, "--out", tmp_path
    )
    assert jcaroc.Rule.load(tmp_path / "rule.json").level == 0.9
    assert "Methods" in (tmp_path / "report.html").read_text()


def test_combining_markers(example):
    out = example("examples/combine_markers.py", "--splits", 2)
    assert float(re.search(r"difference +(\S+)", out)[1]) > 0.02
    assert "The learnt combination wins." in out


def test_the_papers_tables_have_every_row(example, tmp_path):
    out = example("validation/paper_tables.py", "--datasets", 2, "--out", tmp_path)
    assert len(re.findall(r"^\| 0\.\d+ \|", out, re.MULTILINE)) == 4 * 16


def test_the_coverage_study(example, tmp_path):
    out = example("validation/coverage_study.py", "designs", "--datasets", 2, "--out", tmp_path)
    assert "| clustered | 100/100 |" in out


def test_the_score_study_finds_the_closed_form_for_normal_markers(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "validation")
    module = runpy.run_path(str(ROOT / "validation" / "score_study.py"))
    name = "2 + 1 useless"
    found, _ = module["truth"](name, pd.Series({"m0": 1.0, "m1": 0.7}))
    gap = np.hypot(1, 0.7)
    assert_allclose(found, ndtr([gap - ndtri(0.9), gap - ndtri(0.95), gap / np.sqrt(2)]), atol=0.01)
    options = SimpleNamespace(datasets=2, resamples=20, seed=0)
    assert len(list(module["tables"](module["run"](options, name)))) == 2


def test_the_panel_study_tests_as_screen_does(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "validation")
    module = runpy.run_path(str(ROOT / "validation" / "panel_study.py"))
    data, covariates, design_options = module["draw"](
        "few+missing", np.random.default_rng(0), 60, 90
    )
    found = module["useless"]("", data, covariates, design_options, 1, 99)
    table = jcaroc.screen("m*", covariates, data, **design_options).at(0.9, n_resamples=99, seed=1)
    assert found["each, level 0.9"] == (table.p_value <= 0.05).mean() > 0


@pytest.mark.parametrize("page", ["README.md", "docs/guide.md"])
def test_the_manual_prints_what_it_says(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / page).read_text("utf-8").replace("```", "")
    test = doctest.DocTestParser().get_doctest(text, {}, page, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test)
    assert attempted > failed == 0


@pytest.mark.parametrize(
    ("script", "study", "cell"),
    [
        ("design_study", "limits", ("15 strata of 2, ρ 0.05", 100, 100)),
        ("follow_up_study", "cohorts", ("cohort_random_loss", 100, 200)),
        ("kernel_density_study", "errors", ("specificity 0.8", 100, 100)),
        ("clinical_study", "cutoffs", ("paper", 100, 100)),
    ],
)
def test_a_simulation_analyses_one_data_set(script, study, cell, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "validation")
    module = runpy.run_path(str(ROOT / "validation" / f"{script}.py"))
    with warnings.catch_warnings():
        found = module["one"](module[study], cell, SimpleNamespace(seed=0, resamples=20), 0)
    assert len(found) > 2
    assert np.isfinite(list(map(float, found.values()))).all()
