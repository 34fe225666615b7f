"""Against HiGHS, quantreg, cequre and caROC, through the values in tests/reference."""

import numpy as np
import pytest
from formulaic import model_matrix
from helpers import check_loss, needs_shared, reference, study
from numpy.testing import assert_allclose

import jcaroc

POINTS = [
    pytest.param(row, marks=() if row.file == "simulated.csv" else needs_shared)
    for row in reference("points.csv").itertuples()
]


@pytest.fixture(scope="module")
def simulated():
    return jcaroc.fit("marker ~ z1 + z2", study("simulated.csv"), status="status")


@pytest.mark.parametrize("row", POINTS, ids=lambda row: f"{row.formula}-{row.fixed}-{row.level}")
def test_point(row):
    data = study(row.file)
    estimated = "specificity" if row.fixed == "sensitivity" else "sensitivity"
    for ties in ("conservative", "optimistic", "split"):
        roc = jcaroc.fit(
            row.formula, data, status=row.status, fixed=row.fixed, ties=ties, adapt=False
        )
        estimate = roc.at(row.level, n_resamples=2)[estimated][0]
        assert estimate == pytest.approx(getattr(row, ties), abs=1e-8)

    coefficients = roc.coefficients(row.level, n_resamples=2).estimate.to_numpy()
    assert_allclose(coefficients, np.array(row.coefficients.split(), float), rtol=0, atol=1e-8)
    y, x = model_matrix(row.formula, data[data[row.status] == (row.fixed == "sensitivity")])
    quantile = 1 - row.level if row.fixed == "sensitivity" else row.level
    loss = check_loss(x.to_numpy(), y.to_numpy()[:, 0], np.ones(len(y)), quantile, coefficients)
    assert loss == pytest.approx(row.check_loss, rel=1e-8)
    if not np.isnan(row.sample_se):
        assert roc.at(row.level, se="sample").se[0] == pytest.approx(row.sample_se, abs=1e-8)


def test_path(simulated):
    expected = reference("path.csv")
    knots = simulated.curve(monotone="none").table[::-1]
    assert_allclose(1 - knots.sensitivity, expected["quantile"], rtol=0, atol=1e-8)
    assert_allclose(knots.specificity, expected.specificity, rtol=0, atol=1e-8)
    planes = simulated.path()[::-1][["Intercept", "z1", "z2"]]
    assert_allclose(planes, expected[["intercept", "z1", "z2"]], rtol=0, atol=1e-8)


@pytest.mark.parametrize("monotone", ["none", "regression", "roc"])
def test_curves(simulated, monotone):
    expected = reference("curves.csv")
    ours = simulated.at(expected.sensitivity, monotone=monotone, n_resamples=2).specificity
    assert_allclose(ours, expected[monotone], rtol=0, atol=1e-8)


def test_monotone_curve_table_interpolates_to_the_reference(simulated):
    expected, table = reference("curves.csv"), simulated.curve().table
    ours = np.interp(expected.sensitivity, table.sensitivity, table.specificity)
    assert_allclose(ours, expected.roc, rtol=0, atol=1e-8)
