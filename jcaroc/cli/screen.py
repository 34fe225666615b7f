"""`jcaroc screen`."""

from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from typing import Any

from jcaroc.arrays import as_levels
from jcaroc.cli import common, terms
from jcaroc.data.design_options import DESIGN_OPTIONS, DesignOptions
from jcaroc.data.frames import Place
from jcaroc.data.markers import needed_for_panel
from jcaroc.model.analysis.request import AnalysisRequest
from jcaroc.model.panel.panel import gather, screen
from jcaroc.options import check_share


def run(options: Namespace) -> None:
    asked = AnalysisRequest(
        as_levels(options.levels) if options.levels else None,
        common.checked_plan(options),
        check_share("--confidence-level", options.confidence_level),
        **common.pick(options, "se", "interval"),
    )

    model = partial(terms.markers_and_covariates, options)

    def choose(columns: Sequence[str]) -> list[Place]:
        return needed_for_panel(
            *model(columns), DesignOptions(**common.pick(options, *DESIGN_OPTIONS)), columns
        )

    frame = common.read_columns(options, choose)
    direction: Any = options.direction or "higher"
    panel = screen(
        *model(list(frame.columns)), frame, direction=direction, **common.fit_options(options)
    )
    common.finish(options, gather(panel, asked))
