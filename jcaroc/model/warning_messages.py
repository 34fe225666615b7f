"""What a user should be told about a study or a level, in plain words."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jcaroc.arrays import Floats, Range
from jcaroc.model.solving import Solved
from jcaroc.options import Monotone
from jcaroc.quantile.diagnostics import Diagnostics
from jcaroc.quantile.path import MAX_EXACT_ROWS
from jcaroc.report.wording import percent, share
from jcaroc.roc import adequacy, crossfit
from jcaroc.roc.decisions import benefit_of
from jcaroc.roc.pointwise import Pointwise
from jcaroc.roc.study import material_ties, quantiles_of
from jcaroc.roc.subgroups import Subgroups
from jcaroc.warn import QUIET


def about_study(solved: Solved) -> list[str]:
    if QUIET.get():
        return []
    return [*solved.cohort.notes, *_about_marker(solved), *about_design(solved)]


def about_design(solved: Solved) -> list[str]:
    """What holds whatever the marker."""
    notes = _about_ranges(solved)
    counts = solved.cohort.counts(solved.covariates.fitted)
    if rare := [each for each in counts if each[0] < adequacy.FEWEST_BEYOND]:
        listed = "; ".join(f"{level!r} of {name!r} has {n}" for n, name, level in rare[:5])
        notes.append(
            f"Some categories have fewer than five {solved.orientation.groups[0]}, so their thresholds mean "
            f"little: {listed}. Check the spelling, or merge them with others."
        )
    if not solved.study.simple and (small := adequacy.share_in_small_strata(solved.study)) > 0.2:
        notes.append(
            f"{small:.0%} of the people or clusters are resampled among fewer than five, so standard "
            "errors will be too small. Merge small strata, or use finer clusters."
        )
    return notes


def _about_ranges(solved: Solved) -> list[str]:
    numeric, fitted = solved.covariates.numeric, solved.covariates.fitted
    groups = solved.orientation.groups
    unknown = f"The {solved.orientation.estimated} says nothing about people like them."
    notes = []
    for rows, (who, others), effect in (
        (~fitted, groups[::-1], "Their thresholds rest on the formula alone."),
        (fitted, groups, unknown),
    ):
        outside = adequacy.outside_range(numeric.to_numpy(np.float64), rows, solved.sampling)
        n = int(solved.cohort.people.counts[rows].sum())
        notes += [
            f"{count:,} of the {n:,} {who} ({count / n:.0%}) lie outside the "
            f"{others}' range of {name!r}, where the model is extrapolated. {effect}"
            for name, count, _, is_notable in zip(numeric, *outside, strict=False)
            if is_notable
        ]
    return notes


def _about_marker(solved: Solved) -> list[str]:
    if np.ptp(solved.cohort.marker) == 0:
        marker = solved.cohort.design.marker
        return [f"The marker {marker!r} is constant, so it cannot tell cases from controls."]
    if not adequacy.is_worse_than_chance(solved.study):
        return []
    other = "lower" if solved.orientation.direction == "higher" else "higher"
    return [
        f"The marker does worse than chance: it is {other} in cases than in controls. It was analysed "
        f'as asked. If {other} values point to disease, use direction="{other}" (--direction {other}).'
    ]


def _ends(levels: Floats) -> str:
    """Many levels, as their range on each side of the middle."""
    halves = [half for half in (levels[levels < 0.5], levels[levels >= 0.5]) if len(half)]
    return " and ".join(
        " to ".join(dict.fromkeys([f"{half.min():g}", f"{half.max():g}"])) for half in halves
    )


def _span(levels: Floats) -> str:
    if len(levels) <= 4:
        return ", ".join(f"{level:g}" for level in levels)
    return _ends(levels)


def about_reach(solved: Solved, levels: Floats) -> list[str]:
    study, orientation = solved.study, solved.orientation
    far = levels[adequacy.is_out_of_reach(study, levels)]
    if not len(far):
        return []
    return [
        f"At {orientation.fixed} {_span(far)}, fewer than five of the {study.n_fitted:,.0f} "
        f"{'' if study.simple else 'effective '}{orientation.groups[0]} are expected beyond the threshold. "
        "That is out of this sample's reach: the estimate may be biased, and its limits too narrow."
    ]


def about_points(solved: Solved, fits: Pointwise) -> list[str]:
    points = fits.points
    orientation = solved.orientation
    notes = about_reach(solved, quantiles_of(points.quantiles))
    crowded = adequacy.is_crowded(solved.study, points.quantiles) & solved.study.is_rounded
    if crowded.any():
        notes.append(
            f"At {orientation.fixed} {_span(quantiles_of(points.quantiles[crowded]))}, the model has many terms "
            f"for the {orientation.groups[0]} beyond the threshold, and the marker has few distinct values. The "
            "interval may then cover a few points less than it says: drop terms, or go by the band."
        )
    tied = material_ties(solved.study, points) & (points.tied > 0)
    if not tied.any():
        return notes
    handling = {
        "split": f"Ties were split, so that the {orientation.fixed} is met exactly",
        "optimistic": f"Ties were counted in the marker's favour, which overstates its {orientation.estimated}",
        "conservative": f"Ties were counted against the marker, so the {orientation.fixed} is at least as asked",
    }[orientation.ties]
    return [
        *notes,
        f"At {orientation.fixed} {_span(quantiles_of(points.quantiles[tied]))}, up to {points.tied[tied].max():.1%} "
        f"of the {orientation.groups[1]} are tied on the threshold, as with a rounded marker or a "
        f"detection floor. {handling} (see ties=).",
    ]


def about_model(solved: Solved) -> list[str]:
    return [] if QUIET.get() or not solved.covariates.names else solved.verdict.warnings


def about_shortfall(solved: Solved, level: Floats, hint: bool = True) -> list[str]:
    """For a plain rule."""
    expected = crossfit.attained(solved.study, quantiles_of(level), 0.95).estimate[0]
    if level[0] - expected < 0.01 - 1e-9:
        return []
    way = solved.orientation
    return [
        f"On new {way.groups[0]} this rule is expected to reach a {way.fixed} of {expected:.1%}, short of "
        f"{percent(level[0])}, because thresholds fit their own sample best."
        + ' calibrate="mean" or "assured" (--calibrate) makes up for that.'
        * hint
    ]


def about_use(sensitivity: float, specificity: float, prevalence: float, cost: float) -> list[str]:
    risk = 1 / (1 + cost)
    everybody = benefit_of(1, 0, prevalence, risk)
    if benefit_of(sensitivity, specificity, prevalence, risk) > max(everybody, 0):
        return []
    return [
        "At this prevalence and cost, no threshold is expected to beat calling "
        f"{'everybody' if everybody > 0 else 'nobody'} positive, without a test."
    ]


def about_rounded_zone(both: Sequence[Solved]) -> list[str]:
    return [
        "The marker has few distinct values, so each threshold moves by jumps. The grey zone's intervals are "
        "then wide, and may still cover a few points less than they say."
    ] * any(each.study.is_rounded for each in both)


def about_crossed(crossed: float) -> list[str]:
    return [
        f"For {share(crossed)} of people the thresholds for ruling out and ruling in cross, since one threshold "
        "meets both levels. They have no grey zone, and are called by the midpoint of the two."
    ] * (crossed > 0)


def about_grid(solved: Solved, monotone: Monotone = "roc") -> list[str]:
    """For results that use the whole path, as any repair does."""
    if monotone == "none" or solved.study.path.exact:
        return []
    return [
        f"With more than {MAX_EXACT_ROWS:,} distinct {solved.orientation.groups[0]}, the curve joins exact "
        "fits on a grid of levels 0.001 apart, and not every step of the path."
    ]


def about_separation(fit: Subgroups, group: str) -> list[str]:
    levels = quantiles_of(fit.grid[fit.separated])
    if not len(levels):
        return []
    return [
        f"At {len(levels)} level(s), from {levels.min():g} to {levels.max():g}, the covariates perfectly "
        f"separate the {group} called correctly from the others. Firth's penalised "
        "logistic regression was used there, which keeps the estimate finite and short of 0 or 1."
    ]


def about_band(
    n_resamples: int, confidence: float, diagnostics: Diagnostics, collapsed: bool = False
) -> list[str]:
    notes = []
    if n_resamples * (1 - confidence) < 5 - 1e-9:
        notes.append(
            f"{n_resamples} resamples are too few to place a {confidence * 100:g}% band. Use at least "
            f"{round(50 / (1 - confidence)):,} for a result to report."
        )
    if diagnostics.redrawn > 0.01 * n_resamples:
        notes.append(
            f"{diagnostics.redrawn:,} resample(s) lost a rare category and were drawn again. "
            'resampling="exponential" avoids that.'
        )
    if collapsed:
        notes.append(
            'The classic band has no width at some levels, so it will not cover. Use method="stabilized".'
        )
    return notes


def about_new_people(table: pd.DataFrame, ranges: Mapping[str, Range]) -> list[str]:
    return [
        f"{count:,} of {len(table):,} people have {name!r} outside the range {low:g} to {high:g} on which the "
        "thresholds were fitted. Theirs are extrapolated."
        for name, (low, high) in ranges.items()
        if name in table and (count := int(((table[name] < low) | (table[name] > high)).sum()))
    ]
