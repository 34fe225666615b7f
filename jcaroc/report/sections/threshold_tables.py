"""Thresholds for typical people, in the marker's own units."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jcaroc.report import wording
from jcaroc.report.results import Results
from jcaroc.report.sections.cells import side_by_side, to_resolve


def in_own_units(table: pd.DataFrame) -> pd.DataFrame:
    """The columns of thresholds under their plain names. The user's covariates come first, and may have those too."""
    table = table.loc[:, ~table.columns.duplicated(keep="last")]
    names = [
        name for name in ("threshold", "lower", "upper", "rule_out", "rule_in") if name in table
    ]
    prefix = "marker_" if table.columns[-1].startswith("marker_") else ""
    return table[[prefix + name for name in names]].set_axis(names, axis=1)


def for_people(results: Results, table: pd.DataFrame, count: int) -> list[tuple[str, object]]:
    """The columns that say who the first `count` rows are for."""
    given = table.loc[:, ~table.columns.duplicated()].iloc[:count]
    columns = {
        name: given[f"given_{name}" if f"given_{name}" in given else name]
        for name in results.varied
    }
    return [(results.labels(name), column.map(wording.show)) for name, column in columns.items()]


def of_rule(results: Results, table: pd.DataFrame, headings: Mapping[str, str]) -> pd.DataFrame:
    """A rule's thresholds, which have no limits. `headings` are by column."""
    found = in_own_units(table)
    show = to_resolve(found, float(np.median(np.abs(found))) / 100)
    cells = [(heading, found[name].map(show)) for name, heading in headings.items()]
    return side_by_side([*for_people(results, table, len(table)), *cells])


def at_each_level(results: Results, table: pd.DataFrame) -> pd.DataFrame:
    """Several rules' thresholds for the same people, with a column for each level."""
    levels = table.level.unique()
    first = table[table.level == levels[0]].drop(columns="level")
    found = in_own_units(table).threshold
    show = to_resolve(found, float(np.median(np.abs(found))) / 100)
    cells = [
        (f"At {wording.percent(each)}", found[table.level == each].map(show)) for each in levels
    ]
    return side_by_side([*for_people(results, first, len(first)), *cells])


def how_to_read(results: Results) -> str:
    side = wording.positive_side(results.subject.model, results.orientation)
    return f"Values {side} the threshold are positive. {wording.held(results.covariates, *results.varied)}".strip()
