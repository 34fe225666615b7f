"""Curves and bands, as users hold them."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from jcaroc.arrays import Floats
from jcaroc.options import BandMethod, Measure, Monotone
from jcaroc.quantile.diagnostics import Diagnostics

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Tabled:
    """Prints as a title over its table, in a terminal and in Jupyter."""

    table: pd.DataFrame

    @property
    def title(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"{self.title}\n{self.table.to_string(index=False, max_rows=12, float_format='{:.4f}'.format)}"

    def _repr_html_(self) -> str:
        import html

        table = self.table.to_html(index=False, max_rows=12, float_format="{:.4f}".format)
        return f"<p>{html.escape(self.title)}</p>{table}"


@dataclass(frozen=True, repr=False, eq=False)
class Curve(Tabled):
    """A whole ROC curve.

    Attributes:
        table: `sensitivity` and `specificity` at each knot, with the fixed measure rising.
        exact: False if the fitted group is so large that the knots are exact fits on a grid.
        outline: The points to join by straight lines: the knots, and the corners of any steps.

    Example:
        >>> import jcaroc
        >>> jcaroc.fit_arrays([2, 4], [1, 3]).curve(monotone="none").table.to_numpy().tolist()
        [[0.0, 1.0], [0.5, 1.0], [1.0, 0.5]]
    """

    table: pd.DataFrame
    outline: pd.DataFrame
    fixed: Measure
    monotone: Monotone
    exact: bool
    warnings: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        grid = "" if self.exact else ", from exact fits on a grid"
        return f'ROC curve at fixed {self.fixed}, monotone="{self.monotone}"{grid}'

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the curve, on new axes unless `ax` is given. `style` goes to Matplotlib's `plot`."""
        from jcaroc.report.curves import plot_curve

        return plot_curve(self, ax, **style)


@dataclass(frozen=True, repr=False, eq=False)
class Band(Tabled):
    """A curve in its simultaneous confidence band.

    Attributes:
        table: `sensitivity`, `specificity`, and `se`, `lower`, `upper` for the estimated one.
        critical_value: The multiple of the standard error that gives the limits.
        replicates: The resampled curves, (resamples, levels), in the table's order.
        diagnostics: Counts of the engine's work.

    Example:
        >>> import jcaroc
        >>> roc = jcaroc.fit("hba1c ~ age", jcaroc.datasets.nhanes_diabetes(), status="diabetes")
        >>> roc.band(n_resamples=200).replicates.shape
        (200, 91)
    """

    table: pd.DataFrame
    critical_value: float
    replicates: Floats
    diagnostics: Diagnostics
    fixed: Measure
    monotone: Monotone
    method: BandMethod
    confidence_level: float
    warnings: tuple[str, ...] = field(default=())

    @property
    def title(self) -> str:
        return (
            f"{self.confidence_level * 100:g}% simultaneous band at fixed {self.fixed} ({self.method}, "
            f"{len(self.replicates):,} resamples, critical value {self.critical_value:.2f})"
        )

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the curve in its band. See `jcaroc.plots.plot_band` for the options."""
        from jcaroc.report.curves import plot_band

        return plot_band(self, ax, **options)
