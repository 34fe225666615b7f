"""A data set's model, with its check. Each part is computed when it is first needed."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal, TypeAlias

from jcaroc.arrays import Floats
from jcaroc.data.dataset import Dataset
from jcaroc.data.typical import Covariates
from jcaroc.model.suspects import Suspects
from jcaroc.roc.covariates.misfit import Misfit
from jcaroc.roc.covariates.model_check import Checker, ModelCheck
from jcaroc.roc.study import Study

CLEAR = 0.01  # the p-value under which the check rejects clearly
HINT = 0.05

Finding: TypeAlias = Literal["untested", "passes", "hints", "small", "fails"]


class Examination:
    """`study_of` solves a data set, or refuses it. With a `quantile`, the check is of that one alone."""

    def __init__(
        self,
        dataset: Dataset,
        study: Study,
        study_of: Callable[[Dataset], Study],
        quantile: Floats | None = None,
    ) -> None:
        self.dataset = dataset
        self.study = study
        self.quantile = quantile
        self._study_of = study_of

    def of_dataset(self, dataset: Dataset) -> "Examination":
        return Examination(dataset, self._study_of(dataset), self._study_of, self.quantile)

    def at_quantile(self, quantile: Floats) -> "Examination":
        return Examination(self.dataset, self.study, self._study_of, quantile)

    @cached_property
    def covariates(self) -> Covariates:
        return Covariates(self.dataset, self.study.is_fitted)

    @cached_property
    def suspects(self) -> Suspects:
        return Suspects(self.covariates)

    @cached_property
    def checker(self) -> Checker:
        return Checker(self.study, self.quantile)

    @cached_property
    def check(self) -> ModelCheck:
        return self.checker.check(self.suspects.arrays)

    @cached_property
    def misfit(self) -> Misfit:
        return Misfit(self.study, self.check, self.suspects.arrays)

    def fails(self, alpha: float = CLEAR) -> bool:
        """A large study fails any test, so the misfit must also matter."""
        if not self.covariates.names or not self.check.overall.df:
            return False
        return self.check.overall.p_value < alpha and self.misfit.matters

    @property
    def finding(self) -> Finding:
        overall = self.check.overall
        if not overall.df:
            return "untested"
        if overall.p_value >= CLEAR:
            return "passes" if overall.p_value >= HINT else "hints"
        return "fails" if self.fails() else "small"
