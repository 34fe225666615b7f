"""`AdjustedROC`: a fitted study, with all the questions that can be put to it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import pandas as pd
from numpy.typing import ArrayLike

from jcaroc.arrays import as_levels, as_range
from jcaroc.data.dataset import unadjusted
from jcaroc.data.names import as_list
from jcaroc.docstrings import documented
from jcaroc.engine.bootstrap import Plan
from jcaroc.errors import printable
from jcaroc.model.analysis.analysis import Analysis
from jcaroc.model.analysis.clinical import Clinical, Questions
from jcaroc.model.analysis.given_cutoffs import GivenCutoffs
from jcaroc.model.analysis.request import PARTIAL_RANGE, AnalysisRequest, rule_if_asked
from jcaroc.model.base import profiles_from
from jcaroc.model.recipe import recipe
from jcaroc.model.reporting import make_report
from jcaroc.model.tables import usual_estimates
from jcaroc.options import (
    BandMethod,
    Calibration,
    Interval,
    Monotone,
    PlanOptions,
    Prevalence,
    StandardError,
    check_share,
)
from jcaroc.report import wording
from jcaroc.report.notebook import Report, card
from jcaroc.report.results import Results
from jcaroc.roc.covariates.adequacy import usual_levels


@documented
class AdjustedROC(Questions):
    """A marker with a threshold for each person. Made by `fit` or `fit_arrays`.

    A *level* is a value of the fixed measure, such as a sensitivity of 0.95. The *fitted* group is the
    one whose measure is fixed, the cases by default, and the other is the *counted* group.

    Attributes:
        formula: As given, with any terms that the model check called for.
        additions: What was added to the formula, `dropout` or `observed`: each one's `model`, `terms` and
            `reason`. A table has them in `.attrs["additions"]`.
        terms: The names of the design's columns.
        fixed: The measure that the thresholds hold the same.
        direction: Whether higher or lower values point to disease.
        ties: How people on the threshold are counted.
        n_cases: The cases analysed.
        n_controls: The controls analysed.
        n_dropped: The rows dropped for a missing value.
        n_competing: With follow-up, the controls who had a competing event by the horizon.
        n_lost: With follow-up, the people lost before the horizon.
        n_incomplete: With `observed`, the other people who lack a value, and for whom weights stand.
        largest_weight: Of the weights that make up for them; 1 without follow-up.
        warnings: Every `Caution` raised so far. A result's own are in its `.warnings`, or for a table
            in `.attrs["warnings"]`.
        notes: The lines of the record so far, which are never raised. A table's are in `.attrs["notes"]`.

    Example:
        >>> import jcaroc
        >>> roc = jcaroc.fit("hba1c ~ age + sex", jcaroc.datasets.nhanes_diabetes(), status="diabetes")
        >>> roc.terms
        ('Intercept', 'age', 'sex[T.Male]')
    """

    def report(
        self,
        path: str | os.PathLike[str] | None,
        levels: ArrayLike | None = None,
        *,
        required: float | None = None,
        prevalence: Prevalence | None = None,
        cutoff: float | str | Sequence[float | str] | None = None,
        strict: bool = False,
        by: str | None = None,
        cost_ratio: float | None = None,
        risks: Sequence[float] | None = None,
        grey_zone: Sequence[float] | None = None,
        heterogeneity: bool = False,
        horizons: Sequence[Any] | None = None,
        subgroups: Any = None,
        subgroup_bands: bool = False,
        calibrate: Calibration | None = "mean",
        assurance: float | None = None,
        save_rule: str | os.PathLike[str] | None = None,
        partial_area: ArrayLike = PARTIAL_RANGE,
        se: StandardError = "auto",
        interval: Interval = "logit",
        monotone: Monotone = "roc",
        band_method: BandMethod = "stabilized",
        labels: Mapping[str, str] | None = None,
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> Report:
        """The whole analysis at `levels`, as one self-contained page or as a Word file.

        It shows all that `jcaroc analyze` can, and each option has the meaning of that command's flag.

        Args:
            path: The file to write: a Word file if it ends in `.docx`, and otherwise HTML. Without one,
                the report is only returned, for a notebook to show.
            levels: Values of the fixed measure. By default those of 0.95, 0.9, 0.85 and 0.8 that the study reaches.
            required: Adds `test`, against this specificity (or sensitivity) at the first level.
            prevalence: Adds predictive values, at this prevalence. `"sample"` is the study's own.
            cutoff: Adds the accuracy of one or more cut-offs, in the units of the marker's column.
            strict: Whether a value on such a cut-off is negative.
            by: A column of the fitted table, in whose groups those cut-offs are also evaluated.
            cost_ratio: Adds `best`, where one missed case is worth so many false alarms.
            risks: Adds `net_benefit`, at these threshold probabilities. It needs `prevalence`.
            grey_zone: Adds `grey_zone`, for this pair of a sensitivity and a specificity.
            heterogeneity: Whether to add the test of that name.
            horizons: Adds `over_time`, at these horizons.
            subgroups: A table of covariates. Adds `subgroups` and `subgroup_auc` for each of its rows.
            subgroup_bands: Whether to add each of those rows' curves, in its band.
            calibrate: As for `rule`, for the thresholds that are shown or saved, and for a grey zone. `None` gives the
                fitted thresholds.
            assurance: As for `rule`.
            save_rule: A file in which to save the rule at the first level. The page gets its warnings.
            partial_area: The range of levels for a partial area, beside the whole one.

        Returns:
            A `Report`.

        Raises:
            InputError: If the file cannot be written, or any of those calls is refused. `se="sample"` is
                refused with `subgroups`, `grey_zone` and `horizons`, which have no such error.

        Example:
            >>> roc.report(folder / "report.html", [0.9], cutoff=6.5, n_resamples=200).path.name
            'report.html'
        """
        subgroups = None if subgroups is None else profiles_from(self._solution, subgroups)
        made_by = recipe("roc", self._origin, self.report, locals())
        asked = AnalysisRequest(
            None if levels is None else as_levels(levels),
            Plan.of(resampling),
            confidence_level,
            se,
            interval,
            monotone,
            band_method,
            as_range(partial_area),
            profiles=subgroups,
            whole_subgroups=subgroup_bands,
            clinical=Clinical(
                required, prevalence, cost_ratio, risks, grey_zone, heterogeneity, horizons
            ),
            cutoffs=GivenCutoffs(as_list(cutoff), strict, by),
            calibrate=calibrate,
            assurance=assurance,
        ).within_reach([self._solution.study])

        def gather() -> Results:
            rule = rule_if_asked(self.rule, asked, calibrate, assurance, save_rule)
            results = Analysis(self, self.unadjusted(), replace(asked, rule=rule)).results(
                in_full=True
            )
            if rule is not None and save_rule is not None:
                rule.save(save_rule)
            return results

        return make_report(gather, path, labels, made_by, self.warnings)

    def unadjusted(self) -> "AdjustedROC":
        """The same marker on the same people, with one threshold for everybody.

        Returns:
            An `AdjustedROC` for `marker ~ 1`.

        Example:
            >>> roc.unadjusted().formula
            'hba1c ~ 1'
        """
        dataset, origin = unadjusted(self._solution.dataset), self._origin.then(".unadjusted()")
        return AdjustedROC(dataset, self._solution.orientation, origin)

    def summary(
        self,
        levels: ArrayLike | None = None,
        *,
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> str:
        """Text for a terminal: who was analysed, the estimates at `levels`, and the cautions.

        Args:
            levels: Values of the fixed measure. By default those of 0.95, 0.9, 0.85 and 0.8 that the study reaches.

        Returns:
            A string, which a prompt shows as lines.

        Raises:
            InputError: If a level is not strictly between 0 and 1, or a category is so rare that over a
                fifth of resamples lose it.

        Example:
            >>> roc.summary().splitlines()[0]
            'Adjusted ROC analysis of hba1c ~ age + sex'
        """
        confidence = check_share("confidence_level", confidence_level)
        if levels is None:
            levels = usual_levels(self._solution.study, confidence=confidence)
        points = self.at(levels, confidence_level=confidence_level, **resampling)
        cautions = wording.cautions(points.attrs["notes"], "Note")
        cautions += wording.cautions(points.attrs["warnings"])
        parts = [repr(self), wording.points(points, self._solution.orientation, confidence_level)]
        return wording.Text(printable("\n\n".join(parts + cautions)))

    def _repr_html_(self) -> str:
        way = self._solution.orientation
        levels = usual_levels(self._solution.study)
        table = pd.DataFrame({way.fixed.capitalize(): map(wording.percent, levels)})
        table[way.estimated.capitalize()] = usual_estimates(self._solution, levels)
        hint = "For confidence intervals use .at() or .summary(), and for the whole analysis .report(path)."
        return card(repr(self).splitlines(), table, hint, self.warnings)

    def __repr__(self) -> str:
        return printable(wording.heading(self._solution.dataset, self._solution.orientation))
