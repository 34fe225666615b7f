"""From a data set to a solved problem, or to a refusal in the user's terms."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import get_args

import numpy as np

from jcaroc.arrays import Bools, Floats
from jcaroc.data.dataset import Dataset
from jcaroc.data.typical import Covariates
from jcaroc.design.study_design import StudyDesign
from jcaroc.engine.bootstrap import Plan
from jcaroc.engine.fits import CollinearError
from jcaroc.errors import InputError, count_of, listing
from jcaroc.model.adaptation import adapted
from jcaroc.model.examination import Examination
from jcaroc.model.verdict import Verdict
from jcaroc.options import Measure, StandardError, check_choices
from jcaroc.roc.curve.curves import Curves
from jcaroc.roc.curve.replicates import Resampler
from jcaroc.roc.inference.pointwise import Pointwise, fit_points
from jcaroc.roc.orientation import Orientation
from jcaroc.roc.study import Study, make_study, quantiles_of, spans_intercept


@dataclass(frozen=True)
class Solution:
    """What lies behind an `AdjustedROC`: its people, and the statistics' view of them."""

    dataset: Dataset
    orientation: Orientation
    curves: Curves
    examination: Examination
    _known: dict[object, Pointwise] = field(default_factory=dict)

    @property
    def design(self) -> StudyDesign:
        return self.dataset.design

    @property
    def study(self) -> Study:
        return self.curves.study

    @property
    def covariates(self) -> Covariates:
        return self.examination.covariates

    @cached_property
    def verdict(self) -> Verdict:
        return Verdict(self.examination, self.orientation)

    def verdict_at(self, level: Floats) -> Verdict:
        return Verdict(self.examination.at_quantile(quantiles_of(level)), self.orientation)

    def adapted(self, n_checks: int = 1) -> "Solution":
        """With the terms that the model check calls for, unless the user asked for the model as specified."""
        options = self.dataset.people.options
        if options is None or not options.adapt:
            return self
        found = adapted(self.examination, n_checks)
        if found is self.examination:
            return self
        return Solution(found.dataset, self.orientation, Curves(found.study), found)

    @cached_property
    def both_ways(self) -> list["Solution"]:
        """Solve at fixed sensitivity and at fixed specificity. People on a threshold count toward its level.

        The two share one formula, which also gets the terms that the counted group's check calls for.
        """
        own = replace(self.orientation, ties="conservative")
        (other,) = (replace(own, fixed=each) for each in get_args(Measure) if each != own.fixed)
        counted = solve(self.dataset, other)
        richer = counted.adapted()
        try:
            found = [solve(richer.dataset, own), richer]
        except InputError:  # the fitted group cannot bear those terms
            found = [solve(self.dataset, own), counted]
        return found if own.fixed == "sensitivity" else found[::-1]

    def resampler(self, plan: Plan) -> Resampler:
        return Resampler([self.curves], plan)

    def pointwise(self, levels: Floats, se: StandardError, plan: Plan) -> Pointwise:
        """The fits at these levels. They are kept, as several tables often share them."""
        check_choices(se=se)
        key = (levels.tobytes(), "bootstrap" if se == "auto" else se, plan)
        if key not in self._known:
            self._known[key] = fit_points(self.resampler(plan), quantiles_of(levels), se)
        return replace(self._known[key], is_default=se == "auto")


def solve(dataset: Dataset, orientation: Orientation, is_checked: bool = False) -> Solution:
    """`is_checked` if the same people and model matrix were solved before, and so need no second look."""
    study = _study_of(orientation, dataset, is_checked)
    examination = Examination(dataset, study, partial(_study_of, orientation))
    return Solution(dataset, orientation, Curves(study), examination)


def _study_of(orientation: Orientation, dataset: Dataset, is_checked: bool = False) -> Study:
    fitted = orientation.is_fitted(dataset.design.is_case)
    group = orientation.groups[0]
    n, p = int(dataset.design.counts[fitted].sum()), dataset.x.shape[1]
    if n < max(p, 2):
        raise InputError(
            f"There are too few {group}: {n} for {count_of(p, 'coefficient')}. Thresholds need at least {max(p, 2)}, "
            f"and many more to be of use. {dataset.design.how_to_add(group)} or drop covariates."
        )
    if not is_checked:
        check_categories(dataset, fitted, group, "it has no threshold")
    explain = partial(_explain_redraws, dataset, fitted, group)
    try:
        study = make_study(dataset.x, dataset.marker, dataset.design, orientation, explain)
    except CollinearError as error:
        raise collinear(dataset, error, group) from None
    if not is_checked and not spans_intercept(study):
        raise InputError(
            f"{dataset.model.formula!r} has no intercept, so its thresholds cannot hold a level. Remove the 0 or -1."
        )
    return study


def check_categories(dataset: Dataset, rows: Bools, group: str, consequence: str) -> None:
    empty = [(name, category) for count, name, category in dataset.counts(rows) if not count]
    if empty:
        name = empty[0][0]
        raise InputError(
            f"Category {listing(category for column, category in empty if column == name)} of {name!r} has no "
            f"{group}, so {consequence}. Merge it with another category, remove its rows, or drop the covariate."
        )


def collinear(dataset: Dataset, error: CollinearError, group: str) -> InputError:
    terms = dataset.model.terms
    partners = [terms[j] for j in error.partners]
    is_constant = set(partners) <= {"Intercept"}
    cause = "is constant" if is_constant else f"is collinear with {listing(partners)}"
    remedy = "Remove it from the formula."
    if dataset.model.additions:
        remedy = "The formula has added terms. To keep it as it was written, use adapt=False (--as-specified)."
    return InputError(f"The term {terms[error.column]!r} {cause} among the {group}. {remedy}")


def _explain_redraws(dataset: Dataset, fitted: Bools, group: str) -> str:
    """The end of a sentence about resamples, and the remedy."""
    design = dataset.design
    exponential = (
        'resampling="exponential" (--resampling exponential), whose weights are never zero.'
    )
    for name, rows in ("cases", design.is_case), ("controls", ~design.is_case):
        members = design.members(rows)
        n_units = design.units.people[np.unique(members.unit)].sum()
        if design.may_lose_a_group and n_units < 2 + (dataset.x.shape[1] if name == group else 1):
            size = f"{members.people.sum():,.0f}"
            return (
                f"lack {name}, who number {size}. {design.how_to_add(name)}, or use {exponential}"
            )
    candidates = [
        (n, f"category {level!r} of {name!r}") for n, name, level in dataset.counts(fitted)
    ]
    for term, column in zip(dataset.model.terms, dataset.x[fitted].T, strict=True):
        counts = np.bincount(
            np.unique(column, return_inverse=True)[1], dataset.design.counts[fitted]
        )
        unusual = int(counts.sum() - counts.max())
        if unusual:
            candidates.append((unusual, f"the term {term!r}"))
    if not candidates:
        return f"lack {group}. {design.how_to_add(group)}, or use {exponential}"
    count, name = min(candidates, key=lambda each: each[0])
    return (
        f"lack the rows to fit every coefficient. The rarest is {name}, which rests on {count} of the {group}. "
        f"Merge it with another, or use {exponential}"
    )
