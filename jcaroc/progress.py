"""The progress bar."""

import sys
from typing import Any

from tqdm import tqdm


def progress_bar(total: int, description: str, unit: str, show: bool | None, done: int = 0) -> Any:
    """A bar on standard error. If `show` is None, only for a person who has waited a second."""
    watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    is_shown = watched if show is None else show
    look = {"desc": description, "unit": f" {unit}", "delay": 0 if show else 1, "leave": False}
    return tqdm(total=total, initial=done, disable=not is_shown, **look)
