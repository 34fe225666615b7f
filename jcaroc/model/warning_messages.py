"""What a user should be told about a study or a level, in plain words. `roc/` decides when."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from jcaroc.arrays import Floats, Range
from jcaroc.data.markers import constant
from jcaroc.engine.bootstrap import Diagnostics
from jcaroc.engine.fits import MAX_EXACT_ROWS
from jcaroc.errors import count_of
from jcaroc.model.predictors import about_omitted_columns
from jcaroc.model.solving import Solution
from jcaroc.options import Monotone
from jcaroc.roc.covariates import adequacy
from jcaroc.roc.covariates.subgroups import Subgroups
from jcaroc.roc.inference.pointwise import Pointwise
from jcaroc.roc.study import material_ties, quantiles_of
from jcaroc.warn import QUIET, Caution

Notes: TypeAlias = Iterator[Caution]

_NOTABLE_TIES = 0.01  # of the counted group, which can move the estimate by a point


def about_study(solution: Solution) -> Notes:
    if QUIET.get():
        return
    yield from solution.dataset.notes
    other = "lower" if solution.orientation.direction == "higher" else "higher"
    if np.ptp(solution.dataset.marker) == 0:
        yield Caution("constant_marker", constant(solution.dataset.model.marker))
    elif adequacy.is_worse_than_chance(solution.study):
        yield Caution(
            "worse_than_chance",
            f"The marker does worse than chance: it is {other} in cases than in controls. It was analysed "
            f'as asked. If {other} values point to disease, use direction="{other}" (--direction {other}).',
        )
    yield from about_design(solution)
    dataset = solution.dataset
    yield from about_omitted_columns(dataset.people, dataset.complete.covariates.items(), [dataset])


def rare_categories(counts: Iterable[tuple[float, str, object]]) -> str:
    """The first few that have under five people, in words. It is empty if there are none."""
    rare = [each for each in counts if each[0] < adequacy.FEWEST_BEYOND]
    return "; ".join(f"{level!r} of {name!r} has {n:.0f}" for n, name, level in rare[:5])


def about_design(solution: Solution) -> Notes:
    """What holds whatever the marker."""
    yield from solution.design.about_weights()
    # At fixed specificity, thresholds for the matching variables hold in any population.
    if solution.orientation.fixed == "sensitivity" or not solution.covariates.names:
        yield from solution.design.about_matching()
    yield from _about_ranges(solution)
    counts = solution.dataset.counts(solution.covariates.fitted)
    if listed := rare_categories(counts):
        yield Caution(
            "rare_category",
            f"Some categories have fewer than five {solution.orientation.groups[0]}, so their thresholds mean "
            f"little: {listed}. Check the spelling, or merge them with others.",
        )
    yield from solution.design.about_resampling()


def _about_ranges(solution: Solution) -> Notes:
    numeric, fitted = solution.covariates.numeric, solution.covariates.fitted
    groups = solution.orientation.groups
    extrapolated = ", where the model is extrapolated. Their thresholds rest on the formula alone."
    if solution.dataset.model.additions:
        extrapolated += (
            " It has added terms, whose shape out there no data can check, so the estimates may be far off. "
            "Leave those people out with subset= (--subset)."
        )
    unknown = f". The {solution.orientation.estimated} says nothing about people like them."
    for rows, (who, others), effect in (
        (~fitted, groups[::-1], extrapolated),
        (fitted, groups, unknown),
    ):
        outside = adequacy.outside_range(numeric.to_numpy(np.float64), rows, solution.design)
        n = int(solution.dataset.design.counts[rows].sum())
        for name, count, _, is_notable in zip(numeric, *outside, strict=False):
            if is_notable:
                yield Caution(
                    "groups_do_not_overlap",
                    f"{count:,} of the {n:,} {who} ({count / n:.0%}) lie outside the "
                    f"{others}' range of {name!r}{effect}",
                )


def _span(levels: Floats) -> str:
    """Many levels are given as their range on each side of the middle."""
    if len(levels) <= 4:
        return ", ".join(f"{level:g}" for level in levels)
    halves = [half for half in (levels[levels < 0.5], levels[levels >= 0.5]) if len(half)]
    ends = (dict.fromkeys([f"{half.min():g}", f"{half.max():g}"]) for half in halves)
    return " and ".join(map(" to ".join, ends))


def about_reach(solution: Solution, levels: Floats, confidence: float = 0.95) -> Notes:
    study, way = solution.study, solution.orientation
    if len(far := levels[adequacy.is_out_of_reach(study, levels, confidence)]):
        group = solution.dataset.description.effective(way.groups[0])
        model = "" if study.n_terms == 1 else f", for a model of {study.n_terms} coefficients"
        yield Caution(
            "level_out_of_reach",
            f"At {way.fixed} {_span(far)}, the true threshold may lie beyond all the {way.groups[0]} that it rests on. "
            f"That is out of the reach of {study.n_fitted:,.0f} {group}{model}: the estimate may be biased, and "
            "no limit is safe on that side, so by default it is open. Choose a level nearer to 0.5.",
        )


def about_points(solution: Solution, fits: Pointwise, confidence: float = 0.95) -> Notes:
    points, way = fits.points, solution.orientation
    levels = quantiles_of(points.quantiles)
    yield from about_reach(solution, levels, confidence)
    handling = {
        "split": f"Ties were split, so that the {way.fixed} is met exactly",
        "optimistic": f"Ties were counted in the marker's favour, which overstates its {way.estimated}",
        "conservative": f"Ties were counted against the marker, so the {way.fixed} is at least as asked",
    }
    if (tied := material_ties(solution.study, points) & (points.tied >= _NOTABLE_TIES)).any():
        yield Caution(
            "ties_on_threshold",
            f"At {way.fixed} {_span(levels[tied])}, up to {points.tied[tied].max():.1%} "
            f"of the {way.groups[1]} are tied on the threshold, as with a rounded marker or a "
            f"detection floor. {handling[way.ties]} (see ties=).",
        )


def about_size(solution: Solution) -> Notes:
    """The warning of a small sample, for an area or a test between covariates. A level has `about_reach`."""
    if adequacy.is_small(solution.study):
        census = solution.dataset.people.census
        sizes = solution.dataset.description.sizes(census.n_cases, census.n_controls)
        yield Caution(
            "small_sample",
            f"With {sizes}, this sample is too small for more "
            "than rough limits and p-values. Do not read a large p-value as a sign of no difference.",
        )


def about_grid(solution: Solution, monotone: Monotone = "roc") -> Notes:
    """The warning of a grid, for results that use the whole path, as any repair does."""
    if monotone != "none" and not solution.study.path.exact:
        yield Caution(
            "curve_on_grid",
            f"With more than {MAX_EXACT_ROWS:,} distinct {solution.orientation.groups[0]}, the curve joins exact "
            "fits on a grid of levels 0.001 apart, and not every step of the path.",
        )


def about_separation(fit: Subgroups, group: str) -> Notes:
    if len(levels := quantiles_of(fit.grid[fit.separated])):
        yield Caution(
            "separation",
            f"At {count_of(len(levels), 'level')}, from {levels.min():g} to {levels.max():g}, the covariates perfectly "
            f"separate the {group} called correctly from the others. Firth's penalised "
            "logistic regression was used there, which keeps the estimate finite and short of 0 or 1.",
        )


def about_band(n_resamples: int, confidence: float, diagnostics: Diagnostics) -> Notes:
    if advised := adequacy.resamples_advised(n_resamples, confidence):
        yield Caution(
            "few_resamples",
            f"{n_resamples} resamples are too few to place a {confidence * 100:g}% band. Use at least "
            f"{advised:,} for a result to report.",
        )
    if adequacy.is_often_redrawn(diagnostics.redrawn, n_resamples):
        yield Caution(
            "resamples_redrawn",
            f"{count_of(diagnostics.redrawn, 'resample')} lost a rare category, and had to be drawn again. "
            'resampling="exponential" avoids that.',
        )


def about_range(levels: Any) -> Notes:
    """The warning of a partial area. `at` takes a list of levels, so `auc` may be given one by mistake."""
    first, second = np.asarray(levels, np.float64).tolist()
    is_inside = min(first, second) > 0 and max(first, second) < 1
    if is_inside and (first > second or not isinstance(levels, tuple)):
        low, high = sorted([first, second])
        yield Caution(
            "partial_area",
            f"This is one partial area, over the levels from {low:g} to {high:g}. For an estimate at each "
            f"of the two, use at([{first:g}, {second:g}]). If the area is meant, write ({low:g}, {high:g}).",
        )


def about_new_people(table: pd.DataFrame, ranges: Mapping[str, Range]) -> Notes:
    for name, (low, high) in ranges.items():
        if name in table and (count := int(((table[name] < low) | (table[name] > high)).sum())):
            yield Caution(
                "extrapolated",
                f"{count:,} of {len(table):,} people have {name!r} outside the range {low:g} to {high:g} on "
                "which the thresholds were fitted. Theirs are extrapolated.",
            )
