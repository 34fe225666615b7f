"""The host's part in fits that a device pivots: re-check them all, polish what fails, and audit a sample."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from jcaroc.arrays import Bools, Floats, Ints
from jcaroc.engine.cpu import exact, kernels, state
from jcaroc.engine.cpu.kernels import Fits
from jcaroc.engine.cpu.sides import is_below, is_on
from jcaroc.engine.cpu.vectors import whole_blocks
from jcaroc.engine.device.claims import Sent
from jcaroc.engine.device.recheck import Claims, new_lanes, recheck
from jcaroc.engine.device.windows import DeviceSolver
from jcaroc.errors import AuditError
from jcaroc.jit.simd import LANES

_AUDIT_EVERY = 128  # replicates


class Picks(NamedTuple):
    """Some fits of a batch."""

    replicate: Ints
    quantile: Ints


def audit_sample(numbers: Ints, n_quantiles: int, seed: int) -> Picks:
    """One fit of every 128th replicate, from the first on. The seed and the number choose its quantile."""
    replicate = np.flatnonzero(numbers % _AUDIT_EVERY == 0)
    return Picks(
        replicate, (seed % n_quantiles + numbers[replicate] // _AUDIT_EVERY * 37) % n_quantiles
    )


def audit_failed(what: str) -> AuditError:
    return AuditError(
        f"The device's {what} differ from the CPU's in an audited fit, so none of its results can be trusted. "
        'Use pivots="cpu" (--pivots cpu), and run `jcaroc devices`.'
    )


def _recheck(solver: DeviceSolver, claims: Claims, count: int) -> Bools:
    """Which fits are proved, as (quantiles, replicates in whole blocks)."""
    term_size = solver.problem.coordinates.term_size
    passed = np.ones((len(solver.quantiles), whole_blocks(count)), bool)
    memory = new_lanes(term_size), state.new_core(len(term_size), term_size)
    recheck(solver.problem.group.table, solver.quantiles, claims, *memory, passed)
    return passed


def compile_recheck(solver: DeviceSolver) -> None:
    """Re-check no fits, so that compiling for this number of columns is no part of a batch's time."""
    by_quantile = _in_blocks(np.empty((len(solver.quantiles), 0)))
    shape = len(solver.quantiles), solver.problem.p, 0
    basis, by_term = (
        _in_blocks(np.empty((0, 0), np.int32)).reshape(shape),
        by_quantile.reshape(shape),
    )
    _recheck(solver, Claims._make([basis, *[by_term] * 3, *[by_quantile] * 4]), 0)


class DeviceFits:
    """The first `count` replicates that a device sent, re-checked. `fits` is whole after `polish`."""

    def __init__(
        self, solver: DeviceSolver, sent: Sent, total: Floats, count: int, work: Counter[str]
    ) -> None:
        self._solver, self._work = solver, work
        total, *by_quantile = map(_in_blocks, (total, *sent[:7]))
        by_term = (each.reshape(-1, *total.shape) for each in by_quantile[:4])
        claims = Claims._make([*by_term, *by_quantile[4:], total])
        passed = _recheck(solver, claims, count)
        self._claims, self._tied = claims, np.asarray(sent.tied)
        quantile, replicate = np.divmod(np.flatnonzero(~passed[:, :count]), count)
        self._passed = passed
        self.failed = Picks(replicate, quantile)
        self.fits = Fits(
            claims.plane.transpose(2, 0, 1)[:count],
            claims.tolerance.T[:count],
            claims.basis.transpose(2, 0, 1)[:count],
            np.full((count, len(passed)), state.CERTIFIED, np.int8),
        )
        work["fits"] += count * len(passed) - len(quantile)
        work["pivots"] += int(np.asarray(sent.pivots)[:, :count].sum())

    def passed(self, picks: Picks) -> Picks:
        """The picks that the re-check accepted."""
        is_kept = self._passed[picks.quantile, picks.replicate]
        return Picks(picks.replicate[is_kept], picks.quantile[is_kept])

    def _refit(self, picks: Picks, weights: Floats, which: Ints, work: Counter[str]) -> Fits:
        """Fit on all rows, from the device's planes. Pick i has the weights `weights[which[i]]`."""
        problem, quantiles = self._solver.problem, self._solver.quantiles[picks.quantile]
        starts = np.ascontiguousarray(np.nan_to_num(self.fits.plane[picks]).clip(-1e100, 1e100))
        fits = kernels.new_fits(len(quantiles), 1, problem.p)
        space = problem.workspace()
        wanted = 2 * exact.core_size(problem.p, len(problem.group))
        kernels.redo(weights, which, quantiles, starts, wanted, space, fits)
        exact.count_work(space.core, fits, work)
        for at in np.flatnonzero(fits.status == state.FAILED):
            one = Fits._make(field[at : at + 1] for field in fits)
            exact.rescue(problem, weights[which[[at]]], quantiles[[at]], 0 * starts, one, work)
        return Fits._make(field[:, 0] for field in fits)

    def polish(self, weights: Floats, which: Ints) -> None:
        """Replace the `failed` fits by the CPU's."""
        if len(which):
            found = self._refit(self.failed, weights, which, self._work)
            self.fits = Fits._make(np.array(each) for each in self.fits)
            for field, values in zip(self.fits, found, strict=True):
                field[self.failed] = values

    def audit(self, picks: Picks, weights: Floats, which: Ints) -> None:
        """Work out from the rows all that the re-check took on trust, for fits that `passed`."""
        group, claims = self._solver.problem.group, self._claims
        for at, (b, k) in enumerate(zip(*picks, strict=True)):
            weight = weights[which[at], : len(group)] * group.length
            total = group.x @ weight
            residual = group.y - claims.plane[k, :, b] @ group.x
            tolerance = claims.tolerance[k, b]
            tied = np.count_nonzero(is_on(residual, tolerance) & (weight > 0)) - len(total)
            errors = [
                total - claims.total[:, b],
                weight[claims.basis[k, :, b]] - claims.weight[k, :, b],
            ]
            if tied:  # the device chose their sides, so its sum is judged by where it leads
                again = self._refit(
                    Picks(np.array([b]), np.array([k])), weights, which[[at]], Counter()
                )
                gap = np.linalg.norm(again.plane[0] - claims.plane[k, :, b])
                errors.append(np.array([np.inf if gap > tolerance + again.tolerance[0] else 0]))
            else:
                below = group.x @ np.where(is_below(residual, tolerance), weight, 0)
                errors.append(below - claims.below[k, :, b])
            largest = np.abs(np.concatenate(errors)).max()
            if tied != self._tied[k, b] or not largest <= 1e-11 * np.linalg.norm(total):
                raise audit_failed("sums")
            self._work["audited"] += 1


def _in_blocks(array: Any) -> Any:
    """Pad the replicates for `recheck`. The result is always read-only, so that it is compiled once."""
    if spare := -array.shape[1] % LANES:
        array = np.pad(array, [(0, 0), (0, spare)])
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
