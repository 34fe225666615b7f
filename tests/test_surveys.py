"""Samples as studies have them: units numbered within strata, lone units, subsets, shared clusters, matched sets."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import codes, cohort, command, fitted, run_r
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import jcaroc
from jcaroc import InputError

SURVEY = {"cluster": "unit", "strata": "stratum", "weights": "w"}
CUT = jcaroc.Rule.from_cutoff("marker", 5.7)


def survey(n_units=30):
    """Strata of two units, each with 60 people of both sexes. Units differ in their cases' and controls' markers."""
    rng = np.random.default_rng(0)
    unit, ill = np.arange(60 * n_units) // 60, 1 * (rng.random(60 * n_units) < 0.3)
    marker = 5 + 1.5 * ill + 0.6 * rng.normal(size=(n_units, 2))[unit, ill]
    data = pd.DataFrame({"stratum": unit // 2, "unit": unit, "ill": ill})
    return data.assign(
        marker=marker + 0.8 * rng.normal(size=len(unit)),
        w=rng.uniform(1, 3, len(unit)),
        sex=rng.choice(["f", "m"], len(unit)),
        age=rng.integers(20, 80, len(unit)),
    )


def test_units_numbered_within_strata_are_those_of_rs_nest(tmp_path):
    data = survey()
    nested = data.assign(unit=data.unit % 2 + 1)
    nested.to_csv(tmp_path / "people.csv", index=False)
    script = """suppressMessages(library(survey))
    design <- svydesign(~unit, strata = ~stratum, weights = ~w, nest = TRUE, data = read.csv("people.csv"))
    cat(format(SE(svymean(~I(1 * (marker >= 5.7)), subset(design, ill == 1))), digits = 15))"""
    with pytest.raises(InputError, match=r"nest=True \(--nest\)"):
        fitted(nested, "marker ~ 1", **SURVEY)
    ours, theirs = fitted(nested, **SURVEY, nest=True), fitted(data, **SURVEY)
    assert_frame_equal(ours.at(0.8, n_resamples=30), theirs.at(0.8, n_resamples=30))
    assert "30 clusters" in repr(ours)
    found = CUT.evaluate(nested, status="ill", **SURVEY, nest=True)
    assert found.se["sensitivity"] == pytest.approx(float(run_r(script, tmp_path)))


@pytest.mark.parametrize("given", [{}, {"cluster": "unit"}, {"strata": "stratum"}])
def test_nest_needs_clusters_and_strata(given):
    with pytest.raises(InputError, match="needs both"):
        fitted(survey(), nest=True, **given)
