"""What is done to each simulated data set, and how it is scored against the truth."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, get_args

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.engine.bootstrap import Plan
from jcaroc.errors import DeviceFault, InputError, SolverError
from jcaroc.model.adjusted import AdjustedROC
from jcaroc.model.base import solution_of
from jcaroc.model.compare.formulas import Comparison
from jcaroc.options import BandMethod, Interval, Monotone, StandardError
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


class Trial:
    """One fitted data set. Its methods share their resamples."""

    def __init__(self, model: AdjustedROC | Comparison, plan: Plan, confidence: float) -> None:
        models = model.models if isinstance(model, Comparison) else [model]
        self.resampler = Resampler([solution_of(each).curves for each in models], plan)
        self._compares, self.confidence = len(models) > 1, confidence

    def size_nearest(self, asked: tuple[int, int]) -> Floats:
        """The cases and controls that were drawn. A size may count rows, clusters, or people before any are lost."""
        design = self.resampler.study.design
        groups = design.members(design.is_case), design.members(~design.is_case)
        counts = [[each.people.sum() for each in groups]]
        if not design.allows("simple sample"):
            counts.append([len(np.unique(each.unit)) for each in groups])
            counts.append([each.weight.sum() for each in groups])
        sizes = np.array(counts, np.float64)
        return np.asarray(sizes[np.abs(np.log(sizes / asked)).sum(axis=1).argmin()])

    def wanted(self, method: Method, levels: Floats) -> ReplicateRequest | None:
        """The replicates that a method is sure to ask for."""
        if method.kind == "auc":
            return request_for_areas((0.0, 1.0))
        if method.kind == "band":
            return ReplicateRequest(quantiles_of(levels), method.options["monotone"])
        if self._compares:
            return ReplicateRequest(quantiles_of(levels), "none")
        resamples = method.options["se"] != "sample"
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
        if not self._compares:
            fits = fit_points(self.resampler, quantiles, se)
            return fits.accuracy(self.confidence, interval, monotone)
        is_default = se != "bootstrap"
        paired = PairedCurves(self.resampler, quantiles, "none", is_default)
        return _side_by_side(paired.pointwise(monotone, self.confidence, is_default))

    def _band(self, quantiles: Floats, method: BandMethod, monotone: Monotone) -> Sequence[Floats]:
        if not self._compares:
            curve = resample_curve(self.resampler, quantiles, monotone)
            return curve.estimate, curve.se, *curve_band(curve, self.confidence, method)[:2]
        is_linear = method == "stabilized"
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
