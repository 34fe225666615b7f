"""The rule of least expected cost, what it will do on new people, and its net benefit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats
from jcaroc.design.sampling import Members
from jcaroc.design.weighting import Resamples, check_out_of_bag
from jcaroc.engine.bootstrap import Batch, Plan, resample
from jcaroc.roc.curve.curves import Curves
from jcaroc.roc.inference import areas
from jcaroc.roc.inference.proportions import (
    ConfidenceInterval,
    Proportion,
    combined,
    correlation,
    survey_proportion,
)
from jcaroc.roc.rules.calls import called_correctly, margins_from
from jcaroc.roc.rules.predictive import Prior
from jcaroc.roc.study import Study


class Choice(NamedTuple):
    """Pairs are of the fitted group and the counted one."""

    point: areas.Youden
    apparent: tuple[float, float]  # the shares of the study that the rule calls correctly
    expected: tuple[Proportion, Proportion]  # on new people


def choose(curves: Curves, slopes: Floats, plan: Plan) -> list[Choice]:
    """The best rule for each slope, which is the total cost of the fitted group's errors over the other's.

    The choice includes giving everybody the same call, whose point is at quantile 0 or 1.
    """
    study = curves.study
    check_out_of_bag(plan.resampling)
    points = areas.best_points(curves, slopes)
    fits = study.points(np.array([each.quantile for each in points])).fits
    *correct, is_uniform = _or_uniform(study, fits.plane, fits.tolerance, slopes)
    optimism = np.where(is_uniform[:, None], 0, _optimism(study, slopes, plan))
    groups = study.fitted_members, study.counted_members
    choices = []
    for at, point in enumerate(points):
        margins = margins_from(study, fits.plane[at])
        ours, theirs = (
            survey_proportion(own[at], members, study.design, margin)
            for own, members, margin in zip(correct, groups, margins, strict=True)
        )
        if is_uniform[at]:
            point = areas.Youden(theirs.estimate, theirs.estimate)
        expected = _lessened(ours, optimism[at, 0]), _lessened(theirs, optimism[at, 1])
        choices.append(Choice(point, (ours.estimate, theirs.estimate), expected))
    return choices


def _or_uniform(
    study: Study, planes: Floats, tolerance: Floats, slopes: Floats, weights: Sequence[Floats] = ()
) -> tuple[Bools, Bools, Bools]:
    """Who in each group is called correctly by each plane, or by one call for all if that does better.

    The last array says for which slopes it does.
    """
    ours, theirs = called_correctly(study, planes, tolerance)
    fitted, counted = weights or (study.fitted_members.weight, study.counted_members.weight)
    gain = slopes * (ours @ fitted) / fitted.sum() + theirs @ counted / counted.sum()
    is_uniform = np.maximum(slopes, 1) > gain + 1e-12
    ours[is_uniform] = slopes[is_uniform, None] > 1
    theirs[is_uniform] = slopes[is_uniform, None] <= 1
    return ours, theirs, is_uniform


def _lessened(share: Proportion, by: float) -> Proportion:
    return share._replace(estimate=float(np.clip(share.estimate - by, 0, 1)))


def _optimism(study: Study, slopes: Floats, plan: Plan) -> Floats:
    """How much better a resample's best rule does on everybody than out of bag: (slopes, groups)."""
    grid, _ = areas.cells(0, 1)

    def best_planes(batches: Sequence[Batch]) -> Floats:
        (batch,) = batches
        below, on = batch.count_counted(batch.planes, batch.tolerance)
        correct = below + on * (study.ties == "optimistic")
        best = np.argmax(correct[:, None] - slopes[:, None] * grid, axis=2)
        return np.take_along_axis(np.dstack([batch.planes, batch.tolerance]), best[..., None], 1)

    plan.check_size(len(slopes))
    purpose = "best", study.ties, slopes
    planes = resample([study.sample], grid, best_planes, plan, purpose, holds_planes=True)
    groups = study.fitted_members, study.counted_members

    def gaps_of(chosen: Floats, in_bag: Sequence[Floats], out_of_bag: Sequence[Floats]) -> Floats:
        *calls, _ = _or_uniform(study, chosen[:, :-1], chosen[:, -1], slopes, in_bag)
        return np.column_stack(list(map(_gap, calls, groups, out_of_bag)))

    def each_gap(resamples: Resamples) -> Floats:
        in_bag = zip(*map(resamples.weights, groups), strict=True)
        out_of_bag = zip(*map(resamples.out_of_bag, groups), strict=True)
        return np.array(list(map(gaps_of, planes.values[resamples.numbers], in_bag, out_of_bag)))

    sums = planes.replay(each_gap).sum(axis=0)
    gaps, totals = sums[:-1], sums[-1]
    return np.asarray(gaps / np.where(totals > 0, totals, 1))


def _gap(correct: Bools, members: Members, out_of_bag: Floats) -> Floats:
    """Each rule's accuracy on everybody less that out of bag, times the weight out of bag; and that weight."""
    total = out_of_bag.sum()
    return np.append(correct @ (members.weight * total / members.weight.sum() - out_of_bag), total)


def best_default(sensitivity: float, specificity: float, prevalence: float, cost: float) -> str:
    """ "everybody" or "nobody", if calling them positive without a test is as good as this rule; else ""."""
    risk = 1 / (1 + cost)
    everybody = benefit_of(1, 0, prevalence, risk)
    if benefit_of(sensitivity, specificity, prevalence, risk) > max(everybody, 0):
        return ""
    return "everybody" if everybody > 0 else "nobody"


def slope_for(prevalence: float, cost_ratio: Floats, fits_cases: bool) -> Floats:
    odds = cost_ratio * prevalence / (1 - prevalence)
    return odds if fits_cases else 1 / odds


def benefit_of(sensitivity: float, specificity: float, prevalence: float, risk: float) -> float:
    """Cases found, less false alarms at the odds of `risk`, for each person tested."""
    return prevalence * sensitivity - (1 - prevalence) * (1 - specificity) * risk / (1 - risk)


def net_benefit(
    choice: Choice, fits_cases: bool, prior: Prior, risk: float, confidence: float
) -> tuple[ConfidenceInterval, float]:
    """The net benefit to expect on new people, and that on the study.

    The best that any threshold can give lies between the two, so the upper limit starts from their mean.
    """
    order, prevalence = 1 if fits_cases else -1, prior.limits
    cases, controls = choice.expected[::order]
    share, odds = prevalence.estimate, risk / (1 - risk)
    expected = benefit_of(cases.estimate, controls.estimate, share, risk)
    seen = choice.apparent[::order]
    apparent = benefit_of(seen[0], seen[1], share, risk)
    terms = [
        (share, cases.wilson(confidence)),
        ((1 - share) * odds, controls.wilson(confidence)),
        (cases.estimate + (1 - controls.estimate) * odds, prevalence),
    ]
    correlations = np.eye(3)
    correlations[0, 1] = correlations[1, 0] = correlation(cases, controls)
    for at, each in enumerate((cases, controls)):
        correlations[at, 2] = correlations[2, at] = prior.correlation_with(each)
    fall, rise = combined(terms, correlations)
    upper = min(max(expected, (expected + apparent) / 2) + rise, prevalence.upper)
    return ConfidenceInterval(expected, expected - fall, upper), apparent
