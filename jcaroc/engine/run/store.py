"""A folder of finished work, for checkpoints and sweeps. docs/formats.md describes it."""

import hashlib
import io
import json
import os
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jcaroc.atomic import write_files
from jcaroc.errors import InputError
from jcaroc.stored_json import read_versioned, to_json
from jcaroc.version import __version__

FORMAT_VERSION = 1
_MANIFEST = "settings.json"


class Store:
    """Parts are written whole or not at all, so a run that was killed loses only unfinished ones."""

    def __init__(
        self, folder: str | os.PathLike[str], kind: str, settings: Mapping[str, Any] | None = None
    ) -> None:
        """Open a folder. With `settings`, create it, or refuse it if it was made with others."""
        self.folder = Path(folder)
        manifest = Path(folder) / _MANIFEST
        if settings is not None and not manifest.exists():
            if any(not path.name.startswith(".") for path in self.folder.glob("*")):
                raise InputError(
                    f"{str(folder)!r} holds other files. Give a new or empty folder for the {kind}."
                )
            header = {"kind": kind, "format_version": FORMAT_VERSION, "jcaroc": __version__}
            write_files({manifest: to_json(header | {"settings": settings}).encode()})
        self.settings: dict[str, Any] = read_versioned(manifest, kind, FORMAT_VERSION).get(
            "settings", {}
        )
        asked = self.settings if settings is None else json.loads(to_json(settings))
        if differing := [name for name in asked if asked[name] != self.settings.get(name)]:
            raise InputError(
                f"{str(folder)!r} holds a {kind} with other {', '.join(differing)}; see its {_MANIFEST}. "
                "Repeat those settings to resume it, or give another folder."
            )

    def save(self, name: str, arrays: Mapping[str, Any]) -> Path:
        buffer = io.BytesIO()
        np.savez(buffer, **arrays)
        # A later run may save another part that starts at the same place, and must not replace this.
        digest = hashlib.sha256(buffer.getvalue()).hexdigest()[:12]
        path = self.folder / f"{name}-{digest}.npz"
        write_files({path: buffer.getvalue()})
        return path

    def parts(self) -> Iterator[dict[str, NDArray[Any]]]:
        for path in sorted(self.folder.glob("*.npz")):
            try:
                with path.open("rb") as file, np.load(file, allow_pickle=False) as part:
                    yield dict(part)
            except (OSError, ValueError, EOFError, zipfile.BadZipFile):
                raise InputError(
                    f"{str(path)!r} is damaged. Delete it, and its work will be done again."
                ) from None


def fingerprint(*arrays: Any) -> str:
    """A digest of numbers rounded to 40 bits. A change in any digit can alter it, at a rounding boundary."""
    digest = hashlib.sha256()
    for array in arrays:
        fraction, exponent = np.frexp(np.asarray(array, np.float64) * np.pi + 0.0)
        digest.update(str(fraction.shape).encode())
        digest.update(np.ldexp(np.round(fraction * 2**40), exponent).astype("<f8").tobytes())
    return digest.hexdigest()[:32]
