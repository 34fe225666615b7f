"""Tables and bands for covariate profiles."""

import numpy as np
import pandas as pd

from jcaroc.arrays import Floats
from jcaroc.bootstrap.plan import Plan
from jcaroc.data.cohort import Cohort
from jcaroc.model.entrance import Orientation, check_categories, collinear
from jcaroc.model.results import Band
from jcaroc.options import BandMethod, Interval, Monotone
from jcaroc.quantile.coordinates import CollinearError
from jcaroc.roc.intervals import share_limits
from jcaroc.roc.monotone import monotone_on_grid
from jcaroc.roc.study import Study, quantiles_of
from jcaroc.roc.subgroups import Subgroups


class Profiles:
    """The estimates for rows of a design, `x`, at some levels, with their replicates."""

    def __init__(
        self,
        cohort: Cohort,
        orientation: Orientation,
        study: Study,
        x: Floats,
        levels: Floats,
        plan: Plan,
    ) -> None:
        self.orientation, self.levels = orientation, levels
        counted, name = ~orientation.is_fitted(cohort.people), orientation.groups[1]
        check_categories(cohort, counted, name, f"its {orientation.estimated} cannot be estimated")
        self.grid, self.place = np.unique(quantiles_of(levels), return_inverse=True)
        try:
            self.fit = Subgroups(study, self.grid, x)
        except CollinearError as error:
            raise collinear(cohort, error, name) from None
        self.replicates = self.fit.resample(plan)

    @property
    def notes(self) -> list[str]:
        levels = quantiles_of(self.grid[self.fit.separated])
        if not len(levels):
            return []
        return [
            f"At {len(levels)} level(s), from {levels.min():g} to {levels.max():g}, the covariates perfectly "
            f"separate the {self.orientation.groups[1]} called correctly from the others. Firth's penalised "
            "logistic regression was used there, which keeps the estimate finite and short of 0 or 1."
        ]

    def table(self, confidence: float, interval: Interval) -> pd.DataFrame:
        estimate, sizes = self.fit.estimates, self.fit.sizes[:, None]
        se = self.replicates.values.std(axis=0, ddof=1)
        # Resamples of separated data are separated alike, and their spread shows nothing.
        se = np.where(
            self.fit.separated, np.maximum(se, np.sqrt(estimate * (1 - estimate) / sizes)), se
        )
        lower, upper = share_limits(estimate, se, sizes, confidence, interval)
        estimate, se, lower, upper = (
            each[:, self.place].ravel() for each in (estimate, se, lower, upper)
        )
        table = self.orientation.table(
            np.tile(self.levels, len(sizes)), estimate, se=se, lower=lower, upper=upper
        )
        return table.assign(profile=np.repeat(np.arange(len(sizes)), len(self.levels)))

    def band(self, profile: int, monotone: Monotone, method: BandMethod, confidence: float) -> Band:
        curves = np.vstack([self.fit.estimates[profile], self.replicates.values[:, profile]])
        curves = (monotone_on_grid(self.grid, curves) if monotone == "roc" else curves)[
            :, self.place
        ]
        return Band._around(
            self.orientation.table(self.levels, curves[0]),
            curves[1:],
            self.replicates.diagnostics,
            float(self.fit.sizes[profile]),
            self.orientation.fixed,
            monotone,
            method,
            confidence,
        )
