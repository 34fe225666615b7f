"""`StudyDesign`, the one object that every estimator is given, as in R's survey package."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from jcaroc.arrays import NO_SPREAD, Bools, Floats, Ints, effective_size
from jcaroc.design import cautions, sizes
from jcaroc.design.cluster_means import has_few_clusters
from jcaroc.design.description import ClusterCounts, Description
from jcaroc.design.outcome import FollowUp, Horizon, KnownStatus, Times
from jcaroc.design.predictor import Predictor
from jcaroc.design.running import running_covariances
from jcaroc.design.sampling import Domain, Frame, Members, Sampling, Units, group_size
from jcaroc.design.sizes import Correction, GroupSize, Pairs
from jcaroc.design.weight_model import (
    ColumnLabels,
    Count,
    InverseProbabilityWeights,
    WeightModel,
)
from jcaroc.errors import InputError
from jcaroc.warn import Caution

# What a method may assume. Any other statistic honours every design.
Assumption: TypeAlias = Literal["simple sample", "independent rows"]

FEW_ERRORS = 10
# The design effect that is assumed, at most, where neither the calls nor the marker vary.
_LARGEST_UNSEEN_EFFECT = 10


@dataclass(frozen=True, eq=False)
class StudyDesign:
    """A design covers everybody *enrolled*.

    Those whom the further models observe are *complete*, and have a marker and covariates. Those of them who were not
    lost to follow-up are *analysed*. An array has an entry for each analysed row, unless it says otherwise.
    """

    sampling: Sampling
    outcome: KnownStatus | FollowUp
    further_models: tuple[WeightModel, ...] = ()  # besides the outcome's own

    @classmethod
    def of_independent_people(cls, is_case: Bools) -> "StudyDesign":
        return cls(Sampling(len(is_case)), KnownStatus(is_case))

    def subset(self, rows: Bools, shares_clusters: bool = False) -> "StudyDesign":
        """The design of some enrolled rows, as a domain. Its weight models are fitted to those rows alone."""
        models = tuple(each.among(rows) for each in self.further_models)
        sampling = self.sampling.as_domain(
            rows, self._as_whole._replace(shares_clusters=shares_clusters)
        )
        return StudyDesign(sampling, self.outcome.among(rows), models)

    @cached_property
    def _as_whole(self) -> Domain:
        return self.sampling.as_whole(self._resampled_apart)

    def at_horizon(self, horizon_of: Callable[[Times], Horizon]) -> "StudyDesign":
        """The same cohort at another horizon, which is read in the unit of its times."""
        return replace(self, outcome=self.outcome.at(horizon_of))

    @property
    def before_dropping(self) -> "StudyDesign":
        """The people who show the prevalence. If the status alone decided who was dropped, they are among them."""
        group_sizes = self.outcome.sizes_before_dropping
        if group_sizes is None:
            return self
        counts = Sampling(2, frequency=np.array(group_sizes, np.float64))
        return StudyDesign(counts, KnownStatus(np.array([True, False])))

    # Who is analysed, and with what weight.

    @property
    def _models(self) -> tuple[WeightModel, ...]:
        return *self.outcome.weight_models, *self.further_models

    @property
    def _resampled_apart(self) -> Bools | None:
        """The cases, if each resample keeps their number. A weight model needs everybody drawn together."""
        return None if self._models else self.outcome.is_case

    def _observed_by(self, models: Iterable[WeightModel]) -> Bools:
        found = np.ones(self.sampling.n_rows, bool)
        for each in models:
            found &= each.is_observed
        return found

    @cached_property
    def _is_complete(self) -> Bools:
        return self._observed_by(self.further_models)

    @cached_property
    def _enters(self) -> Bools:
        """For each enrolled row, whether it is analysed."""
        return self._observed_by(self._models)

    @cached_property
    def is_analysed(self) -> Bools:
        """For each complete row, whether it is analysed."""
        return self.complete(self._enters)

    def complete(self, enrolled: Any) -> Any:
        """The complete rows of an array that has all the enrolled ones."""
        return enrolled[self._is_complete] if self.further_models else enrolled

    def analysed(self, complete: Any) -> Any:
        """The analysed rows of an array or a table that has all the complete ones."""
        return complete[self.is_analysed] if self.outcome.weight_models else complete

    @property
    def has_event(self) -> Bools:
        """Whose follow-up ended in an event of any kind, by the horizon or after it. Without follow-up, nobody."""
        if not isinstance(self.outcome, FollowUp):
            return np.zeros(len(self.is_case), bool)
        endings = self.outcome.endings
        return np.asarray(self.analysed(self.complete(endings.is_event | endings.is_competing)))

    @cached_property
    def is_case(self) -> Bools:
        return self.analysed(self.complete(self.outcome.is_case))

    @cached_property
    def counts(self) -> Floats:
        """The number of people in each row."""
        return self.analysed(self.complete_counts)

    @property
    def complete_counts(self) -> Floats:
        return self.complete(self.sampling.counts)

    @cached_property
    def _frame(self) -> Frame:
        return self.sampling.frame(self._resampled_apart)

    @cached_property
    def estimated_weights(self) -> list[InverseProbabilityWeights]:
        """The weight models, fitted. Each replicate estimates them again."""
        return [each.fit(self._frame.enrolled, self._enters) for each in self._models]

    @cached_property
    def _probability(self) -> Floats:
        return np.prod([each.probability for each in self.estimated_weights], axis=0)

    @cached_property
    def everybody(self) -> Members:
        enrolled = self._frame.enrolled
        if not self._models:
            return enrolled
        analysed = enrolled.among(self._enters)
        weight = analysed.weight / self._probability
        return analysed._replace(weight=weight, row=np.arange(len(weight)))

    def members(self, rows: Bools) -> Members:
        return self.everybody.among(rows)

    @property
    def weight(self) -> Floats:
        return self.everybody.weight

    @property
    def units(self) -> Units:
        return self._frame.units

    # What methods may assume.

    @property
    def _is_simple(self) -> bool:
        return self.sampling.is_simple and not self._models

    def allows(self, assumption: Assumption) -> bool:
        if assumption == "simple sample":
            return self._is_simple
        return not self.sampling.is_clustered

    def check_sample_based_error(self) -> None:
        if not self._is_simple:
            raise InputError(
                'se="sample" assumes independent people of equal weight. With clusters, strata, '
                'weights or follow-up, and with observed=, use se="bootstrap".'
            )

    @property
    def may_lose_a_group(self) -> bool:
        """Whether a resample may have no cases, or no controls."""
        return self._resampled_apart is None or self.resamples_whole_sample

    @property
    def resamples_whole_sample(self) -> bool:
        """Whether this is a domain that draws from all the sample's units. Such domains can share their draws."""
        return self._frame.is_of_whole_sample

    # Sizes and variances.

    def pairs(self, members: Members) -> Pairs:
        return Pairs(members, self.units, self.sampling.is_clustered)

    def size_of(self, members: Members, x: Floats, residuals: Callable[[], Floats]) -> GroupSize:
        """A group's sizes. Its marker's `residuals` about the covariates `x` are found only if needed."""
        if self._is_simple:
            people = group_size(members, self.units)
            return GroupSize(people, people)
        are_needed = self.sampling.is_clustered or not members.weigh_alike
        values = residuals() if are_needed else np.zeros(len(x))
        strata = self._strata if self._has_few_clusters(members) else None
        return sizes.size_of(self.pairs(members), self.units, strata, x, values)

    def _has_few_clusters(self, members: Members) -> bool:
        return self.sampling.is_clustered and has_few_clusters(members, self._strata)

    @cached_property
    def _strata(self) -> Ints:
        """Each unit's stratum. Lone units share one if they are resampled together, and padding has its own."""
        given = self._frame.stratum.copy()
        count = len(self.units.first)
        if self._frame.share_pooled:
            given[np.bincount(given)[given] == 1] = count
        return np.append(given, np.arange(len(given), count))

    def bootstrap_correction(self, groups: Sequence[GroupSize], scheme: str) -> Correction:
        return Correction() if self._is_simple else sizes.correction_for(groups, scheme)

    def influence(self, deviations: Floats, members: Members) -> Floats:
        """Each unit's part in a weighted mean of deviations from it. Their squares add up to the variance.

        Under clusters, strata or weights that is a survey's linearised variance for a domain: units with none
        of the members count too. A unit that is alone in its stratum is centred on zero.
        """
        people = self.units.people
        own = members.weight * deviations
        parts = np.bincount(members.unit, own, len(people))
        for weights in self.estimated_weights:
            by_row = np.bincount(members.source, own, len(self.is_case)).astype(np.float64)
            parts += np.bincount(self._frame.enrolled.unit, weights.influence(by_row), len(people))
        parts = parts / members.weight.sum()
        if self._is_simple:
            return np.asarray(parts / np.sqrt(people))
        stratum = self._frame.stratum
        parts, people = parts[: len(stratum)], people[: len(stratum)]
        size = np.bincount(stratum, people)[stratum] + self._frame.n_unlisted
        means = np.where(size > 1, np.bincount(stratum, parts)[stratum] / size, 0)
        return np.asarray(
            (parts - people * means) * np.sqrt(size / np.maximum(size - 1, 1) / people)
        )

    def running_covariances(self, step: Ints, parts: Floats) -> Floats:
        """Those of `running.running_covariances`. Unlike `influence`, they ignore that weights were estimated."""
        return running_covariances(self._frame, self.everybody.unit, step, parts)

    def linearised_correction(self, values: Floats, members: Members) -> Correction:
        """The correction for a mean's linearised error. Unequal clusters need more than a survey's n / (n - 1)."""
        if not self.sampling.is_clustered:
            return Correction()
        pairs = self.pairs(members)
        found, freedom, one_over = sizes.bell_mccaffrey(
            pairs, pairs.correlation(values[:, None]), self._strata, self.units.people
        )
        n_units = len(self._frame.stratum)
        one_over *= n_units / (n_units + self._frame.n_unlisted)
        return Correction(float(np.sqrt(max((1 - one_over) / found, 1))), freedom)

    def size_of_share(
        self, share: float, se: float, members: Members, margins: Floats | None
    ) -> float:
        """Korn and Graubard's (1998) effective size: that of a simple sample with the same binomial error.

        A few errors of a rule cannot show their design effect. The size is then at most what the members'
        `margins`, their distances from the threshold, predict.
        """
        people = effective_size(members.weight, members.people)
        rarer = min(share, 1 - share)
        size = people if min(rarer, se) <= NO_SPREAD else float(share * (1 - share) / se**2)
        if not self.sampling.is_clustered and (members.weigh_alike or people * rarer < FEW_ERRORS):
            # A smaller design effect than the weights' then comes of chance, as when a few errors are light.
            size = min(size, people)
        if margins is not None and np.ptp(margins) > 0:
            if rarer * self._least_size(members) >= FEW_ERRORS:
                return size
            no_covariates = np.empty((len(margins), 0))
            predicted = self.size_of(members, no_covariates, lambda: margins).at_share(rarer)
            return min(size, float(predicted)) if predicted * rarer < FEW_ERRORS else size
        if rarer <= NO_SPREAD:
            return min(size, max(group_size(members, self.units), people / _LARGEST_UNSEEN_EFFECT))
        return size

    def size_in_few_clusters(self, hit: Bools, members: Members, margins: Floats) -> float:
        """The largest effective size of a share of hits, by how far the clusters lie from the threshold.

        A few clusters' own shares may all be near 100% although their markers differ widely.
        """
        if not self._has_few_clusters(members):
            return np.inf
        share = float(np.average(hit, weights=members.weight))
        marker = np.where(hit, margins, -margins)
        return sizes.size_in_few_clusters(self.pairs(members), self._strata, marker, share)

    def _least_size(self, members: Members) -> float:
        """No marker gives a smaller effective size: each unit counts once, and the tail has the heaviest weight."""
        each = members.weight / members.people
        heaviest = each.max() / np.average(each, weights=members.weight)
        return group_size(members, self.units) / float(heaviest)

    def splits_clusters(self, groups: Iterable[Bools]) -> bool:
        """Whether any cluster has enrolled rows in more than one of the groups."""
        return self.sampling.splits_clusters(groups)

    @property
    def shares_clusters(self) -> bool:
        """Whether this is a domain that is compared with others in the same clusters."""
        return self.sampling.domain is not None and self.sampling.domain.shares_clusters

    # What users are told.

    def about_weights(self) -> Iterator[Caution]:
        yield from self.outcome.about_horizon()
        for each in self.estimated_weights:
            yield from each.cautions()

    def about_omitted(
        self, predictors: Iterable[tuple["StudyDesign", Predictor]]
    ) -> Iterator[Caution]:
        """Cautions on what the weight models lack. A predictor comes with the design whose complete rows have it."""
        tried = list(predictors) if self._models else []
        for at, weights in enumerate(self.estimated_weights):
            terms = [
                design.estimated_weights[at].term_lacking(
                    design._for_everybody(predictor), len(tried)
                )
                for design, predictor in tried
            ]
            yield from weights.about_omitted(list(dict.fromkeys(filter(None, terms))))

    def _for_everybody(self, predictor: Predictor) -> Predictor:
        if self._is_complete.all():
            return predictor
        values, stands_for = np.zeros((2, self.sampling.n_rows))
        values[self._is_complete] = predictor.values
        stands_for[self._is_complete] = self._complete_weights
        return predictor._replace(values=values, stands_for=stands_for)

    @cached_property
    def _complete_weights(self) -> Floats:
        """The number that each complete row stands for, whether or not it was lost."""
        fits = (each.fit(self._frame.enrolled, self._is_complete) for each in self.further_models)
        return 1 / np.prod([each.probability for each in fits], axis=0)

    def about_resampling(self) -> Iterator[Caution]:
        if self._cluster_counts is None:
            return
        if self.sampling.stratum is not None:
            yield from cautions.about_lone_clusters(self._frame, np.unique(self.everybody.unit))
        yield from cautions.about_few_clusters(self._cluster_counts)

    def about_matching(self) -> Iterator[Caution]:
        """Weights of either kind are taken to undo any matching."""
        sampling = self.sampling
        if sampling.weight is not None or self.further_models:
            return
        columns = sampling.columns
        for sets, name in (sampling.cluster, columns.cluster), (sampling.stratum, columns.strata):
            if sets is not None:
                yield from cautions.about_matching(
                    self.analysed(sets), self.counts, self.is_case, name, sets is sampling.cluster
                )

    def about_calls(self, is_positive: Bools) -> Iterator[Caution]:
        """The caution on a fixed rule's limits, if its calls differ between very few clusters."""
        if self._cluster_counts is None:
            return
        for rows in (self.is_case, ~self.is_case):
            if not rows.any():
                continue
            values, members = is_positive[rows].astype(np.float64), self.members(rows)
            correlation = self.pairs(members).correlation(values[:, None])
            freedom = self.linearised_correction(values, members).freedom
            if cautions.is_share_in_doubt(correlation, freedom):
                yield from cautions.about_few_clusters(self._cluster_counts)
                return

    @property
    def cluster_column(self) -> str | None:
        return self.sampling.columns.cluster

    @property
    def horizon(self) -> Horizon | None:
        return self.outcome.horizon

    @property
    def times(self) -> Times | None:
        return self.outcome.times

    @property
    def horizon_in_words(self) -> str | None:
        """The horizon as a rule keeps it, such as "5 years" or "time 5"."""
        return self.outcome.horizon_in_words

    @property
    def largest_weight(self) -> float:
        """The largest inverse probability weight, or 1 if there are none."""
        return float(1 / self._probability.min()) if self._models else 1.0

    def how_to_add(self, group: str) -> str:
        """The start of a sentence, for a study with too few "cases" or "controls"."""
        if self.horizon is None:
            return f"Add {group}"
        return "Choose a later horizon" if group == "cases" else "Choose an earlier horizon"

    def check(self) -> None:
        """Refuse a design without cases, or one for which a weight model finds that nobody stands for some people."""
        self.outcome.check_has_cases()
        _ = self.estimated_weights

    @cached_property
    def missing_people(self) -> list[Count]:
        """Each weight model's figures. Somebody whom two models miss is counted by the first."""
        counts, remaining = [], self.sampling.counts
        for each in self._models:
            counts += each.tally(remaining, self.sampling.counts * self._enters)
            remaining = remaining * each.is_observed
        return counts

    def count(self, key: str) -> int:
        """One of those figures, or 0 if the design has no such thing."""
        return sum(int(each.value) for each in self.missing_people if each.key == key)

    @property
    def tally(self) -> list[Count]:
        """The figures that outputs give of the people who are missing. A plain study has none."""
        if not self._models:
            return []
        n_analysed = int(self.counts.sum())
        largest = Count("largest_weight", "largest_weight", self.largest_weight, n_analysed)
        return [*self.missing_people, largest]

    def description(self, labels: ColumnLabels) -> Description:
        weights = [each.in_words(labels) for each in self.estimated_weights]
        return Description(
            self.sampling,
            self._frame,
            self.outcome,
            weights,
            self._cluster_counts,
            labels,
            self.count("n_competing"),
        )

    @cached_property
    def _cluster_counts(self) -> ClusterCounts | None:
        if not self.sampling.is_clustered:
            return None
        unit = self.everybody.unit
        groups = unit, unit[self.is_case], unit[~self.is_case]
        return ClusterCounts._make(int(np.count_nonzero(np.bincount(each))) for each in groups)

    def identity(self, *groups: Members) -> list[Any]:
        """The arrays on which the replicates of these groups depend, besides those of `domain_identity`."""
        if self.domain_identity:
            sampling = replace(self.sampling, domain=None, pools_small_strata=False)
            alone = replace(self, sampling=sampling)
            own_number = np.zeros(len(self.units.first), np.int64)
            own_number[self.everybody.unit] = alone.everybody.unit
            return alone.identity(*(each._replace(unit=own_number[each.unit]) for each in groups))
        strata = self.units.first
        if not self._models:
            strata = strata[np.unique(np.concatenate([each.unit for each in groups]))]
        members = [part for each in groups for part in each if part is not None]
        models = [part for each in self.estimated_weights for part in each.identity]
        return [*members, strata, *models]

    @property
    def domain_identity(self) -> list[Any]:
        """A domain's place in the whole sample, or pooled strata. It is kept apart, so that older checkpoints open."""
        if not (self.resamples_whole_sample or self._frame.share_pooled):
            return []
        return [self._frame.enrolled.unit, self.units.first, self.units.people]
