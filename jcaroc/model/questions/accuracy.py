"""The methods of `AdjustedROC` that say how accurate the marker is."""

from dataclasses import replace
from typing import Unpack

import pandas as pd
from numpy.typing import ArrayLike

from jcaroc.arrays import as_levels, as_range
from jcaroc.docstrings import documented
from jcaroc.engine.bootstrap import Plan
from jcaroc.model import record, tables, warning_messages as messages
from jcaroc.model.bands_and_curves import Band, BandKind, Curve, band_around
from jcaroc.model.base import Model
from jcaroc.model.cutoffs import Cutoffs, best_point
from jcaroc.options import (
    BandMethod,
    Interval,
    Monotone,
    PlanOptions,
    Prevalence,
    StandardError,
    check_choices,
    check_prevalence,
    check_share,
)
from jcaroc.roc.covariates import adequacy
from jcaroc.roc.inference import areas, bands
from jcaroc.roc.rules.predictive import prevalence_of
from jcaroc.roc.study import quantiles_of


@documented
class CurveQuestions(Model):
    def at(
        self,
        levels: ArrayLike,
        *,
        monotone: Monotone = "none",
        se: StandardError = "auto",
        interval: Interval = "logit",
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> pd.DataFrame:
        """The specificity at each sensitivity (or the reverse), with its interval.

        The estimate is that of Li et al. (2021). Where it is 0 or 1 the limits are at least the exact
        binomial ones. Where many people are tied on the threshold, logit limits take in the bootstrap's
        percentiles. A monotone estimate keeps the raw one's standard error. At a level beyond the sample's
        reach, the default limit on that side is 0 or 1.

        Returns:
            A row a level: `sensitivity` and `specificity`; the estimated one's standard error `se`,
            with `lower` and `upper` limits; `se_method`; and `tied`, the share of the counted group on
            the threshold.

        Raises:
            InputError: If a level is not strictly between 0 and 1, or a category is so rare that over a
                fifth of resamples lose it. With `se="sample"`, also if too few people lie beyond the
                threshold.

        Example:
            >>> float(roc.at(0.95).specificity[0].round(3))
            0.481
        """
        check_choices(monotone=monotone, interval=interval)
        confidence = check_share("confidence_level", confidence_level)
        asked = as_levels(levels)
        plan = Plan.of(resampling)
        fits = self._solution.pointwise(asked, se, plan)
        found = fits.accuracy(confidence, interval, monotone)
        table = pd.DataFrame(tables.at_levels(self.fixed, asked, found, fits))
        notes = [*messages.about_points(self._solution, fits, confidence)]
        notes += messages.about_grid(self._solution, monotone)
        method = record.at_levels(fits, plan, confidence, interval)
        return self._result(table, notes, method | {"monotone": monotone})

    def curve(self, *, monotone: Monotone = "roc") -> Curve:
        """The whole adjusted ROC curve, from every fit between levels 0 and 1.

        Above 20,000 distinct rows in the fitted group it uses exact fits on a grid, and says so.

        Returns:
            A `Curve`, whose `table` has the `sensitivity` and `specificity` at each knot.

        Raises:
            InputError: If `monotone` is none of its choices.

        Example:
            >>> roc.curve().table.specificity.is_monotonic_decreasing
            True
        """
        check_choices(monotone=monotone)
        curves = self._solution.curves
        table = tables.line(self.fixed, curves.line(monotone))
        outline = tables.line(self.fixed, curves.outline) if monotone == "none" else table.copy()
        self._result(table, messages.about_grid(self._solution), {"monotone": monotone})
        notes = table.attrs["warnings"]
        return Curve(table, outline, self.fixed, monotone, curves.study.path.exact, notes)

    def band(
        self,
        levels: ArrayLike | None = None,
        *,
        monotone: Monotone = "roc",
        method: BandMethod = "stabilized",
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> Band:
        """The curve in a band that holds at all levels at once.

        It is a sup-t band from the bootstrap (Li et al. 2021). Each replicate is made monotone as the curve
        is.

        Args:
            levels: Values of the fixed measure; by default those of 0.05, 0.06, ... 0.95 that are
                within the sample's reach.

        Returns:
            A `Band`, whose `table` has a row a level: `sensitivity`, `specificity`, `se`, `lower`,
            `upper`.

        Raises:
            InputError: If a level is not strictly between 0 and 1, or a category is so rare that over a
                fifth of resamples lose it.

        Example:
            >>> table = roc.band([0.8, 0.9], n_resamples=200).table
            >>> bool((table.lower < table.specificity).all())
            True
        """
        check_choices(monotone=monotone, method=method)
        confidence = check_share("confidence_level", confidence_level)
        solution, plan = self._solution, Plan.of(resampling)
        asked = adequacy.for_band(levels, solution.study, confidence=confidence)
        curve = bands.resample_curve(solution.resampler(plan), quantiles_of(asked), monotone)
        band = band_around(asked, curve, BandKind(self.fixed, monotone, method, confidence))
        notes = [
            *messages.about_reach(solution, asked, confidence),
            *messages.about_grid(solution, monotone),
        ]
        notes += band.warnings
        self._result(band.table, notes, record.of_band(asked, method, monotone, plan, confidence))
        return replace(band, warnings=band.table.attrs["warnings"])

    def auc(
        self,
        levels: ArrayLike = (0, 1),
        *,
        interval: Interval = "logit",
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> pd.DataFrame:
        """The area under the raw curve, or its unscaled part over a range of levels.

        With `fixed="specificity"` it is the covariate-adjusted area of Janes and Pepe (2009), who model the
        controls. Without covariates, and with ties split, the whole area is the Mann-Whitney statistic.

        Args:
            levels: The two ends of a range of the fixed measure, such as `(0.8, 1)`; by default the
                whole curve.

        Returns:
            One row: `estimate`, and the bootstrap's `se`, `lower` and `upper`.

        Raises:
            InputError: If `levels` is not two different numbers from 0 to 1.

        Example:
            >>> float(roc.auc((0.8, 1), n_resamples=200).estimate[0].round(2))
            0.13
        """
        check_choices(interval=interval)
        confidence = check_share("confidence_level", confidence_level)
        resampler = self._solution.resampler(Plan.of(resampling))
        found, _ = areas.area(resampler, as_range(levels), confidence, interval)
        notes = [*messages.about_range(levels), *messages.about_size(self._solution)]
        notes += messages.about_grid(self._solution)
        method = record.by_bootstrap(resampler.plan, confidence, interval=interval)
        return self._result(pd.DataFrame(tables.flat(found)), notes, method)

    def youden(self) -> pd.DataFrame:
        """The rule with the largest sensitivity + specificity - 1.

        `rule` at this level, with `calibrate=None`, gives that point, or with covariates at least that level.
        It splits no ties. Chosen on the same data, the index is optimistic, and so it has no interval.

        Returns:
            One row: `sensitivity`, `specificity`, `youden`. Without covariates the `threshold` follows,
            as in `cutoffs`. It is infinite if the best is to call nobody positive.

        Example:
            >>> float(roc.youden().youden[0].round(1))
            0.7
            >>> float(roc.unadjusted().youden().threshold[0])
            6.1
        """
        if len(self.terms) == 1:
            return self._result(Cutoffs(self._solution).youden(), [], {})
        return self._result(best_point(self._solution), messages.about_grid(self._solution), {})

    def cutoffs(
        self, *, prevalence: Prevalence | None = None, confidence_level: float = 0.95
    ) -> pd.DataFrame:
        """The accuracy of each observed value of the marker, taken as one threshold for everybody.

        A person on the threshold is positive. The covariates play no part, whatever the formula. The limits
        are those of `Rule.evaluate`, and hold for a cut-off that was named beforehand.

        Args:
            prevalence: Adds predictive values. It is that among the people to be tested, or `"sample"` if
                the study is a cohort of them.

        Returns:
            A row for each distinct value, from the most sensitive: `threshold`; then `sensitivity`,
            `specificity`, `lr_positive` and `lr_negative`, each with its `_lower` and `_upper`; and
            `youden`. With a prevalence, `prevalence`, `ppv` and `npv` follow. Last comes
            `marker_threshold` if the left side is such as `log(psa)`, or `category` for an ordered scale.

        Raises:
            InputError: If the prevalence or the confidence level is not strictly between 0 and 1.

        Example:
            >>> table = roc.cutoffs().set_index("threshold")
            >>> table.loc[6.5, ["sensitivity", "specificity"]].round(3).tolist()
            [0.687, 0.965]
        """
        confidence = check_share("confidence_level", confidence_level)
        design, prior, facts = self._solution.design, None, {}
        if prevalence is not None:
            given = check_prevalence(prevalence)
            prior = prevalence_of(given, design, confidence)
            facts = record.of_prior(given, design)
        cutoffs = Cutoffs(self._solution)
        table = cutoffs.table(prior, confidence)
        notes = [*cutoffs.about_clusters(), *cutoffs.about_limits()]
        return self._result(table, notes, record.of_proportions(design, confidence, **facts))
