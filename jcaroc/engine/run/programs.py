"""The sizes of a device's programs, and which of them are compiled already. None of this needs JAX.

A job is padded to the shape of a known program if one is near its size. That changes the time, and no result.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import json
import os
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Floats, size_class
from jcaroc.atomic import write_files
from jcaroc.design.draws import GIVEN
from jcaroc.design.weighting import RowKind, Weighting
from jcaroc.engine.cpu.windows import chunk_size, window_share
from jcaroc.engine.run.batches import Job, Regression
from jcaroc.errors import InputError
from jcaroc.version import __version__

MOST_JOBS_TOGETHER = 16
MOST_REPLICATES = 1024  # a usual band is then two batches, which overlap
_SHARED_LEVELS = 100  # those of an area
_HEADROOM = 1.15  # so that a slightly larger study fits too
_MOST_PADDING = 1.75

_IS_SHARING: ContextVar[bool] = ContextVar("is_sharing", default=False)


class GroupShape(NamedTuple):
    chunk: int  # rows in each
    n_chunks: int
    kind: RowKind

    @property
    def rows(self) -> int:
        return self.chunk * self.n_chunks

    def serves(self, needed: "GroupShape") -> bool:
        """A program that merges equal rows also serves a group without any."""
        is_alike = self.kind in (needed.kind, needed.kind._replace(merged=True))
        return is_alike and needed.rows <= self.rows <= _MOST_PADDING * needed.rows + self.chunk


class SampleShape(NamedTuple):
    p: int
    window: int  # in chunks of the fitted group
    groups: tuple[GroupShape, ...]  # the fitted one, and any that is counted

    @property
    def window_rows(self) -> int:
        return self.window * self.groups[0].chunk

    def serves(self, needed: "SampleShape") -> bool:
        """A window that is a little narrow only leaves more fits to be finished on all rows."""
        if (self.p, len(self.groups)) != (needed.p, len(needed.groups)):
            return False
        has_window = 0.8 <= self.window_rows / needed.window_rows <= 2.5
        return has_window and all(map(GroupShape.serves, self.groups, needed.groups))


class Shape(NamedTuple):
    """All that a job's program depends on, besides the size of its batch."""

    scheme: str
    units: int
    levels: int
    samples: tuple[SampleShape, ...]

    def serves(self, needed: "Shape") -> bool:
        if (self.scheme, len(self.samples)) != (needed.scheme, len(needed.samples)):
            return False
        has_levels = needed.levels <= self.levels <= _HEADROOM * needed.levels
        has_units = needed.units <= self.units <= 2 * needed.units
        return (
            has_levels and has_units and all(map(SampleShape.serves, self.samples, needed.samples))
        )


class Program(NamedTuple):
    shape: Shape
    jobs: int
    replicates: int  # as asked for; memory may allow fewer

    @classmethod
    def of(cls, shape: Shape, n_jobs: int, replicates: int) -> "Program":
        jobs = min(1 << (n_jobs - 1).bit_length(), MOST_JOBS_TOGETHER)
        return cls(shape, jobs, min(replicates, MOST_REPLICATES))


_CHOSEN: list[Shape] = []
_COMPILED: set[Program] = set()


@contextlib.contextmanager
def sharing_programs() -> Iterator[None]:
    """Within this block all bootstraps of one model share a program, and so does a like study.

    A GPU fits the levels that this adds in far less time than it compiles.
    """
    token = _IS_SHARING.set(True)
    try:
        yield
    finally:
        _IS_SHARING.reset(token)


def choose_shape(job: Job, quantiles: Floats) -> Shape:
    is_sharing = _IS_SHARING.get() and len(quantiles) <= _SHARED_LEVELS
    needed = _shape(job, quantiles, is_sharing, 1.0)
    for known in (*(each.shape for each in _cached(_folder())), *_CHOSEN):
        if known.serves(needed):
            return known
    _CHOSEN.append(_shape(job, quantiles, is_sharing, _HEADROOM) if is_sharing else needed)
    return _CHOSEN[-1]


def _shape(job: Job, quantiles: Floats, is_sharing: bool, headroom: float) -> Shape:
    weighting = job.weighting
    widest = np.array([0.5]) if is_sharing else quantiles
    samples = tuple(
        _of_sample(each, weighting, widest, is_sharing, headroom) for each in job.samples
    )
    units = weighting.width
    if is_sharing:  # whatever the clusters
        units = max(units, sum(each.rows for each in samples[0].groups))
    scheme = GIVEN if weighting.needs_host else weighting.scheme
    return Shape(
        scheme, size_class(units), _SHARED_LEVELS if is_sharing else len(quantiles), samples
    )


def _of_sample(
    sample: Regression, weighting: Weighting, quantiles: Floats, merges: bool, headroom: float
) -> SampleShape:
    groups = []
    for group, members in sample.groups:
        # The rows as given, so that ties do not change the shape.
        rows = int(headroom * len(group.row_of))
        chunk, kind = (
            chunk_size(rows, on_device=True),
            weighting.kind_of_rows(members, group.row_of),
        )
        kind = kind._replace(merged=merges or kind.merged)
        groups.append(GroupShape(chunk, size_class(-(-rows // chunk)), kind))
    # Windows as for fewer rows, since a fit that leaves its own is finished on all rows.
    share = window_share(quantiles, sample.problem.p, 0.8 * sample.n_fitted).max()
    window = min(size_class(int(1.2 * share * groups[0].n_chunks) + 3), groups[0].n_chunks)
    return SampleShape(sample.problem.p, window, tuple(groups))


def is_compiled(program: Program) -> bool:
    return program in _COMPILED


def is_cached(program: Program) -> bool:
    return program in _cached(_folder())


def note_compiled(program: Program) -> None:
    """JAX's own cache tells nothing until a program is traced, so a note of each is kept beside it."""
    if program in _COMPILED:
        return
    _COMPILED.add(program)
    if (folder := _folder()) is not None and not is_cached(program):
        text = json.dumps(program).encode()
        with contextlib.suppress(InputError):  # the cache may be read-only
            write_files({folder / f"{hashlib.sha256(text).hexdigest()[:16]}.json": text})


def _folder() -> Path | None:
    cache = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if (config := getattr(sys.modules.get("jax"), "config", None)) is not None:
        cache = config.values["jax_compilation_cache_dir"]
    return _within(cache) if cache and "://" not in cache else None


@functools.cache
def _within(cache: str) -> Path:
    return Path(cache) / f"jcaroc-{__version__}-jax-{importlib.metadata.version('jax')}"


@functools.cache
def _cached(folder: Path | None) -> list[Program]:
    """The programs that earlier processes left. A damaged note costs only a late call to the GPU."""
    found = []
    for path in sorted(folder.glob("*.json")) if folder else ():
        with contextlib.suppress(OSError, ValueError, TypeError):
            found.append(_read_program(*json.loads(path.read_bytes())))
    return found


def _read_program(shape: Any, jobs: int, replicates: int) -> Program:
    scheme, units, levels, listed = shape
    samples = []
    for p, window, groups in listed:
        own = (GroupShape(int(chunk), int(count), RowKind(*kind)) for chunk, count, kind in groups)
        samples.append(SampleShape(int(p), int(window), tuple(own)))
    return Program(Shape(scheme, int(units), int(levels), tuple(samples)), jobs, replicates)
