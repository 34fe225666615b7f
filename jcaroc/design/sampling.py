"""The sampling plan: people or clusters, their strata, sampling weights and counts."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jcaroc.arrays import Bools, Floats, Ints, effective_size, padded, size_class
from jcaroc.errors import InputError, count_of

# The kinds of unit. Each is resampled apart from the others of its stratum.
_CASES_ONLY, _CONTROLS_ONLY, _MIXED = range(3)
_KIND_NAMES = ("only cases", "only controls", "both")
_FEWEST_PEOPLE, _FEWEST_CLUSTERS = 5, 2  # that can be resampled among themselves
MOST_IN_SMALL_STRATA = 0.2  # as a share


class Units(NamedTuple):
    """What is resampled: people or clusters, numbered so that each stratum is one run."""

    first: NDArray[np.uint32]  # for each unit, the first of its stratum
    size: NDArray[np.uint32]  # and the number in its stratum
    copies: Floats | None = None  # in a table of counts, the people that each stands for

    @property
    def people(self) -> Floats:
        return np.ones(len(self.first)) if self.copies is None else self.copies

    def padded_to(self, count: int) -> "Units":
        """Padding units are strata of their own, so they draw only themselves. It takes units without `copies`."""
        first = np.arange(count, dtype=np.uint32)
        first[: len(self.first)] = self.first
        return Units(first, padded(self.size, count, 1))


class Members(NamedTuple):
    """The rows of the data that belong to one group."""

    unit: Ints
    weight: Floats  # of all the row's people together
    frequency: Floats | None = None  # in a table of counts
    row: Ints | None = None  # their places among those analysed, if replicates weigh each row anew

    @property
    def source(self) -> Ints:
        """The place of each member's factor in a replicate's draw."""
        return self.unit if self.row is None else self.row

    @property
    def people(self) -> Floats:
        return np.ones(len(self.unit)) if self.frequency is None else self.frequency

    @property
    def weigh_alike(self) -> bool:
        """Whether every person has the same weight."""
        each = self.weight / self.people
        return bool(np.ptp(each) <= 1e-9 * each.max())

    def among(self, rows: Any) -> "Members":
        return Members._make(_among(each, rows) for each in self)


def number_units(stratum: Ints) -> tuple[Units, Ints]:
    """Put units in the order of their strata. Returns them, and each one's new number."""
    order = np.argsort(stratum, kind="stable")
    _, first, size = np.unique(stratum[order], return_index=True, return_counts=True)
    firsts, sizes = (np.repeat(each, size).astype(np.uint32) for each in (first, size))
    return Units(firsts, sizes).padded_to(size_class(len(stratum))), np.argsort(order)


def group_size(members: Members, units: Units) -> float:
    """Kish's effective number of a group's units, each taken as one person."""
    totals = np.bincount(members.unit, members.weight)
    return effective_size(totals, units.people[: len(totals)])


class Frame(NamedTuple):
    """The units, numbered for resampling."""

    units: Units
    stratum: Ints  # of each unit, as the user gave it; `units` also splits the strata by kind
    enrolled: Members
    kinds: tuple[str, ...]  # of unit that are resampled apart; none if all are drawn together
    is_of_whole_sample: bool = False  # whether it is a domain's, with the units outside that too
    n_unlisted: float = 0.0  # the units outside a domain, where they need no resampling
    share_pooled: float = 0.0  # of the units: those of small strata, which are resampled together


class SamplingColumns(NamedTuple):
    """The names of the columns behind a `Sampling`."""

    cluster: str | None = None
    strata: str | None = None
    weights: str | None = None
    frequencies: str | None = None


@dataclass(frozen=True, eq=False)
class WholeSample:
    """A sample that its domains share, so that its units are numbered once."""

    sampling: "Sampling"
    is_case: Bools | None  # if its units are resampled by kind

    @cached_property
    def frame(self) -> Frame:
        return self.sampling._own_frame(self.is_case, self.sampling.counts)


class Domain(NamedTuple):
    """Where a subgroup lies in the whole sample."""

    sample: WholeSample
    rows: Ints
    shares_clusters: bool = False  # with other domains, to which it is compared


@dataclass(frozen=True, eq=False)
class Sampling:
    """How the rows were sampled. An array is None if the study has no such column."""

    n_rows: int
    weight: Floats | None = None
    cluster: Ints | None = None
    stratum: Ints | None = None
    frequency: Floats | None = None
    columns: SamplingColumns = field(default_factory=SamplingColumns)
    domain: Domain | None = None
    pools_small_strata: bool = True

    @property
    def is_simple(self) -> bool:
        """Whether the people are independent and of equal weight."""
        return self.weight is None and self.cluster is None and self.stratum is None

    @property
    def is_clustered(self) -> bool:
        return self.cluster is not None

    @cached_property
    def counts(self) -> Floats:
        """The number of people in each row."""
        return np.ones(self.n_rows) if self.frequency is None else self.frequency

    def among(self, rows: Bools) -> "Sampling":
        return Sampling(
            int(rows.sum()),
            weight=_among(self.weight, rows),
            cluster=_among(self.cluster, rows),
            stratum=_among(self.stratum, rows),
            frequency=_among(self.frequency, rows),
            columns=self.columns,
        )

    def of_rows(self, rows: Bools, is_case: Bools | None, is_subset: bool) -> "Sampling":
        """The enrolled rows of a table. As a subset, or under clusters or weights, they are a domain of the sample.

        A row was sampled if it has people, and its cluster and stratum are known. Their codes are otherwise negative.
        """
        if self.cluster is None and self.weight is None and not is_subset:
            return self.among(rows)
        is_sampled = self.counts > 0
        for codes in self.cluster, self.stratum:
            if codes is not None:
                is_sampled &= codes >= 0
        sampled = self.among(is_sampled)
        whole = sampled.as_whole(_among(is_case, is_sampled))
        return sampled.as_domain(rows[is_sampled], whole)

    def as_whole(self, is_case: Bools | None) -> Domain:
        """The domain of all its rows."""
        return self.domain or Domain(WholeSample(self, is_case), np.arange(self.n_rows))

    def as_domain(self, rows: Bools, whole: Domain) -> "Sampling":
        """Some rows, as a survey's subgroup. The units outside it were sampled too, and stay in the design."""
        own = self.among(rows)
        if self.is_simple or rows.sum() == whole.sample.sampling.n_rows:
            return own
        return replace(own, domain=whole._replace(rows=whole.rows[rows]))

    def splits_clusters(self, groups: Iterable[Bools]) -> bool:
        """Whether any cluster has rows in more than one of the groups."""
        if self.cluster is None:
            return False
        present = [np.unique(self.cluster[rows]) for rows in groups]
        return bool(np.bincount(np.concatenate(present)).max() > 1)

    def frame(self, is_case: Bools | None) -> Frame:
        """Number the units. If `is_case` is given, each is resampled among those of its kind.

        How many of a stratum's units a domain has is random. If it lacks some, it takes the whole sample's units,
        as it does to share its draws. Without strata that number does not move its estimates, and the others are
        only counted. Nor does it for a domain within one unit, which speaks of that unit alone.
        """
        self._check_clusters_lie_in_strata()
        own = self._own_frame(is_case, self._weights())
        if self.domain is None:
            return own
        whole, rows = self.domain.sample.frame, self.domain.rows
        unit = whole.enrolled.unit[rows]
        is_outside = np.isin(whole.stratum, whole.stratum[unit])
        is_outside[unit] = False
        lacks_units = self.stratum is not None and is_outside.any()
        if not (lacks_units or self.domain.shares_clusters) or len(own.stratum) == 1:
            return own._replace(
                n_unlisted=float(whole.units.people[: len(is_outside)] @ is_outside)
            )
        return whole._replace(enrolled=own.enrolled._replace(unit=unit), is_of_whole_sample=True)

    def _own_frame(self, is_case: Bools | None, weight: Floats) -> Frame:
        of_row = np.zeros(self.n_rows, np.int64)
        if self.stratum is not None:
            of_row = in_order_of_appearance(self.stratum)
        unit = np.arange(self.n_rows) if self.cluster is None else nested(self.cluster, of_row)
        stratum = np.zeros(unit.max() + 1, np.int64)
        stratum[unit] = of_row
        kind = _CASES_ONLY if is_case is None else _kinds(unit, is_case)
        is_pooled = self._pooled(unit, 3 * stratum + kind, is_case)
        units, number = number_units(3 * np.where(is_pooled, stratum.max() + 1, stratum) + kind)
        order = np.argsort(number)
        if self.frequency is not None and self.cluster is None:
            units = units._replace(copies=padded(self.frequency[order], len(units.first), 1))
        enrolled = Members(number[unit], weight, self.frequency)
        present = np.flatnonzero(np.bincount(np.atleast_1d(kind)))
        kinds = tuple(_KIND_NAMES[each] for each in present) if len(present) > 1 else ()
        return Frame(units, stratum[order], enrolled, kinds, share_pooled=float(is_pooled.mean()))

    def _pooled(self, unit: Ints, resampled_in: Ints, is_case: Bools | None) -> Bools:
        """The units with too few of their kind in their stratum, if they hold much of the cases or the controls.

        A lone unit never varies. Nor would the number of cases in a small stratum, which in truth is random.
        """
        if self.stratum is None or not self.pools_small_strata:
            return np.zeros(len(resampled_in), bool)
        copies = None if self.is_clustered else self.counts
        fewest = _FEWEST_CLUSTERS if self.is_clustered else _FEWEST_PEOPLE
        is_small = np.bincount(resampled_in, copies)[resampled_in] < fewest
        groups = (
            [self.counts] if is_case is None else [self.counts * is_case, self.counts * ~is_case]
        )
        return is_small & any(
            people @ is_small[unit] > MOST_IN_SMALL_STRATA * people.sum() for people in groups
        )

    def _check_clusters_lie_in_strata(self) -> None:
        if self.cluster is None or self.stratum is None:
            return
        of_cluster = np.zeros(self.cluster.max() + 1, np.int64)
        of_cluster[self.cluster] = self.stratum
        if split := len(np.unique(self.cluster[of_cluster[self.cluster] != self.stratum])):
            raise InputError(
                f"{count_of(split, 'cluster', 'has', 'have')} rows in more than one stratum. If their numbers "
                "start again in each stratum, use nest=True (--nest). Otherwise leave out the strata."
            )

    def _weights(self) -> Floats:
        """Each row's weight for all its people. A power of two brings the weights near one, and rounds nothing."""
        if self.weight is None:
            return self.counts
        return np.ldexp(self.weight, -np.frexp(self.weight.mean())[1]) * self.counts


def nested(cluster: Ints, stratum: Ints) -> Ints:
    """Codes for clusters that are numbered within strata. A missing code is negative."""
    joined = in_order_of_appearance(cluster * (stratum.max() + 1) + stratum)
    return np.where((cluster < 0) | (stratum < 0), -1, joined)


def _kinds(unit: Ints, is_case: Bools) -> Ints:
    has_case = np.bincount(unit, is_case) > 0
    has_control = np.bincount(unit, ~is_case) > 0
    return np.where(has_control, np.where(has_case, _MIXED, _CONTROLS_ONLY), _CASES_ONLY)


def _among(values: Any, rows: Any) -> Any:
    return None if values is None else values[rows]


def in_order_of_appearance(codes: Ints) -> Ints:
    _, first, place = np.unique(codes, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[place]
