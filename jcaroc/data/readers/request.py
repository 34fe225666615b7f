"""What a reader is asked for, and where it reports what it finds."""

from dataclasses import dataclass, field

from jcaroc.data.frames import Chooser
from jcaroc.data.provenance import Provenance


@dataclass(frozen=True)
class Request:
    """The arguments of `read_table`. The reader fills in `found`."""

    path: str
    choose: Chooser | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    header_line: int | None = None
    found: Provenance = field(default_factory=Provenance)
