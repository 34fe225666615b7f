"""From a table to the values of a score's markers, and to the data set of any weighted sum of them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.data.cells.column import Reading
from jcaroc.data.dataset import Dataset, of_markers
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.formula import nodes
from jcaroc.data.formula.locking import first_argument, locked
from jcaroc.data.formula.parse import parse
from jcaroc.data.formula.tokens import split
from jcaroc.data.formula.values import CodedColumns, Evaluator, refuse_infinite
from jcaroc.data.frames import as_frame
from jcaroc.data.labels import find_labels
from jcaroc.data.model_matrix import marker_alone, rows_of_people
from jcaroc.data.named_markers import MarkerNames, NamedMarker
from jcaroc.data.names import quote, word
from jcaroc.errors import InputError, listing
from jcaroc.options import MAX_CELLS

_MOST_CATEGORIES = 30


class _Term(NamedTuple):
    """What gets one weight: a marker, or one of its categories."""

    name: str
    shown: str  # in a formula that people read
    text: str  # in one that is applied to other people
    columns: Sequence[str]
    values: Floats
    category_of: tuple[str, Any] | None = None  # that marker's name, and everybody's categories


class ScoreMarkers:
    """All the markers, on the rows that are complete for every one. The marker of `everybody` means nothing.

    Each category of a marker, but for the first, counts as a marker of its own.
    """

    def __init__(
        self,
        markers: Any,
        covariates: Any,
        base: Any,
        data: Any,
        options: DesignOptions,
        reading: Reading,
        labels: Any,
    ) -> None:
        frame = as_frame(data, partial(needed_for_score, markers, covariates, options))
        names = MarkerNames(markers, covariates, options, list(frame.columns))
        of_base = names.places_of_base(base)
        if len(names.markers) * len(frame) > MAX_CELLS:
            raise InputError(
                f"{len(names.markers):,} markers in {len(frame):,} rows are over the limit of {MAX_CELLS:,} cells. "
                "Use fewer markers, or a sample of the rows."
            )
        expressions = [f"{each.text} ~ 1" for each in names.markers if len(each.columns) > 1]
        factors = [each.factor for each in names.markers]
        self.everybody, self._values = of_markers(
            factors, expressions, names.right, frame, options, reading, find_labels(data, labels)
        )
        by_marker = [list(self._terms_of(each)) for each in names.markers]
        self._terms = [term for terms in by_marker for term in terms]
        owners = np.repeat(np.arange(len(by_marker)), list(map(len, by_marker)))
        self.base: list[int] = np.flatnonzero(np.isin(owners, of_base)).tolist()
        self.names = [each.name for each in self._terms]
        self.texts = [each.shown for each in self._terms]
        self.complete = np.array([each.values for each in self._terms]).T
        self.analysed: Floats = self.everybody.design.analysed(self.complete)

    def alone(self, at: int) -> Dataset:
        """The data set of one marker."""
        model = replace(self.everybody.model, formula=f"{self._terms[at].text} ~ 1")
        return self.everybody.with_marker(model, self.complete[:, at])

    def dataset(self, places: Sequence[int], weights: Floats, scores: Floats) -> Dataset:
        """That of some markers' weighted sum, in which the complete rows have these `scores`."""
        everybody, terms = self.everybody, [self._terms[at] for at in places]
        used = [name for each in terms for name in each.columns]
        used = list(dict.fromkeys([*used, *everybody.model.parsed.covariates.columns]))
        left = written_sum(weights, [each.text for each in terms], "")
        model = replace(
            everybody.model,
            formula=f"I({left}) ~ {everybody.model.right}",
            marker=written_sum(weights, [each.shown for each in terms], ".6g"),
            coding=everybody.model.coding.of_columns(used),
        )
        values = self._values[used] if everybody.people.detection_limits else None
        return replace(
            everybody,
            model=model,
            complete=everybody.complete._replace(marker=scores, values=values),
            described={name: everybody.described[name] for name in used},
        )

    def category_counts(self, places: Sequence[int]) -> Iterator[tuple[float, str, Any]]:
        """The people analysed in each category of the markers that have these terms, with both names."""
        design = self.everybody.design
        markers = dict(filter(None, (self._terms[at].category_of for at in places)))
        for name, values in markers.items():
            counts = np.bincount(
                design.analysed(values.codes), design.counts, len(values.categories)
            )
            yield from ((n, name, each) for n, each in zip(counts, values.categories, strict=True))

    def _terms_of(self, marker: NamedMarker) -> Iterator[_Term]:
        node, coding = marker.factor.node, self.everybody.model.coding
        evaluator = Evaluator(self._values, coding.scores, None)
        if isinstance(node, nodes.Categories):
            coded = evaluator.factor(marker.factor)
            assert isinstance(coded, CodedColumns)
            yield from _categories(marker, coded.values)
        elif not isinstance(node, nodes.Variable):
            text = self._locked(marker)
            values = marker_alone(parse(f"{text} ~ 1"), self._values, coding)
            yield _Term(marker.name, marker.text, text, marker.columns, values)
        elif node.name in coding.levels and node.name not in coding.scores:
            yield from _categories(marker, self._values[node.name].array)
        else:
            values = np.asarray(evaluator.numbers(node))
            refuse_infinite(f"Column {node.name!r}", values, self._values.index)
            text = marker.text
            if node.name in coding.scores:
                text = _graded(text, coding.levels[node.name], coding.scores[node.name])
            yield _Term(marker.name, marker.text, text, marker.columns, values)

    def _locked(self, marker: NamedMarker) -> str:
        def among_people(text: str) -> Floats:
            values = self._values[marker.columns]
            people = values.iloc[rows_of_people(self.everybody.design.complete_counts)]
            return marker_alone(parse(f"{text} ~ 1"), people, self.everybody.model.coding)

        return locked(marker.text, among_people)


def _categories(marker: NamedMarker, values: Any) -> Iterator[_Term]:
    """A marker with one category is one term, which is constant."""
    levels, node = list(values.categories), marker.factor.node
    if len(levels) > _MOST_CATEGORIES:
        raise InputError(
            f"The marker {marker.name!r} has {len(levels):,} categories, such as {listing(levels, 3)}, and each would "
            f"need a weight. Merge them to {_MOST_CATEGORIES} or fewer, or remove it from the markers."
        )
    held = node.arguments[0] if isinstance(node, nodes.Categories) else node
    if isinstance(held, nodes.Variable):
        name, subject = held.name, quote(held.name)
    else:
        name = subject = f"({first_argument(marker.text, split(marker.text), 1)})"
    for code in range(len(levels))[len(levels) > 1 :]:
        text = _is_in(subject, levels[code])
        is_in = (values.codes == code).astype(np.float64)
        yield _Term(
            f"{name} = {word(levels[code])}", text, text, marker.columns, is_in, (name, values)
        )


def _is_in(subject: str, level: Any) -> str:
    return f"({subject} == {word(level)!r})"


def _graded(subject: str, levels: Sequence[Any], grades: Sequence[float]) -> str:
    """An ordered marker with the study's number for each grade, since another table may number them otherwise."""
    above = zip(levels[1:], np.subtract(grades[1:], grades[0]), strict=True)
    steps = (f" + {step:g} * {_is_in(subject, level)}" for level, step in above)
    return f"({grades[0]:g}{''.join(steps)})"


def written_sum(weights: Floats, texts: Sequence[str], digits: str) -> str:
    """Such as `0.8 * log(a) - 0.2 * b`. `digits` is the weights' format, and an empty one keeps every digit."""
    terms = (
        f"{'-' if weight < 0 else '+'} {abs(weight):{digits}} * {text}"
        for weight, text in zip(weights.tolist(), texts, strict=True)
    )
    return re.sub(r"^\+ |(?<=^-) ", "", " ".join(terms))


def needed_for_score(
    markers: Any, covariates: Any, options: DesignOptions, columns: Sequence[Any]
) -> list[str]:
    return MarkerNames(markers, covariates, options, columns).needed
