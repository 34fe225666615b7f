"""`compare`: paired differences between markers, or between adjustments of one marker."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jcaroc.arrays import Bools, Floats, Range, as_levels, as_range
from jcaroc.data.cells.column import Reading
from jcaroc.data.dataset import Dataset, from_table
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.names import as_list
from jcaroc.docstrings import documented
from jcaroc.engine.bootstrap import Plan
from jcaroc.errors import InputError, printable
from jcaroc.model import record, tables, warning_messages as messages
from jcaroc.model.adjusted import AdjustedROC
from jcaroc.model.analysis.request import AnalysisRequest
from jcaroc.model.bands_and_curves import DifferenceBand
from jcaroc.model.base import origin_of_model, solution_of
from jcaroc.model.compare.gathering import gather
from jcaroc.model.recipe import Origin, origin_of, recipe
from jcaroc.model.record import ResultMaker
from jcaroc.model.reporting import make_report
from jcaroc.model.solving import Solution
from jcaroc.model.warning_messages import Notes
from jcaroc.options import (
    BandMethod,
    Censored,
    DateOrder,
    Direction,
    Measure,
    Monotone,
    PairedError,
    PlanOptions,
    Ties,
    check_choice,
    check_choices,
    check_share,
)
from jcaroc.report import wording
from jcaroc.report.notebook import Report, card
from jcaroc.report.results import WHOLE_RANGE, Method, Results
from jcaroc.report.sections.cells import side_by_side
from jcaroc.roc.compare.differences import Difference, DifferenceBands
from jcaroc.roc.compare.paired import PairedCurves, area_differences
from jcaroc.roc.covariates import adequacy
from jcaroc.roc.curve.replicates import Resampler
from jcaroc.roc.orientation import Orientation
from jcaroc.roc.study import quantiles_of
from jcaroc.warn import Caution, named_unless_shared, warn


@documented
class Comparison(ResultMaker):
    """Formulas fitted to the same people. Every result is a later formula minus the first.

    Made by `compare`. The formulas share their resamples.
    P-values are two-sided, and not adjusted for the number of formulas.

    Attributes:
        models: An `AdjustedROC` for each formula, on the shared rows.

    Example:
        >>> pair = compare(["hba1c ~ 1", "hba1c ~ age"], data, status="diabetes")
        >>> [model.formula for model in pair.models]
        ['hba1c ~ 1', 'hba1c ~ age']
    """

    def __init__(self, models: Sequence[AdjustedROC], origin: Origin | None = None) -> None:
        listed = ", ".join(origin_of_model(each).code for each in models)
        origin = origin or Origin(f"jcaroc.Comparison([{listed}])")
        self._begin(
            solution_of(models[0]).dataset, models, [each.formula for each in models], origin
        )

    def _begin(
        self, everybody: Dataset, models: Sequence[AdjustedROC], names: list[str], origin: Origin
    ) -> None:
        self._origin = origin
        self.models = tuple(models)
        self.formulas = [model.formula for model in models]
        self.fixed = models[0].fixed
        self.dropped = everybody.people.census.table()
        self._everybody = everybody
        self._names = names
        self._curves = [solution_of(model).curves for model in models]
        self._studies = [each.study for each in self._curves]
        kept = ([*each.warnings, *each.notes] for each in models)
        own = [[note for note in each if note not in everybody.notes] for each in kept]
        cautions = [*everybody.notes, *named_unless_shared(names, own)]
        additions = record.additions_of_each(names, [each.additions for each in models])
        super().__init__(everybody.people, cautions, additions)
        self._show_counts()

    def at(
        self,
        levels: ArrayLike,
        *,
        monotone: Monotone = "none",
        se: PairedError = "auto",
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> pd.DataFrame:
        """Differences in specificity at these sensitivities (or the reverse).

        Args:
            se: `"auto"` is the error of the difference's influence function, or on material ties the replicates'
                spread. Its limits lie around the replicates' mean, allow for overfit, and are -1 and 1 at a level
                beyond the sample's reach. `"bootstrap"` gives the replicates' spread, with plain Wald limits.

        Returns:
            A row for each later formula and level: `formula`, `reference`, the level, `difference`,
            `se`, `lower`, `upper`, `p_value`, and `se_method`, `"linear"` or `"bootstrap"`.

        Raises:
            InputError: If a level is not strictly between 0 and 1, or a category is so rare that over a
                fifth of resamples lose it.

        Example:
            >>> pair = compare(["hba1c ~ 1", "hba1c ~ age"], data, status="diabetes")
            >>> bool(pair.at(0.95, n_resamples=200).difference[0] < 0)
            True
        """
        check_choices(monotone=monotone)
        check_choice("se", se, PairedError)
        confidence = check_share("confidence_level", confidence_level)
        asked = as_levels(levels)
        plan = Plan.of(resampling)
        rows, is_linear = self._at(asked, monotone, se, confidence, plan)
        method = record.by_bootstrap(
            plan, confidence, monotone=monotone, **self._of_limits(se, is_linear)
        )
        notes = self._about_reach(asked, confidence)
        table = self._table(rows, {self.fixed: asked}, notes, method)
        return table.assign(se_method=np.where(is_linear.ravel(), "linear", "bootstrap"))

    def auc(
        self,
        levels: ArrayLike = (0, 1),
        *,
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> pd.DataFrame:
        """Differences in the area under the raw curve, over a range of levels: a row a later formula.

        Args:
            levels: The two ends of a range of the fixed measure, such as `(0.8, 1)`; by default the
                whole curve.

        Returns:
            `formula`, `reference`, `difference`, the bootstrap's `se`, `lower`, `upper` and `p_value`.

        Raises:
            InputError: If `levels` is not two different numbers from 0 to 1.

        Example:
            >>> pair = compare(["bmi ~ age", "hba1c ~ age"], data, status="diabetes")
            >>> bool(pair.auc(n_resamples=200).lower[0] > 0)
            True
        """
        confidence = check_share("confidence_level", confidence_level)
        plan = Plan.of(resampling)
        rows = self._areas(as_range(levels), confidence, plan)
        notes = [*messages.about_range(levels), *self._about_size()]
        return self._table(rows, {}, notes, record.by_bootstrap(plan, confidence, interval="wald"))

    def band(
        self,
        levels: ArrayLike | None = None,
        *,
        monotone: Monotone = "roc",
        method: BandMethod = "stabilized",
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> DifferenceBand:
        """A simultaneous band for each difference of curves, and a test that the curves are equal.

        Args:
            levels: Values of the fixed measure; by default those of 0.05, 0.06, ... 0.95 that the study reaches.
            method: `"stabilized"` takes the errors of `at`, smoothed over the levels. `"classic"` is
                the plain sup-t band of the replicates, whose test seldom rejects in small studies.

        Returns:
            A `DifferenceBand`, with a `table` of the differences and the `tests` of the whole curves.

        Raises:
            InputError: If a level is not strictly between 0 and 1, or a category is so rare that over a
                fifth of resamples lose it.

        Example:
            >>> pair = compare(["hba1c ~ 1", "hba1c ~ age"], data, status="diabetes")
            >>> len(pair.band(n_resamples=200).table)
            91
        """
        check_choices(monotone=monotone, method=method)
        confidence = check_share("confidence_level", confidence_level)
        asked = adequacy.for_band(levels, *self._studies, confidence=confidence)
        plan = Plan.of(resampling)
        found = self._bands(asked, monotone, method, confidence, plan)
        rows, critical = zip(*found.bands, strict=True)
        notes = self._about_reach(asked, confidence)
        notes += messages.about_band(plan.n_resamples, confidence, found.diagnostics)
        table = self._table(
            rows,
            {self.fixed: asked},
            notes,
            record.of_band(asked, method, monotone, plan, confidence),
        )
        tests = pd.DataFrame(map(self._labels, range(1, len(self.models))))
        tests = tests.assign(p_value=found.p_values, critical_value=critical)
        parts = table, tests, found.replicates, found.diagnostics
        return DifferenceBand(*parts, self.fixed, confidence, table.attrs["warnings"])

    def report(
        self,
        path: str | os.PathLike[str] | None,
        levels: ArrayLike | None = None,
        *,
        partial_area: ArrayLike = WHOLE_RANGE,
        se: PairedError = "auto",
        monotone: Monotone = "roc",
        band_method: BandMethod = "stabilized",
        labels: Mapping[str, str] | None = None,
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> Report:
        """Each one's own results and then their differences, as one self-contained page or as a Word file.

        Args:
            path: The file to write: a Word file if it ends in `.docx`, and otherwise HTML. Without one,
                the report is only returned, for a notebook to show.
            levels: Values of the fixed measure. By default those of 0.95, 0.9, 0.85 and 0.8 that the study reaches.
            partial_area: A range of levels for partial areas, beside the whole ones.
            se: As for `at`. It also applies to each one's own estimates.

        Returns:
            A `Report`.

        Raises:
            InputError: If the file cannot be written.

        Example:
            >>> pair = compare(["bmi ~ age", "hba1c ~ age"], data, status="diabetes")
            >>> pair.report(folder / "pair.html", [0.9], n_resamples=100).path.name
            'pair.html'
        """
        made_by = recipe("comparison", self._origin, self.report, locals())
        asked = AnalysisRequest(
            None if levels is None else as_levels(levels),
            Plan.of(resampling),
            confidence_level,
            se=se,
            monotone=monotone,
            band_method=band_method,
            partial_range=as_range(partial_area),
        )
        return make_report(partial(results_of, self, asked), path, labels, made_by, self.warnings)

    def _repr_html_(self) -> str:
        levels = adequacy.usual_levels(*self._studies)
        columns: list[tuple[str, object]] = [
            (self.fixed.capitalize(), map(wording.percent, levels))
        ]
        for name, model in zip(self._names, self.models, strict=True):
            columns.append((name, tables.usual_estimates(solution_of(model), levels)))
        estimated = solution_of(self.models[0]).orientation.estimated
        hint = (
            f"Each one's {estimated}. For differences and tests use .at(), .auc() or .band(), and for all "
            ".report(path)."
        )
        return card(repr(self).splitlines(), side_by_side(columns), hint, self.warnings)

    def __repr__(self) -> str:
        who = wording.who(self._people, self._everybody.labels) + wording.additions(self.additions)
        return printable(wording.comparison_heading(self._names, self.fixed, who))

    def _of_limits(self, se: PairedError, is_linear: Bools) -> Method:
        """How the limits of `at` were found."""
        allows = se == "auto" and any(len(each.terms) > 1 for each in self.models)
        facts: Method = {"interval": "wald", "allowances": ["overfit"] if allows else []}
        if se == "auto":
            facts["centre"] = "bagged"
        return facts | ({"se": "influence", "interval": "student"} if is_linear.any() else {})

    def _labels(self, later: int) -> dict[str, Any]:
        return {"formula": self.formulas[later], "reference": self.formulas[0]}

    def _about_reach(self, levels: Floats, confidence: float) -> list[Caution]:
        """The formula with the most terms reaches least far."""
        widest = max(self.models, key=lambda model: len(model.terms))
        return list(messages.about_reach(solution_of(widest), levels, confidence))

    def _about_size(self) -> list[Caution]:
        return list(messages.about_size(solution_of(self.models[0])))

    def _about_each(self, notes_of: Callable[[Solution], Notes]) -> list[Caution]:
        notes = [list(notes_of(solution_of(model))) for model in self.models]
        return named_unless_shared(self._names, notes)

    def _at(
        self, levels: Floats, monotone: Monotone, se: PairedError, confidence: float, plan: Plan
    ) -> tuple[list[Difference], Bools]:
        paired = PairedCurves(
            Resampler(self._curves, plan), quantiles_of(levels), "none", se == "auto"
        )
        return paired.pointwise(monotone, confidence, allow=se == "auto"), paired.is_linear

    def _areas(self, levels: Range, confidence: float, plan: Plan) -> list[Difference]:
        return area_differences(Resampler(self._curves, plan), levels, confidence)

    def _bands(
        self, levels: Floats, monotone: Monotone, method: BandMethod, confidence: float, plan: Plan
    ) -> DifferenceBands:
        resampler, is_linear = Resampler(self._curves, plan), method == "stabilized"
        return PairedCurves(resampler, quantiles_of(levels), monotone, is_linear).bands(confidence)

    def _table(
        self,
        rows: Sequence[Difference],
        labels: dict[str, Floats],
        notes: list[Caution],
        method: Method,
    ) -> pd.DataFrame:
        parts = [
            pd.DataFrame(self._labels(at) | labels | row._asdict())
            for at, row in enumerate(rows, 1)
        ]
        return self._result(pd.concat(parts, ignore_index=True), notes, method)


def results_of(pair: Comparison, asked: AnalysisRequest) -> Results:
    labels = [pair._labels(at) for at in range(len(pair.models))]
    return gather(pair, pair._everybody, pair._names, labels, asked)


@documented
def compare(
    formulas: Sequence[str],
    data: Any,
    *,
    status: str,
    case: Any = None,
    control: Any = None,
    fixed: Measure = "sensitivity",
    direction: Direction | Sequence[Direction] = "higher",
    ties: Ties = "split",
    cluster: str | None = None,
    strata: str | None = None,
    nest: bool = False,
    weights: str | None = None,
    frequencies: str | None = None,
    subset: str | None = None,
    time: str | None = None,
    horizon: Any = None,
    competing: Any = None,
    dropout: str | None = None,
    observed: str | None = None,
    adapt: bool = True,
    missing: Any = (),
    censored: Censored = "refuse",
    keep_case: bool = False,
    date_order: DateOrder | None = None,
    read_as: Mapping[Any, float] | None = None,
    latest_year: int | None = None,
    labels: Mapping[str, str] | None = None,
) -> Comparison:
    """Fit two or more formulas to the rows that are complete for all of them.

    A formula that clearly fails the model check gets the terms that it lacks, unless another formula has the same
    marker: those stay as written, since the formulas are then what is compared.

    Args:
        formulas: Two or more, such as `["psa ~ age", "phi ~ age"]`. The first is the reference.
        direction: Whether `"higher"` or `"lower"` values point to disease: one for all, or a list.

    Returns:
        A `Comparison`.

    Raises:
        InputError: With fewer than two formulas, and for all that `fit` refuses.

    Example:
        >>> pair = compare(["hba1c ~ 1", "hba1c ~ age + sex"], data, status="diabetes")
        >>> pair.n_cases
        787
    """
    formulas = as_list(formulas)
    directions = as_list(direction) * (len(formulas) if len(as_list(direction)) == 1 else 1)
    if len(formulas) < 2 or len(directions) != len(formulas):
        raise InputError(
            'compare needs two or more formulas, such as ["a ~ age", "b ~ age"], and one direction or one for each.'
        )
    orientations = [Orientation(fixed, each, ties) for each in directions]
    reading = Reading(missing, censored, keep_case, date_order, read_as, latest_year)
    datasets = from_table(
        formulas,
        data,
        DesignOptions.pick(locals()),
        reading,
        labels,
    )
    origin = origin_of(compare, locals())
    markers = [dataset.model.parsed.left for dataset in datasets]
    models = []
    for at, (dataset, way) in enumerate(zip(datasets, orientations, strict=True)):
        # Formulas of one marker are compared as specifications, and so stay as they were written.
        n_adapted = len(datasets) if markers.count(markers[at]) == 1 else 0
        models.append(AdjustedROC(dataset, way, origin.then(f".models[{at}]"), n_adapted))
    comparison = Comparison(models, origin)
    warn(comparison.warnings)
    return comparison
