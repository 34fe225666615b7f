"""How the answers to clinical questions read. Each appears only if it was asked for."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jcaroc.report import wording
from jcaroc.report.cells import Section, with_limits
from jcaroc.report.results import Results
from jcaroc.report.wording import percent, percentage

_PREDICTIVE = {"ppv": "PPV", "npv": "NPV", "lr_positive": "LR+", "lr_negative": "LR−"}


def clinical_sections(results: Results) -> Iterator[Section]:
    for name, make in {
        "test": _test,
        "cutoff": _cutoff,
        "predictive": _predictive,
        "best": _best,
        "net_benefit": _net_benefit,
        "grey_zone": _grey_zone,
        "grey_thresholds": _grey_thresholds,
        "heterogeneity": _heterogeneity,
        "over_time": _over_time,
    }.items():
        if name in results.tables:
            yield make(results, results.tables[name])


def _ratio(value: float) -> str:
    return "none" if np.isnan(value) else "∞" if np.isinf(value) else f"{float(f'{value:.3g}'):g}"


def _test(results: Results, table: pd.DataFrame) -> Section:
    way, row = results.orientation, table.iloc[0]
    cells = {
        way.fixed.capitalize(): percent(row[way.fixed]),
        way.estimated.capitalize(): percentage(row[way.estimated]),
        "Lower limit": percentage(row.lower),
        "p": wording.p_value(row.p_value),
        "Shown": "Yes" if row.passed else "No",
    }
    note = f"The limit is one-sided at {percent(1 - row.alpha)}, so p is to be held against {row.alpha:g}."
    return Section(
        f"Is the {way.estimated} above {percent(row.required)}?", pd.DataFrame([cells]), note
    )


def measures(table: pd.DataFrame) -> pd.DataFrame:
    """A rule's evaluation, with a column for each subgroup."""
    cells: dict[str, dict[str, str | tuple[str, str]]] = {}
    for at, name in enumerate(table.measure):
        row = table.iloc[[at]]
        show = _ratio if name.startswith("lr_") else percentage
        cell: str | tuple[str, str] = with_limits(row, "estimate", show)[0]
        if row.lower.isna().all():
            count = f"{row.estimate.iloc[0]:,.{2 * (name == 'largest_weight')}f}"
            cell = "none" if row.estimate.isna().all() else count
        by = table.columns[0]
        group = "Estimate" if by == "measure" else f"{by} = {row.iloc[0, 0]}"
        if "cutoff" in table and table.cutoff.nunique() > 1:
            cutoff = f"Cut-off {wording.show(table.cutoff.iloc[at])}"
            group = cutoff if by == "measure" else f"{cutoff}, {group}"
        label = _PREDICTIVE.get(name, name.replace("_", " ").capitalize())
        cells.setdefault(group, {})[label] = cell
    return pd.DataFrame(cells).fillna("").reset_index(names="Measure")


def _cutoff(results: Results, table: pd.DataFrame) -> Section:
    side = "above" if results.orientation.direction == "higher" else "below"
    side = side if results.settings["strict"] else f"at or {side}"
    note = f"Values {side} it are positive, for everybody. Rows that lack only a covariate are included."
    cutoffs = " or ".join(map(wording.show, table.cutoff.unique().tolist()))
    return Section(f"How good is the cut-off {cutoffs}?", measures(table), note)


def _predictive(results: Results, table: pd.DataFrame) -> Section:
    fixed = results.orientation.fixed
    cells = {
        label: with_limits(table, name, percentage if "V" in label else _ratio)
        for name, label in _PREDICTIVE.items()
    }
    whose = "the study's own" if results.settings["prevalence"] == "sample" else "given"
    return Section(
        f"What a result means, at a prevalence of {table.prevalence[0] * 100:.3g}%",
        pd.DataFrame({fixed.capitalize(): table[fixed].map(percent), **cells}),
        "PPV is the chance of disease after a positive result, and NPV that of none after a negative one. The "
        f"likelihood ratios multiply the odds of disease. The prevalence is {whose}.",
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
    return Section(
        "The threshold of least cost",
        pd.DataFrame({"People": ["These", "New ones"], **cells}),
        f"A missed case costs {row.cost_ratio:g} false alarm(s), at a prevalence of {row.prevalence * 100:.3g}%. The "
        f"rule's level is {float(row.level)!r}. It was chosen on these people, so report the second row, "
        "which is out of bag.",
    )


def _net_benefit(results: Results, table: pd.DataFrame) -> Section:
    def show(value: float) -> str:
        return f"{100 * value:z.2f}"

    table = table.iloc[np.unique(np.linspace(0, len(table) - 1, 6).round().astype(int))]
    cells = {"Risk": table.risk.map(percent), "Test": with_limits(table, "net_benefit", show)}
    if results.is_adjusted:
        cells["Unadjusted"] = table.unadjusted.map(show)
    return Section(
        "Is testing worth it?",
        pd.DataFrame(cells | {"Treat all": table.treat_all.map(show)}),
        "Net benefit to expect for 100 new people: cases found, less false alarms weighed at the odds of the risk. "
        "Each risk has its own best threshold. Treating nobody gives 0.",
        "net_benefit",
    )


def _grey_zone(results: Results, table: pd.DataFrame) -> Section:
    low, high = map(percent, results.settings["grey_zone"])
    cells = {
        "People": table.group.str.capitalize(),
        "In the grey zone": with_limits(table, "share", percentage),
    }
    note = f"Disease is ruled out at {low} sensitivity, and in at {high} specificity."
    if crossed := table.crossed[0]:
        note += f" For {percentage(crossed)} of people the two thresholds cross, and their midpoint decides."
    return Section("Who is left between ruling out and ruling in?", pd.DataFrame(cells), note)


def _grey_thresholds(results: Results, table: pd.DataFrame) -> Section:
    people = table.iloc[:, :-2].map(wording.show)
    varied = [name for name, column in people.items() if column.nunique() > 1]
    cells = {
        "Rule out": table.rule_out.map("{:.4g}".format),
        "Rule in": table.rule_in.map("{:.4g}".format),
    }
    heading = f"The grey zone of {results.cohort.design.marker}"
    return Section(
        heading, people[varied].assign(**cells), wording.held(results.covariates, *varied)
    )


def _heterogeneity(results: Results, table: pd.DataFrame) -> Section:
    return Section(
        "Does accuracy differ between people?",
        pd.DataFrame({"Covariate": table.covariate, "p": table.p_value.map(wording.p_value)}),
        "Each tests that the adjusted curve does not depend on that covariate, given the others. P-values are not "
        "adjusted for their number.",
    )


def _over_time(results: Results, table: pd.DataFrame) -> Section:
    way, at_level = results.orientation, results.tables["over_time_at_level"]
    estimated = (
        f"{way.estimated.capitalize()} at {percent(at_level[way.fixed].iloc[0])} {way.fixed}"
    )
    cells = {
        f"Horizon ({table.attrs['unit']})": table.horizon.map("{:.6g}".format),
        "Cases": table.n_cases.map("{:,}".format),
        "Controls": table.n_controls.map("{:,}".format),
        "Lost": table.n_lost.map("{:,}".format),
        "AUC": with_limits(table, "estimate", "{:.3f}".format),
        estimated: with_limits(at_level, way.estimated, percentage),
    }
    note = f"Each column's {percent(results.confidence)} confidence limits hold at all these horizons at once."
    return Section("Accuracy over time", pd.DataFrame(cells), note, "over_time")
