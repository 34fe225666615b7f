"""Named tuples of arrays that lie in one buffer, so that a device gets each tuple in one piece.

A field's annotation gives its type and names its axes: `plane: Annotated[Any, "f8", "levels terms"]`.
"""

import functools
import math
from typing import Any, NamedTuple, get_type_hints

import numpy as np

ALIGNMENT = 256  # bytes. Every array starts at a multiple of this.


class Field(NamedTuple):
    dtype: np.dtype[Any]
    axes: tuple[str, ...]


@functools.cache
def fields_of(kind: type) -> list[Field]:
    notes = (each.__metadata__ for each in get_type_hints(kind, include_extras=True).values())
    return [Field(np.dtype(dtype), tuple(axes.split())) for dtype, axes in notes]


class Layout(NamedTuple):
    """Where each array of a named tuple lies. A buffer is a flat array of `words`, of 32 bits each."""

    kind: Any
    starts: tuple[int, ...]  # in units of ALIGNMENT
    shapes: tuple[tuple[int, ...], ...]
    words: int

    @classmethod
    def of(cls, kind: type, /, **sizes: int) -> "Layout":
        """`sizes` has the length of each axis, by its name."""
        starts, shapes, end = [], [], 0
        for dtype, axes in fields_of(kind):
            shape = tuple(sizes[axis] for axis in axes)
            starts.append(end)
            shapes.append(shape)
            end += -(-dtype.itemsize * math.prod(shape) // ALIGNMENT)
        return cls(kind, tuple(starts), tuple(shapes), max(end, 1) * ALIGNMENT // 4)

    @property
    def numbers(self) -> list[int]:
        """What a kernel is told: each array's start, and then its shape."""
        arrays = zip(self.starts, self.shapes, strict=True)
        return [number for start, shape in arrays for number in (start, *shape)]

    def zeros(self) -> Any:
        """A buffer on the host."""
        return np.zeros(self.words, np.uint32)

    def arrays(self, buffer: Any) -> Any:
        """The named tuple, whose arrays are views of a buffer on the host."""
        arrays = zip(fields_of(self.kind), self.starts, self.shapes, strict=True)
        return self.kind._make(
            np.ndarray(shape, field.dtype, buffer, start * ALIGNMENT)
            for field, start, shape in arrays
        )


class Buffer(NamedTuple):
    layout: Layout
    words: Any = None  # None until a kernel has written it
