"""Put the model check in the user's terms: the covariates' names, and formulas to try."""

from collections.abc import Sequence
from functools import cached_property

import pandas as pd

from jcaroc.arrays import Floats
from jcaroc.data.typical import Covariates
from jcaroc.model.suspects import Suspects
from jcaroc.report.wording import p_equals, p_value, percent, percentage
from jcaroc.roc.covariates import model_check
from jcaroc.roc.covariates.model_check import Suspect
from jcaroc.roc.orientation import Orientation
from jcaroc.roc.study import Study, quantiles_of
from jcaroc.warn import Caution


class Verdict:
    """The model check's verdict for the whole curve, or for one `level` alone."""

    def __init__(
        self,
        study: Study,
        covariates: Covariates,
        orientation: Orientation,
        level: Floats | None = None,
    ) -> None:
        self._study, self._way, self._level = study, orientation, level
        self._text = covariates.dataset.model.parsed.text
        self._labels = covariates.dataset.labels
        self._suspects = Suspects(covariates)
        quantile = None if level is None else quantiles_of(level)
        self.check = model_check.check_model(study, self._suspects.arrays, quantile)

    def table(self) -> pd.DataFrame:
        is_sound = self.finding in ("untested", "passes")
        remedy = "" if is_sound else self._formula(self.check.culprits)
        rows = [("overall", *self.check.overall[:3], remedy)]
        for suspect, test in self.check.suspects:
            rows.append((self._suspects.name(suspect), *test[:3], self._formula([suspect])))
        return pd.DataFrame(rows, columns=["check", "statistic", "df", "p_value", "remedy"])

    def _formula(self, suspects: Sequence[Suspect]) -> str:
        return " + ".join([self._text, *self._suspects.terms(suspects)])

    @cached_property
    def _move(self) -> model_check.Move:
        return model_check.largest_move(self._study, self.check, self._suspects.arrays)

    @cached_property
    def finding(self) -> model_check.Finding:
        return model_check.finding_of(self.check, lambda: self._move)

    @cached_property
    def sentences(self) -> str:
        overall, way = self.check.overall, self._way
        if self.finding == "untested":
            return "The model leaves no curved effect or interaction to check."
        scope = (
            "over the whole curve"
            if self._level is None
            else f"at {percent(self._level[0])} {way.fixed}"
        )
        p = p_equals(overall.p_value)
        suspect, test = self.check.suspects[0]
        cause = self._suspects.name(suspect, self._labels) + (
            " on the marker's spread" if test.of_spread else ""
        )
        if self.finding == "passes":
            passes = f"The model passes its check {scope} ({p})."
            if test.p_value >= 0.05:
                return passes
            return (
                f"{passes} Of its {len(self.check.suspects)} single tests, that of the {cause} has p = "
                f"{p_value(test.p_value)}, which alone is weak evidence."
            )
        quantile, before, after = self._move
        up_to = "up to " if self._level is None else ""
        moved = (
            f"A richer model moves the {way.estimated} by {up_to}{100 * abs(after - before):.1f} points, from "
            f"{percentage(before)} to {percentage(after)} at {percent(round(1 - quantile, 12))} {way.fixed}"
        )
        remedy = self._formula(self.check.culprits)
        if self.finding == "fails":
            return (
                f"The model fails its check {scope} ({p}), most of all for the {cause}, so its limits may miss the "
                f"truth. {moved}: try {remedy} (see model_check)."
            )
        if self.finding == "small":
            return f"The model's check {scope} finds a small {cause} ({p}). {moved}, which hardly matters."
        return f"The model's check {scope} hints at the {cause} ({p}). {moved}: consider {remedy}."

    @property
    def warnings(self) -> list[Caution]:
        return [Caution("model_fails_check", self.sentences)] if self.finding == "fails" else []
