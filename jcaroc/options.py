"""The choices and limits of the public interface, and the checks that enforce them."""

import math
import numbers
import os
from typing import Any, Literal, TypeAlias, TypedDict, get_args

from jcaroc.errors import InputError

Measure: TypeAlias = Literal["sensitivity", "specificity"]
Direction: TypeAlias = Literal["higher", "lower"]
PanelDirection = Literal["higher", "lower", "either"]
Ties: TypeAlias = Literal["split", "optimistic", "conservative"]
Monotone: TypeAlias = Literal["none", "roc", "regression"]
StandardError: TypeAlias = Literal["auto", "sample", "bootstrap"]
PairedError: TypeAlias = Literal["auto", "bootstrap"]
Interval: TypeAlias = Literal["logit", "wald"]
BandMethod: TypeAlias = Literal["stabilized", "classic"]
Scheme: TypeAlias = Literal["multinomial", "exponential"]
Censored: TypeAlias = Literal["refuse", "limit"]
Incomplete: TypeAlias = Literal["refuse", "blank"]
Calibration: TypeAlias = Literal["mean", "assured"]
Pivots: TypeAlias = Literal["auto", "device", "cpu"]
Prevalence: TypeAlias = float | Literal["sample"]
DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]

MAX_FILE_BYTES = 4 * 2**30
MAX_ROWS = 20_000_000
MAX_PEOPLE = 10**10  # in a table of counts
MAX_COLUMNS = 200
MAX_DEVICE_COLUMNS = 32  # A wider model is solved on the CPU.
MAX_CELLS = 400_000_000  # rows times design columns
MAX_FORMULA_LENGTH = 20_000  # which a score of the most markers fits
MAX_LEVELS = 2000
MAX_FITS = 50_000_000  # replicates times levels

USUAL_LEVELS = (0.95, 0.90, 0.85, 0.80)
PANEL_LEVEL = 0.9
COLUMN_WIDTHS = {
    "single": 89.0,
    "onehalf": 120.0,
    "double": 183.0,
}  # of a journal's figures, in millimetres
DPI = 300


class PlanOptions(TypedDict, total=False):
    n_resamples: int
    seed: int
    resampling: Scheme
    batch: int | None
    progress: bool | None
    device: str | None
    checkpoint: str | os.PathLike[str] | None
    pivots: Pivots


def check_choice(name: str, value: object, choices: Any) -> None:
    """Refuse a value that is not among those of the Literal type `choices`."""
    if not isinstance(value, str) or value not in get_args(choices):
        listed = ", ".join(map(repr, get_args(choices)))
        raise InputError(f"{name} must be one of {listed}, not {value!r}.")


def check_choices(**options: object) -> None:
    """Apply `check_choice` to the options that have the same choices in most calls."""
    kinds = {"monotone": Monotone, "se": StandardError, "interval": Interval, "method": BandMethod}
    for name, value in options.items():
        check_choice(name, value, kinds[name])


def check_whole(name: str, value: Any, least: int) -> int:
    """A whole float is accepted, since that is how R passes a count."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not least <= value < math.inf or value != int(value):
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_positive(name: str, value: Any) -> float:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not is_number or not 0 < value < math.inf:
        raise InputError(f"{name} must be a positive number, such as 1 or 5, not {value!r}.")
    return float(value)


def check_prevalence(value: Any) -> float | None:
    """The prevalence given, or None for the sample's own, which must be asked for."""
    if isinstance(value, str) and value == "sample":
        return None
    if value is None or isinstance(value, str):
        raise InputError(
            "Give the prevalence (--prevalence) among the people to be tested, such as prevalence=0.02. If the "
            'study is a cohort of such people, and not a case-control sample, give prevalence="sample".'
        )
    return check_share("prevalence", value)


def check_share(name: str, value: Any) -> float:
    """Refuse anything but a number strictly between 0 and 1."""
    if not isinstance(value, numbers.Real):
        raise InputError(f"{name} must be a number between 0 and 1, such as 0.95, not {value!r}.")
    share = float(value)
    if not 0 < share < 1:
        hint = f"For {share:g}%, write {share / 100:g}." if 1 < share < 100 else "Try 0.95 or 0.99."
        raise InputError(f"{name} must lie strictly between 0 and 1, not {share:g}. {hint}")
    return share
