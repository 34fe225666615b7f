"""A batch that the device takes from the seed to the counts, in one program, and that the host then accepts."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jcaroc.arrays import Floats, Ints, padded
from jcaroc.bootstrap import counts
from jcaroc.bootstrap.batches import Batch, Prepared, Refitted
from jcaroc.bootstrap.counts import Sums
from jcaroc.bootstrap.weights import Drawer, draw, row_weights
from jcaroc.quantile import pivoting
from jcaroc.quantile.device_fits import DeviceFits, Picks, audit_failed, audit_sample
from jcaroc.quantile.refits import from_columns
from jcaroc.quantile.sharding import DeviceStep, is_cpu, take_columns
from jcaroc.timing import timed


class _Found(NamedTuple):
    """What goes to the host, for one sample."""

    sent: pivoting.Sent
    total: Array
    sums: tuple[Sums, Sums]  # of the fitted group and the counted one


@DeviceStep
def whole_batch(
    common: Any, labels: Array, *, scheme: str, together: bool, options: Any
) -> tuple[list[_Found], list[tuple[Array, Array]]]:
    """Draw, fit and count. The groups' weights are returned too, and stay on the device."""
    frame, samples = common
    drawn = draw.function(frame, labels, scheme=scheme, together=together)
    found, kept = [], []
    for (solver, groups), own in zip(samples, options, strict=True):
        weights = [
            row_weights.function(g.plan, drawn, **dict(o)) for g, o in zip(groups, own, strict=True)
        ]
        sent, total = pivoting.fit_on_device.function(solver, weights[0], together=together)
        (ours, _), (theirs, used) = (
            counts.count_on_device(group, each, sent.plane, sent.tolerance, together)
            for group, each in zip(groups, weights, strict=True)
        )
        # The host checks the very planes that people were counted against.
        found.append(_Found(sent._replace(plane=used), total, (ours, theirs)))
        kept.append((weights[0], weights[1]))
    return found, kept


def program_for(
    prepared: Sequence[Prepared], drawer: Drawer, scheme: str
) -> tuple[Any, dict[str, Any]]:
    """The arrays and the options of `whole_batch`."""
    samples = [
        (each.solver.on_device, (each.fitted.arrays, each.counted.arrays)) for each in prepared
    ]
    options = tuple(
        tuple(tuple(g.options.items()) for g in (each.fitted, each.counted)) for each in prepared
    )
    return (drawer.frame, samples), {
        "scheme": drawer.scheme(scheme),
        "together": not is_cpu(drawer.mesh),
        "options": options,
    }


def run_on_device(
    prepared: Sequence[Prepared],
    drawer: Drawer,
    labels: Ints,
    size: int,
    scheme: str,
    work: Counter[str],
) -> list[Batch]:
    common, options = program_for(prepared, drawer, scheme)
    with timed(work, "device"):
        found, weights = whole_batch(
            drawer.mesh, common, drawer.columns(labels, size, scheme), **options
        )
        found = jax.device_get(found)
    with timed(work, "polish", own_thread=True):
        work.update(waits=1, bytes_sent=sum(each.nbytes for each in jax.tree.leaves(found)))
        checked = [
            DeviceFits(each.solver, own.sent, own.total, len(labels), work)
            for each, own in zip(prepared, found, strict=True)
        ]
        audited = audit_sample(labels[:, 0], len(prepared[0].solver.levels), drawer.seed)
        needed = np.unique(
            np.concatenate([audited.replicate, *(c.failed.replicate for c in checked)])
        )
    fetched: Any = [None] * len(prepared)
    if len(needed):
        with timed(work, "device"):
            fetched = take_columns(weights, padded(needed, 1 << (len(needed) - 1).bit_length()))
        work["waits"] += 1
    batches = []
    with timed(work, "polish", own_thread=True):
        for each, own, fits, columns, kept in zip(
            prepared, found, checked, fetched, weights, strict=True
        ):
            sums = (
                own.sums
                if columns is None
                else _finish(each, fits, own.sums, columns, needed, audited)
            )
            batches.append(Batch(each, Refitted(fits.fits, kept, sums), work))
    return batches


def _finish(
    prepared: Prepared,
    fits: DeviceFits,
    sums: Sequence[Sums],
    columns: Any,
    needed: Ints,
    audited: Picks,
) -> tuple[Sums, Sums]:
    """Audit, polish what failed, and count it again. `columns` are the weights of the `needed` replicates."""
    groups = prepared.fitted.arrangement.group, prepared.counted.arrangement.group
    weights = [from_columns(c[: len(g)], len(needed)) for c, g in zip(columns, groups, strict=True)]

    def recount(at: int, picks: Picks) -> Floats:
        which = np.searchsorted(needed, picks.replicate)
        return counts.count_each(
            groups[at], weights[at], which, fits.fits.plane[picks], fits.fits.tolerance[picks]
        )

    audited = fits.passed(audited)
    fits.audit(audited, weights[0], np.searchsorted(needed, audited.replicate))
    for at, (below, not_above, total) in enumerate(sums):
        claimed = below.T[audited], not_above.T[audited], total[0, audited.replicate]
        if not np.array_equal(recount(at, audited), claimed):
            raise audit_failed("counts")
    if not len(fits.failed.level):
        return sums[0], sums[1]
    fits.polish(weights[0], np.searchsorted(needed, fits.failed.replicate))
    ours, theirs = (
        Sums(np.array(below), np.array(not_above), total) for below, not_above, total in sums
    )
    for at, each in enumerate((ours, theirs)):
        each.below.T[fits.failed], each.not_above.T[fits.failed], _ = recount(at, fits.failed)
    return ours, theirs
