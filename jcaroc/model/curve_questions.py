"""The methods of `AdjustedROC` that say how accurate the marker is."""

from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jcaroc.arrays import as_band_levels, as_levels, as_range
from jcaroc.bootstrap.plan import Plan, PlanOptions
from jcaroc.model import tables
from jcaroc.model import warning_messages as messages
from jcaroc.model.bands_and_curves import Band, BandKind, Curve, band_around
from jcaroc.model.base import Model
from jcaroc.options import BandMethod, Interval, Monotone, StandardError, check_choice, check_share
from jcaroc.roc import areas, bands
from jcaroc.roc.study import quantiles_of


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

        Args:
            levels: Values of the fixed measure, such as `[0.95, 0.90]`.
            monotone: `"none"`, or the repair to read the estimate from: `"roc"` or `"regression"`.
                The standard error is the raw estimate's.
            se: `"auto"` is the bootstrap's, with limits that allow for overfit. `"bootstrap"` has plain
                limits, and `"sample"` is the paper's, which depends on the order of the terms.
            interval: `"logit"` or `"wald"`. Where the estimate is 0 or 1 the limits are at least the
                exact binomial ones, and on material ties logit limits take in the bootstrap's percentiles.

        Returns:
            A row a level: `sensitivity`, `specificity`, `se`, `lower`, `upper`, `se_method`, and
            `tied`, the share of the counted group on the threshold.

        Example:
            >>> float(roc.at(0.95).specificity[0].round(3))
            0.481
        """
        check_choice("monotone", monotone, Monotone)
        check_choice("interval", interval, Interval)
        confidence = check_share("confidence_level", confidence_level)
        asked = as_levels(levels)
        check_choice("se", se, StandardError)
        fits = self._solved.pointwise(asked, se, Plan(**resampling))
        found = fits.shares(confidence, interval, monotone)
        table = pd.DataFrame(tables.at_levels(self.fixed, asked, found, fits))
        notes = messages.about_points(self._solved, fits)
        return self._noted(table, notes + messages.about_grid(self._solved, monotone))

    def curve(self, *, monotone: Monotone = "roc") -> Curve:
        """The whole adjusted ROC curve, from every fit between levels 0 and 1.

        Above 20,000 distinct rows in the fitted group it uses exact fits on a grid, and says so.

        Example:
            >>> roc.curve().table.specificity.is_monotonic_decreasing
            True
        """
        check_choice("monotone", monotone, Monotone)
        curves = self._solved.curves
        table = tables.line(self.fixed, curves.line(monotone))
        outline = tables.line(self.fixed, curves.outline) if monotone == "none" else table.copy()
        notes = self._caution(messages.about_grid(self._solved))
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

        Args:
            levels: By default 0.05, 0.06, ... 0.95.
            monotone: The repair of the curve and of each replicate: `"roc"`, `"regression"`, `"none"`.
            method: `"stabilized"`, or the paper's `"classic"`, which fails where the curve reaches 1.

        Example:
            >>> table = roc.band([0.8, 0.9], n_resamples=200).table
            >>> bool((table.lower < table.specificity).all())
            True
        """
        check_choice("monotone", monotone, Monotone)
        check_choice("method", method, BandMethod)
        confidence = check_share("confidence_level", confidence_level)
        asked = as_band_levels(levels)
        curve = bands.resample_curve(
            self._solved.curves, quantiles_of(asked), monotone, Plan(**resampling)
        )
        band = band_around(asked, curve, BandKind(self.fixed, monotone, method, confidence))
        notes = messages.about_reach(self._solved, asked) + messages.about_grid(
            self._solved, monotone
        )
        return replace(
            band,
            warnings=self._caution([*notes, *band.warnings, *messages.about_model(self._solved)]),
        )

    def auc(
        self,
        levels: ArrayLike = (0, 1),
        *,
        interval: Interval = "logit",
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> pd.DataFrame:
        """The area under the raw curve, or its unscaled part over a range of levels.

        Without covariates, and with ties split, the whole area is the Mann-Whitney statistic.

        Returns:
            One row: `estimate`, and the bootstrap's `se`, `lower` and `upper`.

        Example:
            >>> float(roc.auc((0.8, 1), n_resamples=200).estimate[0].round(2))
            0.13
        """
        check_choice("interval", interval, Interval)
        confidence = check_share("confidence_level", confidence_level)
        found, _ = areas.area(
            self._solved.curves, as_range(levels), Plan(**resampling), confidence, interval
        )
        return self._noted(pd.DataFrame(tables.flat(found)), messages.about_grid(self._solved))

    def youden(self) -> pd.DataFrame:
        """The rule with the largest sensitivity + specificity - 1.

        `rule` at this level gives that point, or with covariates at least that level. It splits no ties.
        Chosen on the same data, the index is optimistic, and so it has no interval.

        Returns:
            One row: `sensitivity`, `specificity`, `youden`.

        Example:
            >>> float(roc.youden().youden[0].round(1))
            0.7
        """
        (best,) = areas.best_points(self._solved.curves, np.ones(1))
        level = quantiles_of(np.array([best.quantile]))
        table = tables.measures(self.fixed, level, np.array([best.estimate]), youden=best.excess)
        return self._noted(table, messages.about_grid(self._solved))
