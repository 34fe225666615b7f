"""A design in words, for the terminal, the page and the Methods paragraph."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jcaroc.design.outcome import FollowUp, KnownStatus
from jcaroc.design.sampling import Sampling
from jcaroc.design.weight_model import ColumnLabels, WeightsInWords


@dataclass(frozen=True)
class Description:
    sampling: Sampling
    outcome: KnownStatus | FollowUp
    weights: Sequence[WeightsInWords]
    is_simple: bool
    labels: ColumnLabels
    n_competing: int

    def groups(self, n_cases: int, n_controls: int) -> list[str]:
        """Lines on who the cases and controls are, and who is missing from them."""
        lines = self.outcome.summary(n_cases, n_controls, self.n_competing, self.labels)
        return lines + [each.summary for each in self.weights]

    def sampling_plan(self) -> list[str]:
        sampling, labels = self.sampling, self.labels
        columns, lines = sampling.columns, []
        if sampling.cluster is not None:
            count = len(np.unique(sampling.cluster))
            lines.append(f"Resampled as {count:,} clusters of {labels(columns.cluster)}")
        if columns.strata is not None:
            lines.append(f"Resampled within strata of {labels(columns.strata)}")
        if columns.weights is not None:
            lines.append(f"Weighted by {labels(columns.weights)}")
        if columns.frequencies is not None:
            lines.append(f"Counted by {columns.frequencies}, in {sampling.n_rows:,} rows")
        return lines

    def weighting_methods(self) -> list[str]:
        sentences = self.outcome.methods(self.n_competing) + [each.methods for each in self.weights]
        if (column := self.sampling.columns.weights) is not None:
            sentences.append(f"All estimates used the sampling weights {self.labels(column)}.")
        return sentences

    def bootstrap_methods(self, scheme: str, n_resamples: int) -> list[str]:
        columns, labels = self.sampling.columns, self.labels
        action = "resampled" if scheme == "multinomial" else "gave exponential weights to"
        units = f"whole clusters of {labels(columns.cluster)}" if columns.cluster else "people"
        within = f", within strata of {labels(columns.strata)}" if columns.strata else ""
        source = "separately by disease status"
        if self.weights:
            names = " and the ".join(each.name for each in self.weights)
            whole = "sample" if self.outcome.horizon is None else "cohort"
            source = f"from the whole {whole}, and estimated the {names} again each time"
        sentences = [f"The bootstrap {action} {units} {n_resamples:,} times{within}, {source}."]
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

    @property
    def intervals_of_proportions(self) -> str:
        if self.is_simple:
            return "Clopper–Pearson intervals"
        return (
            "Clopper–Pearson intervals on the effective size, from linearised standard errors "
            "(Korn and Graubard 1998)"
        )

    @property
    def test_of_two_rules(self) -> str:
        return "McNemar's exact test" if self.is_simple else "a test that allows for the design"

    @property
    def note_on_characteristics(self) -> str:
        return "" if self.is_simple else "They are not weighted."

    @property
    def note_on_counts(self) -> str:
        if self.sampling.weight is None and not self.weights:
            return ""
        return "These counts are not weighted, and the estimates are."

    def effective(self, group: str) -> str:
        """The name of a group, where a message gives its effective size."""
        return group if self.is_simple else f"effective {group}"

    @property
    def more_units(self) -> str:
        """What a study that is too small should add."""
        return "clusters" if self.sampling.is_clustered else "some"
