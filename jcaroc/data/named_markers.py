"""The markers of a score as the user named them: columns, expressions or patterns."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from jcaroc.data.design_options import DesignOptions
from jcaroc.data.formula.nodes import Variable
from jcaroc.data.formula.parse import parse
from jcaroc.data.formula.terms import Factor, columns_of
from jcaroc.data.formula.tokens import closing, quote_awkward, split
from jcaroc.data.markers import matching_columns, right_side, shared_columns
from jcaroc.data.names import as_list, find_columns, fold, quote, tidy
from jcaroc.errors import InputError, listing


class NamedMarker(NamedTuple):
    name: str  # as it was typed, or as its column is named
    text: str  # as one factor of a product
    factor: Factor

    @property
    def columns(self) -> list[str]:
        return columns_of([self.factor])

    @property
    def tokens(self) -> tuple[str, ...]:
        return tuple(each.text.strip("`") for each in split(self.text))


class MarkerNames:
    """What a score asks of a table with these `columns`. The work is in proportion to their number."""

    def __init__(
        self, markers: Any, covariates: Any, options: DesignOptions, columns: Sequence[Any]
    ) -> None:
        self._columns, self._options = columns, options
        self._folded = set(map(fold, columns))
        awkward = (name for name in map(tidy, columns) if not name.isidentifier())
        self._awkward = {name: name.casefold() for name in awkward}
        self.right = right_side(covariates, columns)
        self._shared = shared_columns(self.right, options, columns)
        self.markers = self._named(markers)
        self._check()

    @property
    def needed(self) -> list[str]:
        used = (name for each in self.markers for name in each.columns)
        shared = (self._columns[at] for at in self._shared)
        return [*used, *shared, *self._options.borrowed(self._columns)]

    def places_of_base(self, base: Any) -> list[int]:
        exact = {each.tokens: at for at, each in enumerate(self.markers)}
        loose = {fold(tokens): at for tokens, at in exact.items()}
        places = set()
        for each in self._named(base):
            place = exact.get(each.tokens, loose.get(fold(each.tokens)))
            if place is None:
                raise InputError(
                    f"base (--base) has {each.name!r}, which is none of the markers "
                    f"{listing(marker.name for marker in self.markers)}. List it among them too, in the same form."
                )
            places.add(place)
        if len(places) == len(self.markers):
            raise InputError(
                "base (--base) has every marker, so none is added. Give only those that are in use already."
            )
        return sorted(places)

    def _named(self, given: Any) -> list[NamedMarker]:
        """Each is a column; or else an expression; or else a pattern, which skips the covariates and the design."""
        texts = list(map(tidy, as_list(given)))
        plain = [each for each in texts if fold(each) in self._folded]
        place_of = dict(zip(plain, find_columns(plain, self._columns, "marker"), strict=True))
        found = []
        for each in texts:
            if each in place_of:
                found.append(self._column(place_of[each]))
            elif re.search(r"[*?\[]", each) and not self._is_expression(each):
                found += map(self._column, matching_columns(each, self._columns, self._shared))
            else:
                found.append(self._expression(each))
        return found

    def _column(self, at: int) -> NamedMarker:
        name = tidy(self._columns[at])
        return NamedMarker(str(self._columns[at]), quote(name), Factor(name, Variable(name)))

    def _is_expression(self, text: str) -> bool:
        try:
            if set(map(fold, self._expression(text).columns)) <= self._folded:
                return True
        except InputError:
            pass
        # For a call, the expression's own fault is the one to report.
        return "(" in text and text == text.strip("*")

    def _expression(self, expression: str) -> NamedMarker:
        typed = expression.casefold()
        awkward = [name for name, folded in self._awkward.items() if folded in typed]
        text = re.sub(r"^\{(.*)\}$", r"\1", quote_awkward(expression, awkward))
        (factor,) = parse(f"{text} ~ 1").marker.factors.values()
        tokens = split(text)
        is_call = len(tokens) > 2 and tokens[0].kind == "name" and tokens[1].text == "("
        is_whole = len(tokens) == 1 or (is_call and closing(tokens, 1) == len(tokens) - 1)
        return NamedMarker(expression, text if is_whole else f"({text})", factor)

    def _check(self) -> None:
        if len(self.markers) < 2:
            got = f"only {self.markers[0].name!r} was" if self.markers else "none was"
            raise InputError(
                f'A score needs two or more markers, such as ["log(psa)", "phi"], and {got} given. For one, use fit.'
            )
        reserved = set(find_columns(self._options.reserved(self._columns), self._columns))
        used = [name for each in self.markers for name in each.columns]
        place_of = dict(zip(used, find_columns(used, self._columns, "marker"), strict=True))
        seen = set()
        for each in self.markers:
            if each.tokens in seen:
                raise InputError(f"The marker {each.name!r} is listed twice. List it once.")
            seen.add(each.tokens)
            own = {place_of[name] for name in each.columns}
            if own & reserved:
                raise InputError(
                    f"The marker {each.name!r} uses the status, or another column that says who is who. Remove it "
                    "from the markers."
                )
            if own <= set(self._shared):
                raise InputError(
                    f"The marker {each.name!r} is a covariate too, or is made of covariates alone. The thresholds "
                    "adjust for those, so remove it from the markers or from the covariates."
                )
