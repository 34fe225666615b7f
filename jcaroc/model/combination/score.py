"""`Score`: markers combined, with their accuracy on new people."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jcaroc.arrays import as_levels, as_range
from jcaroc.data.cells.column import Table
from jcaroc.data.frames import as_frame
from jcaroc.docstrings import documented
from jcaroc.engine.bootstrap import Plan
from jcaroc.errors import InputError, printable
from jcaroc.model.analysis.request import AnalysisRequest, rule_if_asked
from jcaroc.model.bands_and_curves import Band, Curve, for_learnt_score
from jcaroc.model.base import solution_of
from jcaroc.model.combination import cautions
from jcaroc.model.combination.added import AddedValue
from jcaroc.model.combination.gathering import gather
from jcaroc.model.combination.learning import LearntScore
from jcaroc.model.combination.tables import ScoreTables, area_over, at_levels, mean_curve, remaining
from jcaroc.model.recipe import recipe
from jcaroc.model.reporting import make_report
from jcaroc.model.rules.making import of_people, with_remaining
from jcaroc.model.rules.rule import Rule
from jcaroc.model.tables import of_all_repeats
from jcaroc.options import (
    BandMethod,
    Calibration,
    Interval,
    Monotone,
    PlanOptions,
    StandardError,
    check_share,
)
from jcaroc.report import wording
from jcaroc.report.notebook import Report, card
from jcaroc.report.results import WHOLE_RANGE, Results
from jcaroc.roc.combination.weight_limits import weights_with_limits
from jcaroc.warn import held_back, warn


@documented
class Score(ScoreTables):
    """Markers combined into one score. Made by `combine`.

    Every estimate is of the adjusted accuracy that these weights will have on new people. Beside it, `apparent` is
    their accuracy on the people who chose them, which is too high.

    Attributes:
        weights: Each marker's log odds ratio for one of its units, given the others and the covariates. With
            `direction="lower"` their signs are reversed.
        formula: The score and its covariates, as `fit` takes them for another cohort.
        markers: The names of the markers in the score.
        selection: For each candidate, the share of the folds in which it was chosen, from the largest down. It is 1 for
            the markers of `base`, and for all without `select`.
        base: Those that are in use already.
        fixed: The measure that the thresholds hold the same.
        n_cases: The cases analysed.
        n_controls: The controls analysed.
        n_dropped: The rows dropped for a missing value.
        dropped: Those rows by `column`: `cases`, `controls`, `unknown_status`.
        additions: What was added to the covariates, `dropout` or `observed`, as for `fit`.
        warnings: Every `Caution` raised so far.

    Example:
        >>> score = jcaroc.combine(["hba1c", "bmi"], "age", data, status="diabetes", base="hba1c")
        >>> score.markers, score.base
        (['hba1c', 'bmi'], ['hba1c'])
    """

    def __init__(self, learnt: LearntScore) -> None:
        self._roc = roc = learnt.left_out
        super().__init__(learnt, cautions.about_score(learnt))
        names = pd.Index(learnt.ranked_names, dtype=object)
        self.weights = pd.Series(learnt.weights, names[learnt.places], name="weight")
        self.markers: list[str] = self.weights.index.tolist()
        shares = pd.Series(learnt.share_chosen, names, name="share_of_folds")
        self.selection = shares.sort_values(ascending=False, kind="stable")
        self.base = [learnt.markers.names[at] for at in learnt.markers.base]
        self.formula = roc.formula
        self.terms = roc.terms
        self.fixed = roc.fixed
        self.direction = roc.direction
        self.ties = roc.ties
        self._show_counts()
        self.largest_weight = roc.largest_weight
        self.dropped = roc.dropped

    @property
    def added(self) -> AddedValue:
        """What the other markers add to those of `base`."""
        if not self.base:
            raise InputError(
                "No markers were named as being in use already, so nothing is added. Name them, as in "
                f"combine(..., base=[{self.markers[0]!r}])."
            )
        return self._added

    @cached_property
    def _added(self) -> AddedValue:
        whole = self._learnt
        base = LearntScore(whole.markers, whole.settings, whole)
        return AddedValue(whole, base, list(self._about_data))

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
        """The specificity at each sensitivity (or the reverse) on new people, with its interval.

        Returns:
            The columns of `AdjustedROC.at`, and `apparent`.

        Raises:
            InputError: For all that `AdjustedROC.at` refuses.

        Example:
            >>> row = jcaroc.combine(["hba1c", "bmi"], "age", data, status="diabetes").at(0.9).iloc[0]
            >>> bool(row.lower < row.specificity < row.upper)
            True
        """
        with held_back():
            table = self._roc.at(
                levels,
                monotone=monotone,
                se=se,
                interval=interval,
                confidence_level=confidence_level,
                **resampling,
            )
        found = at_levels(table[self.fixed].to_numpy(), monotone, self._learnt)
        estimated = self._learnt.orientation.estimated
        return self._as_own(of_all_repeats(table, estimated, found, confidence_level))

    def auc(
        self,
        levels: ArrayLike = (0, 1),
        *,
        interval: Interval = "logit",
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> pd.DataFrame:
        """The area under the curve on new people, or its unscaled part over a range of levels.

        Args:
            levels: The two ends of a range of the fixed measure, such as `(0.8, 1)`; by default the
                whole curve.

        Returns:
            One row: `estimate`, `se`, `lower`, `upper` and `apparent`.

        Raises:
            InputError: If `levels` is not two different numbers from 0 to 1.

        Example:
            >>> score = jcaroc.combine(["hba1c", "bmi"], "age", data, status="diabetes")
            >>> float(score.auc(n_resamples=100).estimate[0].round(1))
            0.9
        """
        with held_back():
            table = self._roc.auc(
                levels, interval=interval, confidence_level=confidence_level, **resampling
            )
        found = area_over(as_range(levels), self._learnt)
        return self._as_own(of_all_repeats(table, "estimate", found, confidence_level))

    def curve(self, *, monotone: Monotone = "roc") -> Curve:
        """The whole adjusted ROC curve on new people.

        Returns:
            A `Curve`.

        Raises:
            InputError: If `monotone` is none of its choices.

        Example:
            >>> score = jcaroc.combine(["hba1c", "bmi"], "age", data, status="diabetes")
            >>> list(score.curve().table)
            ['sensitivity', 'specificity']
        """
        with held_back():
            curve = self._roc.curve(monotone=monotone)
        table = mean_curve(lambda each: each.line(monotone), self._learnt)
        outline = table.copy()
        if monotone == "none":
            outline = mean_curve(lambda each: each.outline, self._learnt)
        table.attrs = curve.table.attrs
        warnings = self._as_own(table).attrs["warnings"]
        return replace(curve, table=table, outline=outline, warnings=warnings)

    def band(
        self,
        levels: ArrayLike | None = None,
        *,
        monotone: Monotone = "roc",
        method: BandMethod = "stabilized",
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> Band:
        """The curve on new people, in a band that holds at all levels at once.

        Args:
            levels: Values of the fixed measure; by default those of 0.05, 0.06, ... 0.95 that are within reach.

        Returns:
            A `Band`, whose `table` also has `apparent`.

        Raises:
            InputError: For all that `AdjustedROC.band` refuses.

        Example:
            >>> score = jcaroc.combine(["hba1c", "bmi"], "age", data, status="diabetes")
            >>> list(score.band([0.8, 0.9], n_resamples=200).table)
            ['sensitivity', 'specificity', 'se', 'lower', 'upper', 'apparent']
        """
        with held_back():
            band = self._roc.band(
                levels,
                monotone=monotone,
                method=method,
                confidence_level=confidence_level,
                **resampling,
            )
        asked = band.table[self.fixed].to_numpy()
        band = for_learnt_score(band, at_levels(asked, monotone, self._learnt))
        return replace(band, warnings=self._as_own(band.table).attrs["warnings"])

    def weight_limits(self, *, confidence_level: float = 0.95) -> pd.DataFrame:
        """Each marker's weight, with Wald's limits. Under clusters, strata or weights the variance is a sandwich.

        Returns:
            A row for each `marker`: `weight`, `se`, `lower` and `upper`.

        Raises:
            InputError: After `select`, since such limits would not allow for the choice.

        Example:
            >>> score = jcaroc.combine(["hba1c", "bmi"], "age", data, status="diabetes")
            >>> bool((score.weight_limits().lower > 0).all())
            True
        """
        confidence, learnt = check_share("confidence_level", confidence_level), self._learnt
        if learnt.select is not None or learnt.risk_model is None:
            raise InputError(
                "After select=, the weights have no valid limits, since the markers were chosen for them. See "
                "score.selection for how often each marker was chosen."
            )
        found = weights_with_limits(learnt.risk_model, self._people.design, confidence)
        lower, upper = np.sort(learnt.sign * np.array([found.lower, found.upper]), axis=0)
        columns = {"weight": learnt.weights, "se": found.se, "lower": lower, "upper": upper}
        is_simple = self._people.design.allows("simple sample")
        method = {"se": "model" if is_simple else "sandwich", "confidence_level": confidence}
        return self._result(pd.DataFrame({"marker": self.markers} | columns), (), method)

    def scores(self, data: Any) -> pd.Series:
        """Each person's score, from their markers. Cells are read as the study's were, and covariates are not needed.

        The study's own people get the scores that chose the weights, so any accuracy found from those is too high.

        Args:
            data: A table with the markers' columns.

        Returns:
            A Series named `score`. It is NaN for somebody who lacks a marker.

        Raises:
            InputError: If a column is absent or cannot be read, or has a category that the study lacked.

        Example:
            >>> score = jcaroc.combine(["hba1c", "bmi"], "age", data, status="diabetes")
            >>> found = score.scores({"hba1c": [5.0, 6.0], "bmi": 28})
            >>> bool(found[0] < found[1])
            True
        """
        dataset = self._learnt.typical.dataset
        names = dataset.model.parsed.marker.columns
        table = Table(as_frame(data, lambda _: names), dataset.reading)
        values = dataset.model.read(table, names)
        is_complete = values.notna().all(axis=1).to_numpy()
        scores = np.full(len(values), np.nan)
        if is_complete.any():
            scores[is_complete] = dataset.model.marker_values(values[is_complete])
        warn(table.notes)
        return pd.Series(scores, values.index, name="score")

    def rule(
        self,
        level: float,
        *,
        calibrate: Calibration | None = "mean",
        assurance: float | None = None,
        confidence_level: float = 0.95,
    ) -> Rule:
        """Lock the weights and the thresholds at one level. The rule reads the markers' own columns.

        The thresholds are fitted and calibrated on the left-out scores, which are spread as new people's will be.

        Args:
            calibrate: Reach the level on new people on average (`"mean"`), or in a share of studies
                (`"assured"`). `None` gives the fitted thresholds.
            assurance: That share, by default 0.9. To give it is to ask for `"assured"`.

        Returns:
            A `Rule`.

        Raises:
            InputError: If the study is too small for any threshold to keep the level.

        Example:
            >>> score = jcaroc.combine(["log(hba1c)", "bmi"], "age", data, status="diabetes")
            >>> rule = score.rule(0.9)
            >>> rule.classify({"hba1c": [5.0, 7.5], "bmi": 28, "age": 60}).positive.tolist()
            [False, True]
        """
        with held_back():
            rule = self._roc.rule(
                level, calibrate=calibrate, assurance=assurance, confidence_level=confidence_level
            )
        warnings = self._caution(rule.warnings)
        rule = of_people(rule, self._learnt.apparent.dataset)
        if rule.remaining is not None:
            rule = with_remaining(rule, remaining(rule, self._learnt))
        return replace(rule, warnings=warnings)

    def report(
        self,
        path: str | os.PathLike[str] | None,
        levels: ArrayLike | None = None,
        *,
        calibrate: Calibration | None = "mean",
        assurance: float | None = None,
        save_rule: str | os.PathLike[str] | None = None,
        partial_area: ArrayLike = WHOLE_RANGE,
        se: StandardError = "auto",
        interval: Interval = "logit",
        monotone: Monotone = "roc",
        band_method: BandMethod = "stabilized",
        labels: Mapping[str, str] | None = None,
        confidence_level: float = 0.95,
        **resampling: Unpack[PlanOptions],
    ) -> Report:
        """The score's formula, its accuracy and any added value, as one self-contained page or as a Word file.

        Args:
            path: The file to write: a Word file if it ends in `.docx`, and otherwise HTML. Without one,
                the report is only returned, for a notebook to show.
            levels: Values of the fixed measure. By default those of 0.95, 0.9, 0.85 and 0.8 that the study reaches.
            calibrate: As for `rule`, for the rule that is reported at the first level.
            assurance: As for `rule`.
            save_rule: A file in which to save the rule at the first level.
            partial_area: A range of levels for a partial area, beside the whole one.

        Returns:
            A `Report`.

        Raises:
            InputError: If the file cannot be written. With `base`, `se="sample"` is refused, since a gain has no
                such error.

        Example:
            >>> score = jcaroc.combine(["bmi", "hba1c"], "age", data, status="diabetes", base="bmi")
            >>> score.report(folder / "score.html", [0.9], n_resamples=100).path.name
            'score.html'
        """
        made_by = recipe("score", self._learnt.settings.origin, self.report, locals())
        asked = AnalysisRequest(
            None if levels is None else as_levels(levels),
            Plan.of(resampling),
            confidence_level,
            se,
            interval,
            monotone,
            band_method,
            as_range(partial_area),
        )
        asked = within_reach(self, asked)

        def results() -> Results:
            rule = rule_if_asked(self.rule, asked, calibrate, assurance, save_rule)
            found = results_of(self, replace(asked, rule=rule))
            if rule is not None and save_rule is not None:
                rule.save(save_rule)
            return found

        return make_report(results, path, labels, made_by, self.warnings)

    def _repr_html_(self) -> str:
        hint = "For the accuracy use .at(), .auc() or .band(), and for all .report(path)."
        table = self.weights.map("{:.4g}".format).rename_axis("Marker").reset_index(name="Weight")
        return card(self._heading.splitlines(), table, hint, self.warnings)

    def __repr__(self) -> str:
        return printable(f"{self._heading}\n{self.weights.to_string(float_format='{:.4g}'.format)}")

    @property
    def _heading(self) -> str:
        dataset = solution_of(self._roc).dataset
        return wording.score_heading(len(self.markers), dataset, self._learnt.orientation)


def within_reach(score: Score, asked: AnalysisRequest) -> AnalysisRequest:
    return asked.within_reach([solution_of(score._roc).study])


def results_of(score: Score, asked: AnalysisRequest) -> Results:
    base = Score(score.added._base) if score.base else None
    return gather(score, score._learnt, base, asked)
