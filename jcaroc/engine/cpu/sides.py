"""Who is above, on or below a threshold. `margin` is what rounding alone could have caused.

The functions serve NumPy's arrays and the kernels' numbers alike.
"""

from typing import Any


def is_above(residual: Any, margin: Any) -> Any:
    return residual > margin


def is_below(residual: Any, margin: Any) -> Any:
    return residual < -margin


def is_on(residual: Any, margin: Any) -> Any:
    return ~(is_above(residual, margin) | is_below(residual, margin))
