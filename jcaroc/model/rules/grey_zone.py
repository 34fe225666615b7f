"""A grey zone, as users hold it."""

from dataclasses import dataclass

import pandas as pd

from jcaroc.model.bands_and_curves import TableResult
from jcaroc.model.rules.rule import GreyRule
from jcaroc.report.wording import percent
from jcaroc.warn import Caution


@dataclass(frozen=True, repr=False, eq=False)
class GreyZone(TableResult):
    """Who is left between ruling out and ruling in.

    Attributes:
        table: For each `group`, cases and controls: `n`, and the `share` in the zone with `se`, `lower`, `upper`.
        rule: Gives each person's `thresholds` and calls, and can be saved.
        crossed: The share of people whose two thresholds cross, so that they have no grey zone.

    Example:
        >>> roc.grey_zone(n_resamples=100).rule.save(folder / "grey.json")
    """

    table: pd.DataFrame
    rule: GreyRule
    crossed: float
    confidence_level: float
    warnings: tuple[Caution, ...] = ()

    @property
    def title(self) -> str:
        return (
            f"Between ruling out at sensitivity {self.rule.level:g} and ruling in at specificity "
            f"{self.rule.specificity:g}, with {percent(self.confidence_level)} intervals"
        )
