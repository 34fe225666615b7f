"""`Rule` and `GreyRule`: locked thresholds, to take to the next cohort."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats, Range, as_floats
from jcaroc.atomic import read_versioned, to_json, write_files
from jcaroc.data.cells.column import DetectionLimits, Reading, Table, among
from jcaroc.data.coding import Coding
from jcaroc.data.dataset import Dataset
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.frames import as_frame
from jcaroc.data.model_matrix import FittedFormula
from jcaroc.data.names import quote, tidy, where
from jcaroc.data.portable import about_old_formula, model_from_json, model_to_json
from jcaroc.docstrings import documented
from jcaroc.errors import InputError, count_of
from jcaroc.model.reporting import make_report
from jcaroc.model.rules.beyond_limits import REMEDY, call_beyond_limits, describe_doubt
from jcaroc.model.rules.evaluation import evaluation
from jcaroc.model.rules.validation import apply_all, validation
from jcaroc.model.tables import with_own_units
from jcaroc.model.warning_messages import about_new_people
from jcaroc.options import (
    Censored,
    DateOrder,
    Direction,
    Incomplete,
    Prevalence,
    check_choice,
    check_share,
)
from jcaroc.report.notebook import Report, card
from jcaroc.report.wording import percent, percentage
from jcaroc.roc.orientation import Orientation
from jcaroc.roc.rules import calls
from jcaroc.version import __version__
from jcaroc.warn import Caution, warn

KIND, NEWEST_VERSION = "jcaroc rule", 4
_NUMBER = r"(?i)[+-]?(?:[\d.,]+(?:e[+-]?\d+)?|inf|nan)"
_OUTCOMES = ("negative", "grey", "positive")


class CalibrationRecord(NamedTuple):
    """How a rule was calibrated, and the other measure that then remains."""

    assurance: float | None  # None for the mean
    shift: float  # added to every threshold
    confidence_level: float
    estimate: float
    se: float
    lower: float
    upper: float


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
    _model: FittedFormula
    _orientation: Orientation
    _locked: calls.Thresholds
    _ranges: dict[str, Range]
    _keep_case: bool
    _calibrated: CalibrationRecord | None = None
    warnings: tuple[Caution, ...] = ()
    _calibrated_across: str | None = None  # the column of clusters, if the promise is for new ones
    _horizon: str | None = None  # if it was fitted to a cohort with follow-up
    _keeps_binary_digits: bool = False  # as the rules that versions before 0.3 fitted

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
        return Rule(None, model, way, locked, {}, False)

    @property
    def formula(self) -> str:
        return self._model.formula

    @property
    def coefficients(self) -> pd.Series:
        return pd.Series(
            self._locked.coefficients, index=list(self._model.terms), name="coefficient"
        )

    @property
    def remaining(self) -> pd.DataFrame | None:
        """For a calibrated rule, the specificity (or sensitivity): `estimate`, `se`, `lower`, `upper`."""
        if self._calibrated is None:
            return None
        table = pd.DataFrame([self._calibrated], index=[self._orientation.estimated])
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
        return to_json(self._document())

    def _document(self) -> dict[str, Any]:
        document = {
            "kind": KIND,
            "format_version": self._format_version,
            "jcaroc": __version__,
            "level": self.level,
        }
        document |= vars(self._orientation) | _locked_to(self._locked, self._model)
        document |= model_to_json(self._model)
        document |= {"ranges": self._ranges, "keep_case": self._keep_case}
        document["calibration"] = self._calibrated and self._calibrated._asdict()
        document["calibrated_across"] = self._calibrated_across
        document["horizon"] = self._horizon
        document["single_precision"] = "binary" if self._keeps_binary_digits else "decimal"
        return document

    @property
    def _format_version(self) -> int:
        """The earliest that holds all of it, so that a release opens every rule that it can apply whole."""
        coding = self._model.coding
        if coding.latest_year or coding.cutoff_labels:
            return 4
        if self.level is None or isinstance(self, GreyRule):
            return 3
        return 1 if self._model.version_1 else 2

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
        document = read_versioned(Path(path), KIND, NEWEST_VERSION)
        try:
            is_cutoff = document["level"] is None and document["format_version"] > 2
            ranges = {name: (float(a), float(b)) for name, (a, b) in document["ranges"].items()}
            rule = Rule(
                None if is_cutoff else check_share("level", document["level"]),
                model_from_json(document, tuple(document["coefficients"])),
                Orientation(document["fixed"], document["direction"], document["ties"]),
                _locked_from(document),
                ranges,
                bool(document["keep_case"]),
                CalibrationRecord(**document["calibration"])
                if document.get("calibration")
                else None,
                _calibrated_across=document.get("calibrated_across"),
                _horizon=document.get("horizon"),
                _keeps_binary_digits=not is_cutoff
                and document.get("single_precision") != "decimal",
            )
            has_one = is_cutoff or (document["format_version"] != 3 and "rule_in" not in document)
            return rule if has_one else GreyRule._from_document(rule, document["rule_in"])
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            cause = f"It lacks {error}." if isinstance(error, KeyError) else str(error)
            raise InputError(
                f"The rule in {str(path)!r} is damaged; save it again from the model. {cause}"
            ) from None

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
            [5.46]
        """
        x, index = self._covariates(
            data, Reading(missing, censored, self._keep_case, date_order, read_as, latest_year)
        )
        found = self._cutoff_label or self._in_units(x @ self._locked.coefficients, own_units)
        return pd.Series(found, index, name="threshold")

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
            such as `log(psa)`, `marker_threshold` follows, in that column's own units.

        Raises:
            InputError: If a covariate is absent or missing, or has a category that the study lacked.

        Example:
            >>> people = {"hba1c": [5.0, 6.5], "age": 50, "sex": "Male"}
            >>> roc.rule(0.95).classify(people).positive.tolist()
            [False, True]
        """
        check_choice("incomplete", incomplete, Incomplete)
        reading = Reading(missing, censored, self._keep_case, date_order, read_as, latest_year)
        source, table = self._read(data, reading, self._model.parsed.columns)
        gaps = table.isna()
        lacking = "; ".join(
            f"{name!r} in {where(gaps.index[gap])}" for name, gap in gaps.items() if gap.any()
        )
        complete = ~gaps.any(axis=1).to_numpy()
        if lacking and (incomplete == "refuse" or not complete.any()):
            raise InputError(
                f'Values are missing: {lacking}. Fill them in, or use incomplete="blank" '
                "(--incomplete blank) to leave those rows without a call."
            )
        rows = np.flatnonzero(complete)
        outcomes, in_doubt = self._outcomes(table.iloc[rows], among(source.detection_limits, rows))
        doubt = describe_doubt(table.index[rows[in_doubt]])
        if in_doubt.any() and incomplete == "refuse":
            raise InputError(
                f'{doubt} {REMEDY}, or use incomplete="blank" (--incomplete blank) to leave those rows without a call.'
            )
        result = self._labelled(table.iloc[rows], outcomes).set_axis(rows)
        if incomplete == "blank":
            result = result.astype(dict.fromkeys(result.select_dtypes(bool), "boolean"))
            result.iloc[in_doubt, -1] = None
        result = (
            with_own_units(result, self._model).reindex(range(len(table))).set_axis(table.index)
        )
        note = f"{count_of((~complete).sum(), 'row')} got no call, for missing values: {lacking}."
        if lacking:
            source.notes.add("rows_without_call", note)
        if in_doubt.any():
            source.notes.add(
                "rows_without_call", f"{count_of(in_doubt.sum(), 'row')} got no call. {doubt}"
            )
        return noted(result, [*source.notes, *about_new_people(table, self._model, self._ranges)])

    def evaluate(
        self,
        data: Any,
        *,
        status: str,
        case: Any = None,
        control: Any = None,
        cluster: str | None = None,
        strata: str | None = None,
        weights: str | None = None,
        frequencies: str | None = None,
        time: str | None = None,
        horizon: Any = None,
        competing: Any = None,
        dropout: str | None = None,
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
        reading = Reading(missing, censored, self._keep_case, date_order, read_as, latest_year)
        design_options = DesignOptions.pick(locals())
        people, (outcomes,), notes, _ = apply_all([self], data, design_options, reading)
        result, more = evaluation(outcomes, people, prevalence, confidence)
        return noted(result, notes + more)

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
        gather = partial(
            validation, with_own_units_known(self), data, against, labels, status=status, **options
        )
        return make_report(gather, path, None)

    def _repr_html_(self) -> str:
        heading, *_ = repr(self).splitlines()
        table = self.coefficients.rename_axis("term").reset_index()
        if isinstance(self, GreyRule):
            table = table.rename(columns={"coefficient": "rule_out"}).assign(
                rule_in=self._rule_in.coefficients
            )
        return card([heading, self.formula], table, self._promise.strip(), self.warnings)

    def __repr__(self) -> str:
        side = "above" if self._orientation.direction == "higher" else "below"
        side = f"at or {side}" if self._orientation.positive_on_threshold else side
        call = f"positive if {self._model.marker} is {side}"
        if self.level is None:
            return (
                f"Rule: {call} {self._cutoff_label or format(self._locked.coefficients[0], '.15g')}"
            )
        return (
            f"Rule at {self._orientation.fixed} {self.level:g}{self._by_when}: {call} the threshold with coefficients\n"
            f"{self.coefficients.to_string()}{self._promise}"
        )

    @property
    def _by_when(self) -> str:
        return f", for the event by {self._horizon}" if self._horizon else ""

    @property
    def _cutoff_label(self) -> str | None:
        return next(iter(self._model.coding.cutoff_labels.values()), None)

    @property
    def _promise(self) -> str:
        if self._calibrated is None:
            return ""
        assurance, shift, confidence, estimate, _, lower, upper = self._calibrated
        how = "on average" if assurance is None else f"in {percent(assurance)} of studies"
        if self._calibrated_across is not None:
            how += (
                f". That is for people of new clusters ({self._calibrated_across}) taken together: any one new "
                "centre may fall short"
            )
        return (
            f"\nThe thresholds were moved by {shift:+.4g}, to reach that {self._orientation.fixed} on new people "
            f"{how}. The {self._orientation.estimated} that remains is {percentage(estimate)} "
            f"({percent(confidence)} interval {percentage(lower)} to {percentage(upper)})."
        )

    def _in_units(self, thresholds: Floats, are_own: bool) -> Floats:
        model = with_own_units_known(self)._model
        if not are_own or (model.inverse is not None and not model.inverse.steps):
            return thresholds
        if model.own_units is None:
            raise InputError(
                f"{model.marker} is no monotone function of one column. Leave out own_units."
            )
        return model.own_units(thresholds)

    def _read(
        self, data: Any, reading: Reading, names: Sequence[str]
    ) -> tuple[Table, pd.DataFrame]:
        source = Table(as_frame(data, lambda _: list(names)), reading)
        return source, self._read_from(source, names)

    def _read_from(self, source: Table, names: Sequence[str]) -> pd.DataFrame:
        source.notes += about_old_formula(self._model)
        source.keeps_binary_digits = self._keeps_binary_digits
        return self._model.read(source, names)

    def _covariates(self, data: Any, reading: Reading) -> tuple[Floats, pd.Index]:
        source, table = self._read(data, reading, self._model.parsed.covariates.columns)
        x = self._model.covariates(table)
        warn([*source.notes, *about_new_people(table, self._model, self._ranges)])
        return x, table.index

    def _outcomes(
        self, table: pd.DataFrame, detection_limits: Mapping[str, DetectionLimits]
    ) -> tuple[list[Bools], Bools]:
        """Who is not ruled out, and who is ruled in; with one threshold, one array says both. And who is in doubt."""
        return call_beyond_limits(self._call, self._model, table, detection_limits)

    def _call(self, table: pd.DataFrame) -> Sequence[Bools]:
        x, marker = self._model.covariates(table), self._model.marker_values(table)
        if (
            self.level is None
        ):  # a file that went through single precision may hold 5.7 as 5.6999998
            (cutoff,) = self._locked.coefficients
            marker = np.where(marker == np.float32(cutoff.clip(-1e38, 1e38)), cutoff, marker)
        return [calls.call(self._locked, x, marker, self._orientation)[1]]

    def _margins(self, table: pd.DataFrame) -> Floats:
        """Each marker's distance from its nearer threshold."""
        thresholds = thresholds_for(self, self._model.covariates(table)).values()
        marker = self._model.marker_values(table)
        return np.min([np.abs(marker - each) for each in thresholds], axis=0)

    def _labelled(self, table: pd.DataFrame, outcomes: Sequence[Bools]) -> pd.DataFrame:
        threshold = self._cutoff_label or self._model.covariates(table) @ self._locked.coefficients
        return pd.DataFrame({"threshold": threshold, "positive": outcomes[0]})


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
    _rule_in: calls.Thresholds = field(kw_only=True)

    @classmethod
    def _from_rule(cls, rule: Rule, specificity: float, rule_in: calls.Thresholds) -> "GreyRule":
        return cls(**vars(rule), specificity=specificity, _rule_in=rule_in)

    @classmethod
    def _from_document(cls, rule: Rule, part: Any) -> "GreyRule":
        if list(part["coefficients"]) != list(rule._model.terms):
            raise ValueError("Its two thresholds have different terms.")
        return cls._from_rule(rule, check_share("specificity", part["level"]), _locked_from(part))

    def _document(self) -> dict[str, Any]:
        rule_in = {"level": self.specificity} | _locked_to(self._rule_in, self._model)
        return super()._document() | {"rule_in": rule_in}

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
        x, index = self._covariates(
            data, Reading(missing, censored, self._keep_case, date_order, read_as, latest_year)
        )
        both = thresholds_for(self, x)
        return pd.DataFrame(
            {name: self._in_units(each, own_units) for name, each in both.items()}, index
        )

    def _call(self, table: pd.DataFrame) -> Sequence[Bools]:
        x, marker = self._model.covariates(table), self._model.marker_values(table)
        return calls.call_three_ways(self._locked, self._rule_in, x, marker, self._orientation)

    def _labelled(self, table: pd.DataFrame, outcomes: Sequence[Bools]) -> pd.DataFrame:
        is_suspect, is_positive = outcomes
        call = pd.Categorical.from_codes(1 * is_suspect + is_positive, _OUTCOMES, ordered=True)
        return pd.DataFrame(thresholds_for(self, self._model.covariates(table)) | {"call": call})

    def __repr__(self) -> str:
        sides = ("below", "above")[:: 1 if self._orientation.direction == "higher" else -1]
        rule_in = replace(self, _locked=self._rule_in).coefficients
        both = pd.DataFrame({"rule_out": self.coefficients, "rule_in": rule_in})
        return (
            f"Rule with a grey zone: negative if {self._model.marker} is {sides[0]} rule_out (sensitivity "
            f"{self.level:g}), positive if {sides[1]} rule_in (specificity {self.specificity:g})\n{both.to_string()}"
        )


def share_crossed(rule: GreyRule, x: Floats, weight: Floats) -> float:
    crossed = calls.are_crossed(rule._locked, rule._rule_in, x, rule._orientation)
    return float(np.average(crossed, weights=weight))


def thresholds_for(rule: Rule, x: Floats) -> dict[str, Floats]:
    """For rows of the design, by the names of their columns."""
    if isinstance(rule, GreyRule):
        return {
            "rule_out": x @ rule._locked.coefficients,
            "rule_in": x @ rule._rule_in.coefficients,
        }
    return {"threshold": x @ rule._locked.coefficients}


def with_own_units_known(rule: Rule) -> Rule:
    """A rule from before version 0.4 does not say whether its left side can be undone. Most plainly can."""
    inverse = rule._model.inverse
    if inverse is None or not inverse.steps or inverse.needs_positive:
        return rule
    return replace(rule, _model=replace(rule._model, has_own_units=True))


def about_limits(rule: Rule, dataset: Dataset) -> Iterator[Caution]:
    """A fit reads "<5" as 5, and so may count on calls that its rule will not make."""
    if dataset.enrolled.values is None:
        return
    values = dataset.design.analysed(dataset.enrolled.values)
    limits = among(dataset.people.detection_limits, dataset.design.is_analysed)
    outcomes, in_doubt = rule._outcomes(values, limits)
    differs = in_doubt | np.any(np.not_equal(outcomes, rule._call(values)), axis=0)
    if differs.any():
        yield Caution(
            "threshold_at_limit",
            f"For {dataset.design.counts[differs].sum():,.0f} of the study's people, the result lies beyond an assay's "
            "limit and so does the threshold, or it is that limit. The fit counted them as being at the limit, and "
            "the rule cannot, so it may miss its level. Choose a level whose thresholds the assay can measure.",
        )


def _locked_to(locked: calls.Thresholds, model: FittedFormula) -> dict[str, Any]:
    return {
        "coefficients": dict(zip(model.terms, locked.coefficients, strict=True)),
        "rounding": locked.rounding,
    }


def _locked_from(document: Any) -> calls.Thresholds:
    coefficients = as_floats("coefficients", list(document["coefficients"].values()), (1,))
    return calls.Thresholds(coefficients, float(as_floats("rounding", document["rounding"], (0,))))


def noted(table: pd.DataFrame, notes: list[Caution]) -> pd.DataFrame:
    warn(notes)
    table.attrs["warnings"] = tuple(notes)
    return table
