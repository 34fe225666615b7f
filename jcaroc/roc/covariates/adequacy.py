"""Is the adjustment needed, and can this sample bear it?"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jcaroc.arrays import BAND_LEVELS, Bools, Floats, Ints, as_levels
from jcaroc.design.study_design import StudyDesign
from jcaroc.engine.fits import is_above
from jcaroc.options import USUAL_LEVELS
from jcaroc.roc.inference import reach
from jcaroc.roc.study import Study, negative_calls, quantiles_of

FEWEST_BEYOND = 5
_FEWEST_IN_A_GROUP = 20


def _chance_correct(study: Study, quantile: Floats) -> Floats:
    """For each person in the fitted group, the chance that the threshold calls them correctly."""
    group = study.fitted
    _, calls = next(
        negative_calls(group.x, group.y, study.cuts(study.points(quantile), study.ties))
    )
    return 1 - calls[group.row_of, 0]


def achieved(studies: Sequence[Study], quantile: Floats, parts: Sequence[Bools]) -> Floats:
    """The share of each part of the fitted group that is called correctly: (parts, studies)."""
    correct = np.array([_chance_correct(each, quantile) for each in studies])
    weight = studies[0].fitted_members.weight
    shares = [np.average(correct[:, part], axis=1, weights=weight[part]) for part in parts]
    return np.reshape(shares, (-1, len(studies)))


def quartiles(values: Floats, weight: Floats) -> Ints:
    cuts = np.quantile(values, [0.25, 0.5, 0.75], weights=weight, method="inverted_cdf")
    return np.searchsorted(cuts, values)


def crossing(study: Study, quantiles: Floats) -> list[float]:
    """For each pair of neighbouring levels, the share of everybody whose thresholds are out of order."""
    fits = study.points(quantiles).fits
    groups = study.fitted, study.counted
    total = sum(group.weight.sum() for group in groups)
    margins = fits.tolerance[1:] + fits.tolerance[:-1]
    return [
        sum(group.weight @ is_above(rise @ group.x, margin) for group in groups) / total
        for rise, margin in zip(np.diff(fits.plane, axis=0), margins, strict=True)
    ]


class Outside(NamedTuple):
    """Who lies outside the other group's range, for each covariate and last for any of them."""

    count: Ints  # type: ignore[assignment]
    share: Floats
    is_notable: Bools


def outside_range(values: Floats, rows: Bools, design: StudyDesign) -> Outside:
    """Who among `rows` lies outside the others' range of the `values`, (people, covariates)."""
    outside = (values[rows] < values[~rows].min(axis=0)) | (
        values[rows] > values[~rows].max(axis=0)
    )
    outside = np.column_stack([outside, outside.any(axis=1)])
    ours, theirs = design.members(rows), design.members(~rows)
    count = (ours.people @ outside).astype(np.int64)
    share = np.array([np.average(each, weights=ours.weight) for each in outside.T])
    # With one distribution in both groups, 2 / (n + 1) of one falls outside the other.
    by_chance = 0.01 + min(8 / (theirs.people.sum() + 1), 0.2)
    return Outside(count, share, (count / ours.people.sum() > by_chance) & (count > 2))


def is_out_of_reach(study: Study, levels: Floats, confidence: float = 0.95) -> Bools:
    """Whether a limit at each level is open, since the true threshold may lie beyond the sample."""
    sides = reach.open_sides(study, quantiles_of(levels), confidence)
    return sides.lower | sides.upper


def _within_reach(studies: Sequence[Study], levels: Floats, confidence: float) -> Floats:
    is_out = np.any([is_out_of_reach(each, levels, confidence) for each in studies], axis=0)
    return levels[~is_out]


def usual_levels(*studies: Study, confidence: float = 0.95) -> Floats:
    """The usual levels that all the studies reach. The first is the headline.

    Failing those, it is the highest round level that they reach, or else one half.
    """
    usual = _within_reach(studies, np.array(USUAL_LEVELS), confidence)
    if len(usual):
        return usual
    lower = _within_reach(studies, np.arange(75, 50, -5) / 100, confidence)
    return np.append(lower, 0.5)[:1]


def band_levels(*studies: Study, confidence: float = 0.95) -> Floats:
    """The levels of a default band that all the studies reach. If there is none, all, with their open limits."""
    levels = _within_reach(studies, BAND_LEVELS, confidence)
    return levels if len(levels) > 1 else BAND_LEVELS


def for_band(levels: ArrayLike | None, *studies: Study, confidence: float) -> Floats:
    """The levels that a user gave for a band, or else the default ones."""
    return band_levels(*studies, confidence=confidence) if levels is None else as_levels(levels)


def resamples_advised(n_resamples: int, confidence: float) -> int:
    """Enough for fifty to fall outside a band, if under five do now; or else 0."""
    return round(50 / (1 - confidence)) if n_resamples * (1 - confidence) < 5 - 1e-9 else 0


def is_often_redrawn(redrawn: int, n_resamples: int) -> bool:
    return redrawn > 0.01 * n_resamples


def is_worse_than_chance(study: Study) -> bool:
    rough_area = study.points(np.array([0.1, 0.3, 0.5, 0.7, 0.9])).estimate.mean()
    return bool(
        rough_area <= 0.5 - 2 * np.sqrt(sum(1 / each.effective for each in study.sizes) / 12)
    )


def is_small(study: Study) -> bool:
    return min(study.n_fitted, study.n_counted) < _FEWEST_IN_A_GROUP
