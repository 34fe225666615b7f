"""How a comparison reads: each marker's or group's own results, and then their differences."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from jcaroc.report import wording
from jcaroc.report.results import WHOLE_RANGE, Results
from jcaroc.report.sections.cells import Section, side_by_side, with_limits
from jcaroc.report.wording import percent, percentage


def is_of_groups(results: Results) -> bool:
    return "group" in results.tables["points"]


def names(results: Results) -> list[str]:
    """The compared curves' names, with only what tells them apart."""
    labels, models, design_options = results.labels, results.models, results.people.options
    if is_of_groups(results) and design_options is not None:
        groups = results.tables["each_areas"].group.drop_duplicates()
        return [f"{labels(design_options.by)} = {each}" for each in groups]
    markers = [each.marker_label(labels) for each in models]
    adjustments = [wording.adjustment(each, labels) for each in models]
    both = [f"{marker}, {how}" for marker, how in zip(markers, adjustments, strict=True)]
    if len(set(adjustments)) == 1:
        both = markers
    return both if len(set(both)) == len(both) else [labels.within(each.formula) for each in models]


def title(results: Results) -> str:
    first, *later = names(results)
    adjustments = {wording.adjustment(each, results.labels) for each in results.models}
    compared = f"{'; '.join(later)} compared with {first}"
    if is_of_groups(results):
        compared = f"{results.marker}: {compared}"
    return f"{compared}, {adjustments.pop()}" if len(adjustments) == 1 else compared


def _whole(table: pd.DataFrame) -> pd.DataFrame:
    return table[table.to_level - table.from_level == 1]


def whole_areas(results: Results) -> list[tuple[str, str]]:
    return with_limits(_whole(results.tables["each_areas"]), "estimate", wording.area)


def finding(results: Results) -> list[str]:
    way, tables, shown = results.orientation, results.tables, names(results)
    count = len(results.settings["levels"])
    areas = [each for each, _ in whole_areas(results)]
    shares = list(map(percentage, tables["each_points"][way.estimated][::count]))
    by_area, at_level = _whole(tables["areas"]), tables["points"][::count]
    sentences = []
    for at in range(1, len(shown)):
        area, point = by_area.iloc[[at - 1]], at_level.iloc[[at - 1]]
        sentences += [
            f"The AUC is {areas[at]} for {shown[at]} and {areas[0]} for {shown[0]}: a difference of "
            f"{_difference(results, area, '{:+z.3f}'.format)}.",
            f"At {percent(point[way.fixed].iloc[0])} {way.fixed}, the {way.estimated} is {shares[at]} against "
            f"{shares[0]}: a difference of {_difference(results, point, wording.points_apart, ' percentage points')}.",
        ]
    return sentences


def _difference(
    results: Results, row: pd.DataFrame, show: Callable[[float], str], unit: str = ""
) -> str:
    ((value, limits),) = with_limits(row, "difference", show)
    return f"{value}{unit} ({percent(results.confidence)} CI {limits}; {wording.p_equals(row.p_value.iloc[0])})"


def details(results: Results) -> Iterator[Section]:
    way, tables, shown = results.orientation, results.tables, names(results)
    confidence, levels = percent(results.confidence), results.settings["levels"]
    ranges = list(tables["areas"].groupby(["from_level", "to_level"], sort=False))
    parts = [
        "AUC" + (f", {wording.area_range(way.fixed, *ends)}" if ends != WHOLE_RANGE else "")
        for ends, _ in ranges
    ]
    at_levels = [f"{way.estimated.capitalize()} at {percent(each)} {way.fixed}" for each in levels]
    columns: list[tuple[str, object]] = [("Measure", [*parts, *at_levels])]
    for at, name in enumerate(shown):
        areas = tables["each_areas"][at * len(ranges) : (at + 1) * len(ranges)]
        points = tables["each_points"][at * len(levels) : (at + 1) * len(levels)]
        columns.append(
            (
                name,
                with_limits(areas, "estimate", wording.area)
                + with_limits(points, way.estimated, percentage),
            )
        )
    whose = "each group's own people" if is_of_groups(results) else "the same people"
    yield Section(
        "Accuracy of each",
        side_by_side(columns),
        f"With {confidence} confidence intervals, on {whose}.",
    )
    for at, name in enumerate(shown[1:]):
        areas = pd.concat([part.iloc[[at]] for _, part in ranges])
        points = tables["points"][at * len(levels) : (at + 1) * len(levels)]
        cells = with_limits(areas, "difference", "{:+z.3f}".format) + with_limits(
            points, "difference", wording.points_apart
        )
        p_values = np.r_[areas.p_value, points.p_value, tables["tests"].p_value.iloc[at]]
        columns = [
            (
                "Measure",
                [*parts, *(f"{each}, percentage points" for each in at_levels), "The whole curve"],
            ),
            (f"Difference ({confidence} CI)", [*cells, "–"]),
            ("p", map(wording.p_value, p_values)),
        ]
        is_last = at == len(shown) - 2
        note = "P-values are two-sided, and not adjusted for the number of comparisons."
        yield Section(
            f"Differences: {name} minus {shown[0]}",
            side_by_side(columns),
            note if is_last else "",
            "difference" if is_last else "",
        )
