"""`fit` and `fit_arrays`."""

from typing import Any

from numpy.typing import ArrayLike

from jcaroc.data.cells.column import Reading
from jcaroc.data.cohort import from_arrays, from_table
from jcaroc.data.people import Roles
from jcaroc.model.adjusted import AdjustedROC
from jcaroc.options import Censored, DateOrder, Direction, Measure, Ties
from jcaroc.roc.orientation import Orientation
from jcaroc.warn import warn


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
    weights: str | None = None,
    frequencies: str | None = None,
    missing: Any = (),
    censored: Censored = "refuse",
    keep_case: bool = False,
    date_order: DateOrder | None = None,
) -> AdjustedROC:
    """Give each person a threshold, so that sensitivity (or specificity) is the same for all.

    Args:
        formula: `"marker ~ covariates"`, with categories, interactions, `log()` and splines.
            `"marker ~ 1"` is the unadjusted curve.
        data: A pandas, Polars or Arrow table, or a dict of arrays.
        status: The column that tells cases from controls.
        case: Its value or values that mark disease. May be left out for 0/1, true/false, yes/no and
            case/control.
        control: Its value or values that mark controls; by default, every other one.
        fixed: The measure that the thresholds hold level: `"sensitivity"` or `"specificity"`.
        direction: Whether `"higher"` or `"lower"` values point to disease. It is never guessed.
        ties: People on the threshold are `"split"` so that the level is met exactly, or counted in
            the marker's favour (`"optimistic"`) or against it (`"conservative"`).
        cluster: A column whose rows are resampled together, such as a person's id.
        strata: A column within whose values resampling takes place, such as the site.
        weights: A column of sampling weights.
        frequencies: In a table of counts, the column with the number of people in each row.
        missing: Further values that mean missing, such as -999.
        censored: `"limit"` reads text such as `<0.1` as 0.1.
        keep_case: Keep categories apart that differ only in letter case, or as 1.1 and 1.10 do.
        date_order: `"dmy"`, `"mdy"` or `"ymd"`, for dates written like 01/02/2020.

    Rows with a missing value are dropped, counted in `.dropped`, and warned of.

    Example:
        >>> import jcaroc
        >>> data = jcaroc.datasets.nhanes_diabetes()
        >>> jcaroc.fit("hba1c ~ age + sex", data, status="diabetes").n_cases
        787
    """
    orientation = Orientation(fixed, direction, ties)
    reading = Reading(missing, censored, keep_case, date_order)
    (cohort,) = from_table(
        [formula],
        data,
        Roles(status, case, control, cluster, strata, weights, frequencies),
        reading,
    )
    roc = AdjustedROC(cohort, orientation)
    warn(roc.warnings)
    return roc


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
    """As `fit`, for NumPy or JAX arrays. Covariates are (n,) or (n, k); the intercept is added.

    The covariates are named `x1`, `x2` and so on. For clusters, strata or weights, give `fit` a dict.

    Example:
        >>> import numpy as np
        >>> roc = fit_arrays(np.arange(100) + 50, np.arange(100))
        >>> float(roc.at(0.9, se="sample").specificity[0])
        0.6
    """
    orientation = Orientation(fixed, direction, ties)
    roc = AdjustedROC(
        from_arrays(case_marker, control_marker, case_covariates, control_covariates), orientation
    )
    warn(roc.warnings)
    return roc
