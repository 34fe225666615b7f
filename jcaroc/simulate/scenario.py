"""A way to draw data sets whose true curve is known."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jcaroc.arrays import Floats, as_floats, as_levels
from jcaroc.data.frames import as_frame
from jcaroc.engine.run.store import fingerprint
from jcaroc.errors import InputError
from jcaroc.model.adjusted import AdjustedROC
from jcaroc.model.base import solution_of
from jcaroc.model.compare.formulas import Comparison, compare
from jcaroc.model.fit import fit, fit_arrays
from jcaroc.roc.compare.paired import minus_first
from jcaroc.roc.study import quantiles_of

_LARGE_DRAWS, _LARGE_SIZE = 8, 100_000


@dataclass(frozen=True)
class Scenario:
    """A population to draw studies from.

    Attributes:
        name: Labels the results, and with the seed decides the data sets.
        draw: `draw(rng, n_cases, n_controls)` returns the arguments of `fit_arrays` as a tuple; or,
            if there is a `formula`, a table with a 0/1 column `status`.
        truth: The true specificity (or sensitivity) for an array of levels. If left out, it is the
            mean estimate of eight draws of 100,000 in each group, and the results state its error.
            That is the limit of the fitted model, and so the truth only if the model holds.
        formula: A formula for `fit`; or two for `compare`, and then `truth` is their difference.
        options: For the fit, such as `{"cluster": "id"}` or `{"fixed": "specificity"}`. The models are fitted as
            they are written, unless it has `{"adapt": True}`.

    Example:
        >>> from scipy.stats import norm
        >>> binormal = Scenario(
        ...     "binormal",
        ...     draw=lambda rng, cases, controls: (rng.normal(2, 1, cases), rng.normal(0, 1, controls)),
        ...     truth=lambda levels: norm.cdf(2 - norm.ppf(levels)),
        ... )
        >>> binormal.true_curve([0.5]).truth.round(3).tolist()
        [0.977]
    """

    name: str
    draw: Callable[[np.random.Generator, int, int], Any]
    truth: Callable[[Floats], ArrayLike] | None = None
    formula: str | Sequence[str] | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    def fit(self, data: Any) -> AdjustedROC | Comparison:
        """Fit what `draw` returned.

        Args:
            data: One data set.
        """
        if self.formula is None:
            return fit_arrays(*data, **self.options)
        options = {"status": "status", "adapt": False, **self.options}
        if isinstance(self.formula, str):
            return fit(self.formula, data, **options)
        return compare(self.formula, data, **options)

    def true_curve(self, levels: ArrayLike) -> pd.DataFrame:
        """`level`, `truth`, and `error`: the standard error of a truth that came from large draws.

        Args:
            levels: Values of the fixed measure.
        """
        asked = as_levels(levels)
        if self.truth is not None:
            truth = as_floats(f"The truth of scenario {self.name!r}", self.truth(asked), (1,))
            if truth.shape != asked.shape:
                raise InputError(
                    f"The truth of scenario {self.name!r} must give one value a level."
                )
            return pd.DataFrame({"level": asked, "truth": truth, "error": 0.0})
        found = np.array([estimates(model, asked) for model in self._large_fits])
        error = found.std(axis=0, ddof=1) / np.sqrt(_LARGE_DRAWS)
        return pd.DataFrame({"level": asked, "truth": found.mean(axis=0), "error": error})

    @cached_property
    def _large_fits(self) -> list[AdjustedROC | Comparison]:
        streams = np.random.default_rng(0).spawn(_LARGE_DRAWS)
        return [self.fit(self.draw(rng, _LARGE_SIZE, _LARGE_SIZE)) for rng in streams]

    def __getstate__(self) -> dict[str, Any]:
        """A worker is sent the truth, and needs none of the large draws behind it."""
        return {name: each for name, each in vars(self).items() if name != "_large_fits"}

    def describe(self, size: tuple[int, int]) -> dict[str, Any]:
        """What a stored sweep must agree on.

        Args:
            size: The cases and controls in the one draw whose digest it has.
        """
        digest = digest_of(self, self.draw(np.random.default_rng(0), *size))
        return {"name": self.name, "formula": self.formula, "options": self.options, "draw": digest}


def digest_of(scenario: Scenario, data: Any) -> str:
    """The fingerprint of a data set that the scenario drew."""
    if scenario.formula is not None:
        columns = (each for _, each in as_frame(data).items())
        data = [each if each.dtype.kind in "fiub" else pd.factorize(each)[0] for each in columns]
    elif not isinstance(data, tuple | list):
        raise InputError(
            f"Scenario {scenario.name!r} has no formula, so it must draw a tuple of arrays."
        )
    return fingerprint(*(each for each in data if each is not None))


def estimates(model: AdjustedROC | Comparison, levels: Floats) -> Floats:
    if isinstance(model, AdjustedROC):
        return solution_of(model).curves.at(quantiles_of(levels), "none")
    curves = [solution_of(each).curves for each in model.models]
    return minus_first(curves, quantiles_of(levels), "none")[0]
