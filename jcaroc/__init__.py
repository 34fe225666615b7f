"""Covariate-adjusted ROC analysis: a threshold for each person, and a band for the whole curve.

Example:
    >>> import jcaroc
    >>> roc = jcaroc.fit("hba1c ~ age + sex", jcaroc.datasets.nhanes_diabetes(), status="diabetes")
    >>> roc.at([0.95, 0.90]).specificity.round(2).tolist()
    [0.48, 0.75]
"""

import importlib
from typing import TYPE_CHECKING, Any

from jcaroc.errors import AnalysisWarning, HostError, InputError, SolverError
from jcaroc.version import __version__ as __version__

if TYPE_CHECKING:
    from jcaroc import datasets, distributed, plots, simulate, smooth
    from jcaroc.data.read_table import read_table
    from jcaroc.model.adjusted import AdjustedROC
    from jcaroc.model.bands_and_curves import (
        Band,
        CoefficientBand,
        Curve,
        DecisionCurve,
        DifferenceBand,
    )
    from jcaroc.model.comparison import Comparison, compare
    from jcaroc.model.fit import fit, fit_arrays
    from jcaroc.model.group_comparison import GroupComparison, compare_groups
    from jcaroc.model.panel import Panel, screen
    from jcaroc.model.regression import QuantileFit, quantile_regression
    from jcaroc.model.rule import GreyRule, Rule
    from jcaroc.model.rule_comparison import compare_rules
    from jcaroc.model.zones import GreyZone
    from jcaroc.quantile.diagnostics import Diagnostics

__all__ = [
    "AdjustedROC",
    "AnalysisWarning",
    "Band",
    "CoefficientBand",
    "Comparison",
    "Curve",
    "DecisionCurve",
    "Diagnostics",
    "DifferenceBand",
    "GreyRule",
    "GreyZone",
    "GroupComparison",
    "HostError",
    "InputError",
    "Panel",
    "QuantileFit",
    "Rule",
    "SolverError",
    "compare",
    "compare_groups",
    "compare_rules",
    "datasets",
    "distributed",
    "fit",
    "fit_arrays",
    "plots",
    "quantile_regression",
    "read_table",
    "screen",
    "simulate",
    "smooth",
]

# Names are imported on first use, so that `jcaroc --help` waits for none of JAX, Numba and pandas.
_HOMES = {
    "model.adjusted": ["AdjustedROC"],
    "model.comparison": ["Comparison", "compare"],
    "model.fit": ["fit", "fit_arrays"],
    "model.panel": ["Panel", "screen"],
    "model.regression": ["QuantileFit", "quantile_regression"],
    "model.bands_and_curves": [
        "Band",
        "CoefficientBand",
        "Curve",
        "DecisionCurve",
        "DifferenceBand",
    ],
    "model.zones": ["GreyZone"],
    "model.group_comparison": ["GroupComparison", "compare_groups"],
    "model.rule": ["GreyRule", "Rule"],
    "model.rule_comparison": ["compare_rules"],
    "data.read_table": ["read_table"],
    "quantile.diagnostics": ["Diagnostics"],
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"jcaroc.{home}"), name)
    if name in __all__:
        return importlib.import_module(f"jcaroc.{name}")
    raise AttributeError(f"module 'jcaroc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
