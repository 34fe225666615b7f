"""How the answers to clinical questions read. Each appears only if it was asked for."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jcaroc.errors import count_of
from jcaroc.report import wording
from jcaroc.report.results import Results
from jcaroc.report.sections import threshold_tables
from jcaroc.report.sections.cells import Section, sentences, with_limits
from jcaroc.report.sections.cutoffs import given_cutoffs
from jcaroc.report.sections.validation import ratio
from jcaroc.report.wording import percent, percentage

_PREDICTIVE = {"ppv": "PPV", "npv": "NPV", "lr_positive": "LR+", "lr_negative": "LR−"}


def clinical_sections(results: Results) -> Iterator[Section]:
    for name, make in {
        "test": _test,
        "cutoff": given_cutoffs,
        "predictive": _predictive,
        "best": _best,
        "best_thresholds": _best_thresholds,
        "net_benefit": _net_benefit,
        "grey_zone": _grey_zone,
        "grey_thresholds": _grey_thresholds,
        "heterogeneity": _heterogeneity,
        "over_time": _over_time,
    }.items():
        if name in results.tables:
            yield make(results, results.tables[name])


def _test(results: Results, table: pd.DataFrame) -> Section:
    way, row = results.orientation, table.iloc[0]
    cells = {
        way.fixed.capitalize(): percent(row[way.fixed]),
        way.estimated.capitalize(): percentage(row[way.estimated]),
        "Lower confidence limit": percentage(row.lower),
        "p, one-sided": wording.p_value(row.p_value),
        "Requirement": "Met" if row.passed else "Not met",
    }
    note = f"The limit is one-sided at {percent(1 - row.alpha)}, so the significance level is {row.alpha:g}."
    return Section(
        f"Is the {way.estimated} above {percent(row.required)}?", pd.DataFrame([cells]), note
    )


def _predictive(results: Results, table: pd.DataFrame) -> Section:
    fixed = results.orientation.fixed
    cells = {
        label: with_limits(table, name, percentage if "V" in label else ratio)
        for name, label in _PREDICTIVE.items()
    }
    whose = (
        "the study's own" if results.methods["predictive"]["prevalence"] == "sample" else "given"
    )
    return Section(
        f"Predictive values, at a prevalence of {table.prevalence[0] * 100:.3g}%",
        pd.DataFrame({fixed.capitalize(): table[fixed].map(percent), **cells}),
        f"PPV and NPV are the positive and negative predictive values, and LR the likelihood ratios, with "
        f"{percent(results.confidence)} confidence intervals. The prevalence is {whose}. The {fixed} is taken as "
        "known, so the intervals leave out the doubt about whether the thresholds reach it in new people.",
        "predictive",
    )


def _best(results: Results, table: pd.DataFrame) -> Section:
    row = table.iloc[0]
    cells = {
        name.capitalize(): [
            percentage(row[name]),
            *with_limits(table, f"expected_{name}", percentage),
        ]
        for name in ("sensitivity", "specificity")
    }
    note = (
        f"A missed case costs as much as {count_of(row.cost_ratio, 'false positive')}, at a prevalence of "
        f"{row.prevalence * 100:.3g}%. The rule was chosen on these people, which flatters its apparent accuracy."
    )
    if not 0 < row.level < 1:
        note += f" No threshold does better than calling {'everybody' if row.sensitivity else 'nobody'} positive."
    estimates = pd.DataFrame({"Estimate": ["Apparent", "Optimism-corrected"], **cells})
    return Section(
        "Accuracy of the rule of least cost",
        estimates,
        note,
        advice="Report the optimism-corrected values.",
    )


def _best_thresholds(results: Results, table: pd.DataFrame) -> Section:
    cells = threshold_tables.of_rule(results, table, {"threshold": "Threshold"})
    heading = f"The threshold of least cost for {results.marker}"
    advice = "To keep this rule, use --save-best FILE, or in Python rule(level, calibrate=None) at the level of `best`."
    return Section(heading, cells, threshold_tables.how_to_read(results), advice=advice)


def _net_benefit(results: Results, table: pd.DataFrame) -> Section:
    show = "{:z.3f}".format
    table = table.iloc[np.unique(np.linspace(0, len(table) - 1, 6).round().astype(int))]
    cells = {
        "Threshold probability": table.risk.map(percent),
        "Test": with_limits(table, "net_benefit", show),
    }
    if results.is_adjusted:
        cells["Unadjusted"] = table.unadjusted.map(show)
    return Section(
        "Net benefit",
        pd.DataFrame(cells | {"Treat all": table.treat_all.map(show)}),
        "For each person tested, corrected for optimism: true positives, less false positives weighed at the odds of "
        "the threshold probability. Each probability has its own best rule. Treating nobody gives 0.",
        "net_benefit",
    )


def _grey_zone(results: Results, table: pd.DataFrame) -> Section:
    low, high = map(percent, results.methods["grey_zone"]["levels"])
    cells = {
        "Group": table.group.str.capitalize(),
        "In the grey zone": with_limits(table, "share", percentage),
    }
    note = f"Disease is ruled out at {low} sensitivity, and in at {high} specificity."
    if results.methods["grey_zone"]["calibrate"]:
        note += " Each threshold was calibrated to reach its level in new people."
    if crossed := table.crossed[0]:
        note += f" For {percentage(crossed)} of people the two thresholds cross, and their midpoint decides."
    return Section("The grey zone, between ruling out and ruling in", pd.DataFrame(cells), note)


def _grey_thresholds(results: Results, table: pd.DataFrame) -> Section:
    way, model = results.orientation, results.subject.model
    side = wording.positive_side(model, way, False)
    other = "below" if side == "above" else "above"
    cells = threshold_tables.of_rule(
        results, table, {"rule_out": f"Ruled out {other}", "rule_in": f"Ruled in {side}"}
    )
    note = (
        f"A value on either threshold is grey. {wording.held(results.covariates, *results.varied)}"
    )
    return Section(f"Thresholds of the grey zone for {results.marker}", cells, note.strip())


def _heterogeneity(results: Results, table: pd.DataFrame) -> Section:
    return Section(
        "Heterogeneity of accuracy",
        pd.DataFrame(
            {
                "Covariate": table.covariate.map(results.labels),
                "p": table.p_value.map(wording.p_value),
            }
        ),
        "Each tests that the adjusted curve does not depend on that covariate, given the others. P-values are not "
        "adjusted for their number.",
    )


def _over_time(results: Results, table: pd.DataFrame) -> Section:
    way, at_level = results.orientation, results.tables["over_time_at_level"]
    estimated = (
        f"{way.estimated.capitalize()} at {percent(at_level[way.fixed].iloc[0])} {way.fixed}"
    )
    cells = {
        f"Horizon ({results.labels(table.attrs['unit'])})": table.horizon.map("{:.6g}".format),
        "Cases": table.n_cases.map("{:,}".format),
        "Controls": table.n_controls.map("{:,}".format),
        "Lost": table.n_lost.map("{:,}".format),
        "AUC": with_limits(table, "estimate", "{:.3f}".format),
        estimated: with_limits(at_level, way.estimated, percentage),
    }
    note = f"Each column's {percent(results.confidence)} confidence limits hold at all these horizons at once."
    note = sentences(note, results.description.note_on_counts)
    return Section("Accuracy over time", pd.DataFrame(cells), note, "over_time")
