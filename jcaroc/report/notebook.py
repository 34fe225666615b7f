"""What objects show in a notebook. Nothing here resamples."""

import html
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from jcaroc.errors import InputError, printable

_MOST_WARNINGS = 5
_NOT_WRITTEN = (".doc", ".pdf", ".odt", ".rtf", ".xlsx")


@dataclass(frozen=True)
class Report:
    """What every `report` returns. A notebook shows it as the page.

    Attributes:
        path: The file that was written, if any.

    Example:
        >>> roc.report(None, levels=[0.9], n_resamples=100).html.startswith("<!DOCTYPE html>")
        True
    """

    path: Path | None
    _render: Callable[[], str] = field(repr=False)

    @property
    def html(self) -> str:
        """The page, whichever kind of file was written."""
        return self._render()

    def __repr__(self) -> str:
        return (
            f"Report written to {self.path}"
            if self.path
            else "Report, not written: give a path, or use .html"
        )

    def _repr_html_(self) -> str:
        """The page in a frame, so that the page's styles and the notebook's stay apart."""
        style = "width: 100%; height: 46rem; border: 1px solid #ddd"
        return f'<iframe sandbox="" title="Report" style="{style}" srcdoc="{html.escape(self.html)}"></iframe>'


def check_report_path(path: object) -> None:
    """Refuse a path that cannot take a report, before the work is done."""
    if path is not None and not isinstance(path, str | os.PathLike):
        raise InputError('The report\'s path comes first, as in report("report.html", ...).')
    if path is not None and Path(path).suffix.lower() in _NOT_WRITTEN:
        raise InputError(
            f"A report is a page or a Word file, so {str(path)!r} has the wrong ending. Use .html or .docx."
        )


def card(lines: Sequence[str], table: pd.DataFrame, hint: str, warnings: Sequence[str]) -> str:
    """A title and further lines, a table of text, what to ask next, and the first warnings."""
    title, *rest = (html.escape(each.strip()) for each in lines)
    notes = [html.escape(each) for each in warnings[:_MOST_WARNINGS]]
    if len(warnings) > _MOST_WARNINGS:
        notes.append(f"There are {len(warnings) - _MOST_WARNINGS:,} more, in .warnings.")
    parts = [
        f"<p><b>{title}</b><br>{'<br>'.join(rest)}</p>",
        table.to_html(index=False, border=0, max_rows=20),
        f"<p>{html.escape(hint)}</p>",
        *(f"<p><b>Warning:</b> {each}</p>" for each in notes),
    ]
    return printable(f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>')
