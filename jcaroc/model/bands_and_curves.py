"""Curves and bands, as users hold them."""

import html
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from jcaroc.arrays import NO_SPREAD, Floats
from jcaroc.design.sizes import Correction
from jcaroc.docstrings import documented
from jcaroc.engine.bootstrap import Diagnostics
from jcaroc.model.tables import measures, of_all_repeats
from jcaroc.model.warning_messages import about_band
from jcaroc.options import BandMethod, Measure, Monotone, check_choices, check_share
from jcaroc.report import wording
from jcaroc.roc.combination.repeats import Repeated
from jcaroc.roc.inference.bands import ResampledCurve, curve_band
from jcaroc.roc.inference.reach import Chances
from jcaroc.roc.inference.unlike_clusters import UnlikeClusters
from jcaroc.warn import Caution, Cautions, warn, warnings_among

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_OF_THE_LIMITS = ("few_resamples", "band_collapsed")  # warnings that other limits may not have


class TableResult:
    """Prints as a title over its table, in a terminal and in Jupyter."""

    table: pd.DataFrame

    @property
    def title(self) -> str:
        raise NotImplementedError

    @property
    def notes(self) -> tuple[Caution, ...]:
        """The lines of the record, which are never raised."""
        return tuple(self.table.attrs["notes"])

    def __repr__(self) -> str:
        return f"{self.title}\n{self.table.to_string(index=False, max_rows=12, float_format='{:.4f}'.format)}"

    def _repr_html_(self) -> str:
        table = self.table.to_html(index=False, max_rows=12, float_format="{:.4f}".format)
        return f"<p>{html.escape(self.title)}</p>{table}"


@documented
@dataclass(frozen=True, repr=False, eq=False)
class Curve(TableResult):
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
    warnings: tuple[Caution, ...] = ()

    @property
    def title(self) -> str:
        grid = "" if self.exact else ", from exact fits on a grid"
        return f'ROC curve at fixed {self.fixed}, monotone="{self.monotone}"{grid}'

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the curve, on new axes unless `ax` is given. `style` goes to Matplotlib's `plot`.

        Args:
            style: Keywords for Matplotlib's `plot`, such as `color`.

        Returns:
            The axes.
        """
        from jcaroc.report.figures import roc_plots

        return roc_plots.curve(self.outline, ax, **style)


@documented
@dataclass(frozen=True, repr=False, eq=False)
class Band(TableResult):
    """A curve in its simultaneous confidence band.

    Attributes:
        table: `sensitivity`, `specificity`, and `se`, `lower`, `upper` for the estimated one. A
            score's also has `apparent`.
        critical_value: The multiple of the standard error that gives the limits.
        replicates: The resampled curves, (resamples, levels), in the table's order. A score's are those of one
            repeat of its cross-validation.
        diagnostics: Counts of the engine's work.
        effective_size: The counted group's people, over the design effect of its clusters and weights.
        degrees_of_freedom: Of the standard errors. It is infinite without clusters, strata and weights.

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
    warnings: tuple[Caution, ...] = ()
    _second_centre: Floats | None = None
    _correction: Correction = field(default_factory=Correction)
    _weight_effect: Floats | float = 1.0
    _chances: Chances | None = None
    _unlike_clusters: UnlikeClusters | None = None
    _of_score: tuple[Floats, Repeated] | None = None  # the curve that was resampled, and all

    @property
    def degrees_of_freedom(self) -> float:
        return self._correction.freedom

    def with_limits(
        self, *, method: BandMethod | None = None, confidence_level: float | None = None
    ) -> "Band":
        """The same replicates under another method or confidence level, without resampling.

        Returns:
            A `Band`. What is not given stays as it is.

        Example:
            >>> band = roc.band(n_resamples=200)
            >>> band.with_limits(confidence_level=0.8).critical_value < band.critical_value
            True
        """
        method = self.method if method is None else method
        check_choices(method=method)
        confidence = self.confidence_level if confidence_level is None else confidence_level
        kind = BandKind(
            self.fixed, self.monotone, method, check_share("confidence_level", confidence)
        )
        estimate = self.table.drop(columns=self.fixed).iloc[:, 0].to_numpy()
        if self._of_score is not None:
            estimate = self._of_score[0]
        found = estimate, self.replicates, self.effective_size, self.diagnostics
        private = self._second_centre, self._correction, self._weight_effect, self._chances
        curve = ResampledCurve(*found, *private, self._unlike_clusters)
        other = band_around(self.table[self.fixed].to_numpy(), curve, kind)
        if self._of_score is not None:
            other = for_learnt_score(other, self._of_score[1])
        warn(note for note in other.warnings if note not in self.warnings)
        kept = (each for each in self.warnings if each.code not in _OF_THE_LIMITS)
        notes = warnings_among([*kept, *other.warnings])
        limits = {"band": method, "confidence_level": kind.confidence}
        other.table.attrs = self.table.attrs | {"warnings": notes}
        other.table.attrs["method"] = self.table.attrs["method"] | limits
        return replace(other, warnings=notes)

    @property
    def title(self) -> str:
        kind = self.method, len(self.replicates), self.critical_value
        return wording.band_title(self.confidence_level, self.fixed, *kind)

    def plot(self, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """Draw the curve in its band. See `jcaroc.plots.plot_band` for the options.

        Args:
            options: `points`, `color` and `label`, as for `jcaroc.plots.plot_band`.

        Returns:
            The axes.
        """
        from jcaroc.report.figures import roc_plots

        return roc_plots.band(self.table, self.fixed, self.confidence_level, ax, **options)


class BandKind(NamedTuple):
    fixed: Measure
    monotone: Monotone
    method: BandMethod
    confidence: float


def band_around(levels: Floats, curve: ResampledCurve, kind: BandKind) -> Band:
    lower, upper, critical = curve_band(curve, kind.confidence, kind.method)
    table = measures(kind.fixed, levels, curve.estimate, se=curve.se, lower=lower, upper=upper)
    notes = Cautions(about_band(len(curve.replicates), kind.confidence, curve.diagnostics))
    if kind.method == "classic" and (upper - lower < NO_SPREAD).any():
        notes.add(
            "band_collapsed",
            'The classic band has no width at some levels, so it will not cover. Use method="stabilized".',
        )
    found = table, critical, curve.replicates, curve.diagnostics
    private = curve.second_centre, curve.correction, curve.weight_effect, curve.chances
    return Band(*found, *kind, curve.size, tuple(notes), *private, curve.unlike_clusters)


def for_learnt_score(band: Band, repeated: Repeated) -> Band:
    """The band of a score's typical repeat, moved and widened to be that of all."""
    estimated = band.table.columns.drop(band.fixed)[0]
    table = of_all_repeats(band.table, estimated, repeated, band.confidence_level)
    return replace(band, table=table, _of_score=(band.table[estimated].to_numpy(), repeated))


@documented
class DecisionCurve(pd.DataFrame):  # type: ignore[misc]
    """The table of `AdjustedROC.net_benefit`, which can draw itself.

    Example:
        >>> roc.net_benefit([0.05, 0.2], prevalence=0.1, n_resamples=100).plot().get_ylabel()
        'Net benefit'
    """

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the decision curve, beside treating all, none, and the unadjusted marker."""
        from jcaroc.report.figures import clinical_plots

        return clinical_plots.decision_curve(self, ax)


@documented
@dataclass(frozen=True, repr=False, eq=False)
class CoefficientBand(TableResult):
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
    warnings: tuple[Caution, ...] = ()

    @property
    def title(self) -> str:
        return f"Coefficients across {self.fixed}, each in its {self.confidence_level * 100:g}% simultaneous band"

    def plot(self, term: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw one term: by default the first after the intercept.

        Args:
            term: One of the study's `terms`.

        Returns:
            The axes.
        """
        from jcaroc.report.figures import threshold_plots

        return threshold_plots.coefficient(self.table, self.fixed, term, ax)


@documented
@dataclass(frozen=True, repr=False, eq=False)
class DifferenceBand(TableResult):
    """Differences of curves, each in its simultaneous band.

    Attributes:
        table: `formula`, `reference`, the level, `difference`, `se`, `lower`, `upper`, and a
            `p_value` for each level that allows for all the others.
        tests: For each later formula, the `p_value` of the test that its curve equals the first
            one's, and its band's `critical_value`.
        replicates: The resampled differences, (resamples, rows of the table).

    Example:
        >>> pair = jcaroc.compare(["bmi ~ age", "hba1c ~ age"], data, status="diabetes")
        >>> pair.band(n_resamples=200).p_value < 0.01
        True
    """

    table: pd.DataFrame
    tests: pd.DataFrame
    replicates: Floats
    diagnostics: Diagnostics
    fixed: Measure
    confidence_level: float
    warnings: tuple[Caution, ...] = ()

    @property
    def p_value(self) -> float:
        """The p-value of the test that the second curve equals the first. `tests` has those of later ones."""
        return float(self.tests.p_value[0])

    @property
    def critical_value(self) -> float:
        """The critical value of the second formula's band."""
        return float(self.tests.critical_value[0])

    @property
    def title(self) -> str:
        return wording.difference_title(self.confidence_level, self.tests.p_value)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each difference in its band."""
        from jcaroc.report.figures import roc_plots

        return roc_plots.difference(self.table, self.fixed, ax)
