"""Gather everything that a command or a report shows of a comparison."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from jcaroc.data.dataset import Dataset
from jcaroc.data.typical import Covariates
from jcaroc.model.adjusted import AdjustedROC
from jcaroc.model.analysis.request import AnalysisRequest
from jcaroc.model.base import solution_of
from jcaroc.model.reporting import Gathering, with_columns_first
from jcaroc.report.results import COMPARISON, WHOLE_RANGE, Compared, Results, Subject
from jcaroc.warn import Caution, named_unless_shared


def gather(
    pair: Any,
    everybody: Dataset,
    names: Sequence[str],
    labels: Sequence[Mapping[str, Any]],
    asked: AnalysisRequest,
) -> Results:
    """`pair` is the `Comparison`. Each of its models has a name for warnings, and `labels` for its rows."""
    found, models = Gathering(), pair.models
    solutions = [solution_of(each) for each in models]
    asked = asked.within_reach([each.study for each in solutions])
    found.add("points", pair.at(asked.levels, se=asked.se, **asked.options("points")))
    for (low, high), part in asked.ranges.items():
        options = asked.options("areas" if (low, high) == WHOLE_RANGE else f"areas-{part}")
        found.add("areas", pair.auc((low, high), **options).assign(from_level=low, to_level=high))
    band = pair.band(monotone=asked.monotone, method=asked.band_method, **asked.options("band"))
    found.add("band", band.table)
    found.tables["tests"] = band.tests

    curves = [each.curve(monotone=asked.monotone) for each in models]
    notes: list[list[Caution]] = []
    for at, model in enumerate(models):
        own = Gathering()
        key, label = next(iter(labels[at].items()))
        for name, table in (
            *_own_results(model, asked, f"each-{at}"),
            ("each_curve", curves[at].table),
        ):
            own.add(name, with_columns_first(table, **{key: [label] * len(table)}))
        found.take_tables(own)
        notes.append([note for note in own.warnings if note not in found.warnings])
    found.warnings += [
        each for each in named_unless_shared(names, notes) if each not in found.warnings
    ]

    settings: dict[str, Any] = {
        "formulas": pair.formulas,
        "directions": [each.direction for each in models],
    }
    settings |= asked.settings("se", "monotone", "band_method")
    settings |= {"compared": names, "reference": labels[0]["reference"]}
    if "group" in labels[0]:
        sizes = (each.dataset.people.tally for each in solutions)
        found.tables["groups"] = pd.DataFrame({"group": pair.groups}).join(pd.DataFrame(sizes))
        if sum(each.design.resamples_whole_sample for each in solutions) > 1:
            settings["groups_share_resamples"] = True
    way = solutions[0].orientation
    subject = Subject.of(Covariates(everybody, way.is_fitted(everybody.design.is_case)), way)
    compared = [
        Compared(name, each.dataset.model, each.orientation.direction, each.design)
        for name, each in zip(names, solutions, strict=True)
    ]
    results = Results(COMPARISON, subject, asked.levels, settings, **vars(found))
    return replace(results, outlines=[each.outline for each in curves], compared=compared)


def _own_results(
    model: AdjustedROC, asked: AnalysisRequest, name: str
) -> Iterator[tuple[str, pd.DataFrame]]:
    yield "each_points", model.at(asked.levels, se=asked.se, **asked.options(f"{name}-points"))
    for (low, high), part in asked.ranges.items():
        area = model.auc((low, high), **asked.options(f"{name}-area-{part}"))
        yield "each_areas", area.assign(from_level=low, to_level=high)
