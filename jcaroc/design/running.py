"""The linearised covariances of running totals, at every step at once. One at a time they would cost a square."""

from itertools import combinations_with_replacement

import numpy as np

from jcaroc.arrays import Floats, Ints
from jcaroc.design.sampling import Frame


def running_covariances(frame: Frame, unit: Ints, step: Ints, parts: Floats) -> Floats:
    """For k rows of `parts`, the covariances of their k totals before each step, and of their k whole totals.

    The result is (2k, 2k, steps). It is a survey's, from units about their strata's means, with weights taken as known.
    """
    stratum = frame.stratum
    people = frame.units.people[: len(stratum)]
    size = np.bincount(stratum, people) + frame.n_unlisted
    scale = size / np.maximum(size - 1, 1)
    of_units = _running_products(unit, scale[stratum] / people, step, parts)
    return of_units - _running_products(stratum[unit], scale * (size > 1) / size, step, parts)


def _running_products(group: Ints, scale: Floats, step: Ints, parts: Floats) -> Floats:
    """The sum over groups of each one's `scale`, times the products of its own totals."""
    count = step.max() + 1
    order = np.argsort(group * count + step)
    group, step, parts = group[order], step[order], parts.take(order, axis=1)
    totals = np.array([np.bincount(group, each, len(scale)) for each in parts])
    whole = totals.take(group, axis=1)
    after = parts.cumsum(axis=1) - (totals.cumsum(axis=1) - totals).take(group, axis=1)
    before, after = np.vstack([after - parts, whole]), np.vstack([after, whole])
    at_first, of_row = np.vstack([0 * totals, totals]), scale[group]
    products = np.zeros((len(after), len(after), count))
    for a, b in combinations_with_replacement(range(len(after)), 2):
        changes = np.bincount(step, of_row * (after[a] * after[b] - before[a] * before[b]))
        products[a, b, 1:] = changes[:-1].cumsum()
        products[a, b] += scale @ (at_first[a] * at_first[b])
        products[b, a] = products[a, b]
    return products
