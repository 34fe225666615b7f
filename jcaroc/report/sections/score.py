"""How a score reads: its formula, its accuracy on new people, and what the new markers add."""

from collections.abc import Callable, Iterator

import pandas as pd

from jcaroc.errors import count_of
from jcaroc.report import wording
from jcaroc.report.results import Results
from jcaroc.report.sections.cells import Cell, Section, sentences, side_by_side, with_limits
from jcaroc.report.sections.comparison import measure_names
from jcaroc.report.sections.study import promise
from jcaroc.report.wording import percent, percentage
from jcaroc.roc.orientation import Orientation

_MOST_NAMED = 4  # markers in a title or a sentence
_OFTEN_CHOSEN = 0.1  # as a share of the folds


def has_base(results: Results) -> bool:
    return "added_test" in results.tables


def named(results: Results, which: str = "") -> str:
    """The markers in words: all, or the "base" or the "new" ones."""
    table = results.tables["weights"]
    if which:
        table = table[table.base_weight.isna() == (which == "new")]
    if len(table) > _MOST_NAMED:
        return f"{len(table)} {which} markers" if which else count_of(len(table), "marker")
    return results.labels.listed(map(results.labels.within, table.marker))


def _among(results: Results) -> str:
    method = results.methods["points"]
    if method["select"] is None:
        return ""
    return f", chosen from {count_of(method['n_candidates'], 'candidate')},"


def title(results: Results) -> str:
    adjustment = wording.adjustment(results.subject.model, results.labels)
    return f"A score of {named(results)}{results.for_event}, {adjustment}"


def finding(results: Results) -> list[str]:
    way, points, areas = results.orientation, results.tables["points"], results.tables["areas"]
    level = f"{percent(results.levels[0])} {way.fixed}"

    def first(table: pd.DataFrame, column: str, show: Callable[[float], str]) -> str:
        return wording.interval(results.confidence, with_limits(table, column, show)[0])

    found = [
        f"At {level}{results.for_event}, the score has an expected {way.estimated} of "
        f"{first(points, way.estimated, percentage)} in new people.",
        f"Its expected AUC is {first(areas, 'estimate', wording.area)}. In the people who chose its weights, the "
        f"{way.estimated} appears to be {percentage(points.apparent[0])}, and the AUC "
        f"{wording.area(areas.apparent[0])}.",
    ]
    if has_base(results):
        found.append(
            f"Adding {named(results, 'new')}{_among(results)} to {named(results, 'base')} changes the AUC by "
            f"{first(results.tables['added_areas'], 'difference', wording.areas_apart)}. The test of no added value "
            f"has {wording.p_equals(results.tables['added_test'].p_value[0])}."
        )
    if "calibrated_rule" in results.tables:
        found.append(
            f"The calibrated rule reaches {level} {promise(results)}, and has a {way.estimated} of "
            f"{first(results.tables['calibrated_rule'], 'estimate', percentage)}."
        )
    return found


def details(results: Results) -> Iterator[Section]:
    yield _weights(results)
    if "selection" in results.tables:
        yield _selection(results)
    yield _accuracy(results)
    if has_base(results):
        yield _added_value(results)
    if "rule_coefficients" in results.tables:
        yield _rule(results)


def appendix(results: Results) -> Iterator[Section]:
    yield from ()


def _number(value: float) -> str:
    return "–" if pd.isna(value) else f"{value:z.6g}"


def _short(value: float) -> str:
    return f"{value:z.3g}"


def _about_weights(results: Results) -> str:
    kind = results.methods["points"]["score"]
    if kind == "lasso":
        return "The lasso shrinks the weights toward zero, so they have no limits."
    if "selection" in results.tables:
        return "The weights of chosen markers are too large on average, and have no limits."
    if kind == "firth":
        return "The limits are Wald's, and only a rough guide, since the groups were separated."
    return "The limits are Wald's."


def _selection(results: Results) -> Section:
    method, table = results.methods["points"], results.tables["selection"]
    table = table[~table.marker.isin(results.settings["base"])]
    is_in_score = table.marker.isin(results.tables["weights"].marker)
    is_shown = is_in_score | (table.share_of_folds >= _OFTEN_CHOSEN)
    columns: list[tuple[str, object]] = [
        ("Marker", map(results.labels.within, table.marker[is_shown])),
        ("Chosen in", table.share_of_folds[is_shown].map("{:.0%}".format)),
        ("In the score", is_in_score[is_shown].map({True: "yes", False: "no"})),
    ]
    note = sentences(
        f"Each of {method['n_folds'] * method['n_repeats']} folds made its own choice among the "
        f"{method['n_candidates']:,} candidates. Folds share most of their people, so a marker that is useless may "
        "still be chosen often.",
        f"Those that are not shown were chosen in under {_OFTEN_CHOSEN:.0%}."
        * (not is_shown.all()),
    )
    return Section("How often each marker was chosen", side_by_side(columns), note)


def _weights(results: Results) -> Section:
    table, way = results.tables["weights"], results.orientation
    columns: list[tuple[str, object]] = [
        ("Marker", map(results.labels.within, table.marker)),
        ("Weight", table.weight.map(_number)),
    ]
    if "lower" in table:
        limits = (
            f"{_short(low)} to {_short(high)}"
            for low, high in zip(table.lower, table.upper, strict=True)
        )
        columns.append((f"{percent(results.confidence)} CI", limits))
    columns += [
        ("Weight × SD in controls", (table.weight * table.control_sd).map("{:z.2f}".format)),
    ]
    if has_base(results):
        columns.append(("Weight in the base score", table.base_weight.map(_number)))
    note = sentences(
        f"Score = {results.labels.within(results.subject.model.marker).replace(' * ', ' × ')}.",
        f"{way.direction.capitalize()} scores point to disease.",
        f"A weight is {'minus ' if way.direction == 'lower' else ''}the log odds ratio for one unit of the marker,",
        f"given the other markers{' and the covariates' if results.is_adjusted else ''}.",
        "A category's weight is against its marker's first one, which is not listed."
        * bool(table.marker.str.contains(" = ").any()),
        _about_weights(results),
    )
    return Section("The score's formula", side_by_side(columns), note)


def _cells(results: Results, prefix: str) -> list[Cell]:
    areas, points = results.tables[f"{prefix}areas"], results.tables[f"{prefix}points"]
    return [
        *with_limits(areas, "estimate", wording.area),
        *with_limits(points, results.orientation.estimated, percentage),
    ]


def _accuracy(results: Results) -> Section:
    tables, (of_areas, of_levels) = results.tables, measure_names(results)
    apparent = [
        *tables["areas"].apparent.map(wording.area),
        *tables["points"].apparent.map(percentage),
    ]
    columns: list[tuple[str, object]] = [
        ("Measure", [*of_areas, *of_levels]),
        (f"In new people ({percent(results.confidence)} CI)", _cells(results, "")),
        ("Apparent", apparent),
    ]
    if has_base(results):
        columns.append(("Base score, in new people", _cells(results, "base_")))
    is_chosen = "selection" in tables
    note = sentences(
        "The accuracy in new people is from repeated cross-validation, in which each person was scored by",
        "markers and weights that were chosen without them."
        if is_chosen
        else "weights learnt without them.",
        "The apparent accuracy is that in the people who chose the weights, and is too high on average.",
        ""
        if is_chosen
        else "The estimates hold if the markers were named beforehand, and not picked on these people.",
    )
    return Section("Accuracy of the score", side_by_side(columns), note, "apparent")


def _added_value(results: Results) -> Section:
    (of_areas, of_levels), test = measure_names(results), results.tables["added_test"].iloc[0]
    areas, points = results.tables["added_areas"], results.tables["added_points"]
    gains = [
        *with_limits(areas, "difference", wording.areas_apart),
        *with_limits(points, "difference", wording.points_apart),
    ]
    columns: list[tuple[str, object]] = [
        ("Measure", [*of_areas, *(f"{each}, percentage points" for each in of_levels)]),
        (f"Gain in new people ({percent(results.confidence)} CI)", gains),
        (
            "Apparent",
            [*areas.apparent.map(wording.areas_apart), *points.apparent.map(wording.points_apart)],
        ),
    ]
    detail = f"on {count_of(int(test.df), 'degree')} of freedom, from the law of random signs"
    if "selection" in results.tables:
        detail = f"against {results.methods['added_test']['n_permutations']:,} permutations that choose anew"
    note = (
        f"The test of no added value has {wording.p_equals(test.p_value)} (statistic {test.statistic:.1f}, "
        f"{detail}). The gain's limits may include zero when the test rejects. "
        "The test asks whether the new markers carry any information, and is the more powerful. The gain is what the "
        "weights learnt from this study make of it: a real gain can be small, and learning more weights costs some "
        "accuracy. So a useless marker's gain is slightly negative."
    )
    heading = (
        f"Added value of {named(results, 'new')}{_among(results)} over {named(results, 'base')}"
    )
    return Section(heading, side_by_side(columns), note)


def _rule(results: Results) -> Section:
    table, rule, way = (
        results.tables["rule_coefficients"],
        results.extras["rule"],
        results.orientation,
    )
    columns: list[tuple[str, object]] = [
        ("Term", map(results.labels.term, table.term)),
        ("Coefficient", table.coefficient.map(_number)),
    ]
    side = wording.positive_side(
        results.subject.model, Orientation(way.fixed, way.direction, rule["ties"])
    )
    level = f"{percent(rule['level'])} {way.fixed}"
    note = sentences(
        f"A person's threshold is the sum of each coefficient times its term. Scores {side} it are positive.",
        f"The thresholds were moved to reach {level} {promise(results)}."
        if rule["calibration"]
        else "",
    )
    return Section(f"The rule at {level}", side_by_side(columns), note)
