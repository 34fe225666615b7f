"""Vector loops for the kernels. Matrices hold one data row per column, so that rows vectorise."""

from jcaroc.arrays import Floats
from jcaroc.compiled import inline

# Long sums are taken in blocks, which keeps their rounding error far below the dual tolerance.
_BLOCK = 1024


@inline
def dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@inline
def copy(source: Floats, target: Floats) -> None:
    for j in range(len(source)):
        target[j] = source[j]


@inline
def distance(a: Floats, b: Floats) -> float:
    total = 0.0
    for j in range(len(a)):
        total += (a[j] - b[j]) ** 2
    return total**0.5


@inline
def _four(x: Floats, j: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Four columns of the design from `j` on; the last one repeats where they run out."""
    last = len(x) - 1
    return x[j], x[min(j + 1, last)], x[min(j + 2, last)], x[min(j + 3, last)]


@inline
def _entry(vector: Floats, j: int) -> float:
    return vector[j] if j < len(vector) else 0.0


@inline
def residuals(x: Floats, y: Floats, plane: Floats, n: int, out: Floats) -> None:
    """Set out = y - x'plane for the first `n` rows."""
    a, b, c, d = _four(x, 0)
    pa = plane[0]
    pb = _entry(plane, 1)
    pc = _entry(plane, 2)
    pd = _entry(plane, 3)
    for i in range(n):
        out[i] = y[i] - (a[i] * pa + b[i] * pb + c[i] * pc + d[i] * pd)
    for j in range(4, len(plane), 4):
        a, b, c, d = _four(x, j)
        pa = plane[j]
        pb = _entry(plane, j + 1)
        pc = _entry(plane, j + 2)
        pd = _entry(plane, j + 3)
        for i in range(n):
            out[i] -= a[i] * pa + b[i] * pb + c[i] * pc + d[i] * pd


@inline
def add_negative(x: Floats, weight: Floats, sign: Floats, n: int, out: Floats) -> None:
    """Add to `out` the sum of weight * x over the first `n` rows whose `sign` is negative."""
    for start in range(0, n, _BLOCK):
        weights, signs = weight[start:], sign[start:]
        for j in range(0, len(out), 4):
            a, b, c, d = _four(x, j)
            a, b, c, d = a[start:], b[start:], c[start:], d[start:]
            sa = sb = sc = sd = 0.0
            for i in range(min(_BLOCK, n - start)):
                w = weights[i]
                w = w if signs[i] < 0.0 else 0.0
                sa += w * a[i]
                sb += w * b[i]
                sc += w * c[i]
                sd += w * d[i]
            out[j] += sa
            if j + 1 < len(out):
                out[j + 1] += sb
            if j + 2 < len(out):
                out[j + 2] += sc
            if j + 3 < len(out):
                out[j + 3] += sd
