"""Replicates without the batched engine, to check a device against."""

from dataclasses import replace

import numpy as np

from jcaroc.arrays import Floats
from jcaroc.design.weighting import Resamples
from jcaroc.engine.bootstrap import Plan
from jcaroc.roc.study import Study


def refit_replicates(study: Study, quantiles: Floats, plan: Plan) -> Floats:
    """The plan's replicates, each as a study of its own, fitted and counted on the CPU."""
    labels = np.column_stack([np.arange(plan.n_resamples), np.zeros(plan.n_resamples, np.int64)])
    resamples = Resamples(plan.weighting(study.design), labels)
    ours = study.fitted.merge(resamples.weights(study.fitted_members))
    theirs = study.counted.merge(resamples.weights(study.counted_members))
    estimates = []
    for fitted, counted in zip(ours, theirs, strict=True):
        problem = replace(study.problem, group=replace(study.fitted, weight=fitted))
        sample = replace(
            study.sample, problem=problem, counted=replace(study.counted, weight=counted)
        )
        estimates.append(study.of_sample(sample).points(quantiles).estimate)
    return np.array(estimates)
