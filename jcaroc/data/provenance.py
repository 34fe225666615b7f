"""What a file said about its table, besides the cells. It travels in the frame's `attrs`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from jcaroc.data.names import fold


@dataclass
class Provenance:
    """Holds nothing that JSON cannot. The dicts are by a column's folded name.

    A column's notes and faults wait here until it is used, so that an unused one troubles nobody.
    """

    notes: list[str] = field(default_factory=list)  # about the whole table
    column_notes: dict[str, list[str]] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    header: str = ""  # every column's name, one a line, if only some were read
    about_header: str = ""  # a reason why a column might not be found
    delimiter: str = ","
    decimal: str | None = None  # as the file's cells prove it
    decimal_in_doubt: bool = False
    decimal_given: str | None = None
    date_order: str | None = None
    column_labels: dict[str, str] = field(default_factory=dict)  # Stata's, SPSS's or SAS's
    sha256: str | None = None  # of the file as it is stored, unless it was too large to read whole
    # Pairs of a code and its label: of columns that hold the labels, and of those that hold the codes.
    labelled: dict[str, list[list[Any]]] = field(default_factory=dict)
    coded: dict[str, list[list[Any]]] = field(default_factory=dict)
    # Of columns of dates: the day since 1970 that the file stores as 0, and its units in a day.
    serials: dict[str, list[float]] = field(default_factory=dict)
    # Spellings, such as 250.0 and 250.00, that became one number.
    merged: dict[str, list[list[str]]] = field(default_factory=dict)
    # The words, such as "none", that became missing when a column of text became numbers.
    blanked: dict[str, list[str]] | None = None  # None if the table came with its types

    def note_on(self, column: str, note: str) -> None:
        self.column_notes.setdefault(fold(column), []).append(note)

    @classmethod
    def of(cls, attrs: Mapping[Any, Any]) -> "Provenance":
        return cls(**{each.name: attrs[each.name] for each in fields(cls) if each.name in attrs})
