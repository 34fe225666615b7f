"""What is done to each simulated data set, and how it is scored against the truth."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple, get_args

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.design.sizes import GroupSize
from jcaroc.engine.bootstrap import Plan
from jcaroc.errors import DeviceFault, InputError, SolverError
from jcaroc.model.adjusted import AdjustedROC
from jcaroc.model.base import solution_of
from jcaroc.model.compare.formulas import Comparison
from jcaroc.options import BandMethod, ErrorMethod, Interval, Monotone, StandardError
from jcaroc.roc.compare.differences import Difference
from jcaroc.roc.compare.paired import PairedCurves, area_differences
from jcaroc.roc.curve.replicates import ReplicateRequest, Resampler, resample_together
from jcaroc.roc.inference.areas import area, request_for_areas
from jcaroc.roc.inference.bands import curve_band, resample_curve
from jcaroc.roc.inference.pointwise import fit_points
from jcaroc.roc.study import quantiles_of

SCORES = ("estimate", "se", "lower", "covered", "width")


class Method(NamedTuple):
    name: str
    kind: str  # "point", "band" or "auc"
    options: dict[str, Any]


def parse_method(name: str) -> Method:
    match str(name).split("-"):
        case ["auc"]:
            return Method(name, "auc", {})
        case ["band", method, *repair] if method in get_args(BandMethod) and _is_repair(repair):
            return Method(name, "band", {"method": method, "monotone": (*repair, "roc")[0]})
        case [se, interval, *repair] if (
            se in get_args(StandardError) and interval in get_args(Interval) and _is_repair(repair)
        ):
            return Method(
                name, "point", {"se": se, "interval": interval, "monotone": (*repair, "none")[0]}
            )
    raise InputError(
        f"{name!r} is not a method. Write auto, sample or bootstrap, then -logit or -wald; or band-stabilized "
        "or band-classic; either may end in -roc, -regression or -none. Or write auc."
    )


def _is_repair(words: Sequence[str]) -> bool:
    return not words or (len(words) == 1 and words[0] in get_args(Monotone))


class Edition(IntEnum):
    """What the methods' names meant when a sweep was begun. It is finished with the same."""

    PLAIN = 0  # comparisons took the plain bootstrap, whatever the method
    LINEAR = 1  # "auto" preferred the sample-based error, and did not allow for overfit
    OVERFIT = 2  # each cluster counted as one person, with no correction for few of them
    DESIGN = 3  # exact limits counted rows, and ignored which of them had the heavier weights
    TAILS = 4


class _SizeInPeople(GroupSize):
    """A group's size, as the editions before `TAILS` used it."""

    @property
    def people(self) -> float:
        return self.for_slopes

    def freedom_in_tail(self, share: Any, quantile: Any) -> float:
        return np.inf

    def weight_effect(self, share: Any) -> float:
        return 1.0

    def at_share(self, share: Any) -> float:
        return self.people


class Trial:
    """One fitted data set. Its methods share their resamples."""

    def __init__(
        self, model: AdjustedROC | Comparison, plan: Plan, confidence: float, edition: Edition
    ) -> None:
        models = model.models if isinstance(model, Comparison) else [model]
        self.resampler = Resampler([solution_of(each).curves for each in models], plan)
        for curve in self.resampler.curves if edition < Edition.DESIGN else ():
            curve.study.sizes = curve.study.sizes_by_units()
        for curve in self.resampler.curves if edition == Edition.DESIGN else ():
            fitted, counted = curve.study.sizes
            curve.study.sizes = _SizeInPeople(*fitted), _SizeInPeople(*counted)
        self._compares, self.confidence, self.edition = len(models) > 1, confidence, edition

    def wanted(self, method: Method, levels: Floats) -> ReplicateRequest | None:
        """The replicates that a method is sure to ask for."""
        if method.kind == "auc":
            return request_for_areas((0.0, 1.0))
        if method.kind == "band":
            return ReplicateRequest(quantiles_of(levels), method.options["monotone"])
        if self._compares:
            return ReplicateRequest(quantiles_of(levels), "none")
        se = method.options["se"]
        resamples = se == "bootstrap" or (se == "auto" and self.edition >= Edition.OVERFIT)
        return ReplicateRequest(quantiles_of(levels), "planes") if resamples else None

    def score(self, method: Method, levels: Floats, truth: Floats) -> tuple[Floats, list[str]]:
        """A row of SCORES for each level, or one in all; and for each row, why it failed, if it did."""
        try:
            estimate, se, lower, upper = self._limits(method, levels)
        except DeviceFault:
            raise
        except (InputError, SolverError) as error:
            if method.kind != "point" or len(levels) == 1:
                return np.full((1, len(SCORES)), np.nan), [str(error)]
            # A standard error may be missing at one level only.
            parts = [self.score(method, levels[[k]], truth[[k]]) for k in range(len(levels))]
            return np.vstack([scores for scores, _ in parts]), [reasons[0] for _, reasons in parts]
        covered = (lower <= truth) & (truth <= upper)
        width = upper - lower
        if method.kind == "band":
            return np.array([[np.nan, np.nan, np.nan, covered.all(), width.mean()]]), [""]
        return np.column_stack([estimate, se, lower, covered, width]), [""] * len(estimate)

    def _at(
        self, quantiles: Floats, se: StandardError, interval: Interval, monotone: Monotone
    ) -> Sequence[Floats]:
        is_current = self.edition >= Edition.OVERFIT
        if not self._compares:
            method: ErrorMethod = "sample-first" if se == "auto" and not is_current else se
            fits = fit_points(self.resampler, quantiles, method)
            return fits.accuracy(self.confidence, interval, monotone)
        is_linear = se != "bootstrap" and self.edition != Edition.PLAIN
        paired = PairedCurves(self.resampler, quantiles, "none", is_linear)
        return _side_by_side(paired.pointwise(monotone, self.confidence, is_linear and is_current))

    def _band(self, quantiles: Floats, method: BandMethod, monotone: Monotone) -> Sequence[Floats]:
        if not self._compares:
            curve = resample_curve(self.resampler, quantiles, monotone)
            return curve.estimate, curve.se, *curve_band(curve, self.confidence, method)[:2]
        is_linear = method == "stabilized" and self.edition != Edition.PLAIN
        found = PairedCurves(self.resampler, quantiles, monotone, is_linear).bands(self.confidence)
        return _side_by_side([band for band, _ in found.bands])

    def _limits(self, method: Method, levels: Floats) -> Sequence[Floats]:
        """Estimates, standard errors, lower limits and upper limits."""
        if method.kind == "point":
            return self._at(quantiles_of(levels), **method.options)
        if method.kind == "band":
            return self._band(quantiles_of(levels), **method.options)
        if self._compares:
            return _side_by_side(area_differences(self.resampler, (0.0, 1.0), self.confidence))
        return area(self.resampler, (0.0, 1.0), self.confidence, "logit")[0]


def _side_by_side(differences: Sequence[Difference]) -> Sequence[Floats]:
    return list(np.hstack([each[:4] for each in differences]))


def resample_trials(
    trials: Sequence[Trial], methods: Sequence[Method], levels: Mapping[str, Floats]
) -> None:
    """Run the bootstraps of one scenario's data sets in shared batches. `levels` are by kind of method."""
    asked = (trials[0].wanted(method, levels[method.kind]) for method in methods)
    distinct = {each.key: each for each in asked if each is not None}
    for wanted in distinct.values():
        try:
            resample_together([each.resampler for each in trials], wanted)
        except DeviceFault:
            raise
        except (InputError, SolverError):
            continue  # each data set then runs alone, and so is charged with its own failure
