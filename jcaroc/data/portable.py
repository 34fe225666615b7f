"""A design as plain JSON values, and back. What is read is checked, and holds numbers and text only."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jcaroc.data.design import Design
from jcaroc.data.formula import State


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


def design_to_json(design: Design) -> dict[str, Any]:
    states = {"marker": design.marker_state, "covariates": design.covariate_state}
    return {
        "formula": design.formula,
        "marker": design.marker,
        "categories": design.levels,
        "transforms": {side: _pack(state.transforms) for side, state in states.items()},
        "factors": design.covariate_state.categories,
    }


def design_from_json(document: Mapping[str, Any], terms: tuple[str, ...]) -> Design:
    """Raises `InputError` for a formula outside the allow-list, and built-in errors for a bad shape."""
    marker, covariates = (
        dict(_unpack(document["transforms"][side])) for side in ("marker", "covariates")
    )
    design = Design(
        document["formula"],
        str(document["marker"]),
        terms,
        _category_lists(document["categories"]),
        State(marker, {}),
        State(covariates, _category_lists(document["factors"])),
    )
    design.parsed  # noqa: B018 - runs the allow-list now
    return design
