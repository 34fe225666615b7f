"""What a user should be told about a rule or a grey zone."""

from collections.abc import Sequence

from jcaroc.arrays import Floats
from jcaroc.model.solving import Solution
from jcaroc.model.warning_messages import Notes, about_reach
from jcaroc.report.wording import percentage
from jcaroc.warn import Caution


def about_use(best_default: str) -> Notes:
    if best_default:
        yield Caution(
            "no_useful_threshold",
            f"At this prevalence and cost, no threshold is expected to beat calling {best_default} "
            "positive, without a test.",
        )


def about_grey_zone(both: Sequence[Solution], levels: Floats, crossed: float) -> Notes:
    for solution, level in zip(both, levels[:, None], strict=True):
        yield from about_reach(solution, level)
    if crossed:
        yield Caution(
            "thresholds_cross",
            f"For {percentage(crossed)} of people the thresholds for ruling out and ruling in cross, since one "
            "threshold meets both levels. They have no grey zone, and are called by the midpoint of the two.",
        )
