"""A column that may predict who goes missing, and the forms in which a model can test it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.design.sizes import normal_scores
from jcaroc.errors import listing

_MOST_CATEGORIES = 50
_FEWEST_FOR_A_BEND = 8  # distinct values


class Predictor(NamedTuple):
    term: str  # as a formula would have it
    columns: Sequence[str]  # the folded names of the columns behind it
    values: Floats  # a quantity, or the codes of its categories
    categories: Sequence[Any] | None = None
    # If only some people have a value, the number that each stands for. The others have 0.
    stands_for: Floats | None = None
    may_be_a_flag: bool = False  # that only records who was measured

    def among(self, rows: Bools) -> "Predictor":
        return self._replace(values=self.values[rows])

    def as_columns(self, weight: Floats) -> Floats:
        """A quantity's normal scores, which no outlier sways; or the indicators of the commonest categories."""
        is_known = slice(None) if self.stands_for is None else self.stands_for > 0
        values = self.values[is_known]
        if self.categories is None:
            known = normal_scores(np.unique(values, return_inverse=True)[1].astype(np.float64))
        else:
            codes, counts = np.unique(values, return_counts=True)
            known = 1.0 * (values[:, None] == codes[np.argsort(-counts)[:_MOST_CATEGORIES]])
        if self.stands_for is None:
            return known
        columns, stands_for = np.zeros((len(weight), known.shape[1])), self.stands_for[is_known]
        mean = np.average(known, axis=0, weights=weight[is_known] * stands_for)
        columns[is_known] = (known - mean) * stands_for[:, None]
        return columns

    def straight_and_bent(self, weight: Floats) -> list[Floats]:
        """Its columns; and for a quantity that everybody has, those with its square, as both ends may stand out."""
        columns = self.as_columns(weight)
        is_quantity = self.categories is None and len(np.unique(self.values)) >= _FEWEST_FOR_A_BEND
        if self.stands_for is not None or not is_quantity:
            return [columns]
        return [columns, np.hstack([columns, columns**2])]

    def as_strata(self) -> tuple[str, Ints]:
        """The term that makes strata of its categories or its thirds, and each person's stratum."""
        if self.categories is not None or len(np.unique(self.values)) <= 3:
            return f"strata({self.term})", np.unique(self.values, return_inverse=True)[1]
        cuts = np.unique(np.quantile(self.values, [1 / 3, 2 / 3], method="lower"))
        texts = [self.cut_above(cut) for cut in cuts if cut < self.values.max()]
        conditions = ", ".join(f"{self.term} > {each}" for each in texts)
        return f"strata({conditions})", np.searchsorted(list(map(float, texts)), self.values)

    def cut_above(self, value: float) -> str:
        """The number with the fewest digits that parts the values up to this one from the rest."""
        following = self.values[self.values > value].min()
        middle = (value + following) / 2
        roundings = (float(f"{each:.{n}g}") for n in range(1, 17) for each in (middle, value))
        found = next((each for each in roundings if value <= each < following), value)
        return np.format_float_positional(found, trim="-")

    def leaving_out(self, rows: Bools) -> str:
        """A condition that holds for everybody but some people, or nothing if this column does not set them apart."""
        theirs, others = self.values[rows], self.values[~rows]
        if not len(others) or np.isin(others, theirs).any():
            return ""
        if self.categories is not None:
            column = self.term[2:-1] if self.term.startswith("C(") else self.term
            names = [self.categories[int(code)] for code in np.unique(theirs)]
            return " & ".join(f"{column} != {each!r}" for each in names)
        conditions = []
        if theirs.min() < others.min():
            conditions.append(
                f"{self.term} > {self.cut_above(theirs[theirs < others.min()].max())}"
            )
        if theirs.max() > others.max():
            conditions.append(f"{self.term} <= {self.cut_above(others.max())}")
        is_within = (theirs > others.min()) & (theirs < others.max())
        return "" if is_within.any() else " & ".join(conditions)

    def describe(self, rows: Bools) -> str:
        """What sets some people apart in this column, or nothing if they have all its values."""
        own = np.unique(self.values[rows])
        if self.categories is not None:
            names = [self.categories[int(code)] for code in own]
            is_apart = len(own) < len(np.unique(self.values))
            return f"{self.term} is {listing(names)}" if is_apart else ""
        is_within = (self.values >= own[0]) & (self.values <= own[-1])
        span = f"{own[0]:.6g}" if len(own) == 1 else f"from {own[0]:.6g} to {own[-1]:.6g}"
        return "" if is_within.mean() > 0.95 else f"{self.term} is {span}"
