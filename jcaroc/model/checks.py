"""Is the adjustment needed, and does the model fit?"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats
from jcaroc.data.cohort import Cohort
from jcaroc.model.cautions import outside_range
from jcaroc.model.entrance import Orientation
from jcaroc.roc.study import Study, negative_calls

_FEW_VALUES = 4


def called_correctly(study: Study, quantile: Floats) -> Floats:
    """For each person in the fitted group, the chance that the threshold calls them correctly."""
    group, points = study.sample.problem.group, study.points(quantile)
    negative, fits = study.negative_on(points, study.ties), points.fits
    _, calls = next(negative_calls(group.x, group.y, fits.plane, fits.tolerance, negative))
    return 1 - calls[group.row_of, 0]


def _short(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _parts(column: pd.Series, weight: Floats) -> Iterator[tuple[str, Bools]]:
    """A covariate's categories, its values if they are few, or else its quartiles."""
    if column.dtype == "category" or column.nunique() <= _FEW_VALUES:
        codes, values = pd.factorize(column, sort=True)
        for code, value in enumerate(values):
            yield _short(value) if isinstance(value, float) else str(value), codes == code
        return
    values = column.to_numpy()
    quartile = np.searchsorted(
        np.quantile(values, [0.25, 0.5, 0.75], weights=weight, method="inverted_cdf"), values
    )
    for each in np.unique(quartile):
        rows = quartile == each
        yield f"{_short(values[rows].min())} to {_short(values[rows].max())}", rows


def balance(
    cohort: Cohort, orientation: Orientation, common: Study, adjusted: Study, quantile: Floats
) -> pd.DataFrame:
    fitted, weight = orientation.is_fitted(cohort.people), adjusted.sample.fitted_members.weight
    correct = np.array([called_correctly(each, quantile) for each in (common, adjusted)])
    rows = [
        (name, label, int(part.sum()), *np.average(correct[:, part], axis=1, weights=weight[part]))
        for name, column in cohort.covariates[fitted].items()
        for label, part in _parts(column, weight)
    ]
    return pd.DataFrame(rows, columns=["covariate", "group", "n", "unadjusted", "adjusted"])


def extrapolation(cohort: Cohort, orientation: Orientation, study: Study) -> pd.DataFrame:
    fitted, weight = orientation.is_fitted(cohort.people), study.sample.counted_members.weight
    outside, inside = outside_range(cohort, ~fitted), cohort.covariates[fitted]
    rows = [(name, inside[name].min(), inside[name].max(), each) for name, each in outside.items()]
    rows.append(("any", np.nan, np.nan, outside.any(axis=1)))
    return pd.DataFrame(
        [(*labels, int(each.sum()), np.average(each, weights=weight)) for *labels, each in rows],
        columns=["covariate", "lowest", "highest", "n_outside", "share"],
    )


def crossing(study: Study, levels: Floats, quantiles: Floats) -> pd.DataFrame:
    """For each pair of neighbouring levels, the share of everybody whose thresholds are out of order."""
    fits, groups = study.points(quantiles).fits, (study.sample.problem.group, study.sample.counted)
    total = sum(group.weight.sum() for group in groups)
    shares = [
        sum(group.weight @ (rise @ group.x > margin) for group in groups) / total
        for rise, margin in zip(
            np.diff(fits.plane, axis=0), fits.tolerance[1:] + fits.tolerance[:-1], strict=True
        )
    ]
    return pd.DataFrame({"level": levels[:-1], "next_level": levels[1:], "share": shares})
