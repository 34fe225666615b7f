"""Data for the tests, and oracles that share no code with the package."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"

needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the studies and reference values in ../shared are absent"
)


def study(name):
    return pd.read_csv(SHARED / "data" / name)


def reference(name):
    return pd.read_csv(SHARED / "reference" / name)


def check_loss(x, y, weights, quantile, coefficients):
    residual = y - x @ coefficients
    return weights @ (residual * (quantile - (residual < 0)))


def highs(x, y, weights, quantile):
    """The coefficients, as the multipliers of the dual linear program."""
    bounds = np.column_stack([(quantile - 1) * weights, quantile * weights])
    result = linprog(-y, A_eq=x.T, b_eq=np.zeros(x.shape[1]), bounds=bounds, method="highs")
    assert result.success
    return -result.eqlin.marginals


def cohort(seed=0, cases=150, controls=350, shift=1.5, decimals=None):
    """A marker that rises with disease, age and sex, at three sites."""
    rng = np.random.default_rng(seed)
    n = cases + controls
    data = pd.DataFrame(
        {
            "ill": (np.arange(n) < cases).astype(int),
            "age": rng.integers(40, 80, n),
            "sex": rng.choice(["f", "m"], n),
            "site": rng.choice(["north", "south", "west"], n),
        }
    )
    marker = 5 + shift * data.ill + data.age / 20 + 0.5 * (data.sex == "m") + rng.normal(size=n)
    return data.assign(marker=marker if decimals is None else marker.round(decimals))


def design(data):
    return np.column_stack([np.ones(len(data)), data.age, data.sex == "m"]).astype(float)


def plain_estimate(data, weights, coefficients, level, ties="split"):
    """The specificity by its definition, for `marker ~ age + sex`."""
    residual = data.marker.to_numpy() - design(data) @ coefficients
    ill, on = data.ill.to_numpy() == 1, np.abs(residual) < 1e-10

    def share(rows, group):
        return weights[rows & group].sum() / weights[group].sum()

    split = np.clip((level - share((residual > 0) & ~on, ill)) / share(on, ill), 0, 1)
    positive = {"split": split, "optimistic": 0, "conservative": 1}[ties]
    return share((residual < 0) & ~on, ~ill) + (1 - positive) * share(on, ~ill)
