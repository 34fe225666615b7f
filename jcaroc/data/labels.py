"""The names and units under which columns are shown."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from jcaroc.data.names import find_column, fold, tidy
from jcaroc.data.provenance import Provenance
from jcaroc.errors import InputError

_NAME = re.compile(r"""`([^`]*)`|(?<![\w.'"])([^\W\d][\w.]*)(?![\w.('"])""")
_LEVEL = re.compile(r"(.*?)\[(?:T\.)?(.*)\]")
_CODED = re.compile(r"(?:C|factor|as\.factor|relevel)\((`[^`]*`|[^,()]*)(?:,.*)?\)")
_BASIS = re.compile(r"(bs|ns|cr|cs|cc|poly)\((`[^`]*`|[^,()]*)(?:,.*)?\)")
# A colon that is within no brackets.
_PRODUCT = re.compile(r":(?![^\[]*\])(?![^(]*\))")


@dataclass(frozen=True)
class Labels:
    by_column: Mapping[str, str] = field(default_factory=dict)  # by folded name

    def __call__(self, name: object) -> str:
        return self.by_column.get(fold(name), str(name))

    def of(self, names: Iterable[str]) -> dict[str, str]:
        """The labels of those names that have one."""
        return {name: self(name) for name in names if fold(name) in self.by_column}

    def within(self, text: str) -> str:
        """An expression, with labels for its columns."""
        if fold(text) in self.by_column:
            return self(text)
        return _NAME.sub(lambda found: self(found[1] or found[2] or ""), text)

    def listed(self, names: Iterable[object]) -> str:
        *first, last = [*map(self, names)] or [""]
        return f"{', '.join(first)} and {last}" if first else last

    def term(self, term: str) -> str:
        """A column of the design in words, such as "Sex = male" for `sex[T.male]`."""
        if fold(term) in self.by_column:
            return self(term)
        return " × ".join(map(self._factor, _PRODUCT.split(term)))

    def _factor(self, text: str) -> str:
        found = _LEVEL.fullmatch(text)
        if found is None:
            return self.within(text)
        if basis := _BASIS.fullmatch(found[1]):
            kind = "polynomial" if basis[1] == "poly" else "spline"
            return f"{self.within(basis[2])}, {kind} term {found[2]}"
        coded = _CODED.fullmatch(found[1])
        if coded and "contr." in found[1] and "[T." not in text:
            return f"{self.within(coded[1])}, contrast {found[2]}"
        return f"{self.within(coded[1] if coded else found[1])} = {found[2]}"

    def updated(self, given: Any, columns: Sequence[Any] | None = None) -> "Labels":
        """These labels with the user's own, which are refused if they are for none of `columns`."""
        if given is None:
            return self
        if not isinstance(given, Mapping) or not all(
            isinstance(each, str) and tidy(each) for each in given.values()
        ):
            raise InputError(
                'labels gives columns their names, as in labels={"bili": "Bilirubin (mg/dL)"}.'
            )
        for name in given if columns is not None else ():
            find_column(name, columns or [], "labelled column")
        return Labels(
            {**self.by_column, **{fold(name): tidy(text) for name, text in given.items()}}
        )


def find_labels(data: Any, given: Any) -> Labels:
    """The file's own, if it had any, and then those given."""
    attrs = getattr(data, "attrs", {})
    names = data if isinstance(data, Mapping) else getattr(data, "columns", [])
    columns = list(data.column_names if isinstance(data, pa.Table) else names)
    return Labels(Provenance.of(attrs if isinstance(attrs, Mapping) else {}).column_labels).updated(
        given, columns
    )
