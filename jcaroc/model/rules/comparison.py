"""`compare_rules`: rules side by side on a validation cohort."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from jcaroc.data.cells.column import Reading
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.names import as_list
from jcaroc.docstrings import documented
from jcaroc.errors import InputError
from jcaroc.model.rules.evaluation import differences
from jcaroc.model.rules.rule import Rule
from jcaroc.model.rules.validation import apply_all
from jcaroc.options import Censored, DateOrder, check_share
from jcaroc.warn import warn


@documented
def compare_rules(
    candidates: Sequence[Rule],
    data: Any,
    *,
    status: str,
    case: Any = None,
    control: Any = None,
    cluster: str | None = None,
    strata: str | None = None,
    nest: bool = False,
    weights: str | None = None,
    frequencies: str | None = None,
    subset: str | None = None,
    time: str | None = None,
    horizon: Any = None,
    competing: Any = None,
    dropout: str | None = None,
    observed: str | None = None,
    adapt: bool = True,
    confidence_level: float = 0.95,
    missing: Any = (),
    censored: Censored = "refuse",
    date_order: DateOrder | None = None,
    read_as: Mapping[Any, float] | None = None,
    latest_year: int | None = None,
) -> pd.DataFrame:
    """Each later rule minus the first, on the rows that are complete for all. None should be fitted to them.

    Args:
        candidates: Two or more rules. The first is the reference.

    Returns:
        A row for each later `rule`, by its position, and `measure`: its `estimate`, the first rule's as
        `reference`, their `difference` with `se`, `lower` and `upper`, `p_value` and `n`. The test is
        McNemar's exact one, or under clusters, strata or weights that of the limits. The measures are
        `sensitivity` and `specificity`. If any rule has a grey zone, each threshold is compared by itself:
        `rule_out_sensitivity`, `rule_out_specificity`, `rule_in_sensitivity` and `rule_in_specificity`,
        and then `grey_cases` and `grey_controls`.

    Raises:
        InputError: With fewer than two rules, and for all that `Rule.evaluate` refuses.

    Example:
        >>> pair = [Rule.from_cutoff("hba1c", 6.5), Rule.from_cutoff("hba1c", 5.7)]
        >>> (compare_rules(pair, data, status="diabetes").difference > 0).tolist()
        [True, False]
    """
    candidates = as_list(candidates)
    if len(candidates) < 2 or not all(isinstance(each, Rule) for each in candidates):
        raise InputError(
            "Give a list of two or more rules, from `rule`, `Rule.from_cutoff` or `Rule.load`."
        )
    confidence = check_share("confidence_level", confidence_level)
    reading = Reading(
        missing,
        censored,
        any(each._definition.keep_case for each in candidates),
        date_order,
        read_as,
        latest_year,
    )
    design_options = DesignOptions.pick(locals())
    people, calls, notes, _ = apply_all(
        [each._definition for each in candidates], data, design_options, reading
    )
    table = differences(calls, people, notes, confidence)
    warn(table.attrs["warnings"])
    return table
