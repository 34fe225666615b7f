"""Replicates without the batched engine, to check a device against."""

from dataclasses import replace

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.bootstrap.weights import Drawer, Members
from jcaroc.quantile.coordinates import Group
from jcaroc.roc.study import Study


def refit_replicates(study: Study, quantiles: Floats, count: int) -> Floats:
    """The first replicates of seed 0, each as a study of its own, fitted and counted on the CPU."""
    labels = np.column_stack([np.arange(count), np.zeros(count, np.int64)])
    drawn = Drawer(study.sample.units, 0)(labels, "multinomial")
    sample = study.sample
    estimates = []
    for counts in drawn:
        fitted = _reweighted(sample.problem.group, sample.fitted_members, counts)
        counted = _reweighted(sample.counted, sample.counted_members, counts)
        resampled = replace(sample, problem=replace(sample.problem, group=fitted), counted=counted)
        estimates.append(replace(study, sample=resampled).points(quantiles).estimate)
    return np.array(estimates)


def _reweighted(group: Group, members: Members, counts: Floats) -> Group:
    return replace(group, weight=group.merge((counts[members.unit] * members.weight)[None])[0])
