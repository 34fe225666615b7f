"""How many cases and controls a study needs."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import pandas as pd

from jcaroc.engine.workers.processes import local_processes
from jcaroc.errors import InputError
from jcaroc.model.bands_and_curves import TableResult
from jcaroc.options import check_share, check_whole
from jcaroc.simulate.builtin import find_scenario
from jcaroc.simulate.methods import parse_method
from jcaroc.simulate.scenario import Scenario
from jcaroc.simulate.sweeping import sweep
from jcaroc.warn import quietly


@dataclass(frozen=True, repr=False, eq=False)
class StudyPlan(TableResult):
    """The smallest study tried that reached the power.

    Attributes:
        power: As simulated at that size, with its Monte Carlo standard error in `power_mcse`.
        table: Every size tried: `n_cases`, `n_controls`, `power`, `power_mcse`, `n_failed`.
        is_cohort: Whether the scenario has follow-up. The people to enrol are then the two sizes together:
            those expected with and without the event by the horizon, before any are lost.

    Example:
        >>> plan = plan_study("strong", level=0.5, required=0.5, n_datasets=20, n_resamples=50)
        >>> plan.power >= 0.8
        True
    """

    n_cases: int
    n_controls: int
    power: float
    power_mcse: float
    table: pd.DataFrame
    is_cohort: bool = False

    @property
    def title(self) -> str:
        size = f"{self.n_cases:,} cases and {self.n_controls:,} controls"
        if self.is_cohort:
            size = f"{self.n_cases + self.n_controls:,} people enrolled, with {self.n_cases:,} events expected,"
        return f"{size} give a power of {self.power:.1%} (Monte Carlo error {self.power_mcse:.1%})"


def plan_study(
    scenario: Scenario | str,
    *,
    level: float,
    required: float,
    power: float = 0.8,
    controls_per_case: float = 1.0,
    method: str = "auto-logit",
    max_cases: int = 20_000,
    executor: Executor | None = None,
    **options: Any,
) -> StudyPlan:
    """Find the size at which the lower limit exceeds a `required` specificity with a given `power`.

    The search starts where five people are expected beyond the threshold, since smaller studies
    give limits that cannot be trusted. It doubles the size, then bisects to within 5%. A data set
    that fails counts as a study that fails.

    Args:
        scenario: A `Scenario`, or a name in `SCENARIOS`.
        level: The sensitivity, or the specificity if the scenario fixes that.
        required: The value of the other measure that the lower limit has to exceed.
        power: The share of studies in which it should.
        controls_per_case: The ratio of the two groups' sizes. For a cohort with an incidence of 10% by
            the horizon, it is 9.
        max_cases: Where the search gives up.
        method: A pointwise method, as for `sweep`.
        executor: As for `sweep`.
        options: For `sweep`: `n_datasets`, `n_resamples`, `confidence_level`, `seed` and so on.

    Returns:
        A `StudyPlan`.

    Raises:
        InputError: If the true value does not exceed `required`, or `max_cases` are too few.

    Example:
        >>> plan_study("strong", level=0.5, required=0.5, n_datasets=20, n_resamples=50).n_cases < 50
        True
    """
    scenario = find_scenario(scenario)
    level = check_share("level", level)
    required, power = check_share("required", required), check_share("power", power)
    max_cases = check_whole("max_cases", max_cases, 10)
    is_pointwise = parse_method(method).kind == "point"
    if not is_pointwise or not 0 < controls_per_case < math.inf or "out" in options:
        raise InputError(
            "Planning takes a pointwise method, a positive controls_per_case, and no folder."
        )
    with quietly():
        truth = scenario.true_curve([level]).truth[0]
    if truth <= required:
        raise InputError(
            f"The true value at level {level:g} is {truth:.4f}, so no study can show {required:g}. Require less."
        )
    tried: dict[int, dict[str, Any]] = {}

    def enough(n_cases: int) -> bool:
        size = n_cases, math.ceil(round(n_cases * controls_per_case, 9))
        result = sweep(
            scenario, sizes=[size], levels=[level], methods=method, executor=executor, **options
        )
        reached = float((result.datasets.lower > required).mean())
        n = len(result.datasets)
        error = math.sqrt(reached * (1 - reached) / n)
        tried[n_cases] = {name: int(result.table[name][0]) for name in ("n_cases", "n_controls")}
        tried[n_cases] |= {"power": reached, "power_mcse": error}
        tried[n_cases]["n_failed"] = int(result.table.n_failed[0])
        return reached >= power

    fitted_per_case = controls_per_case if scenario.options.get("fixed") == "specificity" else 1
    low = high = min(math.ceil(round(5 / min(level, 1 - level) / fitted_per_case, 9)), max_cases)
    with local_processes():
        while not enough(high):
            if high == max_cases:
                most = tried[high]
                raise InputError(
                    f"Even {most['n_cases']:,} cases give a power of only {most['power']:.0%}. Require less, "
                    "or raise max_cases."
                )
            low = high
            high = min(2 * high, max_cases)
        while high > max(1.05 * low, low + 1):
            middle = (low + high) // 2
            low, high = (low, middle) if enough(middle) else (middle, high)
    best = tried[high]
    table = pd.DataFrame([tried[n] for n in sorted(tried)])
    is_cohort = "time" in scenario.options
    return StudyPlan(
        best["n_cases"], best["n_controls"], best["power"], best["power_mcse"], table, is_cohort
    )
