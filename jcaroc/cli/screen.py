"""`jcaroc screen`."""

from argparse import Namespace
from collections.abc import Sequence
from typing import Any

from jcaroc.arrays import as_levels
from jcaroc.cli import common
from jcaroc.data.frames import Place
from jcaroc.data.markers import needed_for_panel
from jcaroc.data.provenance import Provenance
from jcaroc.data.read_table import read_requested
from jcaroc.data.readers.request import Request
from jcaroc.data.roles import Roles
from jcaroc.model.analysis.analysis import Asked
from jcaroc.model.panel.panel import gather, screen
from jcaroc.options import PANEL_LEVEL, check_share
from jcaroc.report.documents import results_json
from jcaroc.report.panel_sections import terminal
from jcaroc.warn import briefly


def run(options: Namespace) -> None:
    asked = Asked(
        as_levels(options.levels or PANEL_LEVEL),
        common.checked_plan(options),
        check_share("--confidence-level", options.confidence_level),
        source=common.source(options),
        **common.pick(options, "se", "interval"),
    )

    def model(columns: Sequence[str]) -> tuple[list[str], Any]:
        covariates = options.formula or common.split_names(options.covariates, columns)
        return common.split_names(options.markers, columns), covariates

    def choose(columns: Sequence[str]) -> list[Place]:
        return needed_for_panel(
            *model(columns), Roles(**common.pick(options, *common.ROLES)), columns
        )

    how = common.pick(options, "sheet", "encoding", "delimiter", "header_line")
    found = Provenance(decimal_given=options.decimal)
    frame = read_requested(Request(options.file, choose, found=found, **how), convert=False)
    direction: Any = options.direction or "higher"
    panel = screen(
        *model(list(frame.columns)), frame, direction=direction, **common.fit_options(options)
    )
    results = gather(panel, asked)
    common.write(common.result_files(options, results), [options.file])
    wrote = f"\n\nWrote report.html, results.json, tables and figures to {options.out}"
    text = terminal(results) + (wrote if options.out else "")
    shown = results_json(results) if options.json else text
    common.show(shown, briefly(results.warnings, "results.json (--out or --json)"))
