"""Apply rules to a validation cohort, and gather all that a report shows of one."""

import json
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from jcaroc.data.cells.column import Reading, Table, among
from jcaroc.data.characteristics import ColumnValues, classification, describe
from jcaroc.data.design_options import DesignOptions
from jcaroc.data.enrolment import find_eligible
from jcaroc.data.frames import as_frame
from jcaroc.data.labels import find_labels
from jcaroc.data.people import People
from jcaroc.data.selection import Read, select_people
from jcaroc.errors import InputError, UnknownOptionError
from jcaroc.model.predictors import about_omitted_columns
from jcaroc.model.reporting import Gathering
from jcaroc.model.rules.beyond_limits import describe_doubt, remedy
from jcaroc.model.rules.definition import Definition
from jcaroc.model.rules.evaluation import differences, evaluation
from jcaroc.model.rules.other_units import about_horizon
from jcaroc.model.rules.storage import to_document
from jcaroc.model.warning_messages import about_new_people
from jcaroc.options import check_share
from jcaroc.report.results import VALIDATION, Results, RuleSummary, Subject
from jcaroc.roc.rules.calls import Calls
from jcaroc.stored_json import to_json
from jcaroc.warn import Caution


class Application(NamedTuple):
    people: People
    calls: list[Calls]  # of each rule, for the complete rows
    notes: list[Caution]
    described: dict[str, ColumnValues]


def apply_all(
    rules: Sequence[Definition], data: Any, design_options: DesignOptions, reading: Reading
) -> Application:
    """Apply the rules to the rows that are complete for all of them."""
    names = [name for rule in rules for name in rule.model.parsed.columns]
    source = Table(
        as_frame(
            data,
            lambda columns: [
                *names,
                *design_options.reserved(columns),
                *design_options.borrowed(columns),
            ],
        ),
        reading,
    )
    eligible = find_eligible(source, design_options)
    tables = [rule.read(source, rule.model.parsed.columns) for rule in rules]
    models = (rule.model for rule in rules)
    read = [
        Read(each.parsed, table, each.coding) for each, table in zip(models, tables, strict=True)
    ]
    people, keep = select_people(source, design_options, eligible, read)
    people.check()
    people = people.with_loss_terms()
    design = people.design
    applied = Application(people, [], [], {})
    for rule, table in zip(rules, tables, strict=True):
        found, in_doubt = rule.outcomes(table[keep], among(source.detection_limits, keep))
        if in_doubt.any():
            # Leaving them out would bias the result, since they are the lowest or the highest.
            raise InputError(
                f"{describe_doubt(source.frame.index[keep][in_doubt])} {remedy(rule.model)}."
            )
        applied.calls.append(Calls(found[0], found[-1], rule.margins(table[keep]), len(found) > 1))
        applied.notes.extend(about_new_people(table[keep], rule.ranges))
        applied.notes.extend(about_horizon(rule.horizon, rule.time_scale, design))
        applied.notes.extend(rule.about_units(table[keep]))
        applied.notes.extend(rule.about_own_people(table[keep], design))
        applied.described.update(describe(table, keep, people, rule.model.coding))
    columns = ((name, each.kept) for name, each in applied.described.items())
    notes = [*source.notes, *applied.notes, *design.about_weights(), *design.about_matching()]
    notes += about_omitted_columns(people, columns)
    return applied._replace(notes=list(dict.fromkeys(notes)))


def validation(
    rule: Definition, data: Any, against: Definition | None, labels: Any, **options: Any
) -> Results:
    """`options` are those of `Rule.evaluate`."""
    of_design, of_reading = (
        [each.name for each in fields(kind)] for kind in (DesignOptions, Reading)
    )
    of_reading.remove("keep_case")
    allowed = [*of_design, *of_reading, "prevalence", "confidence_level"]
    for name in options.keys() - set(allowed):
        raise UnknownOptionError(name, allowed)
    design_options = DesignOptions.pick(options)
    reading = Reading(
        keep_case=rule.keep_case, **{name: options[name] for name in of_reading if name in options}
    )
    confidence = check_share("confidence_level", options.get("confidence_level", 0.95))
    people, (calls,), notes, described = apply_all([rule], data, design_options, reading)
    found, prevalence = Gathering(), options.get("prevalence")
    found.add("measures", evaluation(calls, people, notes, prevalence, confidence))
    if design_options.by is not None:
        everybody = replace(people, group=None)
        found.add("overall", evaluation(calls, everybody, notes, prevalence, confidence))
    analysed = calls.among(people.design.is_analysed)
    ruled_in = analysed.is_positive if analysed.has_grey_zone else None
    found.tables["classification"] = classification(people, analysed.is_suspect, ruled_in)
    rules = {"rule": rule}
    if against is not None:
        rules["against"] = against
        reading = replace(reading, keep_case=rule.keep_case or against.keep_case)
        pair = apply_all([against, rule], data, replace(design_options, by=None), reading)
        table = differences(pair.calls, pair.people, pair.notes, confidence)
        found.add("differences", table, "The comparison of rules")
    subject = Subject(people, rule.model, rule.orientation, find_labels(data, labels), described)
    settings = options | {"confidence_level": confidence}
    if design_options.horizon is not None:
        settings["horizon"] = design_options.horizon
    extras = {name: json.loads(to_json(to_document(each))) for name, each in rules.items()}
    results = Results(VALIDATION, subject, np.empty(0), settings, **vars(found), extras=extras)
    return replace(results, rules=[_summary(each) for each in rules.values()])


def _summary(rule: Definition) -> RuleSummary:
    cutoff = rule.cutoff_label or float(rule.thresholds.coefficients[0])
    return RuleSummary(
        rule.model,
        rule.orientation,
        rule.level,
        cutoff if rule.level is None else None,
        rule.rule_in and rule.rule_in.specificity,
        rule.calibration is not None,
        rule.event,
    )
