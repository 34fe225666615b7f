"""Decide who is a case and who a control."""

import re
import shlex
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools
from jcaroc.data.cells.categories import as_categories
from jcaroc.data.cells.column import MISSING, Column, missing_option
from jcaroc.data.names import as_list, as_number, fold, match, word
from jcaroc.errors import InputError, listing

# Codings that say by themselves which value is disease: (case, control).
_PLAIN = [("1", "0"), ("true", "false"), ("yes", "no"), ("case", "control")]

# Words in a label that can contradict a code. They never choose a case by themselves.
_WELL = re.compile(
    r"\b(?:no|not|non\w*|never|without|free|false|absent|neg|negative|normal|healthy|well|benign"
    r"|controls?|unaffected|alive|survived|survivors?)\b"
)
_ILL = re.compile(
    r"\b(?:yes|true|present|pos|positive|abnormal|ill|sick|diseased?|cases?|patients?|affected"
    r"|cancer|malignant|tumou?r|carcinoma|diabet\w+|infected|dead|died|event)\b"
)
# Words in a column's name that make 1 the absence of disease.
_NO_EVENT = re.compile(
    r"\b(?:r?cens|censor\w*|alive|living|surviv(?:ed|es|ors?|ing)|lost|ltfu|dropouts?|dropped|withdr\w+"
    r"|healthy|well|normal|benign|controls?|neg|negative|unaffected|eventfree)\b"
)
# In "progression-free survival", 1 is the event.
_NEGATED = re.compile(
    r"^(?:is |has )?(?:no|not|never|without)\b|\bnon ?(?:case|event)|\w free\b(?! survival)"
)
# Such a word may be the other side of a contrast, or part of a condition's name.
_NAMES_A_DISEASE = re.compile(
    r"\b(?:vs|versus|v) (?:healthy|normal|benign|controls?)\b|\btriple neg|\b(?:poor|bad|inadequate)\b.* control\b"
    r"|\b(?:graft|pregnancy|vision|tooth|implant) lost\b|\bnot (?:recovered|cured|resolved|healed|improved)\b"
)
# A value that says that nobody knows the status, once the words of `_FILLER` are taken out.
_UNKNOWN = re.compile(
    r"unk(?:nown)?|n ?[dk]|dk|tb[acd]|(?:pending|awaiting)\b.*|.*\b(?:pending|awaited)|in progress"
    r"|waiting|(?:to be|being|under) (?:confirmed|determined|done|review\w*|investigat\w+|verified|decided)"
    r"|indetermin\w+|undetermined|inconclusive|equivocal|uncertain|unclear|unsure|doubtful|ambiguous"
    r"|un(?:verified|confirmed|tested|specified|classifi\w+|available|evaluable|interpretable|satisfactory)"
    r"|(?:not|never) (?:done|known|sure|tested|performed|available|applicable|assess\w+|evalua\w+|examined"
    r"|determined|verified|confirmed|biopsied|recorded|reported|stated|specified|asked|answered|obtained)"
    r"|(?:don ?t|do not) know|prefer not.*|refused|declined|withdr[ae]wn?|lost|lost to .*|ltfu"
    r"|non ?(?:diagnostic|evaluable)|inadequate|insufficient|invalid|failed|excluded|missing"
)
_FILLER = re.compile(
    r"\b(?:biopsy|histology|pathology|results?|status|diagnosis|outcome|test|sample|specimen|tissue|data"
    r"|information|yet|still|is|was|\d+)\b"
)
_NO_RESULT = re.compile(
    r"no (?:biopsy|histology|pathology|result|data|information|answer|follow.?up)"
)
_UNKNOWN_NUMBERS = (9, 77, 88, 98, 99, 777, 888, 998, 999, 9999)
_ASK = "Name it with case=... (--case)."


class Status(NamedTuple):
    is_case: Bools
    is_control: Bools
    is_missing: Bools
    case_values: list[Any]
    control_values: list[Any]
    is_competing: Bools
    competing_values: list[Any]


class _Values:
    """A status column's values. In a Stata, SPSS or SAS file each may have a label and a code."""

    def __init__(self, column: Column, shown: list[Any]) -> None:
        self.column, self.shown = column, shown
        if column.is_declared:
            code_of = {fold(label): code for code, label in column.labels.items()}
            self.labels = shown
            self.codes = [code_of.get(fold(each), each) for each in shown]
        else:
            self.labels = [column.labels.get(each, each) for each in shown]
            self.codes = shown

    def find(self, wanted: Any, option: str) -> list[int]:
        found = []
        for each in as_list(wanted):
            by_label, by_code = match(each, self.labels), match(each, self.codes)
            if by_label < 0 and by_code < 0:
                raise InputError(
                    f"{option}={each!r} is not a value of column {self.column.name!r}, "
                    f"which holds {listing(self.shown)}."
                )
            if by_code >= 0 and by_label not in (-1, by_code):
                self.column.notes.add(
                    "status_label",
                    f"{option}={each!r} was taken as a label, and not as a code: {self.pairs()}.",
                )
            found.append(by_code if by_label < 0 else by_label)
        return found

    def pairs(self) -> str:
        pairs = zip(self.codes, self.labels, strict=True)
        return ", ".join(f"{word(code)} is {label!r}" for code, label in pairs)

    def _check_name(self, cases: list[int]) -> None:
        """In a column such as CNSR or alive, 1 and yes mean no event."""
        name = self.column.name
        others = [each for at, each in enumerate(self.shown) if at not in cases]
        titles = name, self.column.provenance.column_labels.get(fold(name), "")
        is_a_flag = cases and others and word(self.shown[cases[0]]).casefold() != "case"
        if is_a_flag and any(map(_names_health, titles)):
            usual, other = self.shown[cases[0]], others[0]
            raise InputError(
                f"In column {name!r}, {usual!r} would mark disease or the event, but the column's name suggests the "
                f"reverse. If {other!r} marks it, use {option('case', [other])}. If {usual!r} does, use "
                f"{option('case', [usual])}."
            )

    def check_all_are_known(self, controls: list[int]) -> None:
        """Other diagnoses are controls by default. Somebody whose biopsy is pending is not."""
        unknown = [at for at in controls if _says_unknown(self.labels[at])]
        if len(controls) > 1:
            unknown += [at for at in controls if self._is_a_code(at)]
        if not unknown:
            return
        name, doubtful = self.column.name, [self.shown[at] for at in unknown]
        known = [self.shown[at] for at in controls if at not in unknown]
        leave_out = f"name the controls with {option('control', known)}, or " if known else ""
        raise InputError(
            f"Column {name!r} has {listing(doubtful)}, which seems to mean that the status is not known. If so, "
            f"{leave_out}declare it with {missing_option(name, doubtful)}. If those people are controls, use "
            f"{option('control', known + doubtful)}."
        )

    def check_none_is_a_case(self, controls: list[int], cases: list[int]) -> None:
        """A stray mark, as in "cancer." or "cancer?", must not make a case a control."""
        named = {fold(self.shown[at]) for at in cases}
        texts = [self.shown[at] for at in controls if isinstance(self.shown[at], str)]
        if alike := [each for each in texts if fold(each).strip(".,;?*() \0") in named]:
            ill, well = ([self.shown[at] for at in each] for each in (cases, controls))
            raise InputError(
                f"Column {self.column.name!r} has {listing(alike)}, which is nearly the cases' value. If those people "
                f"are cases, use {option('case', ill + alike)}. If they are controls, use {option('control', well)}."
            )

    def _is_a_code(self, at: int) -> bool:
        """Such as 9 or -1 beside 0 and 1, and without a label."""
        value = self.labels[at]
        if isinstance(value, str):
            return False
        return bool(value < 0 or (value in _UNKNOWN_NUMBERS and value - 2 not in self.codes))

    def plain_cases(self) -> list[int]:
        name = self.column.name
        by_label, by_code = _plain(self.labels), _plain(self.codes)
        if not by_code and not by_label:
            raise InputError(_unclear(name, self.shown))
        if not by_code or by_label == by_code:
            self._check_name(by_label)
            return by_label
        # Positive where a label bears its code out, and negative where it contradicts it.
        support = [
            _leaning(label) * (1 if at in by_code else -1) for at, label in enumerate(self.labels)
        ]
        if by_label or min(support) < 0:
            raise InputError(
                f"In column {name!r} the codes and the labels disagree about which marks disease: "
                f"{self.pairs()}. {_ASK}"
            )
        if not max(support):
            self._check_name(by_code)
            self.column.notes.add(
                "status_by_code",
                f"In column {name!r}, {self.pairs()}. {listing(self.labels[at] for at in by_code)} was taken for "
                "disease, by its code. If that is wrong, or to confirm it, use case=... (--case).",
            )
        return by_code


def _coded(column: Column, control: Any, *named: Any) -> "pd.Categorical":
    """A value that lies only outside the subset counts if it is named. `control=""` makes one of the blank cells."""
    coded = as_categories(column, merge_declared=True)
    if column.table.analysed is not None:
        values = _Values(column, coded.categories.tolist())
        given = (each for option in (control, *named) for each in as_list(option))
        kept = {match(each, known) for each in given for known in (values.labels, values.codes)}
        kept |= {-1, *np.unique(coded.codes[column.table.analysed])}
        unused = set(np.unique(coded.codes)) - kept
        coded = coded.remove_categories(coded.categories[list(unused)])
    if not any(isinstance(each, str) and not each for each in as_list(control)):
        return coded
    return coded.add_categories("").fillna("")


def read_status(column: Column, case: Any, control: Any) -> Status:
    coded = _coded(column, control, case)
    values = _Values(column, coded.categories.tolist())
    shown = values.shown
    cases = values.find(case, "case") or values.plain_cases()
    controls = values.find(control, "control")
    if set(cases) & set(controls):
        both = listing(shown[at] for at in set(cases) & set(controls))
        raise InputError(f"{both} cannot mark both cases and controls. Correct case= or control=.")
    if not controls:
        controls = [at for at in range(len(shown)) if at not in cases]
        values.check_all_are_known(controls)
        values.check_none_is_a_case(controls, cases)
    if not controls:
        blanks = ' If its blank cells mark them, use control="" (--control "").'
        raise InputError(
            f"There are no controls: column {column.name!r} holds only {listing(shown)}."
            + (blanks if (coded.codes < 0).any() else "")
        )
    groups = np.isin(coded.codes, cases), np.isin(coded.codes, controls), coded.codes < 0
    nobody = np.zeros(len(coded), bool)
    return Status(*groups, [shown[at] for at in cases], [shown[at] for at in controls], nobody, [])


def read_endings(column: Column, case: Any, censored: Any, competing: Any) -> Status:
    """With follow-up, the status says how it ended. All without the event are controls here, whatever their time."""
    coded = _coded(column, censored, case, competing)
    values = _Values(column, coded.categories.tolist())
    shown, name = values.shown, column.name
    rivals, ended = values.find(competing, "competing"), values.find(censored, "control")
    events = values.find(case, "case")
    if not events and (rivals or len(shown) != 2 or "cens" in fold(name)):
        raise InputError(
            f"Column {name!r} holds {listing(shown, 12)}. Name the event with case=... (--case), and any events "
            "that rule it out with competing=... (--competing). The value that remains means censored."
        )
    events = events or values.plain_cases()
    named = [*set(events), *set(rivals), *set(ended)]
    if twice := [shown[at] for at in set(named) if named.count(at) > 1]:
        raise InputError(
            f"{listing(twice)} can be in only one of case=, competing= and control=. Correct them."
        )
    rest = [at for at in range(len(shown)) if at not in named]
    if len(rest) > (0 if ended else 1):
        raise InputError(
            f"In column {name!r}, which of {listing((shown[at] for at in rest), 12)} mean censored, and which are "
            "events that rule the event out? Give the first with control=... (--control), and the second with "
            "competing=... (--competing). If one means that the outcome is unknown, declare it with missing=."
        )
    is_event, is_missing = np.isin(coded.codes, events), coded.codes < 0
    labels = [[shown[at] for at in each] for each in (events, ended or rest, rivals)]
    groups = is_event, ~is_event & ~is_missing, is_missing
    return Status(*groups, labels[0], labels[1], np.isin(coded.codes, rivals), labels[2])


def option(name: str, values: list[Any]) -> str:
    """An option that names values of the status, as Python and the command spell it."""
    python = f"{name}={values[0] if len(values) == 1 else values!r}"
    return f"{python} (--{name} {shlex.join(map(word, values))})"


def _says_unknown(value: object) -> bool:
    """Of "not done", but not of "fever of unknown origin"."""
    text = fold(value)
    for part in re.split(r"[/,;(=:]| or ", text):
        words = " ".join(re.findall(r"[^\W_]+", part))
        if _NO_RESULT.fullmatch(words) or _UNKNOWN.fullmatch(
            " ".join(_FILLER.sub("", words).split())
        ):
            return True
    return text in MISSING or text == "n/d"


def _plain(values: list[Any]) -> list[int]:
    words = [word(value).casefold() for value in values]
    for case, control in _PLAIN:
        if set(words) <= {case, control}:
            return [at for at, each in enumerate(words) if each == case]
    return []


def _names_health(title: str) -> bool:
    """Whether a column's name is for the absence of disease. One that explains its codes is not judged."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).casefold()
    text = " ".join(re.findall(r"[^\W\d_]+", spaced))
    is_well = "cnsr" in text or bool(_NO_EVENT.search(text) and not _ILL.search(text))
    return (
        "=" not in title
        and not _NAMES_A_DISEASE.search(text)
        and is_well != bool(_NEGATED.search(text))
    )


def _leaning(label: object) -> int:
    text = fold(label).replace("_", " ")
    return -1 if _WELL.search(text) else int(bool(_ILL.search(text)))


def _unclear(name: object, values: list[Any]) -> str:
    if not values:
        return f"Column {name!r} is missing in every row, so nobody has a status."
    if len(values) == 1:
        return (
            f"Column {name!r} holds only {listing(values)}. A study needs both cases and controls."
        )
    found = f"Column {name!r} holds {listing(values, 12)}"
    by_word = {word(each).casefold(): each for each in values}
    for case, control in (pair for pair in _PLAIN if set(pair) <= by_word.keys()):
        ill, well = by_word.pop(case), by_word.pop(control)
        others = list(by_word.values())
        if all(as_number(each) is None for each in others):
            return (
                f"{found}. If {listing(others)} means that the status is unknown, use missing={others!r} "
                f"(--missing {shlex.join(map(str, others))}). Otherwise give both case= and control=."
            )
        # As a missing value, such a number would be dropped from every other column too.
        return (
            f"{found}. If {listing(others)} means that the status is unknown, leave it out with case={ill!r}, "
            f"control={well!r} (--case {ill} --control {well}). Otherwise add it to one of those."
        )
    return (
        f"{found}, and it is not plain which marks disease. {_ASK} Every other value is then a control, "
        "unless control= names those."
    )
