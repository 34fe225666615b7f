"""How a panel's results read, on the page and in the terminal."""

import textwrap
from collections.abc import Callable, Iterator
from typing import NamedTuple

import pandas as pd

from jcaroc.data.names import listing
from jcaroc.report import wording
from jcaroc.report.cells import Section, with_limits
from jcaroc.report.results import Results

KIND = "jcaroc screen"
ALPHA = 0.05
_MOST_ON_A_PAGE, _MOST_IN_A_TERMINAL = 100, 10


class Ranking(NamedTuple):
    """A table with one row a marker."""

    name: str
    label: str
    table: pd.DataFrame
    column: str
    chance: float
    show: Callable[[float], str]


def ranked(table: pd.DataFrame) -> pd.DataFrame:
    """The markers that have an estimate, best first."""
    return table[table.reason == ""].sort_values(["rank", "p_value"], kind="stable")


def rankings(results: Results) -> Iterator[Ranking]:
    fixed, estimated = results.orientation.fixed, results.orientation.estimated
    for level, table in results.tables["points"].groupby(fixed, sort=False):
        at = float(table[fixed].iloc[0])
        label = f"{estimated.capitalize()} at {wording.percent(at)} {fixed}"
        yield Ranking(f"forest-{level:g}", label, table, estimated, 1 - at, wording.percentage)
    areas = results.tables["areas"]
    yield Ranking("forest-area", "Area under the curve", areas, "estimate", 0.5, "{:.3f}".format)


def title(results: Results) -> str:
    return f"{len(results.settings['markers']):,} markers ~ {results.settings['covariates']}"


def answer(results: Results) -> str:
    sentences = []
    for each in rankings(results):
        table = ranked(each.table)
        found = table.marker[table.p_adjusted <= ALPHA]
        names = f": {listing(found, 5)}" if len(found) else ""
        sentences.append(
            f"{each.label}: {len(found):,} of {len(table):,} markers beat a useless one, at a family-wise "
            f"error of {wording.percent(ALPHA)}{names}."
        )
    return " ".join(sentences)


def sections(results: Results) -> Iterator[Section]:
    yield from _ranked_sections(results, _MOST_ON_A_PAGE)
    heading, refused = _not_analysed(results, _MOST_ON_A_PAGE)
    if len(refused):
        yield Section(heading, refused.rename(columns=str.capitalize))


def _ranked_sections(results: Results, most: int) -> Iterator[Section]:
    confidence = wording.percent(results.confidence)
    for each in rankings(results):
        whole = ranked(each.table)
        best = whole.head(most)
        ranks = best[["rank", "rank_lower", "rank_upper"]].to_numpy()
        columns = {
            "Marker": best.marker.tolist(),
            "Cases are": best.direction.tolist(),
            f"Estimate ({confidence})": with_limits(best, each.column, each.show),
            "Corrected": list(map(each.show, best.corrected)),
            "Rank": [(f"{rank:.0f}", f"{low:.0f} to {high:.0f}") for rank, low, high in ranks],
            "p": list(map(wording.p_value, best.p_value)),
            "Adjusted p": list(map(wording.p_value, best.p_adjusted)),
            "q": list(map(wording.p_value, best.q_value)),
        }
        part = f": the best {most} of {len(whole):,}" if len(whole) > most else ""
        note = (
            "An interval is for one marker named beforehand. The best of many owe some of their lead to "
            "luck, which the corrected estimate takes out. The adjusted p-value is family-wise."
        )
        if len(best):
            yield Section(each.label + part, pd.DataFrame(columns), note)


def _not_analysed(results: Results, most: int) -> tuple[str, pd.DataFrame]:
    refused = pd.concat(each[["marker", "reason"]] for each in results.tables.values())
    refused = refused[refused.reason != ""].drop_duplicates("marker")
    part = f": the first {most} of {len(refused):,}" if len(refused) > most else ""
    return f"Not analysed{part}", refused.head(most)


def terminal(results: Results) -> str:
    settings = results.settings
    heading = wording.panel_heading(
        len(settings["markers"]), settings["covariates"], results.cohort, results.orientation.fixed
    )
    parts = [each.text for each in _ranked_sections(results, _MOST_IN_A_TERMINAL)]
    label, refused = _not_analysed(results, _MOST_IN_A_TERMINAL)
    lines = [
        textwrap.fill(f"  {marker}: {reason}", 100, subsequent_indent=" " * 4)
        for marker, reason in refused.to_numpy()
    ]
    if lines:
        parts.append("\n".join([label, *lines]))
    return "\n\n".join([heading, *parts, textwrap.fill(answer(results), 100)])
