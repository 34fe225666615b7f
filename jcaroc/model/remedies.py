"""The right sides that may mend one curved effect or interaction, from the simplest to the richest."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.data.formula.nodes import Transform, Variable
from jcaroc.data.formula.splines import natural_spline
from jcaroc.data.formula.terms import Factor, columns_of
from jcaroc.data.names import quote
from jcaroc.data.typical import Covariates
from jcaroc.model.suspects import Suspects
from jcaroc.roc.covariates.model_check import Suspect

_SPLINE_COLUMNS = (3, 5, 8)
_PEOPLE_A_KNOT = 40  # for any spline but the simplest
_OUTER_KNOTS = 0.025  # the share of the fitted group beyond each, where the spline is straight
_FEWEST_IN_A_CATEGORY = 5  # on average
_MOST_CATEGORIES = 100


class Remedy(NamedTuple):
    terms: str  # what is new
    right: str  # the formula's whole right side
    columns: Floats | None = None  # of the fitted group, against which simpler remedies are tested


def remedies_for(suspect: Suspect, suspects: Suspects, covariates: Covariates) -> list[Remedy]:
    terms = suspects.terms([suspect])
    given = covariates.dataset.model.right
    if len(suspect.covariates) > 1:
        products = " + ".join(terms)
        return [Remedy(products, f"{given} + {products}")]
    name = covariates.names[suspect.covariates[0]]
    lowest_power = Remedy(terms[0], f"{given} + {terms[0]}")
    return [lowest_power, *_flexible(name, covariates)]


def _flexible(name: str, covariates: Covariates) -> Iterator[Remedy]:
    """Natural splines; and last, for whole numbers such as a plate's, a term for each value."""
    values = covariates.dataset.covariates[name].to_numpy(np.float64)[covariates.fitted]
    people = covariates.dataset.design.counts[covariates.fitted]
    distinct = np.unique(values)
    order = np.argsort(values)
    for n_columns in _SPLINE_COLUMNS:
        if n_columns > max(_SPLINE_COLUMNS[0], people.sum() / _PEOPLE_A_KNOT):
            break
        low, *inner, high = _knots(values[order], people[order], n_columns)
        if inner and 2 * (len(inner) + 1) <= len(distinct):
            knots = ", ".join(map(_written, inner))
            bounds = f"lower_bound={_written(low)}, upper_bound={_written(high)}"
            term = f"ns({quote(name)}, knots=[{knots}], {bounds})"
            basis = natural_spline(values, {}, knots=inner, lower_bound=low, upper_bound=high)
            columns = np.column_stack(list(basis.values()))
            yield Remedy(term, _in_place_of(name, term, covariates, is_spline=True), columns)
    are_few = len(distinct) <= min(people.sum() / _FEWEST_IN_A_CATEGORY, _MOST_CATEGORIES)
    if are_few and _may_be_codes(name, covariates):
        term = f"C({quote(name)})"
        indicators = 1.0 * (values[:, None] == distinct)
        yield Remedy(term, _in_place_of(name, term, covariates, is_spline=False), indicators)


def _may_be_codes(name: str, covariates: Covariates) -> bool:
    """Whether a column has whole numbers, on which the formula does no arithmetic."""
    model = covariates.dataset.model
    if name in model.coding.dates or name in model.parsed.marker.columns:
        return False
    factors = model.parsed.covariates.factors.values()
    if not all(_gives_way(each, name) for each in factors if name in columns_of([each])):
        return False
    return bool((covariates.dataset.complete.covariates[name] % 1 == 0).all())


def _knots(values: Floats, people: Floats, n_columns: int) -> list[float]:
    """Quantiles of the fitted group's rising `values`, so that the spline is straight wherever it is extrapolated."""
    shares = np.linspace(_OUTER_KNOTS, 1 - _OUTER_KNOTS, n_columns + 1)
    knots = np.unique(values[np.searchsorted(people.cumsum() / people.sum(), shares)])
    if len(knots) < 2:
        return [values.min(), values.max()]
    digits = -int(np.floor(np.log10(np.diff(knots).min() / 3)))
    return np.round(knots, digits).tolist()


def _written(knot: float) -> str:
    return np.format_float_positional(knot + 0.0, trim="-")


def _in_place_of(name: str, term: str, covariates: Covariates, is_spline: bool) -> str:
    """The right side with `term` for each line, polynomial or spline in the covariate.

    A product of two quantities stays as it is, since that of their splines would have too many columns.
    """
    side = covariates.dataset.model.parsed.covariates
    parts = []
    for symbols in side.terms:
        factors = [side.factors[each] for each in symbols]
        others = set(columns_of(factors)) - {name}
        stays = is_spline and not all(map(covariates.is_grouping, others))
        texts = [term if _gives_way(each, name) and not stays else each.text for each in factors]
        parts.append(":".join(dict.fromkeys(texts)))
    intercept = [] if "" in parts else ["0"]
    return " + ".join(dict.fromkeys([*intercept, *filter(None, parts), term]))


def _gives_way(factor: Factor, name: str) -> bool:
    is_line_or_basis = isinstance(factor.node, Variable | Transform)
    return is_line_or_basis and columns_of([factor]) == [name]
