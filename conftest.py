"""Set-up for the tests, and for the examples in docstrings, which use `data`, `roc` and `folder`."""

import os

import matplotlib
import pytest

import jcaroc

matplotlib.use("Agg")


@pytest.fixture(scope="session", autouse=True)
def _example_names(doctest_namespace, tmp_path_factory):
    # Commands started by tests share one cache of compiled programs, and leave the user's alone.
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.getbasetemp().parent / "jcaroc-cache")
    data = jcaroc.datasets.nhanes_diabetes()
    roc = jcaroc.fit("hba1c ~ age + sex", data, status="diabetes")
    folder = tmp_path_factory.mktemp("examples")
    doctest_namespace.update(jcaroc=jcaroc, data=data, roc=roc, folder=folder)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
