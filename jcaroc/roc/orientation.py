"""Turn any study into one whose marker rises in the fitted group.

Fixed specificity negates the marker and swaps the groups. A marker that falls with disease is
negated once more. No other statistic knows of directions.
"""

from dataclasses import dataclass

from jcaroc.arrays import Bools
from jcaroc.options import Direction, Measure, Ties, check_choice


@dataclass(frozen=True)
class Orientation:
    fixed: Measure = "sensitivity"
    direction: Direction = "higher"
    ties: Ties = "split"

    def __post_init__(self) -> None:
        check_choice("fixed", self.fixed, Measure)
        check_choice("direction", self.direction, Direction)
        check_choice("ties", self.ties, Ties)

    @property
    def sign(self) -> float:
        return 1.0 if (self.fixed == "sensitivity") == (self.direction == "higher") else -1.0

    @property
    def estimated(self) -> Measure:
        return "specificity" if self.fixed == "sensitivity" else "sensitivity"

    @property
    def groups(self) -> tuple[str, str]:
        """The names of the fitted group and the counted one."""
        return ("cases", "controls") if self.fixed == "sensitivity" else ("controls", "cases")

    @property
    def positive_on_threshold(self) -> bool:
        """A rule cannot split a person, so it meets the fixed level unless ties are optimistic."""
        return (self.fixed == "sensitivity") != (self.ties == "optimistic")

    def is_fitted(self, is_case: Bools) -> Bools:
        return is_case == (self.fixed == "sensitivity")
