"""The entrance: turn a cohort into a study in which the marker rises in the fitted group.

Fixed specificity negates the marker and swaps the groups. A marker that falls with disease is
negated once more. Nothing below this knows of directions.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.bootstrap.batches import Sample
from jcaroc.bootstrap.weights import Members, Units, number_units
from jcaroc.data.cohort import Cohort
from jcaroc.data.names import listing
from jcaroc.data.people import People
from jcaroc.errors import InputError
from jcaroc.options import Direction, Measure, Ties, check_choice
from jcaroc.quantile.coordinates import CollinearError
from jcaroc.quantile.exact import prepare
from jcaroc.roc.study import Study


@dataclass(frozen=True)
class Orientation:
    fixed: Measure = "sensitivity"
    direction: Direction = "higher"
    ties: Ties = "split"

    def __post_init__(self) -> None:
        check_choice("fixed", self.fixed, Measure)
        check_choice("direction", self.direction, Direction)
        check_choice("ties", self.ties, Ties)

    @property
    def sign(self) -> float:
        return 1.0 if (self.fixed == "sensitivity") == (self.direction == "higher") else -1.0

    @property
    def estimated(self) -> Measure:
        return "specificity" if self.fixed == "sensitivity" else "sensitivity"

    @property
    def groups(self) -> tuple[str, str]:
        """The names of the fitted group and the counted one."""
        return ("cases", "controls") if self.fixed == "sensitivity" else ("controls", "cases")

    def is_fitted(self, people: People) -> Bools:
        return people.is_case == (self.fixed == "sensitivity")

    def table(self, levels: Floats, estimates: Floats, **columns: object) -> pd.DataFrame:
        measures: dict[str, object] = {self.fixed: levels, self.estimated: estimates}
        return pd.DataFrame(
            {name: measures[name] for name in ("sensitivity", "specificity")} | columns
        )


def relative_weights(people: People) -> Floats:
    """Weights near one, scaled by a power of two, which rounds nothing."""
    if people.weight is None:
        return np.ones(len(people.is_case))
    return np.ldexp(people.weight, -np.frexp(people.weight.mean())[1])


def sampling_frame(people: People) -> tuple[Units, Ints]:
    """The units to resample, and each row's unit.

    Units are resampled among those of their stratum and kind: cases, controls, or clusters with both.
    """
    unit = (
        np.arange(len(people.is_case))
        if people.cluster is None
        else pd.factorize(people.cluster)[0]
    )
    has_case, has_control = (
        np.bincount(unit, group) > 0 for group in (people.is_case, ~people.is_case)
    )
    site = np.zeros(len(has_case), np.int64)
    if people.stratum is not None:
        stratum = pd.factorize(people.stratum)[0]
        site[unit] = stratum
        if (split := len(np.unique(unit[site[unit] != stratum]))) > 0:
            raise InputError(
                f"{split:,} cluster(s) have rows in more than one stratum. If ids start again at each "
                "site, make a column that joins site and id; otherwise leave out the strata."
            )
    units, number = number_units(3 * site + has_control + (has_case & has_control))
    return units, number[unit]


def build_study(cohort: Cohort, orientation: Orientation) -> Study:
    people, x, y = cohort.people, cohort.x, orientation.sign * cohort.marker
    fitted, weight, group = (
        orientation.is_fitted(people),
        relative_weights(people),
        orientation.groups[0],
    )
    _check_fitted_group(cohort, fitted, group)
    try:
        problem = prepare(x[fitted], y[fitted], weight[fitted])
    except CollinearError as error:
        raise collinear(cohort, error, group) from None
    _check_intercept(problem.group.x * problem.group.length, cohort.design.formula)
    others = x[~fitted], y[~fitted]
    counted = problem.coordinates.group(*others, weight[~fitted])
    units, unit = sampling_frame(people)
    ours, theirs = (Members(unit[rows], weight[rows]) for rows in (fitted, ~fitted))
    sample = Sample(
        problem, counted, others, ours, theirs, units, partial(_name_rarest, cohort, fitted, group)
    )
    simple = people.weight is None and people.cluster is None and people.stratum is None
    return Study(sample, orientation.ties, simple)


def category_counts(cohort: Cohort, rows: Bools) -> list[tuple[int, str, object]]:
    """The count among `rows`, the column and the name of every category, rarest first."""
    found = [
        (int(count), name, category)
        for name in cohort.groupings
        for category, count in cohort.covariates[name][rows].value_counts(sort=False).items()
    ]
    return sorted(found, key=lambda each: each[0])


def check_categories(cohort: Cohort, rows: Bools, group: str, consequence: str) -> None:
    empty = [
        (name, category) for count, name, category in category_counts(cohort, rows) if not count
    ]
    if empty:
        name = empty[0][0]
        raise InputError(
            f"Category {listing(category for column, category in empty if column == name)} of {name!r} has no "
            f"{group}, so {consequence}. Merge it with another category, remove its rows, or drop the covariate."
        )


def _check_fitted_group(cohort: Cohort, fitted: Bools, group: str) -> None:
    n, p = int(fitted.sum()), cohort.x.shape[1]
    if n < max(p, 2):
        raise InputError(
            f"There are too few {group}: {n} for {p} coefficient(s). Thresholds need at least {max(p, 2)}, "
            f"and many more to be of use. Add {group} or drop covariates."
        )
    check_categories(cohort, fitted, group, "it has no threshold")


def collinear(cohort: Cohort, error: CollinearError, group: str) -> InputError:
    terms = cohort.design.terms
    partners = [terms[j] for j in error.partners]
    cause = (
        "is constant"
        if set(partners) <= {"Intercept"}
        else f"is collinear with {listing(partners)}"
    )
    return InputError(
        f"The term {terms[error.column]!r} {cause} among the {group}. Remove it from the formula."
    )


def _check_intercept(design: Floats, formula: str) -> None:
    ones = np.linalg.solve(design @ design.T, design.sum(axis=1)) @ design
    if np.abs(ones - 1).max() > 1e-5:
        raise InputError(
            f"{formula!r} has no intercept, so its thresholds cannot hold a level. Remove the 0 or -1."
        )


def _name_rarest(cohort: Cohort, fitted: Bools, group: str) -> str:
    candidates = [
        (count, f"category {category!r} of {name!r}")
        for count, name, category in category_counts(cohort, fitted)
    ]
    for term, column in zip(cohort.design.terms, cohort.x[fitted].T, strict=True):
        unusual = len(column) - int(np.unique(column, return_counts=True)[1].max())
        if unusual:
            candidates.append((unusual, f"the term {term!r}"))
    count, name = min(candidates, key=lambda each: each[0])
    return f"The rarest is {name}, which rests on {count} of the {group}."
