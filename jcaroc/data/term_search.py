"""Choose the terms of a weight model that has failed its test, one at a time, by score tests.

That test was strict, so that few sound models are changed. These are lenient: a needless term costs inverse
probability weights little, and one that is lacking leaves a bias.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import special

from jcaroc.arrays import Bools, Floats
from jcaroc.data.formula.splines import natural_spline
from jcaroc.data.weight_candidates import Candidate
from jcaroc.design.sampling import Members
from jcaroc.design.scores import robust_score_test, whitened

_SIZE, _FEW_COLUMNS = 0.05, 5  # beyond so many, the size is shared among them
_SIZE_OF_A_BEND = 0.02  # or of an interaction
_SIZE_OF_A_STEP = 0.001  # whose place is chosen by the data
_LEAST_EFFECT = 0.03  # on the log odds or the log hazard, as a standard deviation
_COST_OF_A_LOGARITHM = 2.0  # in the score statistic
_MOST_TERMS, _MOST_CATEGORIES = 8, 50
_MOST_CANDIDATES, _MOST_SUSPECTS = 30, 3
_EVENTS_A_COLUMN = 5
_SPLINE_COLUMNS, _FEWEST_VALUES_FOR_A_SPLINE = 3, 8


class Term(NamedTuple):
    text: str
    x: Floats  # (people, columns)
    sources: tuple[Candidate, ...]
    size: float  # of the test that admits it
    cost: float = 0.0  # which is taken off its statistic
    replaces: str = ""  # a term that it includes


class Fitted(Protocol):
    def score_residuals(self, columns: Floats) -> Floats: ...

    @property
    def own_scores(self) -> Floats: ...


Model = TypeVar("Model", bound=Fitted)


class Problem(NamedTuple):
    """Who is modelled. The candidates may have further people, as when one group is searched."""

    enrolled: Members
    rows: Bools  # their places among the candidates' people
    n_events: float  # losses, or the rarer of the complete and the incomplete
    modelled: Sequence[Candidate]  # those that the model has already
    suspects: Sequence[Candidate]  # those that the test named


def search(
    problem: Problem,
    candidates: Sequence[Candidate],
    model: Model,
    refit: Callable[[Sequence[Term]], Model | None],
    best_cut: Callable[[Model, Floats], float | None] | None = None,
) -> list[Term]:
    """Main effects and steps come first, and then bends and interactions.

    `refit` gives the model with some terms added, or None if they cannot be used.
    """
    chosen: list[Term] = []
    tried: set[str] = set()
    size = _SIZE * min(_FEW_COLUMNS / len(candidates), 1)
    candidates, suspects = _shortlist(problem, candidates, model)
    shapes = {each.name: list(_main_effects(each, size)) for each in candidates}
    mains = {each.name: shapes[each.name][0] for each in problem.modelled if shapes[each.name]}
    while len(chosen) < _MOST_TERMS:
        sources = (source for term in chosen for source in term.sources)
        found = (*problem.modelled, *suspects, *sources)
        in_focus = list({each.name: each for each in found}.values())
        terms = [term for name, own in shapes.items() if name not in mains for term in own]
        if best_cut is not None:
            terms += _steps(in_focus, model, best_cut)
        room = max(problem.n_events / _EVENTS_A_COLUMN, 1) - sum(each.x.shape[1] for each in chosen)
        best = _best(problem, model, terms, tried, room)
        if best is None:
            straight = {
                name: [mains[name]] if name in mains else own for name, own in shapes.items()
            }
            focus = [each.name for each in in_focus]
            terms = [*_bends(shapes, focus), *_products(straight, focus)]
            best = _best(problem, model, terms, tried, room)
        if best is None:
            break
        tried.add(best.text)
        wider = [*(each for each in chosen if each.text != best.replaces), best]
        if (refitted := refit(wider)) is not None:
            chosen, model = wider, refitted
            if any(best is each for each in shapes[best.sources[0].name]):
                mains[best.sources[0].name] = best
    return chosen


def _shortlist(
    problem: Problem, candidates: Sequence[Candidate], model: Fitted
) -> tuple[Sequence[Candidate], Sequence[Candidate]]:
    """The strongest of the candidates, and of the suspects. A panel may have thousands."""
    if len(candidates) <= _MOST_CANDIDATES and len(problem.suspects) <= _MOST_SUSPECTS:
        return candidates, problem.suspects

    def weakness(candidate: Candidate) -> float:
        tests = (_test(problem, model, each) for each in _main_effects(candidate, _SIZE))
        return min((df - statistic for statistic, df in tests), default=0.0)

    ranked = sorted(candidates, key=weakness)
    suspects = [each for each in ranked if each in problem.suspects][:_MOST_SUSPECTS]
    kept = {*ranked[:_MOST_CANDIDATES], *suspects, *problem.modelled}
    return [each for each in candidates if each in kept], suspects


def _test(problem: Problem, model: Fitted, term: Term) -> tuple[float, int]:
    added = model.score_residuals(whitened(term.x[problem.rows], problem.enrolled.weight))
    return robust_score_test(added, model.own_scores, problem.enrolled)


def _best(
    problem: Problem, model: Fitted, terms: Sequence[Term], tried: set[str], room: float
) -> Term | None:
    """The term whose statistic is furthest beyond its critical value, if any is."""
    best, largest = None, 0.0
    for term in terms:
        if term.text in tried or term.x.shape[1] > room + 1:
            continue
        statistic, df = _test(problem, model, term)
        if not df or statistic < _LEAST_EFFECT**2 * problem.n_events:
            continue
        excess = statistic - term.cost - special.chdtri(df, term.size)
        if excess > largest:
            best, largest = term, excess
    return best


def _main_effects(candidate: Candidate, size: float) -> Iterator[Term]:
    values, sources = candidate.predictor.values, (candidate,)
    if candidate.has_categories:
        codes = np.unique(values)
        if 1 < len(codes) <= _MOST_CATEGORIES:
            yield Term(candidate.term, 1.0 * (values[:, None] == codes[1:]), sources, size)
        return
    yield Term(candidate.name, values[:, None], sources, size)
    if candidate.is_quantity and values.min() > 0:
        logarithms = np.log(values)[:, None]
        yield Term(f"log({candidate.name})", logarithms, sources, size, _COST_OF_A_LOGARITHM)


def _steps(
    candidates: Sequence[Candidate], model: Model, best_cut: Callable[[Model, Floats], float | None]
) -> Iterator[Term]:
    """People are often chosen for verification by a cut-off."""
    for each in (each for each in candidates if each.is_quantity):
        values = each.predictor.values
        if (below := best_cut(model, values)) is not None:
            cut = each.predictor.cut_above(below)
            is_above = (values > float(cut)).astype(np.float64)
            yield Term(f"I({each.name} > {cut})", is_above[:, None], (each,), _SIZE_OF_A_STEP)


def _skewness(term: Term) -> float:
    deviations = term.x[:, 0] - term.x[:, 0].mean()
    return float(abs((deviations**3).mean()) / (deviations.std() ** 3 or 1))


def _bends(shapes: Mapping[str, Sequence[Term]], focus: Sequence[str]) -> Iterator[Term]:
    """A spline takes the less skewed scale, since it would give wild chances to those far out in a long tail."""
    for term in (min(shapes[name], key=_skewness) for name in focus if shapes[name]):
        (source,) = term.sources
        if not source.is_quantity:
            continue
        bend = term._replace(size=_SIZE_OF_A_BEND, replaces=term.text)
        if source.values.nunique() < _FEWEST_VALUES_FOR_A_SPLINE:
            yield bend._replace(text=f"C({source.name})", x=1.0 * (term.x == np.unique(term.x)[1:]))
            continue
        try:
            basis = natural_spline(term.x[:, 0], {}, df=_SPLINE_COLUMNS)
        except ValueError:  # So many share one value that the knots coincide.
            continue
        x = np.column_stack(list(basis.values()))
        yield bend._replace(text=f"ns({term.text}, {_SPLINE_COLUMNS})", x=x)


def _products(straight: Mapping[str, Sequence[Term]], focus: Sequence[str]) -> Iterator[Term]:
    """Among few columns, one with no effect of its own may yet change that of another."""
    needed_in_focus = 1 if len(straight) <= _FEW_COLUMNS else 2
    for one, other in combinations((name for name, own in straight.items() if own), 2):
        if (one in focus) + (other in focus) < needed_in_focus:
            continue
        first, second = straight[one][0], straight[other][0]
        products = (first.x[:, :, None] * second.x[:, None, :]).reshape(len(first.x), -1)
        if products.shape[1] <= _MOST_CATEGORIES:
            x = np.hstack([first.x, second.x, products])
            sources = (*first.sources, *second.sources)
            yield Term(f"{first.text} * {second.text}", x, sources, _SIZE_OF_A_BEND)


def with_terms(x: Floats, terms: Sequence[Term], rows: Bools) -> Floats:
    """A model's columns, and those of some terms in its `rows`."""
    return np.hstack([x, *(each.x[rows] for each in terms)])
