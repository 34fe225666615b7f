"""The one program that takes a batch from the seed to the counts, on a device."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jcaroc.design.device_weights import draw, row_columns
from jcaroc.design.weighting import RowKind
from jcaroc.engine.cpu.counts import Sums
from jcaroc.engine.device import counts
from jcaroc.engine.device.claims import Sent
from jcaroc.engine.device.search import PROBLEMS, fit_on_device
from jcaroc.engine.device.sharding import DeviceStep


class Found(NamedTuple):
    """What goes to the host, for one sample."""

    sent: Sent
    total: Any
    sums: list[Sums]  # of the fitted group and the counted one, if there is one

    def without_padding(self, levels: int, padded: int) -> "Found":
        """Its first `levels`, of so many `padded` ones."""
        sent = Sent._make(each[: len(each) // padded * levels] for each in self.sent)
        sums = [Sums(below[:levels], rest[:levels], total) for below, rest, total in self.sums]
        return Found(sent, self.total, sums)


class Form(NamedTuple):
    """All that shapes the program, besides its arrays."""

    scheme: str
    kinds: tuple[tuple[RowKind, ...], ...]  # for each group of each sample


# For each sample: what is sent, and its groups' weights, which stay on the device.
JobResult = list[tuple[Found, list[Array]]]


def _one_job(arrays: Any, labels: Array, form: Form) -> JobResult:
    frame, samples = arrays
    drawn = draw(frame, labels, form.scheme)
    results = []
    for (solver, groups), kinds in zip(samples, form.kinds, strict=True):
        weights = [row_columns(g.plan, kind, drawn) for g, kind in zip(groups, kinds, strict=True)]
        sent, total = fit_on_device(solver, weights[0])
        sums, used = [], sent.plane
        for group, own in zip(groups, weights, strict=True) if len(groups) > 1 else ():
            counted, used = counts.count_on_device(group, own, sent.plane, sent.tolerance)
            sums.append(counted)
        # The host checks the very planes that people were counted against.
        results.append((Found(sent._replace(plane=used), total, sums), weights))
    return results


@DeviceStep
def whole_batch(jobs: list[Any], labels: list[Array], *, form: Form) -> list[JobResult]:
    """Draw, fit and count, for jobs of one shape. They become the leading axis of every array."""
    stacked = jax.tree.map(lambda *each: jnp.stack(each), *zip(jobs, labels, strict=True))
    results = jax.vmap(partial(_one_job, form=form), axis_name=PROBLEMS)(*stacked)
    return [jax.tree.map(lambda each, at=at: each[at], results) for at in range(len(jobs))]
