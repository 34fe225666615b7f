"""B-splines with their knots in order, and natural splines as in R. Both keep them in `_state`."""

from typing import Any

import numpy as np
from formulaic.transforms import basis_spline

from jcaroc.arrays import Floats


def b_spline(x: Floats, _state: dict[str, Any], **settings: Any) -> Any:
    is_new = not _state
    if settings.get("knots") is not None:
        settings["knots"] = sorted(settings["knots"])
    basis = basis_spline(x, **settings, _state=_state)
    if is_new and (np.diff(_state["knots"]) < 0).any():
        raise ValueError(
            f"Its knots must lie between {_state['lower_bound']:g} and {_state['upper_bound']:g}."
        )
    return basis


def natural_spline(
    x: Floats, _state: dict[str, Any], include_intercept: bool = False, **settings: Any
) -> dict[int, Floats]:
    """The cubic splines that are straight beyond the outer knots."""
    from scipy.interpolate import BSpline  # slow to import, and seldom needed

    if "knots" not in _state:
        _state["knots"] = _place_knots(x, include_intercept, **settings)
    ends = np.array([_state["knots"][0], _state["knots"][-1]])
    knots = np.pad(_state["knots"], 3, mode="edge")
    # Without the first B-spline, every column is zero at the lower end.
    cubics = np.eye(len(knots) - 4)[:, 0 if include_intercept else 1 :]
    curvature = BSpline(knots, cubics, 3)(ends, 2)
    straight = np.linalg.qr(curvature.T, mode="complete").Q[:, 2:]
    spline = BSpline(knots, cubics @ straight, 3)
    inside = x.clip(*ends)
    basis = spline(inside) + (x - inside)[:, None] * spline(inside, 1)
    return dict(enumerate(basis.T, 1))


def _place_knots(
    x: Floats,
    include_intercept: bool,
    df: int | None = None,
    knots: list[float] | None = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> list[float]:
    low = float(x.min() if lower_bound is None else lower_bound)
    high = float(x.max() if upper_bound is None else upper_bound)
    if df is not None and knots is not None:
        raise ValueError("Give df or knots, not both.")
    if df is not None:
        if df < 1 + include_intercept:
            raise ValueError(f"df must be at least {1 + include_intercept}.")
        shares = np.linspace(0, 1, df + 1 - include_intercept)[1:-1]
        knots = np.quantile(x[(low <= x) & (x <= high)], shares).tolist()
    inner = sorted(knots or [])
    if not low < high or not all(low < knot < high for knot in inner):
        raise ValueError(
            f"Its knots must lie strictly between {low:g} and {high:g}, and are {inner}. "
            "Lower df, or give knots that do."
        )
    return [low, *inner, high]
