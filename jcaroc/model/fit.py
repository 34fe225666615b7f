"""`fit` and `fit_arrays`."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from jcaroc.data.cells.column import Reading
from jcaroc.data.dataset import from_arrays, from_table
from jcaroc.data.design_options import DesignOptions
from jcaroc.docstrings import documented
from jcaroc.model.adjusted import AdjustedROC
from jcaroc.model.recipe import KeptTable, Origin, origin_of
from jcaroc.options import Censored, DateOrder, Direction, Measure, Ties
from jcaroc.roc.orientation import Orientation
from jcaroc.warn import warn


@documented
def fit(
    formula: str,
    data: Any,
    *,
    status: str,
    case: Any = None,
    control: Any = None,
    fixed: Measure = "sensitivity",
    direction: Direction = "higher",
    ties: Ties = "split",
    cluster: str | None = None,
    strata: str | None = None,
    nest: bool = False,
    weights: str | None = None,
    frequencies: str | None = None,
    subset: str | None = None,
    time: str | None = None,
    horizon: Any = None,
    competing: Any = None,
    dropout: str | None = None,
    observed: str | None = None,
    adapt: bool = True,
    missing: Any = (),
    censored: Censored = "refuse",
    keep_case: bool = False,
    date_order: DateOrder | None = None,
    read_as: Mapping[Any, float] | None = None,
    latest_year: int | None = None,
    labels: Mapping[str, str] | None = None,
) -> AdjustedROC:
    """Give each person a threshold, so that sensitivity (or specificity) is the same for all.

    The thresholds are a quantile regression of the marker on the covariates, among the cases (Li et al.
    2021). Rows with a missing value are dropped, counted in `.dropped`, and warned of, unless `observed`
    weights the others to stand for them. If the model clearly fails its check, the terms that it lacks are
    added, and `.formula` has them.

    Returns:
        An `AdjustedROC`, whose methods give estimates, bands and rules.

    Raises:
        InputError: If a column is absent or unreadable, it is not plain which status marks disease,
            a group is empty, or the terms are collinear among the fitted group.

    Example:
        >>> import jcaroc
        >>> data = jcaroc.datasets.nhanes_diabetes()
        >>> jcaroc.fit("hba1c ~ age + sex", data, status="diabetes").n_cases
        787
    """
    orientation = Orientation(fixed, direction, ties)
    reading = Reading(missing, censored, keep_case, date_order, read_as, latest_year)
    (dataset,) = from_table(
        [formula],
        data,
        DesignOptions.pick(locals()),
        reading,
        labels,
    )
    origin = origin_of(fit, locals())._replace(table=KeptTable(data, formula))
    roc = AdjustedROC(dataset, orientation, origin, n_adapted=1)
    warn(roc.warnings)
    return roc


@documented
def fit_arrays(
    case_marker: ArrayLike,
    control_marker: ArrayLike,
    case_covariates: ArrayLike | None = None,
    control_covariates: ArrayLike | None = None,
    *,
    fixed: Measure = "sensitivity",
    direction: Direction = "higher",
    ties: Ties = "split",
) -> AdjustedROC:
    """Fit as `fit` does, to NumPy or JAX arrays. Covariates are (n,) or (n, k); the intercept is added.

    The covariates are named `x1`, `x2` and so on, and no terms are added to them. For clusters, strata or
    weights, give `fit` a dict.

    Args:
        case_marker: The marker's value for each case, (n,).
        control_marker: The same for each control.
        case_covariates: A row for each case, (n,) or (n, k); or None for one common threshold.
        control_covariates: The same for each control.

    Returns:
        An `AdjustedROC`.

    Raises:
        InputError: If a value is missing or infinite, the shapes disagree, or the covariates are
            collinear.

    Example:
        >>> import numpy as np
        >>> roc = fit_arrays(np.arange(100) + 50, np.arange(100))
        >>> float(roc.at(0.9, se="sample").specificity[0])
        0.6
    """
    orientation = Orientation(fixed, direction, ties)
    dataset = from_arrays(case_marker, control_marker, case_covariates, control_covariates)
    code = f"jcaroc.fit_arrays(*arrays, fixed='{fixed}', direction='{direction}', ties='{ties}')"
    roc = AdjustedROC(dataset, orientation, Origin(code, "arrays"))
    warn(roc.warnings)
    return roc
