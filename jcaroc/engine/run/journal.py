"""A run's dealings with its store, on one host or several. Only the first host touches the disk."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jcaroc.arrays import Part
from jcaroc.engine.hosts import sharing
from jcaroc.engine.run.store import Store
from jcaroc.stored_json import to_json
from jcaroc.version import __version__

DOMAIN = "domain-"  # begins a mark whose part serves no run without it


def check_hosts(
    kind: str, settings: Callable[[], Mapping[str, Any]], amount: int, folder: object
) -> None:
    """Refuse to go on unless all hosts have the same task, settings and `amount` of work, and a folder or none."""
    if sharing.host_count() > 1:
        run = {"number of replicates or data sets": amount, "use of a folder": folder is not None}
        sharing.check_agreement(
            to_json({"task": kind, "jcaroc version": __version__, **run, **settings()})
        )


class Journal:
    """Checks that the hosts agree on the settings and on the `amount` of work. `folder` may be None.

    Parts are saved with the `marks`, and the work of a stored part that lacks one is done again.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str] | None,
        kind: str,
        settings: Callable[[], Mapping[str, Any]],
        amount: int,
        marks: Sequence[str] = (),
    ) -> None:
        self._folder, self._kind, self._settings = folder, kind, settings
        self._marks = {name: np.array([True]) for name in marks}
        self._store: Store | None = None
        self._saved: list[Path] = []
        check_hosts(kind, settings, amount, folder)

    def stored(self) -> list[Part]:
        """Open the store, and return its parts on every host."""

        def read() -> list[Part]:
            if self._folder is None or not sharing.is_first_host():
                return []
            self._store = Store(self._folder, self._kind, self._settings())
            return [part for part in self._store.parts() if self._serves(part)]

        return sharing.on_every_host(read)

    def _serves(self, part: Part) -> bool:
        domains = {name for name in part if name.startswith(DOMAIN)}
        return domains <= self._marks.keys() <= part.keys()

    def save(self, name: str, part: Part) -> None:
        """Every host calls this at the same point, so that a full disk stops them all."""

        def write() -> list[Part]:
            if self._store is not None:
                self._saved.append(self._store.save(name, part | self._marks))
            return []

        if self._folder is not None:
            sharing.on_every_host(write)

    def take_back(self) -> None:
        """Delete the parts that this run saved. Those of earlier runs stay."""
        while self._saved:
            self._saved.pop().unlink(missing_ok=True)

    def shown(self, progress: bool | None) -> bool | None:
        return progress if sharing.is_first_host() else False
