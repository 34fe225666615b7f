"""How the tables about people read: their characteristics, and how a rule classified them."""

from typing import Any

import pandas as pd

from jcaroc.data.cells import dates
from jcaroc.report import wording
from jcaroc.report.results import Results
from jcaroc.report.sections.cells import Section

_GROUPS = {
    "cases": "Cases",
    "controls": "Controls",
    "lost": "Lost to follow-up",
    "dropped": "Excluded for missing values",
}
_CALLS = {"positive": "Positive", "grey": "Grey zone", "negative": "Negative"}


def characteristics(results: Results) -> Section:
    table, census = results.about_people["characteristics"], results.people.census
    sizes = zip(
        _GROUPS, (census.n_cases, census.n_controls, census.n_lost, census.n_dropped), strict=True
    )
    headings = {group: f"{_GROUPS[group]} (n = {size:,})" for group, size in sizes if size}
    rows = []
    for (name, category), part in table.groupby(["variable", "category"], sort=False):
        label = results.labels(name) + (f": {category}" if category else "")
        kind = results.subject.described[name].date_kind
        cells = {row.group: _cell(row, kind) for row in part.itertuples()}
        rows.append([label, *(cells.get(group, "–") for group in headings)])
    note = "Values are the median (interquartile range), or the number (percentage)."
    if census.n_dropped:
        note += " For excluded people, each is among those who have the value."
    note = f"{note} {results.description.note_on_characteristics}".strip()
    return Section(
        "Characteristics", pd.DataFrame(rows, columns=["Characteristic", *headings.values()]), note
    )


def _cell(row: Any, date_kind: str | None) -> tuple[str, str]:
    if row.category:
        return f"{row.n:,}", wording.percentage(row.share)

    def show(value: float) -> str:
        if date_kind:
            return dates.written(value if date_kind == dates.TIME else round(value), date_kind)
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"

    return show(row.median), f"{show(row.q1)} to {show(row.q3)}"


def classification(results: Results, heading: str, note: str = "") -> Section:
    table = results.tables["classification"]
    counts = table[["cases", "controls"]].assign(total=table.cases + table.controls)
    counts.loc[len(counts)] = counts.sum()
    cells = counts.map("{:,}".format).rename(columns=str.capitalize)
    cells.insert(0, "Test result", [*table.call.map(_CALLS), "Total"])
    return Section(heading, cells, f"{note} {results.description.note_on_counts}".strip())
