"""A rule as a JSON document. docs/formats.md describes it."""

import base64
import json
from pathlib import Path
from typing import Any

from jcaroc.arrays import as_floats
from jcaroc.data.fingerprint import Fingerprint
from jcaroc.data.model_matrix import FittedFormula
from jcaroc.data.portable import model_from_json, model_to_json
from jcaroc.errors import InputError
from jcaroc.model.rules.definition import CalibrationRecord, Definition, RuleIn
from jcaroc.model.rules.other_units import TimeScale
from jcaroc.options import check_share
from jcaroc.roc.orientation import Orientation
from jcaroc.roc.rules.calls import Thresholds
from jcaroc.stored_json import parse_versioned, read_bytes, to_json
from jcaroc.version import __version__

KIND, NEWEST_VERSION = "jcaroc rule", 4


def to_document(rule: Definition) -> dict[str, Any]:
    document: dict[str, Any] = {
        "kind": KIND,
        "format_version": _format_version(rule),
        "jcaroc": __version__,
        "level": rule.level,
    }
    document |= vars(rule.orientation) | _thresholds_to(rule.thresholds, rule.model)
    document |= model_to_json(rule.model)
    document |= {"ranges": rule.ranges, "keep_case": rule.keep_case}
    document["calibration"] = rule.calibration and rule.calibration._asdict()
    document["calibrated_across"] = rule.calibrated_across
    document["horizon"] = rule.horizon
    document["usual_range"] = rule.usual_range
    document["time_scale"] = rule.time_scale and rule.time_scale._asdict()
    document["failed_check"] = rule.failed_check
    document["people"] = rule.people and _people_to(rule.people)
    document["single_precision"] = "binary" if rule.keeps_binary_digits else "decimal"
    if rule.rule_in is not None:
        level, thresholds, calibration = rule.rule_in
        document["rule_in"] = {"level": level} | _thresholds_to(thresholds, rule.model)
        document["rule_in"]["calibration"] = calibration and calibration._asdict()
    return document


def _format_version(rule: Definition) -> int:
    """The earliest version that holds all of the rule, so that a release opens every rule that it can apply."""
    coding = rule.model.coding
    if coding.latest_year or coding.cutoff_labels:
        return 4
    if rule.level is None or rule.rule_in is not None:
        return 3
    return 1 if rule.model.version_1 else 2


def as_code(rule: Definition) -> str:
    """Python that gives the rule, and needs no file."""
    if rule.level is not None:
        text = json.dumps(json.loads(to_json(to_document(rule))), ensure_ascii=False)
        return f"jcaroc.Rule.from_json({text!r})"
    way = rule.orientation
    arguments = [
        repr(rule.model.marker),
        repr(rule.cutoff_label or float(rule.thresholds.coefficients[0])),
    ]
    if way.direction != "higher":
        arguments.append(f"direction={way.direction!r}")
    if not way.positive_on_threshold:
        arguments.append("strict=True")
    return f"jcaroc.Rule.from_cutoff({', '.join(arguments)})"


def load(path: Path) -> Definition:
    return parse(read_bytes(path), repr(str(path)))


def parse(text: str | bytes, source: str) -> Definition:
    document = parse_versioned(text, source, KIND, NEWEST_VERSION)
    try:
        return _from_document(document)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        cause = f"It lacks {error}." if isinstance(error, KeyError) else str(error)
        raise InputError(
            f"{source} holds a rule that is damaged; save it again from the model. {cause}"
        ) from None


def _from_document(document: Any) -> Definition:
    is_cutoff = document["level"] is None and document["format_version"] > 2
    has_two = not is_cutoff and (document["format_version"] == 3 or "rule_in" in document)
    usual, scale = document.get("usual_range"), document.get("time_scale")
    return Definition(
        level=None if is_cutoff else check_share("level", document["level"]),
        model=model_from_json(document, tuple(document["coefficients"])),
        orientation=Orientation(document["fixed"], document["direction"], document["ties"]),
        thresholds=_thresholds_from(document),
        ranges={name: (float(a), float(b)) for name, (a, b) in document["ranges"].items()},
        keep_case=bool(document["keep_case"]),
        rule_in=_rule_in_from(document) if has_two else None,
        calibration=_calibration_from(document),
        calibrated_across=document.get("calibrated_across"),
        horizon=document.get("horizon"),
        keeps_binary_digits=not is_cutoff and document.get("single_precision") != "decimal",
        usual_range=usual and (float(usual[0]), float(usual[1])),
        time_scale=scale and TimeScale(str(scale["column"]), float(scale["longest"])),
        failed_check=document.get("failed_check"),
        people=_people_from(document.get("people")),
    )


def _people_to(people: Fingerprint) -> dict[str, Any]:
    return people._asdict() | {"sums": base64.b64encode(people.sums).decode()}


def _people_from(stored: Any) -> Fingerprint | None:
    if stored is None:
        return None
    sums = base64.b64decode(stored["sums"], validate=True)
    if not sums:
        raise ValueError("its people have no sums")
    return Fingerprint(str(stored["digest"]), sums, float(stored["share_alike"]))


def _rule_in_from(document: Any) -> RuleIn:
    part = document["rule_in"]
    if list(part["coefficients"]) != list(document["coefficients"]):
        raise ValueError("Its two thresholds have different terms.")
    specificity = check_share("specificity", part["level"])
    return RuleIn(specificity, _thresholds_from(part), _calibration_from(part))


def _calibration_from(document: Any) -> CalibrationRecord | None:
    record = document.get("calibration")
    return CalibrationRecord(**record) if record else None


def _thresholds_to(thresholds: Thresholds, model: FittedFormula) -> dict[str, Any]:
    return {
        "coefficients": dict(zip(model.terms, thresholds.coefficients, strict=True)),
        "rounding": thresholds.rounding,
    }


def _thresholds_from(document: Any) -> Thresholds:
    coefficients = as_floats("coefficients", list(document["coefficients"].values()), (1,))
    return Thresholds(coefficients, float(as_floats("rounding", document["rounding"], (0,))))
