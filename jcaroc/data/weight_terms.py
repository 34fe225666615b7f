"""Read the terms of a model for who goes missing, such as `dropout="strata(site) + age"`."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats
from jcaroc.data.cells.column import Table
from jcaroc.data.coding import read_study, settle
from jcaroc.data.formula.nodes import Categories
from jcaroc.data.formula.parse import Formula, for_table, parse
from jcaroc.data.formula.tokens import closing, quote_awkward, split
from jcaroc.data.formula.values import Evaluator
from jcaroc.data.model_matrix import covariates_alone
from jcaroc.data.names import as_list, fold, quote, tidy
from jcaroc.design.predictor import Predictor
from jcaroc.errors import InputError, naming


class Terms(NamedTuple):
    option: str
    texts: list[str]  # the parts that plus signs join
    slopes: Formula
    strata: Formula  # with a factor for each argument of strata()

    @property
    def columns(self) -> list[str]:
        return list(
            dict.fromkeys([*self.slopes.covariates.columns, *self.strata.covariates.columns])
        )


def parse_terms(option: str, given: Any, columns: Sequence[str]) -> Terms:
    """The terms, from a formula's right side or a list of columns."""
    if isinstance(given, str):
        text = quote_awkward(tidy(given).removeprefix("~").strip(), columns)
    else:
        text = " + ".join(quote(tidy(each)) for each in as_list(given))
    if re.search(r"~|(^|[\s+])\.($|[\s+-])", text):
        raise InputError(f'Give {option} as terms alone, such as "age + sex", and not {given!r}.')
    texts, slopes, strata = _parts(text, "+") if text else [], [], []
    for each in texts:
        if option != "dropout" or (inside := _inside_strata(each)) is None:
            slopes.append(each)
        else:
            strata += [f"C({argument})" for argument in _parts(inside, ",")]
    with naming(f"In {option}"):
        sides = (" + ".join(each) or "1" for each in (slopes, strata))
        formulas = for_table([f"{option}_model ~ {side}" for side in sides], columns, ())
    return Terms(option, texts, *formulas)


def _parts(text: str, sign: str) -> list[str]:
    """The text between those signs that no bracket holds."""
    depth, cuts = 0, [-1]
    for token in split(text):
        depth += (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))
        if token.text == sign and not depth:
            cuts.append(token.start)
    return [text[a + 1 : b].strip() for a, b in zip(cuts, [*cuts[1:], len(text)], strict=True)]


def _inside_strata(term: str) -> str | None:
    tokens = split(term)
    if [each.text for each in tokens[:2]] != ["strata", "("] or tokens[-1].text != ")":
        return None
    try:
        is_whole = closing(tokens, 1) == len(tokens) - 1
    except SyntaxError:
        return None
    return term[tokens[1].start + 1 : -1] if is_whole else None


def as_predictor(term: str, values: pd.Series) -> Predictor:
    """`term` is a column's name in a formula, or an expression."""
    columns = list(map(fold, parse(f"{term} ~ 1").marker.columns))
    if values.dtype != "category":
        return Predictor(term, columns, values.to_numpy(np.float64))
    categories = None if values.cat.ordered else values.cat.categories.tolist()
    return Predictor(term, columns, values.cat.codes.to_numpy(np.float64), categories)


class TermValues:
    """The columns of some terms, for every row of a table. `gaps` says which rows lack each."""

    def __init__(self, table: Table, terms: Terms) -> None:
        self.terms, limits = terms, dict(table.detection_limits)
        with naming(f"In {terms.option}"):
            self.slopes, self._coding = read_study(
                table, terms.slopes, terms.slopes.covariates.columns
            )
            self._strata, self._strata_coding = read_study(
                table, terms.strata, terms.strata.covariates.columns
            )
        table.detection_limits = limits

    @property
    def gaps(self) -> dict[str, Bools]:
        columns = (*self.slopes.items(), *self._strata.items())
        return {str(name): each.isna().to_numpy() for name, each in columns}

    def matrix(self, rows: Bools) -> Floats:
        if not len(self.slopes.columns):
            return np.empty((rows.sum(), 0))
        with naming(f"In {self.terms.option}"):
            return covariates_alone(self.terms.slopes, *settle(self.slopes[rows], self._coding))

    def of_slopes(self, rows: Bools) -> list[Predictor]:
        return [as_predictor(quote(str(name)), each[rows]) for name, each in self.slopes.items()]

    def of_strata(self, rows: Bools) -> list[Predictor]:
        values, coding = settle(self._strata[rows], self._strata_coding)
        evaluator, found = Evaluator(values, coding.scores, None), []
        for name, node in self.terms.strata.covariates.factors.values():
            assert isinstance(node, Categories)
            term = name.removeprefix("C(").removesuffix(")")
            with naming(f"In {self.terms.option}"):
                codes, seen = evaluator.distinct(term, node.arguments[0])
            found.append(Predictor(term, (), codes.astype(np.float64), seen))
        return found
