"""Curves and bands, as users hold them."""

import html
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from jcaroc.arrays import Floats
from jcaroc.model.cautions import about_band, warn
from jcaroc.options import BandMethod, Measure, Monotone, check_choice, check_share
from jcaroc.quantile.diagnostics import Diagnostics
from jcaroc.roc.bands import curve_band
from jcaroc.roc.intervals import NO_SPREAD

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
        effective_size: Of the counted group, allowing for clusters and weights.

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
    effective_size: float
    warnings: tuple[str, ...] = ()
    _second_centre: Floats | None = None

    @classmethod
    def _around(
        cls,
        curve: pd.DataFrame,
        replicates: Floats,
        diagnostics: Diagnostics,
        size: float,
        fixed: Measure,
        monotone: Monotone,
        method: BandMethod,
        confidence: float,
        second_centre: Floats | None = None,
    ) -> "Band":
        """Set limits around the first two columns of `curve`."""
        curve = curve[["sensitivity", "specificity"]]
        estimate = curve.drop(columns=fixed).to_numpy()[:, 0]
        lower, upper, critical = curve_band(
            estimate, replicates, size, confidence, method, second_centre
        )
        table = curve.assign(se=replicates.std(axis=0, ddof=1), lower=lower, upper=upper)
        collapsed = method == "classic" and bool((upper - lower < NO_SPREAD).any())
        notes = about_band(len(replicates), confidence, diagnostics, collapsed)
        return cls(
            table,
            critical,
            replicates,
            diagnostics,
            fixed,
            monotone,
            method,
            confidence,
            size,
            tuple(notes),
            second_centre,
        )

    def with_limits(
        self, *, method: BandMethod | None = None, confidence_level: float | None = None
    ) -> "Band":
        """The same replicates under another method or confidence level, without resampling.

        Example:
            >>> band = roc.band(n_resamples=200)
            >>> band.with_limits(confidence_level=0.8).critical_value < band.critical_value
            True
        """
        method = self.method if method is None else method
        check_choice("method", method, BandMethod)
        confidence = self.confidence_level if confidence_level is None else confidence_level
        other = self._around(
            self.table,
            self.replicates,
            self.diagnostics,
            self.effective_size,
            self.fixed,
            self.monotone,
            method,
            check_share("confidence_level", confidence),
            self._second_centre,
        )
        warn(note for note in other.warnings if note not in self.warnings)
        return replace(other, warnings=tuple(dict.fromkeys(self.warnings + other.warnings)))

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


@dataclass(frozen=True, repr=False, eq=False)
class CoefficientBand(Tabled):
    """Each coefficient across the levels, in a band that holds at all levels at once.

    Attributes:
        table: `level`, `term`, `estimate`, `se`, `lower`, `upper`.
        critical_values: By term. Each term's band is simultaneous on its own.

    Example:
        >>> list(roc.coefficient_band([0.8, 0.9], n_resamples=200).critical_values)
        ['Intercept', 'age', 'sex[T.Male]']
    """

    table: pd.DataFrame
    critical_values: dict[str, float]
    fixed: Measure
    confidence_level: float
    warnings: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        return f"Coefficients across {self.fixed}, each in its {self.confidence_level * 100:g}% simultaneous band"

    def plot(self, term: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw one term: by default the first after the intercept."""
        from jcaroc.report.thresholds import plot_coefficient

        return plot_coefficient(self, term, ax)
