"""A marker's name in a panel's table remembers whom it was ranked on, so that a score can refuse such a shortlist."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats
from jcaroc.data.fingerprint import Fingerprint
from jcaroc.data.markers import Marker
from jcaroc.data.score_markers import ScoreMarkers

_MOST_COMPARED = 10  # markers


class Ranking(NamedTuple):
    markers: Mapping[str, Marker]  # those that were ranked
    is_case: Bools
    counts: Floats

    def fingerprint(self, names: Sequence[str]) -> Fingerprint:
        """Of the people who have all these markers."""
        values = np.full((len(self.is_case), len(names)), np.nan)
        for column, name in zip(values.T, names, strict=True):
            marker = self.markers[name]
            assert marker.dataset is not None
            column[marker.rows] = marker.dataset.marker
        has_all = ~np.isnan(values).any(axis=1)
        return Fingerprint.of(
            np.column_stack([values, self.is_case])[has_all], self.counts[has_all]
        )


class RankedName(str):
    """In every other way it is plain text, and is saved and copied as such."""

    ranking: Ranking

    def __new__(cls, name: str, ranking: Ranking) -> "RankedName":
        ranked = super().__new__(cls, name)
        ranked.ranking = ranking
        return ranked

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return str, (str(self),)


def shortlist_among(given: Sequence[Any], markers: ScoreMarkers) -> tuple[int, int] | None:
    """If the names `given` have only some of a ranking of these same people: how many, and of how many."""
    ranked = [each for each in given if isinstance(each, RankedName)]
    design, place = markers.everybody.design, {name: at for at, name in enumerate(markers.names)}
    for ranking in {id(each.ranking): each.ranking for each in ranked}.values():
        names = [each for each in ranked if each.ranking is ranking and each in ranking.markers]
        n_given = len(ranking.markers.keys() & set(given))
        compared = [each for each in names if each in place][:_MOST_COMPARED]
        if not compared or n_given == len(ranking.markers):
            continue
        values = markers.analysed[:, [place[each] for each in compared]]
        people = np.column_stack([values, design.is_case]), design.counts
        if ranking.fingerprint(compared).is_shared_by(*people):
            return n_given, len(ranking.markers)
    return None
