"""Write a run's files. In --out, those of an earlier run go, and the user's own stay."""

import contextlib
import hashlib
import json
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from jcaroc.atomic import write_files
from jcaroc.engine.hosts.sharing import is_first_host
from jcaroc.errors import InputError
from jcaroc.report.results import ANALYSIS, COMPARISON, PANEL
from jcaroc.stored_json import to_json
from jcaroc.warn import Caution

_LISTING = ".jcaroc-files.json"
_NAME = re.compile(r"(figures/)?\w[\w.+-]*")
# What releases before 0.4, which left no listing, could write.
_OLD_FIGURES = re.compile(
    r"(band|curves|distribution|thresholds|balance|difference|predictive|net_benefit|forest-(area|[\d.e-]+)"
    r"|(covariate|scores|coefficient|subgroup)-\d+)\.(svg|pdf|png)"
)


def write(
    files: Mapping[Path, bytes], inputs: Iterable[str | None], outdated: Iterable[Path] = ()
) -> None:
    for given in filter(None, inputs):
        for path in files:
            if _is_same(path, given):
                raise InputError(
                    f"Writing {str(path)!r} would overwrite the input. Choose another --out."
                )
    if is_first_host():
        write_files(files, outdated)


def write_folder(
    folder: str | None,
    own: Mapping[Path, bytes],
    others: Mapping[Path, bytes],
    inputs: Iterable[str | None],
) -> list[Caution]:
    """`own` are the folder's files, and `others` those that the user named, such as rules."""
    kept = [each for each in inputs if each]
    if folder is None:
        write(others, kept)
        return []
    root = Path(folder)
    earlier = _earlier_files(root)
    listing = {path.relative_to(root).as_posix(): _digest(content) for path, content in own.items()}
    edited = []
    outdated = []
    for name, digest in earlier.items() if is_first_host() else ():
        path = root / name
        if name in listing or any(_is_same(path, each) for each in (*kept, *map(str, others))):
            continue
        if path.is_file() and _is_edited(path, digest):
            edited.append(name)
        elif path.is_file():
            outdated.append(path)
    write({**own, **others, root / _LISTING: to_json(listing).encode()}, kept, outdated)
    text = (
        f"In {folder}, these are from an earlier run, and were kept because they are links or have been edited: "
        f"{', '.join(edited)}."
    )
    return [Caution("earlier_files_kept", text)] if edited else []


def _is_edited(path: Path, digest: str | None) -> bool:
    """A link is the user's own. A file that cannot be read now is taken as outdated, and stops the run by name."""
    with contextlib.suppress(OSError):
        return path.is_symlink() or (digest is not None and _digest(path.read_bytes()) != digest)
    return False


def _is_same(path: Path, given: str) -> bool:
    """The input "-" may be a file too, redirected by the shell."""
    if not os.path.isfile(path) or not (given == "-" or os.path.exists(given)):
        return False
    return os.path.samestat(path.stat(), os.fstat(0) if given == "-" else os.stat(given))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _read(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(path.read_bytes()) if path.is_file() else {}
    except (OSError, ValueError):
        return {}
    return document if isinstance(document, dict) else {}


def _earlier_files(root: Path) -> dict[str, str | None]:
    """An earlier run's files by name, with the digest that each had when it was written, if that is known."""
    files: dict[str, str | None] = _read(root / _LISTING)
    results = {} if files else _read(root / "results.json")
    if results.get("kind") in (ANALYSIS, COMPARISON, PANEL):
        names = [
            name
            for name, rows in results.items()
            if isinstance(rows, list) and not name.startswith(("warning", "note", "addition"))
        ]
        if results["kind"] == ANALYSIS:
            names.append("curve")
        files = dict.fromkeys(f"{name}.csv" for name in names)
        figures = (
            each.name for each in root.glob("figures/*") if _OLD_FIGURES.fullmatch(each.name)
        )
        files |= dict.fromkeys(f"figures/{name}" for name in figures)
    return {name: digest for name, digest in files.items() if _NAME.fullmatch(name)}
