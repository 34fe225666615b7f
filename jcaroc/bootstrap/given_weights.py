"""Refit one problem under sets of weights that the user gives."""

from collections import Counter
from contextlib import closing

import jax
import numpy as np

from jcaroc.arrays import Floats, effective_size, padded
from jcaroc.bootstrap.meshes import batch_memory, batches_under_way, find_mesh
from jcaroc.bootstrap.plan import Plan
from jcaroc.bootstrap.threads import in_parallel
from jcaroc.errors import InputError
from jcaroc.progress import progress_bar
from jcaroc.quantile.device_fits import DeviceFits, audit_sample
from jcaroc.quantile.exact import Problem, fit_levels
from jcaroc.quantile.kernels import Fits
from jcaroc.quantile.pivoting import fit_on_device
from jcaroc.quantile.refits import BatchSolver, batch_size
from jcaroc.quantile.sharding import is_cpu, pivots_on_device
from jcaroc.quantile.state import CERTIFIED
from jcaroc.timing import timed


def fit_sets(
    problem: Problem, levels: Floats, sets: Floats, plan: Plan, work: Counter[str]
) -> Floats:
    """The coefficients, (sets, levels, p)."""
    mesh = find_mesh(plan.device)
    on_device = pivots_on_device(plan.pivots, mesh)
    grid, place = np.unique(levels, return_inverse=True)
    centres = fit_levels(problem, grid, Counter()).plane
    # Sets of weights may differ from their mean by as much as a resample does.
    solver = BatchSolver(problem, grid, centres, effective_size(sets.mean(axis=0)), mesh, on_device)
    size = min(
        batch_size(len(problem.y), solver, batch_memory(mesh)), 1 << (len(sets) - 1).bit_length()
    )
    size = -(-size // mesh.size) * mesh.size
    coefficients = np.empty((len(sets), len(levels), problem.p))

    def run(first: int) -> tuple[int, Counter[str]]:
        weights = solver.problem.group.merge(sets[first : first + size])
        columns = padded(padded(weights, size).T, solver.arrangement.n_padded)
        done = Counter[str]()
        if on_device:
            fits = _on_device(solver, weights, columns, first, done)
        else:
            fits = solver.solve(columns, len(weights), done)
        if (fits.status != CERTIFIED).any():
            raise InputError(
                f"Under weights[{first + np.argwhere(fits.status != CERTIFIED)[0, 0]}] the columns of x "
                "are collinear: too few rows have positive weight. Drop a column or that set of weights."
            )
        coefficients[first : first + size] = solver.problem.coefficients(fits.basis)[:, place]
        return len(weights), done

    batches = in_parallel(run, range(0, len(sets), size), batches_under_way(on_device))
    with progress_bar(len(sets), "Fitting", "sets", plan.progress) as bar, closing(batches):
        for count, done in batches:
            work.update(done)
            bar.update(count)
    return coefficients


def _on_device(
    solver: BatchSolver, weights: Floats, columns: Floats, first: int, work: Counter[str]
) -> Fits:
    with timed(work, "device"):
        found = fit_on_device(
            solver.mesh, solver.on_device, columns, together=not is_cpu(solver.mesh)
        )
        sent, total = jax.device_get(found)
    with timed(work, "polish", own_thread=True):
        checked = DeviceFits(solver, sent, total, len(weights), work)
        audited = checked.passed(
            audit_sample(first + np.arange(len(weights)), len(solver.levels), 0)
        )
        checked.audit(audited, weights, audited.replicate)
        checked.polish(weights, checked.failed.replicate)
    return checked.fits
