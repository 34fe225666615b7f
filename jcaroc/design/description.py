"""A design in words, for the terminal, the page and the Methods paragraph.

It is read from the units and the weight models that the estimates used, and never from the options.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from jcaroc.design.outcome import FollowUp, KnownStatus
from jcaroc.design.sampling import Frame, Sampling
from jcaroc.design.weight_model import ColumnLabels, WeightsInWords
from jcaroc.errors import count_of


class ClusterCounts(NamedTuple):
    """The clusters that hold anybody analysed. One may be a person or a centre, so it is never called either."""

    total: int
    with_cases: int
    with_controls: int


@dataclass(frozen=True)
class Description:
    sampling: Sampling
    frame: Frame
    outcome: KnownStatus | FollowUp
    weights: Sequence[WeightsInWords]
    clusters: ClusterCounts | None
    labels: ColumnLabels
    n_competing: int

    @property
    def is_simple(self) -> bool:
        return self.sampling.is_simple and not self.weights

    @property
    def is_weighted(self) -> bool:
        return self.sampling.weight is not None or bool(self.weights)

    def record(self) -> dict[str, Any]:
        """The facts behind the words, as results and results.json keep them."""
        horizon = self.outcome.horizon
        terms = dict(each.option for each in self.weights)
        return {
            **self.sampling.columns._asdict(),
            "clusters": self.clusters and self.clusters._asdict(),
            "horizon": horizon and str(horizon),
            "weight_models": [each.name for each in self.weights],
            **({"weight_terms": terms} if terms else {}),
            "resampled_apart": list(self.frame.kinds),
            "resampled_as_domain": self.frame.is_of_whole_sample,
        }

    # Who was analysed.

    def group_sizes(self, n_cases: int, n_controls: int) -> tuple[str, str]:
        """Such as "12 cases" and "30 controls". In clusters, one person may have several records."""
        noun = "" if self.clusters is None else " record"
        return count_of(n_cases, f"case{noun}"), count_of(n_controls, f"control{noun}")

    def sizes(self, n_cases: int, n_controls: int) -> str:
        cases, controls = self.group_sizes(n_cases, n_controls)
        if self.clusters is not None:
            cases += f" from {count_of(self.clusters.with_cases, 'cluster')}"
            controls += f" from {count_of(self.clusters.with_controls, 'cluster')}"
        return f"{cases} and {controls}"

    @property
    def in_clusters(self) -> str:
        """The end of a sentence that gives the `sizes`."""
        if self.clusters is None:
            return ""
        return f", with {count_of(self.clusters.total, 'cluster')} of {self._cluster_label} in all"

    @property
    def _cluster_label(self) -> str:
        return self.labels(self.sampling.columns.cluster)

    @property
    def event(self) -> str:
        """What makes a case in a cohort, such as "death within 5 years"; otherwise nothing."""
        return self.outcome.event_in_words(self.labels)

    def groups(self, n_cases: int, n_controls: int, by_group: bool = False) -> list[str]:
        """Lines on who the cases and controls are, and who is missing from them."""
        lines = self.outcome.summary(
            *self.group_sizes(n_cases, n_controls), self.n_competing, self.labels
        )
        for each in self.weights:
            end = (
                "within each group" if by_group else f"with a largest weight of {each.largest:.3g}"
            )
            lines.append(f"{each.summary}, {end}")
        return lines

    def sampling_plan(self) -> list[str]:
        sampling, labels = self.sampling, self.labels
        columns, lines = sampling.columns, []
        if self.clusters is not None:
            total, with_cases, with_controls = self.clusters
            lines.append(
                f"In {count_of(total, 'cluster')} of {self._cluster_label}: {with_cases:,} with cases and "
                f"{with_controls:,} with controls"
            )
        if columns.strata is not None:
            lines.append(f"Sampled within strata of {labels(columns.strata)}")
        if columns.weights is not None:
            lines.append(f"Weighted by {labels(columns.weights)}")
        if columns.frequencies is not None:
            lines.append(f"Counted by {labels(columns.frequencies)}, in {sampling.n_rows:,} rows")
        return lines

    # Sentences of the Methods paragraph.

    def weighting_methods(self, by_group: bool = False) -> list[str]:
        sentences = self.outcome.methods(self.n_competing, self.labels)
        sentences += [each.methods for each in self.weights]
        if self.weights and by_group:
            sentences.append("Those weights were estimated within each group.")
        if (column := self.sampling.columns.weights) is not None:
            sentences.append(f"All estimates used the sampling weights {self.labels(column)}.")
        return sentences

    def bootstrap_methods(self, scheme: str, n_resamples: int) -> list[str]:
        frame, strata = self.frame, self.sampling.columns.strata
        action = "resampled" if scheme == "multinomial" else "gave exponential weights to"
        units = "people" if self.clusters is None else f"whole clusters of {self._cluster_label}"
        clauses = [f"The bootstrap {action} {units} {n_resamples:,} times"]
        if frame.is_of_whole_sample:
            clauses.append("from the whole sample of which those analysed were a domain")
        if strata is not None:
            clauses.append(f"within strata of {self.labels(strata)}")
        if "both" in frame.kinds:
            kinds = " and those with ".join(frame.kinds)
            clauses.append(f"separately among those with {kinds.replace('both', 'both groups')}")
        elif frame.kinds:
            clauses.append("separately by disease status")
        if self.weights:
            names = " and the ".join(each.name for each in self.weights)
            clauses.append(f"whatever the outcome, and estimated the {names} again each time")
        sentences = [", ".join(clauses) + "."]
        if frame.share_pooled:
            sentences.append("Units that were alone in their strata were resampled as one stratum.")
        if not self.is_simple:
            sentences.append(
                "Standard errors were corrected for the number of sampling units, and limits used Student's "
                "distribution (Bell and McCaffrey 2002)."
            )
        return sentences

    def linearisation_methods(self) -> list[str]:
        columns = self.sampling.columns
        parts = {"clusters": columns.cluster, "strata": columns.strata}
        return [
            f"Errors allowed for {part} of {self.labels(column)}."
            for part, column in parts.items()
            if column is not None
        ]

    @property
    def as_domain(self) -> str:
        return "" if self.sampling.domain is None else ", as a domain of the whole sample"

    # Notes under tables, and words for warnings.

    @property
    def note_on_characteristics(self) -> str:
        notes = ["They are not weighted."] if self.is_weighted else []
        return " ".join([*notes, *self._note_on_records])

    @property
    def note_on_counts(self) -> str:
        notes = ["The counts are not weighted, and the estimates are."] if self.is_weighted else []
        return " ".join([*notes, *self._note_on_records])

    @property
    def _note_on_records(self) -> list[str]:
        return [] if self.clusters is None else ["Each record counts once, whatever its cluster."]

    def effective(self, group: str) -> str:
        """The name of a group, where a message gives its effective size."""
        return group if self.is_simple else f"effective {group}"

    @property
    def more_units(self) -> str:
        """What a study that is too small should add."""
        return "clusters" if self.sampling.is_clustered else "some"
