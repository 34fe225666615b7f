"""Deal a study's people, or its clusters, into folds, several times over."""

from typing import NamedTuple

import numpy as np

from jcaroc.arrays import Floats, Ints
from jcaroc.design.sampling import in_order_of_appearance
from jcaroc.design.study_design import StudyDesign

_FOLDS, _FEWEST_FOLDS = 5, 3
_MOST_REPEATS, _FEWEST_REPEATS = 20, 4
# A large study's repeats hardly differ, so it has fewer.
_UNITS_IN_ALL_REPEATS, _PEOPLE_IN_ALL_REPEATS = 24_000, 100_000
_MOST_DEALT = 200_000  # beyond which a table's people are dealt in bundles


class Folds(NamedTuple):
    held: Floats  # (repeats, folds, rows): the share of each row's people that is in each fold
    of_first: Ints  # (repeats, rows): the fold of each row's first person

    @property
    def n_repeats(self) -> int:
        return len(self.held)

    @property
    def n_folds(self) -> int:
        return int(self.held.shape[1])

    @property
    def training(self) -> Floats:
        """The share of each row that each fit keeps: (repeats × folds, rows)."""
        return 1 - self.held.reshape(-1, self.held.shape[2])


def deal(values: Floats, design: StudyDesign, seed: int) -> Folds:
    """Each fold gets its share of the cases and the controls, and of each stratum. A cluster stays whole.

    Units are lined up by their `values`, (rows, columns), before they are shuffled. So the order of rows has no effect.
    """
    row, unit = _lined_up(values, design)
    n_rows, n_units = len(values), unit.max() + 1
    share_of_cases = np.bincount(unit, design.is_case[row]) / np.bincount(unit)
    kind = (share_of_cases > 0).astype(np.int64) + (share_of_cases == 1)
    stratum = np.zeros(n_units, np.int64)
    if design.sampling.stratum is not None:
        stratum[unit] = design.analysed(design.complete(design.sampling.stratum))[row]
        stratum = in_order_of_appearance(stratum)

    # With under two units in a fold, every repeat would have much the same folds.
    n_folds = int(np.clip(n_units // 2, _FEWEST_FOLDS, _FOLDS))
    n_repeats = min(_UNITS_IN_ALL_REPEATS // n_units, _PEOPLE_IN_ALL_REPEATS // design.counts.sum())
    n_repeats = int(np.clip(n_repeats, _FEWEST_REPEATS, _MOST_REPEATS))
    rng, n_strata = np.random.default_rng(seed), stratum.max() + 1
    fold = np.empty((n_repeats, n_units), np.int64)
    for own in fold:
        group = kind * n_strata + rng.permutation(n_strata)[stratum]
        own[np.argsort(group + rng.random(n_units))] = np.arange(n_units) % n_folds
    counts = [np.bincount(own[unit] * n_rows + row, None, n_folds * n_rows) for own in fold]
    held = np.reshape(counts, (n_repeats, n_folds, n_rows)) / np.bincount(row)
    return Folds(held, fold[:, unit[np.unique(row, return_index=True)[1]]])


def _lined_up(values: Floats, design: StudyDesign) -> tuple[Ints, Ints]:
    """The row and the unit of each person, or under clusters of each row. Units run from usual to unusual."""
    share = design.weight / design.weight.sum()
    unusual = np.zeros(len(values))
    for column in values.T:
        squares = (column - share @ column) ** 2
        if np.ptp(column):
            unusual += squares / (share @ squares)
    if design.sampling.is_clustered:
        cluster = np.unique(design.everybody.unit, return_inverse=True)[1]
        means = np.bincount(cluster, share * unusual) / np.bincount(cluster, share)
        order = np.argsort(means.round(8), kind="stable")
        return np.arange(len(values)), np.argsort(order)[cluster]
    order = np.lexsort((share / design.counts, design.is_case, unusual.round(8)))
    bundles = np.ceil(design.counts * min(_MOST_DEALT / design.counts.sum(), 1))
    row = np.repeat(order, bundles[order].astype(np.int64))
    return row, np.arange(len(row))
