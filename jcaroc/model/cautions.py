"""What a user should be told about a study or a level, in plain words."""

import contextlib
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextvars import ContextVar
from pathlib import Path

import numpy as np
import pandas as pd

from jcaroc.arrays import Bools, Floats
from jcaroc.data.cohort import Cohort
from jcaroc.errors import AnalysisWarning
from jcaroc.model.entrance import Orientation, category_counts
from jcaroc.quantile.diagnostics import Diagnostics
from jcaroc.roc.study import Points, Study, material_ties, quantiles_of

_PACKAGE = str(Path(__file__).parents[1])
_FEWEST_BEYOND = 5

# For one thread alone, whereas Python's warning filters are shared by all threads.
_QUIET: ContextVar[bool] = ContextVar("quiet", default=False)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Neither look for cautions nor raise them: a sweep would repeat each a thousand times."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def warn(notes: Iterable[str]) -> None:
    """Warn, pointing at the first line outside this package."""
    if _QUIET.get():
        return
    frame, depth = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, depth = frame.f_back, depth + 1
    for note in notes:
        warnings.warn(note, AnalysisWarning, stacklevel=depth)


def outside_range(cohort: Cohort, rows: Bools) -> pd.DataFrame:
    """For each of `rows` and each numeric covariate, whether it is outside the other rows' range."""
    numeric = [name for name in cohort.covariates if name not in cohort.design.coding.levels]
    values = cohort.covariates[numeric].to_numpy(np.float64)
    low, high = values[~rows].min(axis=0), values[~rows].max(axis=0)
    return pd.DataFrame((values[rows] < low) | (values[rows] > high), columns=numeric)


def about_study(cohort: Cohort, orientation: Orientation, study: Study) -> list[str]:
    if _QUIET.get():
        return []
    notes = [*cohort.notes, *_about_marker(cohort, orientation, study)]
    fitted, (fitted_name, counted_name) = orientation.is_fitted(cohort.people), orientation.groups
    for rows, who, others, effect in (
        (~fitted, counted_name, fitted_name, "Their thresholds rest on the formula alone."),
        (
            fitted,
            fitted_name,
            counted_name,
            f"The {orientation.estimated} says nothing about people like them.",
        ),
    ):
        outside = outside_range(cohort, rows)
        for name, count in zip(outside.columns, outside.to_numpy().sum(axis=0), strict=True):
            # With one distribution in both groups, 2 / (n + 1) of one falls outside the other.
            if count / rows.sum() > 0.01 + min(8 / ((~rows).sum() + 1), 0.2) and count > 2:
                notes.append(
                    f"{count:,} of the {rows.sum():,} {who} ({count / rows.sum():.0%}) lie outside the "
                    f"{others}' range of {name!r}, where the model is extrapolated. {effect}"
                )
    if rare := [each for each in category_counts(cohort, fitted) if each[0] < _FEWEST_BEYOND]:
        listed = "; ".join(
            f"{category!r} of {name!r} has {count}" for count, name, category in rare[:5]
        )
        notes.append(
            f"Some categories have fewer than five {fitted_name}, so their thresholds mean little: "
            f"{listed}. Check the spelling, or merge them with others."
        )
    if not study.simple:
        sample = study.sample
        sizes = sample.units.size[
            np.union1d(sample.fitted_members.unit, sample.counted_members.unit)
        ]
        if (small := float((sizes < 5).mean())) > 0.2:
            notes.append(
                f"{small:.0%} of the people or clusters are resampled among fewer than five, so standard "
                "errors will be too small. Merge small strata, or use finer clusters."
            )
    return notes


def _about_marker(cohort: Cohort, orientation: Orientation, study: Study) -> list[str]:
    if np.ptp(cohort.marker) == 0:
        return [
            f"The marker {cohort.design.marker!r} is constant, so it cannot tell cases from controls."
        ]
    rough_area = study.points(np.array([0.1, 0.3, 0.5, 0.7, 0.9])).estimate.mean()
    if rough_area > 0.5 - 2 * np.sqrt((1 / study.n_fitted + 1 / study.n_counted) / 12):
        return []
    other = "lower" if orientation.direction == "higher" else "higher"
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


def about_reach(levels: Floats, orientation: Orientation, study: Study) -> list[str]:
    beyond = np.minimum(levels, quantiles_of(levels)) * study.n_fitted
    far = levels[beyond < _FEWEST_BEYOND - 1e-9]
    if not len(far):
        return []
    return [
        f"At {orientation.fixed} {_span(far)}, fewer than five of the {study.n_fitted:,.0f} "
        f"{'' if study.simple else 'effective '}{orientation.groups[0]} are expected beyond the threshold. "
        "That is out of this sample's reach: the estimate may be biased, and its limits too narrow."
    ]


def about_ties(points: Points, orientation: Orientation, study: Study) -> list[str]:
    if (
        not points.tied.any()
        or not (tied := material_ties(study, points) & (points.tied > 0)).any()
    ):
        return []
    handling = {
        "split": f"Ties were split, so that the {orientation.fixed} is met exactly",
        "optimistic": f"Ties were counted in the marker's favour, which overstates its {orientation.estimated}",
        "conservative": f"Ties were counted against the marker, so the {orientation.fixed} is at least as asked",
    }[orientation.ties]
    return [
        f"At {orientation.fixed} {_span(quantiles_of(points.quantiles[tied]))}, up to {points.tied[tied].max():.1%} "
        f"of the {orientation.groups[1]} are tied on the threshold, as with a rounded marker or a "
        f"detection floor. {handling} (see ties=)."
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


def about_new_people(table: pd.DataFrame, ranges: Mapping[str, tuple[float, float]]) -> list[str]:
    return [
        f"{count:,} of {len(table):,} people have {name!r} outside the range {low:g} to {high:g} on which the "
        "thresholds were fitted. Theirs are extrapolated."
        for name, (low, high) in ranges.items()
        if name in table and (count := int(((table[name] < low) | (table[name] > high)).sum()))
    ]
