"""What a user should be told about a rule or a grey zone."""

from collections.abc import Sequence

from jcaroc.arrays import Floats
from jcaroc.model.solving import Solution
from jcaroc.model.warning_messages import Notes, about_reach
from jcaroc.report.wording import percent, percentage
from jcaroc.roc.rules import crossfit
from jcaroc.roc.study import quantiles_of
from jcaroc.warn import Caution


def about_shortfall(solution: Solution, level: Floats, side: str = "") -> Notes:
    """The warning that a plain rule, or one `side` of a grey zone, will miss its level."""
    way = solution.orientation
    subject, remedy = "this rule", ' calibrate="mean" or "assured" (--calibrate) makes up for that.'
    if side:
        subject, remedy = (
            f"the {side} threshold",
            " For a margin, ask for a higher level.",
        )
    if (expected := crossfit.shortfall(solution.study, quantiles_of(level))) is not None:
        yield Caution(
            "rule_falls_short",
            f"On new {way.groups[0]} {subject} is expected to reach a {way.fixed} of {expected:.1%}, short of "
            f"{percent(level[0])}, because thresholds fit their own sample best.{remedy}",
        )


def about_use(best_default: str) -> Notes:
    if best_default:
        yield Caution(
            "no_useful_threshold",
            f"At this prevalence and cost, no threshold is expected to beat calling {best_default} "
            "positive, without a test.",
        )


def about_grey_zone(both: Sequence[Solution], levels: Floats, crossed: float) -> Notes:
    if any(each.study.is_rounded for each in both):
        yield Caution(
            "rounded_grey_zone",
            "The marker has few distinct values, so each threshold moves by jumps. The grey zone's intervals are "
            "then wide, and may still cover a few points less than they say.",
        )
    for solution, level, side in zip(both, levels[:, None], ("rule-out", "rule-in"), strict=True):
        yield from about_reach(solution, level)
        yield from about_shortfall(solution, level, side)
    if crossed:
        yield Caution(
            "thresholds_cross",
            f"For {percentage(crossed)} of people the thresholds for ruling out and ruling in cross, since one "
            "threshold meets both levels. They have no grey zone, and are called by the midpoint of the two.",
        )
