"""The calls that made a report, as Python that makes it again."""

import copy
import datetime
import inspect
import math
import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from jcaroc.data.times import written

_FREE_NAMES = {
    "data": "data is the study's table",
    "arrays": "arrays are the markers and covariates that fit_arrays was given",
}
_CHANGE_NO_RESULT = ("batch", "progress", "device", "checkpoint", "pivots", "executor")


class Code(str):
    """Python that stands in a call as it is, such as a variable's name."""


class KeptTable:
    """The table that a model was fitted to, for a report's cut-offs. It may have any column, so it is never pickled."""

    def __init__(self, data: Any = None, formula: str = "") -> None:
        self.data = data.copy(deep=False) if isinstance(data, pd.DataFrame) else copy.copy(data)
        self.formula = formula

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return KeptTable, ()


class Origin(NamedTuple):
    """The expression that gives a fitted object."""

    code: str
    free_name: str = "data"
    table: KeptTable | None = None

    def then(self, step: str) -> "Origin":
        return self._replace(code=self.code + step)


def origin_of(function: Callable[..., Any], given: Mapping[str, Any]) -> Origin:
    """The call of a public function, from its `locals()`."""
    return Origin(f"jcaroc.{call(function, given)}")


def recipe(name: str, origin: Origin, report: Callable[..., Any], given: Mapping[str, Any]) -> str:
    """Fit the object called `name`, and call its method `report`. `given` are that method's `locals()`."""
    comment = f"# {_FREE_NAMES[origin.free_name]}, and path is the file to write."
    return "\n".join(
        [comment, "import jcaroc", f"{name} = {origin.code}", f"{name}.{call(report, given)}"]
    )


def call(function: Callable[..., Any], given: Mapping[str, Any]) -> str:
    """The arguments that have their defaults are left out."""
    given = {**given, "data": Code("data"), "path": Code("path")}
    positional: list[str] = []
    keywords: dict[str, str] = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            keywords |= {key: literal(each) for key, each in given[name].items()}
        elif parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            if given[name] is not None or parameter.default is not None:
                positional.append(literal(given[name]))
        elif literal(given[name]) != literal(parameter.default):
            keywords[name] = literal(given[name])
    named = (f"{name}={text}" for name, text in keywords.items() if name not in _CHANGE_NO_RESULT)
    return f"{function.__name__}({', '.join([*positional, *named])})"


def literal(value: Any) -> str:
    """Python for a value, which needs neither NumPy nor pandas."""
    if isinstance(value, Code):
        return str(value)
    value = written(value)
    if isinstance(value, pd.DataFrame):
        value = {name: column.tolist() for name, column in value.items()}
    elif isinstance(value, pd.Series) and value.index.inferred_type == "string":
        value = value.to_dict()
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{literal(key)}: {literal(each)}' for key, each in value.items())}}}"
    if is_list_like(value) and not isinstance(value, Iterator | type):
        return f"[{', '.join(map(literal, value))}]"
    if isinstance(value, datetime.date | datetime.time | np.datetime64 | os.PathLike | str):
        return repr(str(value))
    if isinstance(value, np.floating):
        value = float(str(value))  # a single's shortest decimal, as it is read
    elif hasattr(value, "item"):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return f"float({str(value)!r})"
    return repr(value)
