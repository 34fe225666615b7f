"""A design as plain JSON values, and back. What is read is checked, and holds numbers and text only."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np

from jcaroc.data.coding import Coding
from jcaroc.data.formula import nodes
from jcaroc.data.formula.parse import parse
from jcaroc.data.formula.terms import Side
from jcaroc.data.formula.values import State
from jcaroc.data.model_matrix import FittedFormula
from jcaroc.errors import InputError
from jcaroc.warn import Caution

_LONGEST_FORMULA = 100_000  # a "." is saved written out, so it may pass the limit on typed ones


def _pack(value: Any) -> Any:
    """JSON has neither arrays nor whole-number keys, which splines and polynomials keep."""
    if isinstance(value, np.ndarray) and value.ndim:
        return {"array": value.tolist()}
    if isinstance(value, Mapping):
        if value and all(isinstance(key, int) for key in value):
            return {"by_degree": [value[degree] for degree in range(len(value))]}
        return {key: _pack(each) for key, each in value.items()}
    return value


def _unpack(value: Any) -> Any:
    match value:
        case {"array": list(rows)} if len(value) == 1:
            return np.array(rows, np.float64)
        case {"by_degree": list(items)} if len(value) == 1:
            return dict(enumerate(map(float, items)))
        case dict():
            return {key: _unpack(each) for key, each in value.items()}
    return value


def _category_lists(value: Any) -> dict[str, list[Any]]:
    for name, categories in value.items():
        if not isinstance(categories, list) or not all(
            isinstance(each, str | int | float) for each in categories
        ):
            raise ValueError(f"the categories of {name!r} are not a list of values")
        if len(set(categories)) < len(categories):
            raise ValueError(f"the categories of {name!r} repeat")
    return dict(value)


def model_to_json(model: FittedFormula) -> dict[str, Any]:
    states = {"marker": model.marker_state, "covariates": model.covariate_state}
    coding = model.coding
    newer = {
        "latest_year": coding.latest_year,
        "cutoff_labels": coding.cutoff_labels,
        "spans": coding.spans,
        "own_units": model.has_own_units,
    }
    return {name: value for name, value in newer.items() if value} | {
        "formula": model.formula,
        "marker": model.marker,
        "categories": model.coding.levels,
        "scores": model.coding.scores,
        "dates": model.coding.dates,
        "transforms": {side: _pack(state.transforms) for side, state in states.items()},
        "factors": model.covariate_state.categories,
    }


def model_from_json(document: Mapping[str, Any], terms: tuple[str, ...]) -> FittedFormula:
    """Raises `InputError` for a formula outside the allow-list, and built-in errors for a bad shape."""
    version_1 = document["format_version"] == 1
    if len(document["formula"]) > _LONGEST_FORMULA:
        raise ValueError("its formula is too long")
    formula = parse(document["formula"], version_1=version_1)
    coding = _coding(document if not version_1 else {**document, "scores": {}, "dates": {}})
    needed = formula.marker.as_numbers | formula.marker.bare | formula.covariates.as_numbers
    if needed & set(coding.levels) - set(coding.scores):
        raise ValueError("it does arithmetic on categories")
    marker = _transforms(formula.marker, _unpack(document["transforms"]["marker"]))
    covariates = _transforms(formula.covariates, _unpack(document["transforms"]["covariates"]))
    states = State(marker), State(covariates, _category_lists(document["factors"]))
    return FittedFormula(
        formula.text,
        str(document["marker"]),
        terms,
        coding,
        *states,
        version_1,
        bool(document.get("own_units")),
    )


def _coding(document: Mapping[str, Any]) -> Coding:
    levels = _category_lists(document["categories"])
    scores = {name: list(map(float, each)) for name, each in document["scores"].items()}
    if any(len(each) != len(levels[name]) for name, each in scores.items()):
        raise ValueError("a scale's scores do not match its categories")
    dates = {name: str(kind) for name, kind in document["dates"].items()}
    latest_year = int(document["latest_year"]) if "latest_year" in document else None
    labels = {name: str(label) for name, label in document.get("cutoff_labels", {}).items()}
    # An earlier rule has the ranges of its covariates alone.
    ranges = document.get("spans", document["ranges"])
    spans = {name: (float(low), float(high)) for name, (low, high) in ranges.items()}
    return Coding(levels, scores, dates, latest_year, labels, spans)


def _transforms(side: Side, stored: Mapping[str, Any]) -> dict[str, Any]:
    found = (node for factor in side.factors.values() for node in nodes.walk(factor.node))
    texts = [node.text for node in found if isinstance(node, nodes.Transform)]
    return {text: dict(stored.get(text) or stored.get(_version_1_key(text), {})) for text in texts}


def _version_1_key(text: str) -> str:
    """Format version 1 kept a transform's state under its text as Python code."""

    def identifier(found: re.Match[str]) -> str:
        return ("_" if found[1][0].isdigit() else "") + re.sub(r"\W", "_", found[1])

    return unicodedata.normalize("NFKC", re.sub("`([^`]+)`", identifier, text))


def about_old_formula(model: FittedFormula) -> list[Caution]:
    """Warn if a rule of format version 1 was fitted to something other than its formula says today."""
    if not model.version_1:
        return []
    then = model.parsed
    try:
        now = parse(model.formula)
    except InputError:
        now = None
    if now and all(
        [each.node for each in old.factors.values()] == [each.node for each in new.factors.values()]
        for old, new in ((then.marker, now.marker), (then.covariates, now.covariates))
    ):
        return []
    text = (
        f"This rule was saved by a release that misread {model.formula!r}: on the left it dropped what followed "
        f"- or ^, and it took a sum of comparisons as 'any'. The rule is applied as it was fitted, to {model.marker}. "
        "Fit it again for the formula's true meaning."
    )
    return [Caution("misread_formula", text)]
