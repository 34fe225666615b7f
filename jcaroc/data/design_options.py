"""The options that say who is who, and how they were sampled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from jcaroc.data.follow_up import dropout_terms
from jcaroc.data.subset import parse_subset
from jcaroc.data.times import time_columns, written
from jcaroc.data.weight_terms import parse_terms
from jcaroc.errors import InputError


@dataclass(frozen=True, kw_only=True)
class DesignOptions:
    status: str
    case: Any = None
    control: Any = None
    cluster: str | None = None
    strata: str | None = None
    nest: bool = False
    weights: str | None = None
    frequencies: str | None = None
    subset: str | None = None
    by: str | None = None  # groups to be analysed apart
    time: str | None = None
    horizon: Any = None
    competing: Any = None
    dropout: Any = None
    observed: Any = None
    adapt: bool = True  # whether terms are added where a check calls for them

    @classmethod
    def pick(cls, arguments: Mapping[str, Any]) -> "DesignOptions":
        """Take each option by its name from a call's arguments, such as its `locals()`."""
        return cls(
            **{each.name: arguments[each.name] for each in fields(cls) if each.name in arguments}
        )

    def __post_init__(self) -> None:
        object.__setattr__(self, "horizon", written(self.horizon))
        if self.nest and (self.cluster is None or self.strata is None):
            raise InputError(
                "nest says that clusters are numbered within strata, so it needs both cluster= and strata= "
                "(--cluster, --strata)."
            )
        given = [
            name for name in ("horizon", "competing", "dropout") if getattr(self, name) is not None
        ]
        if self.time is None and given:
            raise InputError(
                f"{given[0]} is for a cohort with follow-up. Name its column of times with time=... (--time)."
            )
        if self.time is not None and self.horizon is None:
            raise InputError(
                "With a time, say by when the event makes a case: horizon=... (--horizon), in the unit of "
                f"{self.time!r}."
            )

    def borrowed(self, columns: Sequence[str]) -> list[str]:
        """The columns that conditions and weight models use. They may be markers or covariates too."""
        names = []
        if self.time is not None:
            names += dropout_terms(self.dropout, self.time, self.status, columns).columns
        if self.observed is not None:
            names += parse_terms("observed", self.observed, columns).columns
        if self.subset is not None:
            names += parse_subset(self.subset, columns).covariates.columns
        return names

    def of_time(self, columns: Sequence[str]) -> list[str]:
        return [] if self.time is None else time_columns(self.time, columns)

    def reserved(self, columns: Sequence[str]) -> list[str]:
        """The columns that say who is who, among those of a table."""
        named = (self.status, self.cluster, self.strata, self.weights, self.frequencies, self.by)
        return [*(name for name in named if name is not None), *self.of_time(columns)]


# The options that every command has.
DESIGN_OPTIONS = tuple(each.name for each in fields(DesignOptions) if each.name != "by")
