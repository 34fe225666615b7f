"""`Rule` and `GreyRule`: locked thresholds, to take to the next cohort."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from jcaroc.arrays import Floats, as_floats
from jcaroc.atomic import write_files
from jcaroc.data.cells.column import Reading
from jcaroc.data.coding import Coding
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.model_matrix import FittedFormula
from jcaroc.data.names import quote, tidy
from jcaroc.docstrings import documented
from jcaroc.errors import InputError, printable
from jcaroc.model.recipe import Code, Origin, recipe
from jcaroc.model.reporting import make_report
from jcaroc.model.rules import classification, display, storage
from jcaroc.model.rules.definition import Definition
from jcaroc.model.rules.evaluation import evaluation
from jcaroc.model.rules.validation import apply_all, validation
from jcaroc.options import (
    Censored,
    DateOrder,
    Direction,
    Incomplete,
    Prevalence,
    check_choice,
    check_share,
)
from jcaroc.report.notebook import Report
from jcaroc.report.results import Results
from jcaroc.roc.orientation import Orientation
from jcaroc.roc.rules import calls
from jcaroc.stored_json import to_json
from jcaroc.warn import Caution, warn

_NUMBER = r"(?i)[+-]?(?:[\d.,]+(?:e[+-]?\d+)?|inf|nan)"


@documented
@dataclass(frozen=True, repr=False, eq=False)
class Rule:
    """A formula with its fitted transforms, categories and coefficients, and no patient's row.

    Made by `AdjustedROC.rule`, `Rule.from_cutoff` or `Rule.load`. A person on the threshold is called so that the fixed
    level is met: positive at fixed sensitivity, negative at fixed specificity. Under
    `ties="optimistic"` it is the reverse.

    Attributes:
        level: The sensitivity (or specificity) that it was fitted for; None for a cut-off.
        warnings: The cautions raised when it was made.

    Example:
        >>> roc.rule(0.95).coefficients.index.tolist()
        ['Intercept', 'age', 'sex[T.Male]']
    """

    level: float | None  # None for a cut-off
    _definition: Definition
    warnings: tuple[Caution, ...] = ()

    @staticmethod
    def from_cutoff(
        marker: str, cutoff: float | str, *, direction: Direction = "higher", strict: bool = False
    ) -> "Rule":
        """One cut-off for everybody: positive at or above it, or with `direction="lower"` at or below.

        Args:
            marker: The name of the marker's column.
            cutoff: In the marker's own units. Or a label: a step of an ordered column, such as `"1+"`,
                or the positive result of a test whose other results read as negative.
            strict: Whether a value on the cut-off is negative, as when a guideline says "above".

        Returns:
            A `Rule` with no covariates.

        Raises:
            InputError: If the cut-off is neither a finite number nor a label.

        Example:
            >>> Rule.from_cutoff("hba1c", 6.5).classify({"hba1c": [6.4, 6.5]}).positive.tolist()
            [False, True]
        """
        if not isinstance(marker, str) or not tidy(marker):
            raise InputError(
                f'Name the marker\'s column, as in Rule.from_cutoff("hba1c", 6.5), and not {marker!r}.'
            )
        coding = Coding()
        if isinstance(cutoff, str) and tidy(cutoff) and not re.fullmatch(_NUMBER, tidy(cutoff)):
            coding, cutoff = Coding(cutoff_labels={tidy(marker): tidy(cutoff)}), 0.0
        model = FittedFormula(f"{quote(tidy(marker))} ~ 1", marker, ("Intercept",), coding)
        locked = calls.Thresholds(as_floats("The cut-off", cutoff, (0,))[None], 0.0)
        way = Orientation(direction=direction, ties="optimistic" if strict else "split")
        return rule_from(Definition(None, model, way, locked))

    @property
    def formula(self) -> str:
        return self._definition.model.formula

    @property
    def coefficients(self) -> pd.Series:
        return pd.Series(
            self._definition.thresholds.coefficients,
            index=list(self._definition.model.terms),
            name="coefficient",
        )

    @property
    def remaining(self) -> pd.DataFrame | None:
        """For a calibrated rule, the specificity (or sensitivity): `estimate`, `se`, `lower`, `upper`.

        With a grey zone it has the share of controls ruled out, and that of cases ruled in.
        """
        rule = self._definition
        if rule.calibration is None:
            return None
        records = {str(rule.orientation.estimated): rule.calibration}
        if rule.rule_in is not None and rule.rule_in.calibration is not None:
            records = {
                "rule_out_specificity": rule.calibration,
                "rule_in_sensitivity": rule.rule_in.calibration,
            }
        table = pd.DataFrame(list(records.values()), index=list(records))
        return table[["estimate", "se", "lower", "upper"]]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the rule as JSON; docs/formats.md describes it.

        Raises:
            InputError: If the file cannot be written.

        Example:
            >>> roc.rule(0.95).save(folder / "rule.json")
        """
        write_files({Path(path): self.to_json().encode()})

    def to_json(self) -> str:
        """The text that `save` writes.

        Example:
            >>> '"format_version": 2' in roc.rule(0.95).to_json()
            True
        """
        return to_json(storage.to_document(self._definition))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Rule":
        """Read a saved rule. Its formula passes the allow-list first, so the file cannot run code.

        Args:
            path: A file from `save`, of this release or an earlier one.

        Returns:
            A `Rule`, or a `GreyRule` if the file has two thresholds.

        Raises:
            InputError: If the file is damaged, or from a later release.

        Example:
            >>> roc.rule(0.95).save(folder / "rule.json")
            >>> Rule.load(folder / "rule.json").level
            0.95
        """
        return rule_from(storage.load(Path(path)))

    @classmethod
    def from_json(cls, text: str) -> "Rule":
        """Read a rule from the text of `to_json`, as `load` does from a file.

        Args:
            text: The rule as JSON.

        Returns:
            A `Rule`, or a `GreyRule` if it has two thresholds.

        Raises:
            InputError: If the text is damaged, or from a later release.

        Example:
            >>> Rule.from_json(roc.rule(0.95).to_json()).level
            0.95
        """
        return rule_from(storage.parse(text, "The text"))

    def thresholds(
        self,
        data: Any,
        *,
        own_units: bool = False,
        missing: Any = (),
        censored: Censored = "refuse",
        date_order: DateOrder | None = None,
        read_as: Mapping[Any, float] | None = None,
        latest_year: int | None = None,
    ) -> pd.Series:
        """Each person's threshold, in the units of the formula's left side. No marker is needed.

        Args:
            own_units: Give them in the units of the marker's column, where the left side is a monotone
                function of it, such as `log(psa)`.

        Returns:
            A Series, with the table's index.

        Raises:
            InputError: If a covariate is absent or missing, or has a category that the study lacked.

        Example:
            >>> roc.rule(0.95).thresholds({"age": [40], "sex": ["Female"]}).round(2).tolist()
            [5.45]
        """
        reading = Reading(
            missing, censored, self._definition.keep_case, date_order, read_as, latest_year
        )
        return classification.thresholds(self._definition, data, reading, own_units).threshold

    def classify(
        self,
        data: Any,
        *,
        incomplete: Incomplete = "refuse",
        missing: Any = (),
        censored: Censored = "refuse",
        date_order: DateOrder | None = None,
        read_as: Mapping[Any, float] | None = None,
        latest_year: int | None = None,
    ) -> pd.DataFrame:
        """Call each person: `threshold`, in the units of the formula's left side, and `positive`.

        Args:
            incomplete: A row without its marker or a covariate is refused, or with `"blank"` gets no
                call. So is a result such as `<5` where the threshold is 3.

        Returns:
            A row a person, with the table's index. If the left side is a monotone function of one column,
            such as `log(psa)`, `marker_threshold` follows, in that column's own units. A score's rule has each
            person's `score` first.

        Raises:
            InputError: If a covariate is absent or missing, or has a category that the study lacked.

        Example:
            >>> people = {"hba1c": [5.0, 6.5], "age": 50, "sex": "Male"}
            >>> roc.rule(0.95).classify(people).positive.tolist()
            [False, True]
        """
        check_choice("incomplete", incomplete, Incomplete)
        reading = Reading(
            missing, censored, self._definition.keep_case, date_order, read_as, latest_year
        )
        return classification.classify(self._definition, data, reading, incomplete)

    def evaluate(
        self,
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
        prevalence: Prevalence | None = None,
        by: str | None = None,
        confidence_level: float = 0.95,
        missing: Any = (),
        censored: Censored = "refuse",
        date_order: DateOrder | None = None,
        read_as: Mapping[Any, float] | None = None,
        latest_year: int | None = None,
    ) -> pd.DataFrame:
        """Sensitivity and specificity in a validation cohort, whose columns are named as for `fit`.

        The limits are Clopper and Pearson's, on the effective size under clusters, strata or weights.
        Incomplete rows are dropped, counted and warned of. With `time`, three more rows give the
        `competing_events`, those `lost_to_follow_up`, and the `largest_weight`.

        Args:
            prevalence: A share, or `"sample"` for a cohort. It adds `ppv`, `npv`, `lr_positive` and `lr_negative`,
                and the unweighted counts `true_positive`, `false_negative`, `false_positive`, `true_negative`.
            by: A column of subgroups. Each gets its own rows, and comes first in the index.

        Returns:
            A row for each `measure`, which is also the index: `estimate`, `se`, `lower`, `upper`, `n`.

        Raises:
            InputError: If a column is absent or unreadable, a group is empty, or a category is new.

        Example:
            >>> result = roc.rule(0.95).evaluate(data, status="diabetes")
            >>> bool(result.estimate["sensitivity"] >= 0.95)
            True
        """
        confidence = check_share("confidence_level", confidence_level)
        reading = Reading(
            missing, censored, self._definition.keep_case, date_order, read_as, latest_year
        )
        design_options = DesignOptions.pick(locals())
        people, (calls,), notes, _ = apply_all([self._definition], data, design_options, reading)
        table = evaluation(calls, people, notes, prevalence, confidence)
        warn(table.attrs["warnings"])
        return table

    def report(
        self,
        path: str | os.PathLike[str] | None,
        data: Any,
        *,
        status: str,
        against: "Rule | None" = None,
        labels: Mapping[str, str] | None = None,
        **options: Any,
    ) -> Report:
        """The rule's validation on a cohort, as one self-contained page or as a Word file.

        Args:
            path: The file to write: a Word file if it ends in `.docx`, and otherwise HTML. With None,
                the report is only returned, for a notebook to show.
            against: Another rule to compare it with, on the same people.
            options: Any others of `evaluate`, such as `prevalence`, `by` or `cluster`.

        Returns:
            A `Report`.

        Raises:
            InputError: If the file cannot be written, and for all that `evaluate` refuses.

        Example:
            >>> roc.rule(0.9).report(folder / "validation.html", data, status="diabetes", by="sex").path.name
            'validation.html'
        """
        if not isinstance(against, Rule | None):
            raise InputError("against must be a rule. To open a saved one, use Rule.load.")
        gather = partial(validation_of, self, data, against, labels, status=status, **options)
        other = against and Code(storage.as_code(against._definition))
        origin = Origin(storage.as_code(self._definition))
        made_by = recipe("rule", origin, self.report, locals() | {"against": other})
        return make_report(gather, path, None, made_by)

    def _repr_html_(self) -> str:
        return display.as_html(self._definition, self.warnings)

    def __repr__(self) -> str:
        return printable(display.as_text(self._definition))


@documented
@dataclass(frozen=True, repr=False, eq=False)
class GreyRule(Rule):
    """A `Rule` with a second threshold. Made by `AdjustedROC.grey_zone`, and opened by `Rule.load`.

    `classify` gives the thresholds `rule_out` and `rule_in`, and a `call`: negative, grey or positive.
    A person on a threshold is grey. Where the two cross, their midpoint alone decides, which keeps both
    levels. `evaluate` counts grey as not ruled out for sensitivity and as not ruled in for specificity.

    Attributes:
        level: The sensitivity of ruling out, whose `coefficients` these are.
        specificity: That of ruling in.

    Example:
        >>> rule = roc.grey_zone(n_resamples=100).rule
        >>> rule.classify({"hba1c": [5.0, 5.8, 9.0], "age": 50, "sex": "Male"}).call.tolist()
        ['negative', 'grey', 'positive']
    """

    specificity: float = field(kw_only=True)

    def thresholds(
        self,
        data: Any,
        *,
        own_units: bool = False,
        missing: Any = (),
        censored: Censored = "refuse",
        date_order: DateOrder | None = None,
        read_as: Mapping[Any, float] | None = None,
        latest_year: int | None = None,
    ) -> pd.DataFrame:
        """Each person's `rule_out` and `rule_in`. No marker is needed.

        Args:
            own_units: Give them in the units of the marker's column, where the left side is a monotone
                function of it, such as `log(psa)`.

        Returns:
            A row a person, with the table's index.

        Raises:
            InputError: If a covariate is absent or missing, or has a category that the study lacked.

        Example:
            >>> list(roc.grey_zone(n_resamples=100).rule.thresholds({"age": [40], "sex": "Male"}))
            ['rule_out', 'rule_in']
        """
        reading = Reading(
            missing, censored, self._definition.keep_case, date_order, read_as, latest_year
        )
        return classification.thresholds(self._definition, data, reading, own_units)


def rule_from(definition: Definition) -> Rule:
    if definition.rule_in is None:
        return Rule(definition.level, definition)
    return GreyRule(definition.level, definition, specificity=definition.rule_in.specificity)


def definition_of(rule: Rule) -> Definition:
    return rule._definition


def thresholds_for(rule: Rule, x: Floats) -> dict[str, Floats]:
    """The thresholds of rows of the model matrix, by the names of their columns."""
    return rule._definition.thresholds_at(x)


def with_own_units_known(rule: Rule) -> Rule:
    return replace(rule, _definition=rule._definition.with_own_units_known())


def validation_of(
    rule: Rule, data: Any, against: Rule | None, labels: Any, **options: Any
) -> Results:
    """All that a report shows of a rule on a cohort. `options` are those of `Rule.evaluate`."""
    ours = rule._definition.with_own_units_known()
    theirs = None if against is None else against._definition
    return validation(ours, data, theirs, labels, **options)
