"""A digest of the steps that kernels call from other files.

Numba notices a change in a kernel's own file only, so this is part of every name in the cache.
"""

import hashlib
from pathlib import Path

_COMPILER = ("by_address", "cache", "decorators", "pipeline", "rough_count", "simd")
_STEPS = ("certificate", "counts", "search", "sides", "simplex", "state", "vectors")
_NAMES = (
    *(f"jit/{each}" for each in _COMPILER),
    "design/splitmix",
    "engine/device/kernels/memory",
    *(f"engine/cpu/{each}" for each in _STEPS),
)
_SOURCES = [Path(__file__).parents[1] / f"{name}.py" for name in _NAMES]
STEPS_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:8]
