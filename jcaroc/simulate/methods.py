"""What is done to each simulated data set, and how it is scored against the truth."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple, get_args

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.bootstrap.plan import Plan
from jcaroc.errors import DeviceFault, InputError, SolverError
from jcaroc.model.adjusted import AdjustedROC
from jcaroc.model.bands_and_curves import Band
from jcaroc.model.base import solved
from jcaroc.model.comparison import Comparison
from jcaroc.options import BandMethod, ErrorMethod, Interval, Monotone, StandardError
from jcaroc.roc.areas import wanted_for_areas
from jcaroc.roc.curves import Curves
from jcaroc.roc.paired import Paired
from jcaroc.roc.replicates import Wanted, resample_ahead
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
    OVERFIT = 2


@dataclass
class Trial:
    """One fitted data set. Its methods share their resamples."""

    model: AdjustedROC | Comparison
    plan: Plan
    confidence: float
    edition: Edition = Edition.OVERFIT
    _bands: dict[str, Band] = field(default_factory=dict)

    @property
    def curves(self) -> list[Curves]:
        models = self.model.models if isinstance(self.model, Comparison) else [self.model]
        return [solved(each).curves for each in models]

    def wanted(self, method: Method, levels: Floats) -> Wanted | None:
        """The replicates that a method is sure to ask for."""
        if method.kind == "auc":
            return wanted_for_areas((0.0, 1.0))
        if isinstance(self.model, Comparison):
            return Wanted(quantiles_of(levels), "none") if method.kind == "point" else None
        if method.kind == "band":
            return Wanted(quantiles_of(levels), method.options["monotone"])
        se = method.options["se"]
        resamples = se == "bootstrap" or (se == "auto" and self.edition == Edition.OVERFIT)
        return Wanted(quantiles_of(levels), "planes") if resamples else None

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
        self, levels: Floats, se: StandardError, interval: Interval, monotone: Monotone
    ) -> Floats:
        is_current = self.edition == Edition.OVERFIT
        if isinstance(self.model, AdjustedROC):
            method: ErrorMethod = "sample-first" if se == "auto" and not is_current else se
            fits = solved(self.model).pointwise(levels, method, self.plan)
            return np.array(fits.shares(self.confidence, interval, monotone))
        is_linear = se != "bootstrap" and self.edition != Edition.PLAIN
        paired = Paired(self.curves, quantiles_of(levels), "none", self.plan, is_linear)
        found = paired.pointwise(monotone, self.confidence, is_linear and is_current)
        return np.hstack([each[:4] for each in found])

    def _limits(self, method: Method, levels: Floats) -> Floats:
        """Rows of estimates, standard errors, lower limits and upper limits."""
        model = self.model
        monotone = method.options.get("monotone", "none")
        if method.kind == "point":
            return self._at(levels, **method.options)
        options: dict[str, Any] = vars(self.plan) | {"confidence_level": self.confidence}
        if method.kind == "auc":
            table = model.auc(**options)
        elif isinstance(model, Comparison):
            options["method"] = (
                "classic" if self.edition == Edition.PLAIN else method.options["method"]
            )
            table = model.band(levels, monotone=monotone, **options).table
        else:
            if monotone not in self._bands:
                self._bands[monotone] = model.band(levels, monotone=monotone, **options)
            table = self._bands[monotone].with_limits(method=method.options["method"]).table
        estimated = "specificity" if model.fixed == "sensitivity" else "sensitivity"
        name = next(each for each in ("difference", "estimate", estimated) if each in table)
        return np.array([table[each] for each in (name, "se", "lower", "upper")])


def resample_together(
    trials: Sequence[Trial], methods: Sequence[Method], levels: Mapping[str, Floats]
) -> None:
    """Run the bootstraps of one scenario's data sets in shared batches. `levels` are by kind of method."""
    asked = (trials[0].wanted(method, levels[method.kind]) for method in methods)
    distinct = {(each.quantiles.tobytes(), each.kind): each for each in asked if each is not None}
    for wanted in distinct.values():
        try:
            resample_ahead([each.curves for each in trials], wanted, [each.plan for each in trials])
        except DeviceFault:
            raise
        except (InputError, SolverError):
            continue  # each data set then runs alone, and so is charged with its own failure
