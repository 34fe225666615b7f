"""Give new people a rule's thresholds and its calls, as tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools
from jcaroc.data.cells.column import Reading, Table, among
from jcaroc.data.frames import as_frame
from jcaroc.data.names import where
from jcaroc.errors import InputError, count_of
from jcaroc.model.record import of_cautions
from jcaroc.model.rules.beyond_limits import describe_doubt, remedy
from jcaroc.model.rules.definition import Definition
from jcaroc.model.tables import with_own_units
from jcaroc.model.warning_messages import about_new_people
from jcaroc.options import Incomplete
from jcaroc.warn import warn

_OUTCOMES = ("negative", "grey", "positive")


def thresholds(rule: Definition, data: Any, reading: Reading, own_units: bool) -> pd.DataFrame:
    source, table = _read(rule, data, reading, rule.model.parsed.covariates.columns)
    found = _thresholds(rule, table)
    warn([*source.notes, *about_new_people(table, rule.ranges)])
    if own_units and not rule.cutoff_label:
        found = {name: rule.in_own_units(each) for name, each in found.items()}
    return pd.DataFrame(found, table.index)


def classify(rule: Definition, data: Any, reading: Reading, incomplete: Incomplete) -> pd.DataFrame:
    source, table = _read(rule, data, reading, rule.model.parsed.columns)
    gaps = table.isna()
    lacking = "; ".join(
        f"{name!r} in {where(gaps.index[gap])}" for name, gap in gaps.items() if gap.any()
    )
    complete = ~gaps.any(axis=1).to_numpy()
    if lacking and (incomplete == "refuse" or not complete.any()):
        raise InputError(
            f'Values are missing: {lacking}. Fill them in, or use incomplete="blank" '
            "(--incomplete blank) to leave those rows without a call."
        )
    rows = np.flatnonzero(complete)
    outcomes, in_doubt = rule.outcomes(table.iloc[rows], among(source.detection_limits, rows))
    doubt = describe_doubt(table.index[rows[in_doubt]])
    if in_doubt.any() and incomplete == "refuse":
        raise InputError(
            f'{doubt} {remedy(rule.model)}, or use incomplete="blank" (--incomplete blank) to leave those rows '
            "without a call."
        )
    result = _labelled(rule, table.iloc[rows], outcomes).set_axis(rows)
    if incomplete == "blank":
        result = result.astype(dict.fromkeys(result.select_dtypes(bool), "boolean"))
        result.iloc[in_doubt, -1] = None
    if rule.model.parsed.is_a_score:
        result.insert(0, "score", rule.model.marker_values(table.iloc[rows]))
    result = with_own_units(result, rule.model).reindex(range(len(table))).set_axis(table.index)
    note = f"{count_of((~complete).sum(), 'row')} got no call, for missing values: {lacking}."
    if lacking:
        source.notes.add("rows_without_call", note)
    if in_doubt.any():
        source.notes.add(
            "rows_without_call", f"{count_of(in_doubt.sum(), 'row')} got no call. {doubt}"
        )
    source.notes += rule.about_units(table.iloc[rows])
    result.attrs |= of_cautions([*source.notes, *about_new_people(table, rule.ranges)])
    warn(result.attrs["warnings"])
    return result


def _read(
    rule: Definition, data: Any, reading: Reading, names: Sequence[str]
) -> tuple[Table, pd.DataFrame]:
    source = Table(as_frame(data, lambda _: list(names)), reading)
    return source, rule.read(source, names)


def _thresholds(rule: Definition, table: pd.DataFrame) -> dict[str, Any]:
    if rule.cutoff_label:
        return {"threshold": rule.cutoff_label}
    return rule.thresholds_at(rule.model.covariates(table))


def _labelled(rule: Definition, table: pd.DataFrame, outcomes: Sequence[Bools]) -> pd.DataFrame:
    if rule.rule_in is None:
        return pd.DataFrame(_thresholds(rule, table) | {"positive": outcomes[0]})
    is_suspect, is_positive = outcomes
    call = pd.Categorical.from_codes(1 * is_suspect + is_positive, _OUTCOMES, ordered=True)
    return pd.DataFrame(_thresholds(rule, table) | {"call": call})
