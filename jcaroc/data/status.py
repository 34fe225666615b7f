"""Decide who is a case and who a control."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools
from jcaroc.data.columns import Reader, as_list
from jcaroc.data.names import fold, listing
from jcaroc.errors import InputError

# Codings that say by themselves which value is disease: (case, control).
_PLAIN = [("1", "0"), ("true", "false"), ("yes", "no"), ("case", "control")]


class Status(NamedTuple):
    is_case: Bools
    is_control: Bools
    is_missing: Bools
    case_values: list[Any]
    control_values: list[Any]


def read_status(column: "pd.Series[Any]", case: Any, control: Any, reader: Reader) -> Status:
    coded = reader.as_categories(column)
    values = coded.categories.tolist()
    # A Stata or SPSS file's values may be named by their labels or by their codes.
    labels = column.attrs.get("codes", {}).get(fold(column.name), {})
    codes = [labels.get(fold(value), value) for value in values]

    def find(wanted: Any, option: str) -> list[int]:
        found = []
        for each in as_list(wanted):
            at = reader.match(each, values)
            at = at if at >= 0 else reader.match(each, codes)
            if at < 0:
                raise InputError(
                    f"{option}={each!r} is not a value of column {column.name!r}, which holds {listing(values)}."
                )
            found.append(at)
        return found

    cases, controls = find(case, "case"), find(control, "control")
    if not cases:
        cases = _plain_cases(values) or _plain_cases(codes)
        if not cases:
            raise InputError(_unclear(column.name, values))
    if set(cases) & set(controls):
        both = listing(values[at] for at in set(cases) & set(controls))
        raise InputError(f"{both} cannot mark both cases and controls. Correct case= or control=.")
    controls = controls or [at for at in range(len(values)) if at not in cases]
    if not controls:
        raise InputError(
            f"There are no controls: column {column.name!r} holds only {listing(values)}."
        )
    return Status(
        np.isin(coded.codes, cases),
        np.isin(coded.codes, controls),
        coded.codes < 0,
        [values[at] for at in cases],
        [values[at] for at in controls],
    )


def _plain_cases(values: list[Any]) -> list[int]:
    words = [fold(value) for value in values]
    for case, control in _PLAIN:
        if set(words) <= {case, control}:
            return [at for at, word in enumerate(words) if word == case]
    return []


def _unclear(name: object, values: list[Any]) -> str:
    if not values:
        return f"Column {name!r} is missing in every row, so nobody has a status."
    if len(values) == 1:
        return (
            f"Column {name!r} holds only {listing(values)}. A study needs both cases and controls."
        )
    return (
        f"Column {name!r} holds {listing(values, 12)}, and it is not plain which marks disease. "
        "Name it with case=... (--case)."
    )
