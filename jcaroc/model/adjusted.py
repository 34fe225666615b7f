"""`AdjustedROC`: a fitted study, with all the questions that can be put to it."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

from numpy.typing import ArrayLike

from jcaroc.arrays import as_levels
from jcaroc.atomic import write_files
from jcaroc.bootstrap.plan import Plan, PlanOptions
from jcaroc.data.cohort import unadjusted
from jcaroc.model.analysis import Analysis, Asked
from jcaroc.model.clinical_analysis import Clinical, Questions
from jcaroc.model.warning_messages import about_model
from jcaroc.options import USUAL_LEVELS, Prevalence
from jcaroc.report import wording


class AdjustedROC(Questions):
    """A marker with a threshold for each person. Made by `fit` or `fit_arrays`.

    A *level* is a value of the fixed measure. Methods that may resample take `n_resamples=2000`,
    `seed=0`, `resampling="multinomial"` or `"exponential"`, `batch=None`, `progress=None`,
    `device=None`, `pivots="auto"` and `checkpoint=None`.

    Attributes:
        warnings: Every caution raised so far, by fitting or by a method.

    Example:
        >>> import jcaroc
        >>> roc = jcaroc.fit("hba1c ~ age + sex", jcaroc.datasets.nhanes_diabetes(), status="diabetes")
        >>> roc.terms
        ('Intercept', 'age', 'sex[T.Male]')
    """

    def report(
        self,
        path: str | os.PathLike[str],
        levels: ArrayLike = USUAL_LEVELS,
        *,
        required: float | None = None,
        prevalence: Prevalence | None = None,
        cost_ratio: float | None = None,
        risks: Sequence[float] | None = None,
        grey_zone: Sequence[float] | None = None,
        heterogeneity: bool = False,
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> None:
        """Write one self-contained HTML page with the whole analysis at `levels`.

        Each of the arguments from `required` to `heterogeneity` adds a section: that of `test`,
        `predictive`, `best`, `net_benefit`, `grey_zone` and `heterogeneity`.

        Example:
            >>> roc.report(folder / "report.html", [0.9], n_resamples=200)
        """
        from jcaroc.report.figures.gallery import pictures
        from jcaroc.report.page import render

        clinical = Clinical(required, prevalence, cost_ratio, risks, grey_zone, heterogeneity)
        asked = Asked(as_levels(levels), Plan(**resampling), confidence_level, clinical=clinical)
        results = Analysis(self, self.unadjusted(), asked).results(whole=True)
        write_files({Path(path): render(results, list(pictures(results))).encode()})

    def unadjusted(self) -> "AdjustedROC":
        """The same marker on the same people, with one threshold for everybody.

        Example:
            >>> roc.unadjusted().formula
            'hba1c ~ 1'
        """
        return AdjustedROC(unadjusted(self._solved.cohort), self._solved.orientation)

    def summary(
        self,
        levels: ArrayLike = USUAL_LEVELS,
        *,
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> str:
        """Text for a terminal: who was analysed, the estimates at `levels`, and the cautions.

        Example:
            >>> roc.summary().splitlines()[0]
            'Adjusted ROC analysis of hba1c ~ age + sex'
        """
        points = self.at(levels, confidence_level=confidence_level, **resampling)
        notes = [*points.attrs["warnings"], *self._caution(about_model(self._solved))]
        notes = list(dict.fromkeys(notes))
        parts = [repr(self), wording.points(points, self._solved.orientation, confidence_level)]
        return wording.Text("\n\n".join(parts + wording.cautions(notes)))

    def __repr__(self) -> str:
        return wording.heading(self._solved.cohort, self._solved.orientation)
