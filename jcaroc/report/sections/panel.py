"""How a panel's results read, on the page and in the terminal."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import pandas as pd

from jcaroc.data.labels import Labels
from jcaroc.errors import count_of
from jcaroc.report import wording
from jcaroc.report.results import Results
from jcaroc.report.sections.cells import Section, with_limits

ALPHA = 0.05
MOST_IN_FRONT, MOST_IN_THE_APPENDIX = 10, 100
_TO_COMBINE = (
    "A score of the best of these would be flattered by their choice. To allow for that, give every marker to "
    "`jcaroc combine` with --select 5, or to `combine` with select=5."
)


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
    """The area comes first, since its test has the most power."""
    fixed, estimated = results.orientation.fixed, results.orientation.estimated
    yield Ranking(
        "forest-area",
        "Area under the curve",
        results.tables["areas"],
        "estimate",
        0.5,
        wording.area,
    )
    for level, table in results.tables["points"].groupby(fixed, sort=False):
        at = float(table[fixed].iloc[0])
        label = f"{estimated.capitalize()} at {wording.percent(at)} {fixed}"
        yield Ranking(f"forest-{level:g}", label, table, estimated, 1 - at, wording.percentage)


def title(results: Results) -> str:
    markers = count_of(results.methods["areas"]["n_markers"], "marker")
    return f"A screen of {markers}{results.for_event}, {wording.adjustment(results.subject.model, results.labels)}"


def finding(results: Results) -> list[str]:
    """Whatever was found comes first."""
    sentences = []
    for each in rankings(results):
        table = ranked(each.table)
        found = table[table.p_adjusted <= ALPHA]
        leaders = found[["marker", each.column]][:3].to_numpy()
        named = [f"{results.labels(name)} ({each.show(value)})" for name, value in leaders]
        best = (
            f"{', led by' if len(found) > len(named) else ':'} {Labels().listed(named)}"
            if named
            else ""
        )
        verb = "is" if len(found) == 1 else "are"
        share = f"{len(found):,} of {count_of(len(table), 'marker')}"
        text = f"By {each.label.lower()}{results.for_event}, {share} {verb} significant{best}."
        sentences.append((found.empty, text))
    error = (
        "Significance is against a marker that adds nothing to the covariates, at a family-wise error rate "
        f"of {ALPHA:.0%}."
    )
    return [*(text for _, text in sorted(sentences, key=lambda each: each[0])), error]


def details(results: Results) -> Iterator[Section]:
    for at, each in enumerate(rankings(results)):
        if len(ranked(each.table)):
            section = _section(results, each, MOST_IN_FRONT)
            yield section._replace(figure=each.name) if at else section._replace(advice=_TO_COMBINE)
    yield from _not_analysed(results, MOST_IN_FRONT)


def appendix(results: Results) -> Iterator[Section]:
    for each in rankings(results):
        if len(ranked(each.table)) > MOST_IN_FRONT:
            yield _section(results, each, MOST_IN_THE_APPENDIX)
    yield from (
        each
        for each in _not_analysed(results, MOST_IN_THE_APPENDIX)
        if len(each.table) > MOST_IN_FRONT
    )


def _section(results: Results, ranking: Ranking, most: int) -> Section:
    every_marker = ranked(ranking.table)
    best = every_marker.head(most)
    ranks = best[["rank", "rank_lower", "rank_upper"]].to_numpy()
    columns = {
        "Marker": list(map(results.labels, best.marker)),
        f"Estimate ({wording.percent(results.confidence)} CI)": with_limits(
            best, ranking.column, ranking.show
        ),
        "Adjusted p": list(map(wording.p_value, best.p_adjusted)),
        "q": list(map(wording.p_value, best.q_value)),
        "p": list(map(wording.p_value, best.p_value)),
        "Selection-corrected": list(map(ranking.show, best.corrected)),
        "Rank": [(f"{rank:.0f}", f"{low:.0f} to {high:.0f}") for rank, low, high in ranks],
        "In cases": best.direction.tolist(),
    }
    part = f": the best {most} of {len(every_marker):,}" if len(every_marker) > most else ""
    note = (
        "The adjusted p-value holds the family-wise error rate, and q the false discovery rate. An interval is for one "
        "marker named beforehand. The best of many owe some of their lead to chance, which the selection-corrected "
        "estimate removes."
    )
    return Section(ranking.label + part, pd.DataFrame(columns), note)


def _not_analysed(results: Results, most: int) -> Iterator[Section]:
    refused = pd.concat(results.tables[name][["marker", "reason"]] for name in ("points", "areas"))
    refused = refused[refused.reason != ""].drop_duplicates("marker")
    part = f": the first {most} of {len(refused):,}" if len(refused) > most else ""
    if len(refused):
        table = refused.head(most).assign(marker=lambda rows: rows.marker.map(results.labels))
        yield Section(f"Not analysed{part}", table.rename(columns=str.capitalize))
