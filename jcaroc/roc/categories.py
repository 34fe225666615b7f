"""The categories that have a threshold of their own, as a model matrix shows them under any contrasts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Floats, Ints


class Categories(NamedTuple):
    """The categories of every factor, one after another."""

    indicators: Floats  # (terms, categories): a person's row times these is 1 in their own, else 0
    share: Floats  # of the people, in each
    factor: Ints  # to which each belongs


def find_categories(x: Floats, people: Floats, constant: Floats) -> Categories:
    """Each row of `x` stands for so many `people`. `constant` is the coefficients that give one for everybody."""
    indicators, shares = [np.empty((x.shape[1], 0))], [np.empty(0)]
    for columns, category in _factors(x):
        first = np.unique(category, return_index=True)[1]
        contrasts = np.column_stack([np.ones(len(first)), x[first, columns]])
        inverse = np.linalg.inv(contrasts)
        own = np.outer(constant, inverse[0])
        own[columns] += inverse[1:]
        indicators.append(own)
        shares.append(np.bincount(category, people) / people.sum())
    factor = np.repeat(np.arange(len(shares)), [len(each) for each in shares])
    return Categories(np.hstack(indicators), np.concatenate(shares), factor)


def _factors(x: Floats) -> Iterator[tuple[slice, Ints]]:
    """Each factor's columns, and every row's category."""
    start = 0
    while start < x.shape[1]:
        factor = _factor_from(x, start)
        if factor is None:
            start += 1
        else:
            yield factor
            start = factor[0].stop


def _factor_from(x: Floats, start: int) -> tuple[slice, Ints] | None:
    """A factor is the longest run of columns whose distinct rows number one more than the columns."""
    n_terms = x.shape[1]
    most = n_terms - start + 1
    category = np.zeros(len(x), np.int64)
    factor = None
    for column in range(start, n_terms):
        # The first rows rule out most numeric columns, and spare a sort of all.
        if len(np.unique(x[: 4 * most, column])) > most or np.ptp(x[:, column]) == 0:
            break
        values, code = np.unique(x[:, column], return_inverse=True)
        patterns, category = np.unique(category * len(values) + code, return_inverse=True)
        if len(patterns) > most:
            break
        if len(patterns) == column - start + 2:
            factor = slice(start, column + 1), category
    return factor
