"""Set-up for the examples in docstrings. Methods' examples use `roc`, as made in `AdjustedROC`'s."""

import matplotlib
import pytest

import jcaroc

matplotlib.use("Agg")


@pytest.fixture(scope="session", autouse=True)
def _example_names(doctest_namespace):
    data = jcaroc.datasets.nhanes_diabetes()
    roc = jcaroc.fit("hba1c ~ age + sex", data, status="diabetes")
    doctest_namespace.update(jcaroc=jcaroc, data=data, roc=roc)
