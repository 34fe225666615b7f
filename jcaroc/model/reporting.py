"""What every `report` method does."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from jcaroc.data.labels import Labels
from jcaroc.report.notebook import Report, check_report_path
from jcaroc.report.results import Results
from jcaroc.warn import Caution, held_back, warn


def make_report(
    gather: Callable[[], Results],
    path: str | os.PathLike[str] | None,
    labels: Any,
    raised: Sequence[Caution] = (),
) -> Report:
    """Make a report. Its warnings are raised once each, unless they were `raised` before."""
    from jcaroc.report.page import publish  # Matplotlib is slow to import

    check_report_path(path)
    Labels().updated(labels)
    before = set(raised)
    with held_back():
        results = gather()
    warn(each for each in results.warnings if each not in before)
    return publish(replace(results, subject=results.subject.relabelled(labels)), path)
