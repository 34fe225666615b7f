"""Write files so that a reader, or a later run, sees each one whole or not at all."""

import json
import math
import os
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jcaroc.errors import InputError


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Replace the files only once every one of them is safely on the disk."""
    drafts = {
        path: path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.draft") for path in contents
    }
    try:
        for path, draft in drafts.items():
            if path.is_dir():
                raise IsADirectoryError(0, "it is a folder")
            path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("wb") as file:
                file.write(contents[path])
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise _not_written(path, error) from error
    finally:
        for draft in drafts.values():
            if os.path.exists(draft):
                draft.unlink()


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _not_written(path, error) from error


def _not_written(path: Path, error: OSError) -> InputError:
    return InputError(
        f"Could not write {str(path)!r}: {error.strerror or error}. Files written earlier are whole. "
        "Make room or choose another place, and run again."
    )


def to_json(value: Any) -> str:
    """Strict JSON: NumPy's types become Python's, and NaN becomes null."""
    return json.dumps(_plain(value), indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def read_versioned(path: Path, kind: str, newest: int) -> dict[str, Any]:
    """Read a JSON document that jcaroc wrote, refusing other kinds and later formats."""
    return parse_versioned(read_bytes(path), repr(str(path)), kind, newest)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(
            f"Could not read {str(path)!r}: {error.strerror}. Check the path."
        ) from None


def parse_versioned(text: str | bytes, source: str, kind: str, newest: int) -> dict[str, Any]:
    """`source` begins an error's sentence."""
    try:
        document = json.loads(text)
    except (TypeError, ValueError, RecursionError):
        raise InputError(f"{source} is not valid JSON. Restore it from the original.") from None
    if not isinstance(document, dict) or document.get("kind") != kind:
        raise InputError(f"{source} is not from a {kind}. Check that it is the one meant.")
    version = document.get("format_version")
    if type(version) is not int or not 1 <= version <= newest:
        raise InputError(
            f"{source} has format version {version!r}, and this jcaroc reads up to {newest}. Upgrade jcaroc."
        )
    return document
