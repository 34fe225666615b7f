"""Replicates without the batched engine, to check a device against."""

from dataclasses import replace

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.bootstrap.devices import find_mesh
from jcaroc.bootstrap.weights import draw, root_key
from jcaroc.roc.study import Study


def refit_replicates(study: Study, quantiles: Floats, count: int) -> Floats:
    """The first replicates of seed 0, each as a study of its own, fitted and counted on the CPU."""
    labels = np.array([np.arange(count), np.zeros(count)], np.uint64)
    drawn = draw(
        find_mesh("cpu:0"),
        (study.sample.units, root_key(0)),
        labels,
        scheme="multinomial",
        together=False,
    )
    sample, estimates = study.sample, []
    for counts in np.asarray(drawn).T:
        fitted, counted = (
            replace(group, weight=group.merge((counts[members.unit] * members.weight)[None])[0])
            for group, members in (
                (sample.problem.group, sample.fitted_members),
                (sample.counted, sample.counted_members),
            )
        )
        resampled = replace(sample, problem=replace(sample.problem, group=fitted), counted=counted)
        estimates.append(replace(study, sample=resampled).points(quantiles).estimate)
    return np.array(estimates)
