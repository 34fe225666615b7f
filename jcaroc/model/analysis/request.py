"""What the user asked of a command or a report, checked before any work is done."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from jcaroc.arrays import Floats, Range
from jcaroc.engine.bootstrap import Plan
from jcaroc.errors import InputError
from jcaroc.model.analysis.clinical import Clinical
from jcaroc.model.analysis.given_cutoffs import GivenCutoffs
from jcaroc.model.rules.making import CalibrationError
from jcaroc.model.rules.rule import Rule
from jcaroc.options import (
    USUAL_LEVELS,
    BandMethod,
    Calibration,
    Interval,
    Monotone,
    StandardError,
    check_choice,
    check_choices,
)
from jcaroc.report.results import WHOLE_RANGE
from jcaroc.roc.covariates.adequacy import usual_levels
from jcaroc.roc.study import Study

PARTIAL_RANGE = (0.8, 1.0)


@dataclass(frozen=True)
class AnalysisRequest:
    given_levels: Floats | None  # None leaves them to `within_reach`
    plan: Plan
    confidence: float
    se: StandardError = "auto"
    interval: Interval = "logit"
    monotone: Monotone = "roc"
    band_method: BandMethod = "stabilized"
    partial_range: Range = PARTIAL_RANGE
    profiles: pd.DataFrame | None = None  # of subgroups to estimate for
    whole_subgroups: bool = False  # whether they get curves and bands too
    clinical: Clinical = field(default_factory=Clinical)
    cutoffs: GivenCutoffs = field(default_factory=GivenCutoffs)
    calibrate: Calibration | None = None
    assurance: float | None = None
    rule: Rule | None = None  # one that is saved or calibrated, at the first level

    def __post_init__(self) -> None:
        check_choices(se=self.se, interval=self.interval, monotone=self.monotone)
        check_choice("band_method", self.band_method, BandMethod)
        only_resampled = {
            "subgroups= (--subgroups)": self.profiles,
            "grey_zone= (--grey-zone)": self.clinical.grey_zone,
            "horizons= (--horizons)": self.clinical.horizons,
        }
        for name, given in only_resampled.items():
            if self.se == "sample" and given is not None:
                raise InputError(
                    f'se="sample" (--se sample) has no form for {name}, whose errors are the bootstrap\'s. Leave out '
                    'one of the two, or use se="bootstrap".'
                )
        if self.whole_subgroups and self.profiles is None:
            raise InputError(
                "subgroup_bands= (--subgroup-bands) needs the profiles, from subgroups= (--subgroups FILE)."
            )
        if self.whole_subgroups and self.monotone == "regression":
            raise InputError(
                "A subgroup's curve has no regression repair. With subgroup_bands= (--subgroup-bands), "
                "monotone= (--monotone) must be roc or none."
            )

    @property
    def levels(self) -> Floats:
        return np.array(USUAL_LEVELS) if self.given_levels is None else self.given_levels

    def within_reach(
        self, studies: Sequence[Study], only: float | None = None
    ) -> "AnalysisRequest":
        """Unless levels were given, take the usual ones that all the studies reach.

        `only` asks for one level: that one, or else the next below it that is within reach.
        """
        if self.given_levels is not None:
            return self
        levels = usual_levels(*studies, confidence=self.confidence)
        if only is not None:
            levels = levels[levels <= only][:1]
        return replace(self, given_levels=levels)

    @property
    def calibration(self) -> dict[str, Any]:
        """The options of a call that makes a rule."""
        return {"calibrate": self.calibrate, "assurance": self.assurance}

    @property
    def ranges(self) -> dict[Range, str]:
        """The ranges to give areas for, each with its name in a checkpoint."""
        ranges = (WHOLE_RANGE, self.partial_range)
        return {
            (low, high): f"{low:g}" + (f"-{high:g}" if high < 1 else "") for low, high in ranges
        }

    def options(self, part: str) -> dict[str, Any]:
        return vars(self.plan.within(part)) | {"confidence_level": self.confidence}

    def settings(self, *names: str) -> dict[str, Any]:
        """The settings in results.json: the choices `names`, and what every run records."""
        drawn = {name: getattr(self.plan, name) for name in ("n_resamples", "seed", "resampling")}
        chosen = {name: getattr(self, name) for name in ("levels", *names)}
        return {**chosen, "confidence_level": self.confidence, **drawn}


def rule_if_asked(
    make: Callable[..., Rule],
    asked: AnalysisRequest,
    calibrate: Calibration | None,
    assurance: float | None,
    is_needed: object,
) -> Rule | None:
    """The rule at the first level, if it is to be calibrated or saved. Make it first, since it may be refused.

    A study may be too small for the default calibration. Its report then goes without, unless the rule `is_needed`.
    """
    if calibrate is None and assurance is None and not is_needed:
        return None
    options = {"calibrate": calibrate, "assurance": assurance, "confidence_level": asked.confidence}
    try:
        return make(asked.levels[0], **options)
    except CalibrationError:
        if is_needed or calibrate != "mean" or assurance is not None:
            raise
        return None
