"""How cut-offs read: those around Youden's, and those that the user named."""

import numpy as np
import pandas as pd

from jcaroc.errors import count_of
from jcaroc.report import wording
from jcaroc.report.results import Results
from jcaroc.report.sections.cells import Cell, Section, sentences, side_by_side, with_limits
from jcaroc.report.sections.validation import about_prevalence, by_group, measures, ratio
from jcaroc.report.wording import percent, percentage

_FEWEST_DIGITS = 6


def cutoffs_near_youden(results: Results) -> Section:
    table = results.tables["cutoffs_near_youden"]
    side = wording.positive_side(results.subject.model, results.orientation, is_inclusive=True)
    values = _shown_cutoffs(results, table)
    best = int(np.argmax(table.is_youden))
    names: list[Cell] = [
        (each, "Youden's") if at == best else each for at, each in enumerate(values)
    ]
    columns: list[tuple[str, object]] = [(f"Positive {side}", names)]
    shares = {
        "sensitivity": "Sensitivity",
        "specificity": "Specificity",
        "ppv": "PPV",
        "npv": "NPV",
    }
    columns += [
        (label, with_limits(table, name, percentage))
        for name, label in shares.items()
        if name in table
    ]
    columns += [
        ("LR+", table.lr_positive.map(ratio)),
        ("LR−", table.lr_negative.map(ratio)),
        ("Youden's index", table.youden.map("{:z.3f}".format)),
    ]
    note = sentences(
        f"Youden's cut-off is {values[best]}: of the {count_of(len(results.tables['cutoffs']), 'observed value')}, "
        "it has the largest sensitivity + specificity − 1. It was chosen on these data, which flatters it. In new "
        f"people its expected sensitivity is {percentage(table.expected_sensitivity[best])} and its specificity "
        f"{percentage(table.expected_specificity[best])}, and its {percent(results.confidence)} confidence intervals "
        "allow for that. LR is a likelihood ratio.",
        about_prevalence(results.methods["cutoffs"]),
        _against_personal_thresholds(results) if results.is_adjusted else "",
    )
    advice = "cutoffs.csv, or roc.cutoffs(), has every value."
    return Section(
        f"Cut-offs of {results.marker}, around Youden's", side_by_side(columns), note, advice=advice
    )


def _shown_cutoffs(results: Results, table: pd.DataFrame) -> list[str]:
    if "category" in table:
        return list(map(str, table.category))
    column = "marker_threshold" if "marker_threshold" in table else "threshold"
    observed = results.tables["cutoffs"][column].to_numpy()
    places = (int(np.argmax(observed == each)) for each in table[column])
    way = 1 if observed[-1] >= observed[0] else -1
    return [_shortest(observed[at], observed[at - 1] if at else -way * np.inf) for at in places]


def _shortest(value: float, last_negative: float) -> str:
    """A value of many digits is cut short, as far as that calls the same people positive."""
    low, high = sorted([value, last_negative])
    for digits in range(_FEWEST_DIGITS, 16):
        unit = 10.0 ** (np.floor(np.log10(abs(value) or 1)) + 1 - digits)
        for each in (value, value + np.sign(last_negative - value) * unit / 2):
            rounded = float(f"{each:.{digits}g}")
            if rounded == value or low < rounded < high:
                return wording.cutoff(rounded)
    return wording.cutoff(value)


def _against_personal_thresholds(results: Results) -> str:
    fixed, balance = results.orientation.fixed, results.tables["balance"]
    covariates = results.labels.listed(results.subject.model.covariate_names)
    common, personal = (
        f"{percentage(balance[name].min())} to {percentage(balance[name].max())}"
        for name in ("unadjusted", "adjusted")
    )
    return (
        f"A cut-off is one threshold for everybody, whatever their {covariates}, and has its {fixed} only on "
        f"average. The adjusted results use personal thresholds instead, which aim at the same {fixed} for all. "
        f"With {percent(results.levels[0])} as the aim, one cut-off gives {common} across the covariates' quartiles "
        f"and categories, and personal thresholds give {personal}."
    )


def given_cutoffs(results: Results, table: pd.DataFrame) -> Section:
    method = results.methods["cutoff"]
    side = wording.positive_side(results.subject.model, results.orientation, not method["strict"])
    overall = results.tables.get("cutoff_overall", table)
    cutoffs = overall.cutoff.unique().tolist()
    columns = {}
    for cutoff in cutoffs:
        groups = None if overall is table else table[table.cutoff == cutoff]
        parts = by_group(overall[overall.cutoff == cutoff], groups, results.labels)
        for name, part in parts.items():
            own = f"Cut-off {wording.cutoff(cutoff)}" + (f", {name}" if groups is not None else "")
            columns[own if len(cutoffs) > 1 else name] = part
    n_cases, n_controls = overall.n.iloc[:2]
    is_on_others = (n_cases, n_controls) != (results.counts["cases"], results.counts["controls"])
    needs = "a group" if overall is not table else "no covariate"
    note = sentences(
        f"Values {side} it are positive, for everybody. With {percent(results.confidence)} confidence intervals.",
        f"It needs the marker and {needs}, and so has {n_cases:,} records of cases and {n_controls:,} of controls."
        if is_on_others
        else "",
        about_prevalence(method),
        results.description.note_on_counts if "prevalence" in method else "",
    )
    heading = (
        f"Accuracy of {results.marker} at the cut-off {' or '.join(map(wording.cutoff, cutoffs))}"
    )
    return Section(heading, measures(columns), note)
