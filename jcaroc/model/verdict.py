"""Put the model check in the user's terms: the covariates' names, and formulas to try."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd

from jcaroc.data.formula.nodes import Categories, Variable
from jcaroc.data.names import quote
from jcaroc.data.typical import Covariates
from jcaroc.report.wording import p_value, percent, percentage
from jcaroc.roc.covariates import model_check
from jcaroc.roc.covariates.model_check import Covariate, Suspect
from jcaroc.roc.orientation import Orientation
from jcaroc.roc.study import Study
from jcaroc.warn import Caution


class Verdict:
    def __init__(self, study: Study, covariates: Covariates, orientation: Orientation) -> None:
        self._study = study
        self._covariates = covariates
        self._way = orientation
        self._values = [self._as_arrays(name) for name in covariates.names]
        self.check = model_check.check_model(study, self._values)

    def _levels(self, name: str) -> list[object]:
        """The categories besides the first; none for a quantity."""
        if not self._covariates.is_grouping(name):
            return []
        return pd.factorize(self._covariates.cohort.covariates[name], sort=True)[1].tolist()[1:]

    def _as_arrays(self, name: str) -> Covariate:
        column = self._covariates.cohort.covariates[name]
        if self._covariates.is_grouping(name):
            codes = pd.factorize(column, sort=True)[0]
            return Covariate(1.0 * (codes[:, None] == np.arange(1, codes.max() + 1)), False)
        values = column.to_numpy(np.float64)[:, None]
        return Covariate((values - values.mean()) / values.std(), True)

    def table(self) -> pd.DataFrame:
        overall = self.check.overall
        is_sound = self._finding in ("untested", "passes")
        remedy = "" if is_sound else self._formula(self.check.culprits)
        rows = [("overall", *overall, remedy)]
        rows += [(self._name(s), *test, self._formula([s])) for s, test in self.check.suspects]
        return pd.DataFrame(rows, columns=["check", "statistic", "df", "p_value", "remedy"])

    def _name(self, suspect: Suspect) -> str:
        names = [self._covariates.names[at] for at in suspect.covariates]
        kind = "curved effect" if len(names) == 1 else "interaction"
        return f"{kind} of {' and '.join(names)}"

    def _formula(self, suspects: Sequence[Suspect]) -> str:
        formula = self._covariates.cohort.design.parsed
        added = [term for each in suspects for term in self._terms(each)]
        return " + ".join([formula.text, *added])

    def _terms(self, suspect: Suspect) -> list[str]:
        names = [self._covariates.names[at] for at in suspect.covariates]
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
        side = self._covariates.cohort.design.parsed.covariates
        plain = Variable(name)
        for factor in (side.factors[term[0]] for term in side.terms if len(term) == 1):
            is_coded = isinstance(factor.node, Categories) and factor.node.arguments == (plain,)
            is_few = (
                len(self._levels(name)) < 2 or name in self._covariates.cohort.design.coding.levels
            )
            if (factor.node == plain and is_few) or (is_coded and self._levels(name)):
                return factor.text
        return ""

    def _column_texts(self, name: str) -> list[str]:
        is_text = name in self._covariates.cohort.design.coding.levels
        levels = [repr(str(each) if is_text else each) for each in self._levels(name)]
        return [f"({quote(name)} == {each})" for each in levels] or [f"center({quote(name)})"]

    @cached_property
    def _move(self) -> model_check.Move:
        return model_check.largest_move(self._study, self.check, self._values)

    @cached_property
    def _finding(self) -> model_check.Finding:
        return model_check.finding_of(self.check, lambda: self._move)

    @cached_property
    def sentences(self) -> str:
        overall, way = self.check.overall, self._way
        if self._finding == "untested":
            return "The model leaves no curved effect or interaction to check."
        p = f"p = {p_value(overall.p_value)}".replace("= <", "<")
        if self._finding == "passes":
            return f"The model passes its check ({p}): there is no sign that it lacks a curve or an interaction."
        cause = self._name(self.check.culprits[0])
        quantile, before, after = self._move
        moved = (
            f"A richer model moves the {way.estimated} by up to {100 * abs(after - before):.1f} points, from "
            f"{percentage(before)} to {percentage(after)} at {percent(round(1 - quantile, 2))} {way.fixed}"
        )
        remedy = self._formula(self.check.culprits)
        if self._finding == "fails":
            return (
                f"The model fails its check ({p}), most of all for the {cause}, so its limits may miss the truth. "
                f"{moved}: try {remedy} (see model_check)."
            )
        if self._finding == "small":
            return f"The model's check finds a small {cause} ({p}). {moved}, which hardly matters."
        return f"The model's check hints at the {cause} ({p}). {moved}: consider {remedy}."

    @property
    def warnings(self) -> list[Caution]:
        return [Caution("model_fails_check", self.sentences)] if self._finding == "fails" else []
