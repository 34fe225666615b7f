"""The one program that takes a batch from the seed to the counts, on a device."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jcaroc.bootstrap import device_counts
from jcaroc.bootstrap.counts import Sums
from jcaroc.bootstrap.device_weights import draw, row_columns
from jcaroc.bootstrap.weights import RowKind
from jcaroc.quantile import pivoting
from jcaroc.quantile.sharding import DeviceStep


class Found(NamedTuple):
    """What goes to the host, for one sample."""

    sent: pivoting.Sent
    total: Any
    sums: list[Sums]  # of the fitted group and the counted one, if there is one


class Form(NamedTuple):
    """All that shapes the program, besides its arrays."""

    scheme: str
    together: bool  # whether loops are vectorised, as suits an accelerator
    kinds: tuple[tuple[RowKind, ...], ...]  # for each group of each sample


# For each sample: what is sent, and its groups' weights, which stay on the device.
JobResult = list[tuple[Found, list[Array]]]


def _one_job(arrays: Any, labels: Array, form: Form) -> JobResult:
    frame, samples = arrays
    drawn = draw(frame, labels, form.scheme, form.together)
    results = []
    for (solver, groups), kinds in zip(samples, form.kinds, strict=True):
        weights = [row_columns(g.plan, kind, drawn) for g, kind in zip(groups, kinds, strict=True)]
        sent, total = pivoting.fit_on_device(solver, weights[0], together=form.together)
        sums, used = [], sent.plane
        for group, own in zip(groups, weights, strict=True) if len(groups) > 1 else ():
            counted, used = device_counts.count_on_device(
                group, own, sent.plane, sent.tolerance, form.together
            )
            sums.append(counted)
        # The host checks the very planes that people were counted against.
        results.append((Found(sent._replace(plane=used), total, sums), weights))
    return results


@DeviceStep
def whole_batch(jobs: list[Any], labels: list[Array], *, form: Form) -> list[JobResult]:
    """Draw, fit and count, for jobs of one shape. They become the leading axis of every array."""
    if len(jobs) == 1:
        return [_one_job(jobs[0], labels[0], form)]
    stacked = jax.tree.map(lambda *each: jnp.stack(each), *zip(jobs, labels, strict=True))
    results = jax.lax.map(
        lambda job: _one_job(job[0], job[1], form),
        stacked,
        batch_size=len(jobs) if form.together else None,
    )
    return [jax.tree.map(lambda each, at=at: each[at], results) for at in range(len(jobs))]
