"""From a table and formulas, or from bare arrays, to checked cohorts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jcaroc.arrays import Floats, as_floats
from jcaroc.data.design import Design, check_cells, fit_design, read_columns
from jcaroc.data.formula import State, parse
from jcaroc.data.frames import as_frame, check_rows, reader_for
from jcaroc.data.names import fold, where
from jcaroc.data.people import Census, People, Roles, select_people
from jcaroc.errors import InputError

_MISSING_CODES = (-9999, -999, -99, -9, 999, 9999, 99999)


@dataclass(frozen=True)
class Cohort:
    people: People
    design: Design
    x: Floats
    marker: Floats
    covariates: pd.DataFrame  # the columns behind `x`, as numbers or categories
    notes: tuple[str, ...] = ()


def from_table(formulas: Sequence[str], data: Any, roles: Roles, **reading: Any) -> list[Cohort]:
    """One cohort for each formula, all on the rows that are complete for every one of them."""
    frame = as_frame(data)
    reader = reader_for(frame, **reading)
    parsed = [parse(formula, frame.columns) for formula in formulas]
    for each in parsed:
        names = [fold(name) for name in (*each.marker.columns, *each.covariates.columns)]
        if fold(roles.status) in names:
            raise InputError(
                f"The status column {roles.status!r} is in the formula. Write the formula as "
                '"marker ~ covariates", and name the status apart.'
            )
        if next(iter(each.marker.factors)) in each.covariates.factors:
            raise InputError(
                f"The marker is on both sides of {each.text!r}. Remove it from the right."
            )
    tables = [read_columns(frame, each, reader) for each in parsed]
    gaps = {
        str(name): column.isna().to_numpy() for table in tables for name, column in table.items()
    }
    people, keep = select_people(frame, roles, gaps, reader)
    tables = [_without_unused(table[keep]) for table in tables]
    for table in tables:
        reader.notes += _suspect_codes(table)
    notes = tuple(dict.fromkeys(reader.notes))
    return [
        Cohort(people, *fit_design(each, table), table[each.covariates.columns], notes)
        for each, table in zip(parsed, tables, strict=True)
    ]


def unadjusted(cohort: Cohort) -> Cohort:
    design = replace(
        cohort.design,
        formula=f"{cohort.design.parsed.marker_text} ~ 1",
        terms=("Intercept",),
        levels={},
        covariate_state=State({}, {}),
    )
    return replace(
        cohort, design=design, x=np.ones((len(cohort.x), 1)), covariates=cohort.covariates[[]]
    )


def _without_unused(table: pd.DataFrame) -> pd.DataFrame:
    categories = table.select_dtypes("category")
    return table.assign(
        **{str(name): column.cat.remove_unused_categories() for name, column in categories.items()}
    )


def _suspect_codes(table: pd.DataFrame) -> list[str]:
    """Warn of values such as -999 that stand far outside the rest of a column."""
    notes = []
    for name, column in table.select_dtypes("number").items():
        values = column.to_numpy()
        coded = np.isin(values, _MISSING_CODES)
        if coded.any() and not coded.all():
            low, high = values[~coded].min(), values[~coded].max()
            odd = coded & (
                (values < 0) & (low >= 0)
                | (values < 3 * low - 2 * high)
                | (values > 3 * high - 2 * low)
            )
            if odd.any():
                code = f"{values[odd][0]:g}"
                notes.append(
                    f"Column {name!r} has {code} in {where(table.index[values == values[odd][0]])}, which was "
                    f"analysed as a number. If it means missing, use missing=[{code}] (--missing={code})."
                )
    return notes


def from_arrays(
    case_marker: Any, control_marker: Any, case_covariates: Any, control_covariates: Any
) -> Cohort:
    if (case_covariates is None) != (control_covariates is None):
        raise InputError("Give covariates for both cases and controls, or for neither.")
    (y1, z1), (y0, z0) = (
        _group("case", case_marker, case_covariates),
        _group("control", control_marker, control_covariates),
    )
    if z1.shape[1] != z0.shape[1]:
        raise InputError(
            f"The cases have {z1.shape[1]} covariate(s) and the controls {z0.shape[1]}. Give both the same."
        )
    z, names = np.vstack([z1, z0]), [f"x{j + 1}" for j in range(z1.shape[1])]
    check_rows(len(z))
    check_cells(len(z), len(names) + 1)
    formula = f"marker ~ {' + '.join(names) or 1}"
    design = Design(formula, "marker", ("Intercept", *names), {}, State({}, {}), State({}, {}))
    people = People(np.arange(len(z)) < len(y1), Census(len(y1), len(y0)))
    return Cohort(
        people,
        design,
        np.column_stack([np.ones(len(z)), z]),
        np.r_[y1, y0],
        pd.DataFrame(z, columns=names),
    )


def _group(name: str, marker: Any, covariates: Any) -> tuple[Floats, Floats]:
    y = as_floats(f"{name}_marker", marker, (1,))
    if not len(y):
        raise InputError(f"{name}_marker is empty. A study needs both cases and controls.")
    z = (
        np.empty((len(y), 0))
        if covariates is None
        else as_floats(f"{name}_covariates", covariates, (1, 2))
    )
    if len(z) != len(y):
        raise InputError(
            f"{name}_covariates has {len(z)} rows and {name}_marker {len(y)}. Give one row a person."
        )
    return y, z[:, None] if z.ndim == 1 else z
