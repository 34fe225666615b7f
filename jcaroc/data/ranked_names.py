"""A marker's name, from a panel or a score's choice, remembers whom it was ranked on. A score refuses a shortlist."""

from collections.abc import Callable, Iterable, Sequence, Set
from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats
from jcaroc.data.fingerprint import Fingerprint
from jcaroc.data.markers import Marker
from jcaroc.data.score_markers import ScoreMarkers
from jcaroc.design.study_design import StudyDesign

_MOST_COMPARED = 10  # markers


class Ranking(NamedTuple):
    names: Set[str]  # of the markers that were ranked
    values_of: Callable[[str], Floats]  # everybody's, with NaN for those who lack the marker
    is_case: Bools
    counts: Floats

    @classmethod
    def of_panel(cls, markers: Iterable[Marker], design: StudyDesign) -> "Ranking":
        by_name = {each.name: each for each in markers}

        def values_of(name: str) -> Floats:
            marker, values = by_name[name], np.full(len(design.is_case), np.nan)
            assert marker.dataset is not None
            values[marker.rows] = marker.dataset.marker
            return values

        return cls(by_name.keys(), values_of, design.is_case, design.counts)

    @classmethod
    def of_candidates(cls, markers: ScoreMarkers) -> "Ranking":
        design = markers.everybody.design
        columns = dict(zip(markers.names, markers.analysed.T, strict=True))
        for at in markers.base:
            del columns[markers.names[at]]
        return cls(columns.keys(), columns.__getitem__, design.is_case, design.counts)

    def tagged(self, names: Iterable[str]) -> list[str]:
        return [RankedName(each, self) if each in self.names else each for each in names]

    def fingerprint(self, names: Sequence[str]) -> Fingerprint:
        """Of the people who have all these markers."""
        values = np.column_stack(list(map(self.values_of, names)))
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
        names = [each for each in ranked if each.ranking is ranking]
        n_given = len(ranking.names & set(given))
        compared = [each for each in names if each in place][:_MOST_COMPARED]
        if not compared or n_given == len(ranking.names):
            continue
        values = markers.analysed[:, [place[each] for each in compared]]
        people = np.column_stack([values, design.is_case]), design.counts
        if ranking.fingerprint(compared).is_shared_by(*people):
            return n_given, len(ranking.names)
    return None
