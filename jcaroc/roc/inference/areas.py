"""Areas under the curve, and Youden's index."""

from typing import NamedTuple

import numpy as np

from jcaroc.arrays import NO_SPREAD, Floats, Range
from jcaroc.engine.fits import count_sample
from jcaroc.options import Interval, Ties
from jcaroc.roc.curve.curves import Curves
from jcaroc.roc.curve.replicates import ReplicateRequest, Resampler
from jcaroc.roc.inference.intervals import Estimate, Limits, normal_quantile, share_limits
from jcaroc.roc.inference.unlike_clusters import UnlikeClusters
from jcaroc.roc.study import Study

CELLS = 100
_INSIDE = 1e-9


def cells(lowest: float, highest: float, n_cells: int = CELLS) -> tuple[Floats, Floats]:
    """The middles and widths of a midpoint rule, finest near 0 and 1, where curves are steepest.

    The range from 0 to 1 gets `n_cells`, and a part of it its share, but at least a quarter.
    """
    first, last = np.arcsin(np.sqrt([lowest, highest]))
    count = int(np.ceil(n_cells * max((last - first) / (np.pi / 2), 0.25) - 1e-9))
    edges = np.sin(np.linspace(first, last, count + 1)) ** 2
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges)


def request_for_areas(levels: Range) -> ReplicateRequest:
    return ReplicateRequest(cells(1 - levels[1], 1 - levels[0])[0], "none")


def resample_areas(resampler: Resampler, levels: Range) -> tuple[Floats, Floats]:
    """Each study's area over a range of levels, from its whole path; and replicates, by quadrature."""
    lowest, highest = 1 - levels[1], 1 - levels[0]
    middles, widths = cells(lowest, highest)
    replicates = resampler.estimates(middles, "none").values @ widths
    return np.array([curve.outline.area(lowest, highest) for curve in resampler.curves]), replicates


def area(
    resampler: Resampler, levels: Range, confidence: float, interval: Interval
) -> tuple[Estimate, Floats]:
    """An area, and its replicates. The limits are those of a share: the area over the width of its range."""
    estimate, replicates = resample_areas(resampler, levels)
    se = resampler.correction.se(replicates)
    width = levels[1] - levels[0]
    estimate = estimate.clip(0, width)
    freedom = _freedom(resampler.study, levels, estimate[0] / width)
    correction = resampler.correction
    nominal = correction._replace(freedom=min(correction.freedom, freedom)).nominal(confidence)
    size = min(sizes_for_area(resampler.study, estimate[0] / width))
    limits = share_limits(estimate / width, se / width, size, nominal, interval)
    if interval == "logit":
        limits = _for_unlike_clusters(limits, resampler.curves[0], levels, confidence)
    return Estimate(estimate, se, limits.lower * width, limits.upper * width), replicates


def _for_unlike_clusters(
    limits: Limits, curves: Curves, levels: Range, confidence: float
) -> Limits:
    """The limits of an area as a share take in the mean height of the flattened curve."""
    middles, widths = cells(1 - levels[1], 1 - levels[0])
    allowance = UnlikeClusters(curves.study.sizes, middles)
    if not allowance.applies:
        return limits
    flattened = allowance.flattened(curves.outline.at(middles), confidence)
    share = np.array([np.average(flattened, weights=widths)])
    return limits.taking_in(Limits(share, share))


def _freedom(study: Study, levels: Range, share: float) -> float:
    """An area's error rests on the fitted people beyond the middle of its range, and on those out of order."""
    fitted, counted = study.sizes
    middle, out_of_order = 1 - sum(levels) / 2, 2 * min(share, 1 - share)
    if out_of_order <= NO_SPREAD:
        return np.inf  # the limits are then exact ones
    return min(
        fitted.freedom_in_tail(min(middle, 1 - middle), middle),
        fitted.freedom_in_tail(out_of_order, 1 - share),
        counted.freedom_in_tail(out_of_order, share),
    )


def sizes_for_area(study: Study, share: float) -> tuple[float, float]:
    """The two groups' effective sizes, for an area that is this share of the largest possible."""
    return study.fitted_size_at(1 - share), study.counted_size_at(share)


def score_limits(share: float, study: Study, is_whole: bool, confidence: float) -> Limits:
    """Score limits for an area as a share, with the variance of each value tried and not that of the estimate.

    For the whole area that is Hanley and McNeil's, in Newcombe's (2006) form. For a part it is the binomial one.
    """
    first, second = sizes_for_area(study, share)
    tried = np.linspace(0, 1, 2001)
    variance = tried * (1 - tried) / min(first, second)
    if is_whole:
        shapes = (1 - tried) / (2 - tried) + tried / (1 + tried)
        variance = (
            tried * (1 - tried) * (1 + ((first + second) / 2 - 1) * shapes) / (first * second)
        )
    is_kept = (tried - share) ** 2 <= normal_quantile(confidence) ** 2 * variance
    return Limits(
        np.array([tried[is_kept].min(initial=share)]), np.array([tried[is_kept].max(initial=share)])
    )


class Youden(NamedTuple):
    quantile: float
    estimate: float

    @property
    def excess(self) -> float:
        """Youden's index."""
        return self.estimate - self.quantile


def level_inside(level: Floats) -> Floats:
    """The level to ask for, so that a rule reaches this one and splits no ties."""
    return np.round(level - _INSIDE, 12).clip(_INSIDE, 1 - _INSIDE)


def best_points(curves: Curves, slopes: Floats) -> list[Youden]:
    """The best point that a rule can reach, which splits no ties, for each weight of the fitted group's errors.

    A rule calls people on the threshold positive, and so stands at the left end of a step of the path.
    That end belongs to the step before, so the quantile returned is 1e-9 inside. Under optimistic ties
    it calls them negative, and stands at the right end.
    """
    study, path = curves.study, curves.study.path
    below, on = count_sample(study.counted, path.plane, path.tolerance)
    quantiles, estimates = path.starts + _INSIDE * path.exact, below
    if study.ties == "optimistic":
        ends = np.append(path.starts[1:], 1.0) - _INSIDE
        quantiles, estimates = (ends if path.exact else path.starts), below + on
    ties: Ties = "optimistic" if study.ties == "optimistic" else "conservative"
    as_rule = Study(study.sample, ties, study.sign, study.is_fitted)
    points = []
    for slope in slopes:
        at = np.argmax((estimates - slope * quantiles).round(12))
        best = quantiles[[at]].clip(_INSIDE, 1 - _INSIDE)
        points.append(Youden(float(best[0]), float(as_rule.points(best).estimate[0])))
    return points
