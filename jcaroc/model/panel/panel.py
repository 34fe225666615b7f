"""`screen` and `Panel`: many markers on the same people."""

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Unpack, get_args

import pandas as pd
from numpy.typing import ArrayLike

from jcaroc.arrays import as_levels, as_range
from jcaroc.data.cells.column import Reading
from jcaroc.data.census import Census
from jcaroc.data.dataset import Dataset
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.markers import Marker, MarkerTable
from jcaroc.data.names import as_list, find_columns
from jcaroc.data.ranked_names import Ranking
from jcaroc.docstrings import documented
from jcaroc.engine.bootstrap import Plan
from jcaroc.engine.workers.processes import local_processes
from jcaroc.errors import InputError, count_of, listing, printable
from jcaroc.model import record, warning_messages as messages
from jcaroc.model.analysis.request import AnalysisRequest
from jcaroc.model.panel.adapting import panel_model
from jcaroc.model.panel.answers import Candidate
from jcaroc.model.panel.questions import Area, AtLevels, Question
from jcaroc.model.panel.screening import Screening
from jcaroc.model.predictors import about_omitted_columns
from jcaroc.model.recipe import Origin, origin_of, recipe
from jcaroc.model.record import ResultMaker
from jcaroc.model.reporting import Gathering, make_report
from jcaroc.model.solving import solve
from jcaroc.model.warning_messages import Notes
from jcaroc.options import (
    PANEL_LEVEL,
    Censored,
    DateOrder,
    Direction,
    Interval,
    Measure,
    Monotone,
    PanelDirection,
    PlanOptions,
    StandardError,
    Ties,
    check_choice,
    check_choices,
    check_share,
)
from jcaroc.report import wording
from jcaroc.report.notebook import Report, card
from jcaroc.report.results import PANEL, WHOLE_RANGE, Results, Subject
from jcaroc.roc.orientation import Orientation
from jcaroc.roc.panel import ranking
from jcaroc.warn import Caution, Cautions, about, warn

Directions = PanelDirection | Sequence[PanelDirection] | Mapping[str, PanelDirection]


@documented
def screen(
    markers: str | Sequence[str],
    covariates: str | Sequence[str],
    data: Any,
    *,
    status: str,
    case: Any = None,
    control: Any = None,
    fixed: Measure = "sensitivity",
    direction: Directions = "higher",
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
) -> "Panel":
    """Rank many markers by their adjusted accuracy, with control of the errors that picking brings.

    Args:
        markers: A list of columns, or a pattern such as `"protein_*"`. A pattern ignores letter
            case, and leaves out the covariates and the columns that say who is who.
        covariates: A formula's right side, such as `"age + sex"` or `"1"`, or a list of columns.
        direction: `"higher"`, `"lower"` or `"either"`: one for all, or a list or dict with one a marker.
            `"either"` takes the side with the better estimate, and corrects p-values and intervals for
            trying both.

    Returns:
        A `Panel`. A marker with missing values uses its own rows. One that is constant or unreadable
        gets its reason in its row.

    Raises:
        InputError: If no marker matches, and for all that `fit` refuses in the covariates and the
            status.

    Example:
        >>> panel = screen(["hba1c", "bmi"], "age + sex", data, status="diabetes")
        >>> panel.at(0.9, n_resamples=200)["rank"].tolist()
        [1.0, 2.0]
    """
    orientation = Orientation(fixed, "higher", ties)
    design_options = DesignOptions.pick(locals())
    reading = Reading(missing, censored, keep_case, date_order, read_as, latest_year)
    panel = Panel(
        MarkerTable(markers, covariates, data, design_options, reading, labels),
        orientation,
        direction,
        adapt,
        origin_of(screen, locals()),
    )
    warn(panel.warnings)
    return panel


@documented
class Panel(ResultMaker):
    """Markers of the same people, under one adjustment. Made by `screen`.

    Both tables have the markers in the order given: `marker`, `n_cases`, `n_controls`, the columns of
    `AdjustedROC`'s method, and then these. Each level is a family of its own.

    - `p_value`, against a marker that is useless once the covariates are known; `p_adjusted`, family-wise,
      by Westfall and Young's (1993) method; and `q_value`, Benjamini and Hochberg's (1995).
    - `corrected`: the estimate, less what it gained by landing at its rank among many.
    - `rank`, from 1 for the best, with `rank_lower` and `rank_upper`.
    - `direction`, and the `reason` why a marker has no estimate, or "".

    `n_resamples` also counts the draws behind `p_adjusted`.

    Attributes:
        markers: The columns' names.
        covariates: The formula's right side, with any terms that were added for all the markers.
        warnings: Every caution raised so far.

    Example:
        >>> screen("*b*", "age", data, status="diabetes").markers
        ('hba1c', 'bmi')
    """

    def __init__(
        self,
        table: MarkerTable,
        orientation: Orientation,
        direction: Directions,
        adapt: bool,
        origin: Origin,
    ) -> None:
        self._origin = origin
        self.markers = tuple(table.names)
        self.fixed = orientation.fixed
        self.ties = orientation.ties
        self._directions = _each_direction(direction, self.markers)
        given = solve(table.everybody, orientation)
        read = [_unless_sparse(each, given.dataset) for each in table.markers()]
        _refuse_if_none({each.name: each.reason for each in read})
        everybody, self._read, self._products, lacking = panel_model(given, read, adapt)
        self._everybody, dataset = everybody, everybody.dataset
        self.covariates = table.right if everybody is given else dataset.model.right
        notes = [*dataset.notes, *table.notes, *messages.about_design(everybody)]
        datasets = [each.dataset for each in self._read if each.dataset and not each.reason]
        notes += about_omitted_columns(
            dataset.people, dataset.complete.covariates.items(), datasets
        )
        notes += [*lacking, *_about_markers(self._read, len(dataset.x))]
        super().__init__(dataset.people, notes, dataset.additions)

    def at(
        self,
        levels: ArrayLike,
        *,
        monotone: Monotone = "none",
        se: StandardError = "auto",
        interval: Interval = "logit",
        confidence_level: float = 0.95,
        executor: Executor | None = None,
        **resampling: Unpack[PlanOptions],
    ) -> pd.DataFrame:
        """`AdjustedROC.at` for every marker, with tests and ranks: a row for each marker and level.

        Returns:
            The columns that `Panel` lists.

        Raises:
            InputError: If a level is not strictly between 0 and 1.

        Example:
            >>> panel = screen(["hba1c", "bmi"], "age", data, status="diabetes")
            >>> bool((panel.at(0.9, n_resamples=200).p_adjusted < 0.01).all())
            True
        """
        check_choices(monotone=monotone, interval=interval, se=se)
        asked = as_levels(levels)
        question = AtLevels(asked, self.fixed, se, interval, monotone).question
        return self._ask(question, Plan.of(resampling), confidence_level, executor)

    def auc(
        self,
        levels: ArrayLike = (0, 1),
        *,
        interval: Interval = "logit",
        confidence_level: float = 0.95,
        executor: Executor | None = None,
        **resampling: Unpack[PlanOptions],
    ) -> pd.DataFrame:
        """`AdjustedROC.auc` for every marker, with tests and ranks: a row a marker.

        Args:
            levels: The two ends of a range of the fixed measure, such as `(0.8, 1)`; by default the
                whole curve.

        Returns:
            The columns that `Panel` lists.

        Raises:
            InputError: If `levels` is not two different numbers from 0 to 1.

        Example:
            >>> panel = screen(["hba1c", "bmi"], "age", data, status="diabetes", direction="either")
            >>> panel.auc(n_resamples=100).direction.tolist()
            ['higher', 'higher']
        """
        check_choices(interval=interval)
        question = Area(as_range(levels), interval, tuple(messages.about_range(levels))).question
        return self._ask(question, Plan.of(resampling), confidence_level, executor)

    def report(
        self,
        path: str | os.PathLike[str] | None,
        levels: ArrayLike | None = None,
        *,
        se: StandardError = "auto",
        interval: Interval = "logit",
        labels: Mapping[str, str] | None = None,
        confidence_level: float = 0.95,
        executor: Executor | None = None,
        **resampling: Unpack[PlanOptions],
    ) -> Report:
        """Both tables and their forest plots, as one self-contained page or as a Word file.

        Args:
            path: The file to write: a Word file if it ends in `.docx`, and otherwise HTML. Without one,
                the report is only returned, for a notebook to show.
            levels: By default 0.9, or a lower level if that is beyond the sample's reach.

        Returns:
            A `Report`.

        Raises:
            InputError: If the file cannot be written.

        Example:
            >>> panel = screen(["hba1c", "bmi"], "age", data, status="diabetes")
            >>> panel.report(folder / "panel.html", n_resamples=100).path.name
            'panel.html'
        """
        made_by = recipe("panel", self._origin, self.report, locals())
        given = None if levels is None else as_levels(levels)
        asked = AnalysisRequest(given, Plan.of(resampling), confidence_level, se, interval)
        with local_processes():  # here, where their warning is not held back
            return make_report(
                partial(gather, self, asked, executor), path, labels, made_by, self.warnings
            )

    def _repr_html_(self) -> str:
        labels, rows = self._everybody.dataset.labels, []
        for each in self._read:
            census = each.dataset.people.census if each.dataset else Census(0, 0)
            rows.append((labels(each.name), census.n_cases, census.n_controls, each.reason))
        table = pd.DataFrame(rows, columns=["Marker", "Cases", "Controls", "Not analysed"])
        hint = "For estimates, tests and ranks use .auc() or .at(), and for both .report(path)."
        return card(repr(self).splitlines(), table, hint, self.warnings)

    def _ask(
        self, question: Question, plan: Plan, confidence_level: float, executor: Executor | None
    ) -> pd.DataFrame:
        confidence = check_share("confidence_level", confidence_level)
        plan.check_size(len(question.wanted.quantiles))
        sides = [get_args(Direction) if each == "either" else (each,) for each in self._directions]
        candidates = list(map(Candidate, range(len(sides)), self._read, sides))
        found = Screening(
            self._everybody, self._products, candidates, question, plan, confidence, executor
        )
        _refuse_if_none(dict(zip(found.table.marker, found.table.reason, strict=True)))
        found.table["marker"] = self._ranked_names(found.table)
        found.table.attrs["fixed"] = self.fixed
        if labels := self._everybody.dataset.labels.of(self.markers):
            found.table.attrs["labels"] = labels
        notes = Cautions(_about_answers(found, self._read))
        facts = {"n_markers": len(self.markers), "directions": sorted(set(self._directions))}
        test = "permutation" if found.scorer.permutes else "likelihood"
        drawn = record.by_bootstrap(plan, confidence, **facts, test=test)
        return self._result(
            found.table, notes, drawn | question.limits | {"allowances": found.allowances}
        )

    def _ranked_names(self, table: pd.DataFrame) -> pd.Series:
        ranked = set(table.marker[table.reason == ""])
        markers = (each for each in self._read if each.name in ranked)
        ranking = Ranking.of_panel(markers, self._everybody.design)
        return pd.Series(ranking.tagged(table.marker), dtype=object)

    def __repr__(self) -> str:
        heading = wording.panel_heading(len(self.markers), self._everybody.dataset, self.fixed)
        return printable(heading)


def gather(panel: Panel, asked: AnalysisRequest, executor: Executor | None = None) -> Results:
    """All that the command and the page show."""
    asked = _within_reach(panel, asked)
    options: dict[str, Any] = {"confidence_level": asked.confidence, "interval": asked.interval}
    options |= vars(asked.plan) | {"executor": executor}
    found = Gathering()
    with local_processes():
        found.add("points", panel.at(asked.levels, se=asked.se, **options))
        found.add("areas", panel.auc(WHOLE_RANGE, **options))
    ways = panel._directions
    settings = {"markers": panel.markers, "covariates": panel.covariates}
    settings["direction"] = ways[0] if len(set(ways)) == 1 else ways
    subject = Subject.of(panel._everybody.covariates, panel._everybody.orientation)
    settings |= asked.settings("se", "interval")
    return Results(PANEL, subject, asked.levels, settings, **vars(found))


def _within_reach(panel: Panel, asked: AnalysisRequest) -> AnalysisRequest:
    """The default level is one that a typical marker reaches, with its gaps and its choice of direction."""
    usable = [each.dataset for each in panel._read if each.dataset and not each.reason]
    usable.sort(key=lambda each: len(each.x))
    studies = [panel._everybody.study]
    with suppress(InputError):  # such a marker gets its reason in the table
        studies += [
            solve(each, panel._everybody.orientation).study
            for each in usable[len(usable) // 2 :][:1]
        ]
    n_sides = 2 if "either" in panel._directions else 1
    for_each_side = replace(asked, confidence=1 - (1 - asked.confidence) / n_sides)
    return replace(asked, given_levels=for_each_side.within_reach(studies, PANEL_LEVEL).levels)


def _unless_sparse(marker: Marker, everybody: Dataset) -> Marker:
    """A marker that few people have would come first by luck alone."""
    if marker.dataset is None or marker.reason:
        return marker
    own, available = (
        (each.people.census.n_cases, each.people.census.n_controls)
        for each in (marker.dataset, everybody)
    )
    if not ranking.is_too_sparse(own, available):
        return marker
    reason = (
        f"Only {count_of(own[0], 'case')} and {count_of(own[1], 'control', 'has', 'have')} {marker.name!r}, "
        "which is too few to rank it beside the others. For its estimate, use `fit`."
    )
    return marker._replace(reason=f"{reason} {marker.dataset.people.about_blanks}".strip())


def _refuse_if_none(reasons: Mapping[str, str]) -> None:
    if all(reasons.values()):
        name, reason = next(iter(reasons.items()))
        raise InputError(f"No marker can be analysed. For the first, {name!r}: {reason}")


def _each_direction(direction: Any, markers: Sequence[str]) -> list[Any]:
    if isinstance(direction, Mapping) or (
        isinstance(direction, pd.Series) and direction.index.inferred_type == "string"
    ):
        places = find_columns(direction.keys(), markers, "marker")
        given = dict(zip(places, dict(direction).values(), strict=True))
        if lacking := [name for at, name in enumerate(markers) if at not in given]:
            raise InputError(
                f"direction has nothing for {listing(lacking)}. Give one for every marker."
            )
        direction = [given[at] for at in range(len(markers))]
    ways = as_list(direction)
    if len(ways) not in (1, len(markers)):
        raise InputError(
            f"There are {len(markers):,} markers and {len(ways):,} directions. Give one for all, or one each."
        )
    for each in ways:
        check_choice("direction", each, PanelDirection)
    return ways * (len(markers) // len(ways))


def _about_markers(markers: Sequence[Marker], n_rows: int) -> Notes:
    yield from _about_reasons([each.name for each in markers if each.reason])
    if gappy := [each.name for each in markers if not each.reason and len(each.rows) < n_rows]:
        yield Caution(
            "markers_with_gaps",
            f"{count_of(len(gappy), 'marker', 'has', 'have')} missing values: {listing(gappy)}. "
            "Each uses the people who have it; see its n_cases and n_controls.",
        )
    yield from dict.fromkeys(note for each in markers for note in each.notes)


def _about_reasons(names: Sequence[str]) -> Notes:
    if names:
        yield Caution(
            "markers_not_analysed",
            f"{count_of(len(names), 'marker')} could not be analysed: {listing(names)}. The column `reason` says why.",
        )


def _about_answers(found: Screening, markers: Sequence[Marker]) -> Notes:
    known = {each.name for each in markers if each.reason}
    refused = found.table.marker[found.table.reason != ""].unique().tolist()
    yield from _about_reasons([name for name in refused if name not in known])
    if found.reversed:
        yield Caution(
            "worse_than_chance",
            f"{count_of(len(found.reversed), 'marker', 'does', 'do')} worse than chance in the direction asked: "
            f'{listing(found.reversed)}. If either side may point to disease, use direction="either" '
            "(--direction either).",
        )
    by_code = defaultdict(list)
    for note in found.notes:
        by_code[note.code].append(note)
    for first, *others in by_code.values():
        names = list(dict.fromkeys(name for each in (first, *others) for name in found.notes[each]))
        if others:
            yield about(f"For {listing(names)}. The figures are those of {names[0]!r}", first)
        elif len(names) + len(refused) < len(markers):
            yield about(f"For {listing(names)}", first)
        else:
            yield first
