"""The functions that a formula may call, and the settings that each takes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from formulaic import transforms
from formulaic.transforms import ContrastsRegistry

from jcaroc.arrays import Floats
from jcaroc.data.formula.splines import b_spline, natural_spline

Function = Callable[..., Any]


def _defined(function: Function, *deciding: int) -> Function:
    """The function, undefined wherever one of the `deciding` arguments is. NumPy would say False."""

    def checked(*arguments: Floats) -> Floats:
        result = function(*arguments)
        for at in deciding:
            result = np.where(np.isnan(arguments[at]), np.nan, result)
        return result

    return checked


_UNARY = (
    "log log2 log10 log1p exp exp2 expm1 sqrt cbrt abs square floor ceil sign sin cos tanh arcsinh"
)

# Each with its number of arguments.
ELEMENTWISE: dict[str, tuple[Function, int]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY.split()},
    "round": (lambda values, digits: np.round(values, int(digits.flat[0])), 2),
    "power": (np.power, 2),
    "minimum": (np.minimum, 2),
    "maximum": (np.maximum, 2),
    "clip": (np.clip, 3),
    "where": (_defined(np.where, 0), 3),
}
OPERATORS: dict[str, Function] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "//": np.floor_divide,
    "%": np.mod,
    "**": np.power,
    "negative": np.negative,
    "not": _defined(np.logical_not, 0),
    "and": _defined(np.logical_and, 0, 1),
    "or": _defined(np.logical_or, 0, 1),
    "<": _defined(np.less, 0, 1),
    "<=": _defined(np.less_equal, 0, 1),
    ">": _defined(np.greater, 0, 1),
    ">=": _defined(np.greater_equal, 0, 1),
    "==": _defined(np.equal, 0, 1),
    "!=": _defined(np.not_equal, 0, 1),
}


class Signature(NamedTuple):
    function: Function
    settings: tuple[str, ...]  # in the order in which they may be given without names


_BOUNDS = ("lower_bound", "upper_bound")
_CUBIC = ("df", "knots", *_BOUNDS, "constraints", "extrapolation")
BASES = {
    "bs": Signature(
        b_spline, ("df", "knots", "degree", "include_intercept", *_BOUNDS, "extrapolation")
    ),
    "ns": Signature(natural_spline, ("df", "knots", "include_intercept", *_BOUNDS)),
    "cr": Signature(transforms.natural_cubic_spline, _CUBIC),
    "cs": Signature(transforms.natural_cubic_spline, _CUBIC),
    "cc": Signature(transforms.cyclic_cubic_spline, _CUBIC),
    "poly": Signature(transforms.poly, ("degree", "raw")),
}
TRANSFORMS = BASES | {
    "center": Signature(transforms.center, ()),
    "scale": Signature(transforms.scale, ("center", "scale", "ddof")),
    "standardize": Signature(transforms.TRANSFORMS["standardize"], ("center", "rescale", "ddof")),
}
CATEGORIES = {
    "C": ("contrasts", "levels"),
    "factor": ("levels",),
    "as.factor": (),
    "relevel": ("ref",),
}
CONTRASTS = {
    "contr.treatment": Signature(ContrastsRegistry.treatment, ("base",)),
    "contr.SAS": Signature(ContrastsRegistry.SAS, ("base",)),
    "contr.sum": Signature(ContrastsRegistry.sum, ()),
    "contr.helmert": Signature(ContrastsRegistry.helmert, ("reverse", "scale")),
    "contr.diff": Signature(ContrastsRegistry.diff, ("backward",)),
    "contr.poly": Signature(ContrastsRegistry.poly, ("scores",)),
}

# Other spellings, from R and patsy, of functions and of settings.
SYNONYMS = {
    "ifelse": "where",
    "pmin": "minimum",
    "pmax": "maximum",
    "ceiling": "ceil",
    "asinh": "arcsinh",
    "splines::bs": "bs",
    "splines::ns": "ns",
    "Treatment": "contr.treatment",
    "Sum": "contr.sum",
    "Helmert": "contr.helmert",
    "Diff": "contr.diff",
    "Poly": "contr.poly",
    "reference": "base",
    "intercept": "include_intercept",
} | {f"np.{name}": name for name in ELEMENTWISE}
