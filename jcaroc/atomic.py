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
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(
            f"Could not read {str(path)!r}: {error.strerror}. Check the path."
        ) from None
    except (ValueError, RecursionError):
        raise InputError(
            f"{str(path)!r} is not valid JSON. Restore it from the original."
        ) from None
    if not isinstance(document, dict) or document.get("kind") != kind:
        raise InputError(f"{str(path)!r} is not from a {kind}. Check the path.")
    version = document.get("format_version")
    if type(version) is not int or not 1 <= version <= newest:
        raise InputError(
            f"{str(path)!r} has format version {version!r}, and this jcaroc reads up to {newest}. Upgrade jcaroc."
        )
    return document
