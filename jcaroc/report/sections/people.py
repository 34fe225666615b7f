"""How the tables about people read: their characteristics, and how a rule classified them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jcaroc.data.cells import dates
from jcaroc.data.characteristics import ColumnValues
from jcaroc.report import wording
from jcaroc.report.results import Results
from jcaroc.report.sections.cells import Section

_GROUPS = {
    "cases": "Cases",
    "controls": "Controls",
    "lost": "Lost to follow-up",
    "incomplete": "Incomplete data",
    "dropped": "Excluded for missing values",
}
_CALLS = {"positive": "Positive", "grey": "Grey zone", "negative": "Negative"}


def characteristics(results: Results) -> Section:
    table, census = results.about_people["characteristics"], results.people.census
    sizes = zip(
        _GROUPS,
        (census.n_cases, census.n_controls, census.n_lost, census.n_incomplete, census.n_dropped),
        strict=True,
    )
    headings = {group: f"{_GROUPS[group]} (n = {size:,})" for group, size in sizes if size}
    rows = []
    for (name, category), part in table.groupby(["variable", "category"], sort=False):
        label = results.labels(name) + (f": {category}" if category else "")
        show = _format_for(results.subject.described[name], part)
        cells = {row.group: _cell(row, show) for row in part.itertuples()}
        rows.append([label, *(cells.get(group, "–") for group in headings)])
    note = "Values are the median (interquartile range), or the number (percentage)."
    if census.n_incomplete:
        note += " For people not analysed, each is among those who have the value."
    elif census.n_dropped:
        note += " For excluded people, each is among those who have the value."
    note = f"{note} {results.description.note_on_characteristics}".strip()
    return Section(
        "Characteristics", pd.DataFrame(rows, columns=["Characteristic", *headings.values()]), note
    )


def _cell(row: Any, show: Callable[[float], str]) -> tuple[str, str]:
    if row.category:
        return f"{row.n:,}", wording.percentage(row.share)
    return show(row.median), f"{show(row.q1)} to {show(row.q3)}"


def _format_for(column: ColumnValues, quartiles: pd.DataFrame) -> Callable[[float], str]:
    """Three digits; or, where those would hide the quartiles' distance, two of that, if the values have them."""
    if kind := column.date_kind:
        return lambda value: dates.written(value if kind == dates.TIME else round(value), kind)
    spread = (quartiles.q3 - quartiles.q1).max()
    decimals = 0
    if spread > 0:
        values = column.kept.to_numpy(np.float64)
        while spread * 10**decimals < 10 and not np.allclose(
            values, values.round(decimals), 1e-12, 0
        ):
            decimals += 1
    needs_more = decimals and quartiles["median"].abs().max() * 10**decimals >= 1000

    def show(value: float) -> str:
        if needs_more or abs(value) >= 999.5:
            return f"{value:{',' if abs(value) >= 10_000 else ''}.{decimals if needs_more else 0}f}"
        return f"{value:.3g}"

    return show


def classification(results: Results, heading: str, note: str = "") -> Section:
    table = results.tables["classification"]
    counts = table[["cases", "controls"]].assign(total=table.cases + table.controls)
    counts.loc[len(counts)] = counts.sum()
    cells = counts.map("{:,}".format).rename(columns=str.capitalize)
    cells.insert(0, "Test result", [*table.call.map(_CALLS), "Total"])
    return Section(heading, cells, f"{note} {results.description.note_on_counts}".strip())
