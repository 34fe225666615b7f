"""The progress bar."""

import sys
from typing import Any


class _NoBar:
    """Even a hidden bar of tqdm's makes a lock for processes, which a stopped worker would leave behind."""

    def __enter__(self) -> "_NoBar":
        return self

    def __exit__(self, *_: Any) -> None:
        pass

    def update(self, count: int) -> None:
        pass


def progress_bar(total: int, description: str, unit: str, show: bool | None, done: int = 0) -> Any:
    """A bar on standard error. If `show` is None, only for a person who has waited a second."""
    watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    if not (watched if show is None else show):
        return _NoBar()
    from tqdm import tqdm

    look = {"desc": description, "unit": f" {unit}", "delay": 0 if show else 1, "leave": False}
    return tqdm(total=total, initial=done, **look)
