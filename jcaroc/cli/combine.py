"""`jcaroc combine`."""

from argparse import Namespace
from collections.abc import Sequence

from jcaroc.cli import common, terms
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.score_markers import needed_for_score
from jcaroc.model.combination.combine import combine
from jcaroc.model.combination.score import results_of, within_reach
from jcaroc.report.results import WHOLE_RANGE


def run(options: Namespace) -> None:
    asked = common.asked(options, WHOLE_RANGE, "interval")

    def choose(columns: Sequence[str]) -> list[str]:
        design = DesignOptions.pick(vars(options))
        return needed_for_score(*terms.markers_and_covariates(options, columns), design, columns)

    frame = common.read_columns(options, choose)
    columns = list(frame.columns)
    score = combine(
        *terms.markers_and_covariates(options, columns),
        frame,
        base=terms.split_names(options.base, columns),
        select=options.select,
        seed=options.seed,
        direction=options.direction,
        **common.fit_options(options),
    )
    asked = within_reach(score, asked)
    asked = common.with_rule(asked, options, score.rule)
    rule = asked.rule
    rules = (
        {"--save-rule": (options.save_rule, rule)} if rule is not None and options.save_rule else {}
    )
    common.finish(options, results_of(score, asked), rules=rules)
