"""Set-up for the tests, and for the examples in docstrings, which use `data`, `roc` and `folder`."""

import os

import jax
import matplotlib
import pytest

import jcaroc

matplotlib.use("Agg")


@pytest.fixture(scope="session", autouse=True)
def _example_names(doctest_namespace, tmp_path_factory):
    # Workers, and the processes that they start, share their compiled programs.
    base = tmp_path_factory.getbasetemp()
    cache = str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "jax")
    for name, value in (
        ("compilation_cache_dir", cache),
        ("persistent_cache_min_compile_time_secs", 0),
    ):
        jax.config.update(f"jax_{name}", value)
        os.environ[f"JAX_{name.upper()}"] = str(value)
    data = jcaroc.datasets.nhanes_diabetes()
    roc = jcaroc.fit("hba1c ~ age + sex", data, status="diabetes")
    folder = tmp_path_factory.mktemp("examples")
    doctest_namespace.update(jcaroc=jcaroc, data=data, roc=roc, folder=folder)


@pytest.fixture
def new_programs():
    """For a test that changes what a GPU's JAX program is made of."""
    from jcaroc.engine.device.devices import program_of

    program_of.cache_clear()
    yield
    program_of.cache_clear()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
