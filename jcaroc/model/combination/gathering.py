"""Gather everything that a command or a report shows of a score."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jcaroc.errors import InputError
from jcaroc.model.analysis import figure_data
from jcaroc.model.analysis.request import AnalysisRequest
from jcaroc.model.combination.cautions import in_its_terms
from jcaroc.model.combination.learning import LearntScore
from jcaroc.model.reporting import Gathering
from jcaroc.report.results import SCORE, Results, Subject
from jcaroc.warn import about


def gather(score: Any, learnt: LearntScore, base: Any, asked: AnalysisRequest) -> Results:
    """`score` is the `Score`, and `base` that of its base markers alone, or None."""
    if base is not None and asked.se == "sample":
        raise InputError(
            'se="sample" (--se sample) has no form for the gain over base= (--base). Use se="auto" or "bootstrap".'
        )
    found, solution = Gathering(), learnt.typical
    found.tables["weights"] = _weights(learnt, base)
    if learnt.select is None:
        limits = score.weight_limits(confidence_level=asked.confidence)
        found.keep_record("weights", limits)
        found.tables["weights"][["se", "lower", "upper"]] = limits[["se", "lower", "upper"]]
    else:
        found.tables["selection"] = score.selection.rename_axis("marker").reset_index()
    _add_accuracy(found, score, asked, "")
    band = score.band(monotone=asked.monotone, method=asked.band_method, **asked.options("band"))
    found.add("band", band.table)
    curve = score.curve(monotone=asked.monotone)
    found.add("curve", curve.table)
    outlines = [curve.outline, figure_data.outline(learnt.apparent, asked.monotone)]
    if base is not None:
        _add_added_value(found, score.added, base, asked)
        outlines.append(base.curve(monotone=asked.monotone).outline)

    settings = {
        "markers": score.markers,
        "base": score.base,
        "select": learnt.select,
        "formula": score.formula,
        "direction": score.direction,
    }
    settings |= asked.settings("se", "interval", "monotone", "band_method")
    extras: dict[str, Any] = {
        "critical_value": band.critical_value,
        "verdict": in_its_terms(solution.verdict.sentences, learnt),
    }
    if asked.rule is not None:
        extras["rule"] = json.loads(asked.rule.to_json())
        found.add_warnings(asked.rule.warnings)
        coefficients = asked.rule.coefficients.rename_axis("term")
        found.tables["rule_coefficients"] = coefficients.reset_index()
        if asked.rule.remaining is not None:
            found.add_remaining(asked.rule.remaining, solution.design, asked.confidence)
    subject = Subject.of(solution.covariates, solution.orientation)
    results = Results(SCORE, subject, asked.levels, settings, **vars(found), extras=extras)
    return replace(results, outlines=outlines)


def _weights(learnt: LearntScore, base: Any) -> pd.DataFrame:
    """A marker's spread is that among the controls, which a case-control study's mix of the groups does not move."""
    values, design = learnt.markers.analysed[:, learnt.places], learnt.markers.everybody.design
    controls = design.weight * ~design.is_case
    deviations = values - np.average(values, axis=0, weights=controls)
    spread = np.sqrt(np.average(deviations**2, axis=0, weights=controls))
    table = pd.DataFrame({"marker": learnt.names, "weight": learnt.weights, "control_sd": spread})
    return table if base is None else table.assign(base_weight=table.marker.map(base.weights))


def _add_accuracy(found: Gathering, score: Any, asked: AnalysisRequest, prefix: str) -> None:
    options = asked.options(f"{prefix}points")
    found.add(
        f"{prefix}points", score.at(asked.levels, se=asked.se, interval=asked.interval, **options)
    )
    for (low, high), part in asked.ranges.items():
        area = score.auc(
            (low, high), interval=asked.interval, **asked.options(f"{prefix}area-{part}")
        )
        found.add(f"{prefix}areas", area.assign(from_level=low, to_level=high))


def _add_added_value(found: Gathering, added: Any, base: Any, asked: AnalysisRequest) -> None:
    own = Gathering()
    _add_accuracy(own, base, asked, "base_")
    found.take_tables(own)
    said = {each.code for each in found.warnings}
    found.warnings += [
        about("The base score", each) for each in own.warnings if each.code not in said
    ]
    found.add("added_points", added.at(asked.levels, se=asked.se, **asked.options("added_points")))
    for (low, high), part in asked.ranges.items():
        area = added.auc((low, high), **asked.options(f"added_area-{part}"))
        found.add("added_areas", area.assign(from_level=low, to_level=high))
    found.add("added_test", added.test())
