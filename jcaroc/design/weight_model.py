"""What a model of missing people must offer. A new kind of weight is a module with these two classes."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from jcaroc.arrays import Bools, Floats
from jcaroc.design.predictor import Predictor
from jcaroc.design.sampling import Members
from jcaroc.warn import Caution


class ColumnLabels(Protocol):
    """The words that a report has for columns."""

    def __call__(self, name: object) -> str: ...
    def within(self, text: str) -> str: ...
    def listed(self, names: Iterable[object]) -> str: ...


class Count(NamedTuple):
    """A figure about the design that the outputs give beside the numbers of cases and controls."""

    key: str  # in results.json, and as an attribute
    measure: str  # in a rule's evaluation
    value: float
    out_of: int


class WeightsInWords(NamedTuple):
    name: str  # such as "censoring weights"
    summary: str  # a line for the terminal
    largest: float
    methods: str  # a sentence for a manuscript
    option: tuple[str, str]  # its name, and the terms that were used


class InverseProbabilityWeights(Protocol):
    """A `WeightModel`, fitted to everybody enrolled."""

    @property
    def probability(self) -> Floats:
        """Each analysed person's probability of having been observed."""

    @property
    def identity(self) -> tuple[Any, ...]:
        """All that a replicate's weights depend on, besides its draws."""

    def factors(self, drawn: Any, out: Floats) -> None:
        """Estimate the model again from each row of the units' draws.

        A row of `out` starts with each analysed person's draw, times their new weight over the sample's.
        """

    def influence(self, parts: Floats) -> Floats:
        """Each enrolled person's influence, through the weights, on a sum of the analysed people's weighted `parts`."""

    def cautions(self) -> Iterator[Caution]: ...

    def term_lacking(self, predictor: Predictor, n_tried: int) -> str:
        """The term for this predictor that the model plainly needs, or nothing."""

    def about_omitted(self, terms: Sequence[str]) -> Iterator[Caution]:
        """The caution on these lacking terms, and on any that the model finds by itself."""

    def in_words(self, labels: ColumnLabels) -> WeightsInWords: ...


class WeightModel(Protocol):
    """One reason why some of the people enrolled cannot be analysed."""

    @property
    def is_observed(self) -> Bools: ...

    def among(self, rows: Bools) -> "WeightModel": ...

    def fit(self, enrolled: Members, is_analysed: Bools) -> InverseProbabilityWeights: ...

    def tally(self, remaining: Floats, analysed: Floats) -> list[Count]:
        """Its figures, from each enrolled row's people: those that earlier models leave, and those analysed."""
