"""Levels beyond a sample's reach, against the binomial chance that a tail is empty."""

import numpy as np
import pandas as pd
import pytest
from helpers import codes, cohort, fitted

FEW = {"n_resamples": 40}


@pytest.mark.parametrize(("cases", "is_open"), [(71, True), (72, False)])
def test_a_limit_is_open_while_an_empty_tail_is_likelier_than_its_error_rate(cases, is_open):
    assert (0.95**cases > 0.025) == is_open
    roc = fitted(cohort(cases=cases), "marker ~ 1")
    high, low = roc.at([0.95, 0.05], **FEW).itertuples()
    assert (high.lower == 0) == is_open
    assert (low.upper == 1) or not is_open
    assert high.upper < 1
    assert ("level_out_of_reach" in codes(roc)) == is_open
    assert np.isinf(roc.coefficients(0.95, **FEW).lower[0]) == is_open


@pytest.mark.parametrize("direction", ["higher", "lower"])
def test_no_required_accuracy_is_shown_beyond_reach(direction):
    data = cohort(cases=60, shift=8)
    data["marker"] *= 1 if direction == "higher" else -1
    roc = fitted(data, "marker ~ 1", direction=direction)
    far, near = roc.test([0.99, 0.8], required=0.01, **FEW).p_value
    assert far >= 0.99**60
    assert near < 0.001


def test_reach_counts_a_models_columns():
    rng = np.random.default_rng(0)
    plate, ill = np.repeat(np.arange(22), 30), np.tile(np.arange(30) < 6, 22)
    data = pd.DataFrame({"ill": ill, "plate": plate, "marker": rng.normal(1.5 * ill)})
    options = FEW | {"resampling": "exponential"}
    assert (fitted(data, "marker ~ 1").at([0.85, 0.95], **options).lower > 0).all()
    table = fitted(data, "marker ~ C(plate)").at([0.85, 0.95, 0.5], **options)
    assert (table.lower == 0).tolist() == [True, True, False]
    assert codes(table) == ["level_out_of_reach"]


def test_a_small_categorys_own_threshold_is_open():
    data = cohort(cases=300)
    data["rare"] = data.index % 25 == 0
    table = fitted(data, "marker ~ rare").thresholds({"rare": [False, True]}, 0.9, **FEW)
    assert np.isinf(table.lower).tolist() == [False, True]


def test_the_default_band_stays_within_reach_and_an_asked_one_opens():
    roc = fitted(cohort(cases=40), "marker ~ 1")
    table = roc.band(**FEW).table
    highest = max(each for each in np.arange(5, 96) / 100 if each**40 <= 0.025)
    assert table.sensitivity.max() == pytest.approx(highest)
    assert "level_out_of_reach" not in codes(roc)
    assert roc.band([0.5, 0.97], **FEW).table.lower.eq(0).tolist() == [False, True]
