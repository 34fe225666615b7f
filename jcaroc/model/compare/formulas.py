"""`compare`: paired differences between markers, or between adjustments of one marker."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jcaroc.arrays import Bools, Floats, Range, as_band_levels, as_levels, as_range
from jcaroc.data.cells.column import Reading
from jcaroc.data.dataset import Dataset, from_table
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.names import as_list
from jcaroc.data.typical import Covariates
from jcaroc.docstrings import documented
from jcaroc.engine.bootstrap import Plan
from jcaroc.errors import InputError
from jcaroc.model import tables, warning_messages as messages
from jcaroc.model.adjusted import AdjustedROC
from jcaroc.model.analysis.analysis import AnalysisRequest
from jcaroc.model.bands_and_curves import DifferenceBand
from jcaroc.model.base import solution_of
from jcaroc.model.reporting import make_report
from jcaroc.model.solving import Solution
from jcaroc.model.warning_messages import Notes
from jcaroc.options import (
    USUAL_LEVELS,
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
from jcaroc.report.results import COMPARISON, WHOLE_RANGE, Results, Subject
from jcaroc.report.sections.cells import side_by_side
from jcaroc.roc.compare.differences import Difference, DifferenceBands
from jcaroc.roc.compare.paired import PairedCurves, area_differences
from jcaroc.roc.curve.replicates import Resampler
from jcaroc.roc.orientation import Orientation
from jcaroc.roc.study import quantiles_of
from jcaroc.warn import Caution, WarningKeeper, about, named_once, warn


@documented
class Comparison(WarningKeeper):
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

    def __init__(self, models: Sequence[AdjustedROC]) -> None:
        self._begin(solution_of(models[0]).dataset, models, [model.formula for model in models])

    def _begin(self, everybody: Dataset, models: Sequence[AdjustedROC], names: list[str]) -> None:
        self.models = tuple(models)
        self.formulas = [model.formula for model in models]
        self.fixed = models[0].fixed
        census = everybody.people.census
        self.n_cases = census.n_cases
        self.n_controls = census.n_controls
        self.n_dropped = census.n_dropped
        self.n_competing = census.n_competing
        self.n_lost = census.n_lost
        self.n_incomplete = census.n_incomplete
        self.dropped = census.table()
        self._everybody = everybody
        self._names = names
        self._curves = [solution_of(model).curves for model in models]
        notes = (
            (name, note) for name, each in zip(names, models, strict=True) for note in each.warnings
        )
        own = [about(name, note) for name, note in notes if note not in everybody.notes]
        WarningKeeper.__init__(self, [*everybody.notes, *own])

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
            se: `"auto"` is the error of the difference's influence function, with Student's limits that allow for
                overfit, except on material ties. There, and always with `"bootstrap"`, it is the replicates' spread,
                which is too large in small studies.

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
        rows, is_linear = self._at(asked, monotone, se, confidence, Plan.of(resampling))
        table = self._table(rows, {self.fixed: asked}, self._about_reach(asked))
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
        rows = self._areas(as_range(levels), confidence, Plan.of(resampling))
        return self._table(rows, {}, [*messages.about_range(levels), *self._about_size()])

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
            levels: Values of the fixed measure; by default 0.05, 0.06, ... 0.95.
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
        asked = as_band_levels(levels)
        plan = Plan.of(resampling)
        found = self._bands(asked, monotone, method, confidence, plan)
        rows, critical = zip(*found.bands, strict=True)
        notes = self._about_reach(asked)
        notes += messages.about_band(plan.n_resamples, confidence, found.diagnostics)
        notes += self._about_each(messages.about_model)
        table = self._table(rows, {self.fixed: asked}, notes)
        tests = pd.DataFrame(map(self._labels, range(1, len(self.models))))
        tests = tests.assign(p_value=found.p_values, critical_value=critical)
        parts = table, tests, found.replicates, found.diagnostics
        return DifferenceBand(*parts, self.fixed, confidence, table.attrs["warnings"])

    def report(
        self,
        path: str | os.PathLike[str] | None,
        levels: ArrayLike = USUAL_LEVELS,
        *,
        labels: Mapping[str, str] | None = None,
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> Report:
        """Each one's own results and then their differences, as one self-contained page or as a Word file.

        Args:
            path: The file to write: a Word file if it ends in `.docx`, and otherwise HTML. Without one,
                the report is only returned, for a notebook to show.

        Returns:
            A `Report`.

        Raises:
            InputError: If the file cannot be written.

        Example:
            >>> pair = compare(["bmi ~ age", "hba1c ~ age"], data, status="diabetes")
            >>> pair.report(folder / "pair.html", [0.9], n_resamples=100).path.name
            'pair.html'
        """
        asked = AnalysisRequest(
            as_levels(levels), Plan.of(resampling), confidence_level, partial_range=WHOLE_RANGE
        )
        return make_report(partial(gather, self, asked), path, labels, self.warnings)

    def _repr_html_(self) -> str:
        columns: list[tuple[str, object]] = [
            (self.fixed.capitalize(), map(wording.percent, USUAL_LEVELS))
        ]
        for name, model in zip(self._names, self.models, strict=True):
            columns.append((name, tables.usual_estimates(solution_of(model))))
        estimated = solution_of(self.models[0]).orientation.estimated
        hint = (
            f"Each one's {estimated}. For differences and tests use .at(), .auc() or .band(), and for all "
            ".report(path)."
        )
        return card(repr(self).splitlines(), side_by_side(columns), hint, self.warnings)

    def __repr__(self) -> str:
        return wording.comparison_heading(self._names, self._everybody, self.fixed)

    @property
    def _share_resamples(self) -> bool:
        """Whether the models are of different people, who are resampled together."""
        return False

    def _labels(self, later: int) -> dict[str, Any]:
        return {"formula": self.formulas[later], "reference": self.formulas[0]}

    def _about_reach(self, levels: Floats) -> list[Caution]:
        return list(messages.about_reach(solution_of(self.models[0]), levels))

    def _about_size(self) -> list[Caution]:
        return list(messages.about_size(solution_of(self.models[0])))

    def _about_each(self, notes_of: Callable[[Solution], Notes]) -> list[Caution]:
        named = zip(self._names, self.models, strict=True)
        return [about(name, note) for name, model in named for note in notes_of(solution_of(model))]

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
        self, rows: Sequence[Difference], labels: dict[str, Floats], notes: list[Caution]
    ) -> pd.DataFrame:
        parts = [
            pd.DataFrame(self._labels(at) | labels | row._asdict())
            for at, row in enumerate(rows, 1)
        ]
        return self._noted(pd.concat(parts, ignore_index=True), notes)


def gather(pair: Comparison, asked: AnalysisRequest) -> Results:
    """Everything that the command and the report show of a comparison."""
    points = pair.at(asked.levels, se=cast(PairedError, asked.se), **asked.options("points"))
    areas = []
    for ends, part in asked.ranges.items():
        options = asked.options("areas" if ends == WHOLE_RANGE else f"areas-{part}")
        areas.append(pair.auc(ends, **options).assign(from_level=ends[0], to_level=ends[1]))
    band = pair.band(monotone=asked.monotone, method=asked.band_method, **asked.options("band"))
    found = {
        "points": points,
        "areas": pd.concat(areas, ignore_index=True),
        "band": band.table,
        "tests": band.tests,
    }
    notes = list(pair.warnings)
    # Split ties ask nothing of a comparison's reader.
    known = {each.code for each in notes} | (
        {"ties_on_threshold"} if pair.models[0].ties == "split" else set()
    )
    own = defaultdict(list)
    for at, model in enumerate(pair.models):
        name, value = next(iter(pair._labels(at).items()))
        for key, table in _own_results(model, asked, f"each-{at}"):
            own[key].append(pd.DataFrame({name: [value] * len(table)}).join(table))
            new = (each for each in table.attrs["warnings"] if each.code not in known)
            notes += named_once(pair._names[at], new, notes)
    found |= {key: pd.concat(parts, ignore_index=True) for key, parts in own.items()}
    settings = {"formulas": pair.formulas, "directions": [each.direction for each in pair.models]}
    settings |= asked.settings("se", "monotone", "band_method") | {"compared": pair._names}
    settings |= cast(Any, {"reference": pair._labels(0)["reference"]})
    studies = [solution_of(each) for each in pair.models]
    way = studies[0].orientation
    subject = Subject.of(
        Covariates(pair._everybody, way.is_fitted(pair._everybody.design.is_case)), way
    )
    if pair._share_resamples:
        settings["groups_share_resamples"] = True
    results = Results(COMPARISON, subject, settings, found, notes)
    outlines = [tables.line(pair.fixed, each.curves.outline) for each in studies]
    return replace(results, outlines=outlines, models=[each.dataset.model for each in studies])


def _own_results(
    model: AdjustedROC, asked: AnalysisRequest, name: str
) -> Iterator[tuple[str, pd.DataFrame]]:
    yield "each_points", model.at(asked.levels, se=asked.se, **asked.options(f"{name}-points"))
    for ends, part in asked.ranges.items():
        area = model.auc(ends, **asked.options(f"{name}-area-{part}"))
        yield "each_areas", area.assign(from_level=ends[0], to_level=ends[1])
    curve = model.curve(monotone=asked.monotone).table
    curve.attrs["warnings"] = ()
    yield "each_curve", curve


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
    missing: Any = (),
    censored: Censored = "refuse",
    keep_case: bool = False,
    date_order: DateOrder | None = None,
    read_as: Mapping[Any, float] | None = None,
    latest_year: int | None = None,
    labels: Mapping[str, str] | None = None,
) -> Comparison:
    """Fit two or more formulas to the rows that are complete for all of them.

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
    comparison = Comparison(
        [AdjustedROC(*pair) for pair in zip(datasets, orientations, strict=True)]
    )
    warn(comparison.warnings)
    return comparison
