"""The curved effects and interactions that a formula may lack: as arrays to test, and as terms to type."""

from collections.abc import Callable, Sequence
from itertools import product

import numpy as np
import pandas as pd

from jcaroc.data.formula.nodes import Categories, Variable
from jcaroc.data.names import quote
from jcaroc.data.typical import Covariates
from jcaroc.engine.fits import map_in_blocks
from jcaroc.roc.covariates.model_check import Covariate, Suspect

_SECONDS_A_VALUE = 3e-8  # roughly


class Suspects:
    def __init__(self, covariates: Covariates) -> None:
        self._covariates = covariates
        names = covariates.names
        seconds = _SECONDS_A_VALUE * len(names) * len(covariates.dataset.marker)
        blocks = map_in_blocks(
            lambda some: list(map(self._as_arrays, names[some])), len(names), seconds
        )
        self.arrays = [each for block in blocks for each in block]

    def columns(self, suspect: Suspect) -> tuple[str, ...]:
        return tuple(self._covariates.names[at] for at in suspect.covariates)

    def name(self, suspect: Suspect, label: Callable[[str], str] = str) -> str:
        names = list(map(label, self.columns(suspect)))
        kind = "curved effect" if len(names) == 1 else "interaction"
        return f"{kind} of {' and '.join(names)}"

    def terms(self, suspects: Sequence[Suspect]) -> list[str]:
        return [term for each in suspects for term in self._terms(each)]

    def _levels(self, name: str) -> list[object]:
        """The categories besides the first; none for a quantity."""
        if not self._covariates.is_grouping(name):
            return []
        return pd.factorize(self._covariates.dataset.covariates[name], sort=True)[1].tolist()[1:]

    def _as_arrays(self, name: str) -> Covariate:
        column = self._covariates.dataset.covariates[name]
        if self._covariates.is_grouping(name):
            codes = pd.factorize(column, sort=True)[0]
            return Covariate(1.0 * (codes[:, None] == np.arange(1, codes.max() + 1)), False)
        values = column.to_numpy(np.float64)[:, None]
        return Covariate((values - values.mean()) / values.std(), True)

    def _terms(self, suspect: Suspect) -> list[str]:
        names = self.columns(suspect)
        if len(names) == 1:
            terms = [f"I(center({quote(names[0])})^{power})" for power in (2, 3)]
        else:
            own = [self._main_effect(name) for name in names]
            if all(own) and suspect.is_new.all():
                return [":".join(own)]
            terms = [f"I({a} * {b})" for a, b in product(*map(self._column_texts, names))]
        return [term for term, is_new in zip(terms, suspect.is_new, strict=True) if is_new]

    def _main_effect(self, name: str) -> str:
        """The formula's term for this covariate as it stands, if there is one."""
        side = self._covariates.dataset.model.parsed.covariates
        plain = Variable(name)
        for factor in (side.factors[term[0]] for term in side.terms if len(term) == 1):
            is_coded = isinstance(factor.node, Categories) and factor.node.arguments == (plain,)
            is_few = (
                len(self._levels(name)) < 2 or name in self._covariates.dataset.model.coding.levels
            )
            if (factor.node == plain and is_few) or (is_coded and self._levels(name)):
                return factor.text
        return ""

    def _column_texts(self, name: str) -> list[str]:
        is_text = name in self._covariates.dataset.model.coding.levels
        levels = [
            repr(str(each)) if is_text else repr(each).removesuffix(".0")
            for each in self._levels(name)
        ]
        return [f"({quote(name)} == {each})" for each in levels] or [f"center({quote(name)})"]
