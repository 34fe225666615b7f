"""Put the model check in the user's terms: the covariates' names, and formulas to try."""

from collections.abc import Sequence
from functools import cached_property

import pandas as pd

from jcaroc.model.adaptation import adapted, with_remedy
from jcaroc.model.examination import CLEAR, HINT, Examination
from jcaroc.report.wording import p_equals, p_value, percent, percentage
from jcaroc.roc.covariates.model_check import Suspect
from jcaroc.roc.covariates.score_tests import ScoreTest
from jcaroc.roc.orientation import Orientation
from jcaroc.warn import Caution


class Verdict:
    """The model check's verdict for the whole curve, or for one level alone."""

    def __init__(self, examination: Examination, orientation: Orientation) -> None:
        self._examination, self._way = examination, orientation
        self._suspects = examination.suspects
        self.check = examination.check
        self.finding = examination.finding

    def table(self) -> pd.DataFrame:
        is_sound = self.finding in ("untested", "passes")
        rows = [("overall", *self.check.overall[:3], "" if is_sound else self._remedy)]
        for suspect, test in self.check.suspects:
            rows.append((self._suspects.name(suspect), *test[:3], self._remedy_for(suspect, test)))
        return pd.DataFrame(rows, columns=["check", "statistic", "df", "p_value", "remedy"])

    def _with_tested_terms(self, suspects: Sequence[Suspect]) -> str:
        given = self._examination.dataset.model.parsed.text
        return " + ".join([given, *self._suspects.terms(suspects)])

    def _remedy_for(self, suspect: Suspect, test: ScoreTest) -> str:
        if test.p_value < CLEAR and len(suspect.covariates) == 1:
            richer = with_remedy(self._examination, suspect)
            if richer is not None:
                return richer.dataset.model.formula
        return self._with_tested_terms([suspect])

    @cached_property
    def _adapted(self) -> Examination | None:
        richer = adapted(self._examination)
        return None if richer is self._examination else richer

    @property
    def _remedy(self) -> str:
        """The formula that `fit` would adapt this one to, if there is one."""
        if self._adapted is None:
            return self._with_tested_terms(self.check.culprits)
        return self._adapted.dataset.model.formula

    @cached_property
    def sentences(self) -> str:
        overall, way = self.check.overall, self._way
        if self.finding == "untested":
            return "The model leaves no curved effect or interaction to check."
        quantile = self._examination.quantile
        scope = "over the whole curve" if quantile is None else f"at {self._level(quantile[0])}"
        p = p_equals(overall.p_value)
        suspect, test = self.check.suspects[0]
        cause = self._suspects.name(suspect, self._examination.dataset.labels) + (
            " on the marker's spread" if test.of_spread else ""
        )
        if self.finding == "passes":
            passes = f"The model passes its check {scope} ({p})."
            if test.p_value >= HINT:
                return passes
            return (
                f"{passes} Of its {len(self.check.suspects)} single tests, that of the {cause} has p = "
                f"{p_value(test.p_value)}, which alone is weak evidence."
            )
        misfit = self._examination.misfit
        (at, before, after), miss = misfit.move, misfit.miss
        up_to = "up to " if quantile is None else ""
        moved = (
            f"A richer model moves the {way.estimated} by {up_to}{100 * abs(after - before):.1f} points, from "
            f"{percentage(before)} to {percentage(after)} at {self._level(at)}"
        )
        if self.finding == "fails":
            advice = f"Try {self._remedy} (see model_check)."
            if self._adapted is None:
                advice = (
                    f"The {way.groups[0]} are too few, or too unevenly spread, for more terms. Merge "
                    "rare categories, or transform the marker."
                )
            return (
                f"The model fails its check {scope} ({p}), most of all for the {cause}, so its limits may miss the "
                f"truth. In a fifth of the {way.groups[0]} the thresholds miss their level by {100 * miss:.1f} "
                f"points. {moved}. {advice}"
            )
        if self.finding == "small":
            return f"The model's check {scope} finds a small {cause} ({p}). {moved}, which hardly matters."
        return f"The model's check {scope} hints at the {cause} ({p}). {moved}: consider {self._remedy}."

    def _level(self, quantile: float) -> str:
        return f"{percent(round(1 - quantile, 12))} {self._way.fixed}"

    @property
    def warnings(self) -> list[Caution]:
        return [Caution("model_fails_check", self.sentences)] if self.finding == "fails" else []
