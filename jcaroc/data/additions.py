"""Terms that a check called for, and that were added to what the user specified."""

from typing import Literal, NamedTuple


class Addition(NamedTuple):
    """`reason` is a clause that can follow "because", such as "loss depends on m (p < 0.001)"."""

    model: Literal["formula", "dropout", "observed"]
    terms: str  # as the user would type them
    reason: str
