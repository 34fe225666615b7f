"""Which route does a job. Under `pivots="auto"` it is the GPUs' if they would repay their start, and pass a trial."""

import math
import threading
import warnings
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import CancelledError
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple

from jcaroc.arrays import Floats
from jcaroc.engine.run import routing
from jcaroc.engine.run.batches import Job, Outcome, Piece, rough_seconds, seconds_of_replicate
from jcaroc.engine.run.cpu_route import CpuRoute
from jcaroc.engine.run.parts import in_parts
from jcaroc.engine.run.plan import Plan
from jcaroc.engine.run.runner import Runner
from jcaroc.engine.workers.machine import core_count
from jcaroc.engine.workers.threads import inside_task
from jcaroc.errors import AnalysisWarning, AuditError, DeviceError
from jcaroc.options import MAX_DEVICE_COLUMNS
from jcaroc.warn import Caution

if TYPE_CHECKING:
    from jcaroc.engine.device.devices import Device

# Allowances, in seconds: to start JAX and make the trial; to compile kernels that are not on disk; to compile a
# program for a new size; and for the host to prepare one problem for a device.
START_SECONDS, COMPILE_SECONDS, NEW_SIZE_SECONDS, SET_UP_SECONDS = 5.0, 12.0, 0.5, 0.003


class Cost(NamedTuple):
    """A job's rough time, in seconds of one core, by what a GPU would do to it."""

    fitting: float  # which it takes over
    serial: float  # which it leaves to one thread of the host
    sending: float = 0.0  # which it adds, for all the host's threads

    def saving(self, worth: float) -> float:
        """The seconds that GPUs save, if they are `worth` so many cores."""
        on_cpu = (self.fitting + self.serial) / core_count()
        return on_cpu - (self.fitting / worth + self.serial + self.sending / core_count())


# By the device asked for and the number of columns: the GPUs, and the cores that their trial showed them to be worth.
_TRIED: "dict[tuple[str | None, int], tuple[list[Device], float]]" = {}
_FAILED = threading.Event()
_LOCK = threading.RLock()


def _give_up(error: Exception) -> None:
    """No result keeps this warning, so it is raised even where results' own are held back."""
    with _LOCK:
        if _FAILED.is_set():
            return
        _FAILED.set()
    cause = str(error).strip().partition("\n")[0][:500]
    text = (
        "The GPU failed, so this job and later ones in this process run on the CPU. That is slower, and as "
        f"exact. Run `jcaroc devices`. ({type(error).__name__}: {cause})"
    )
    warnings.warn(Caution("gpu_failed", text), AnalysisWarning, stacklevel=1)


def _repays_start(p: int, saving: float) -> bool:
    """This needs no JAX, which is slow to import."""
    if saving <= START_SECONDS:
        return False
    from jcaroc.engine.device.program import LIBRARY

    return LIBRARY.file_for_gpu(p) is not None or saving > START_SECONDS + COMPILE_SECONDS


def gpus_for(plan: Plan, p: int, cost: Cost) -> "list[Device]":
    """Those that `auto` gives a job of `p` columns, if any. A job within a task has their start paid for."""
    key, most_saved, is_paid_for = (plan.device, p), cost.saving(math.inf), inside_task()
    may_call = routing.may_call_gpus(plan.device, plan.pivots) and not _FAILED.is_set()
    if not may_call or p > MAX_DEVICE_COLUMNS or most_saved <= 0:
        return []
    if not (key in _TRIED or is_paid_for or _repays_start(p, most_saved)):
        return []
    try:
        from jcaroc.engine.run.trial import worth_in_cores

        with _LOCK:
            if key not in _TRIED:
                gpus = [each for each in routing.find_devices(plan.device, "auto") if each.is_gpu]
                _TRIED[key] = gpus, worth_in_cores(gpus, p) if gpus else 0.0
    except CancelledError:
        raise
    except Exception as error:
        _give_up(error)
        return []
    gpus, worth = _TRIED[key]
    return gpus if gpus and cost.saving(worth) > (0 if is_paid_for else NEW_SIZE_SECONDS) else []


def _cost_of(jobs: Sequence[Job], n_levels: int, count: int) -> Cost:
    fitting = sending = 0.0
    for job in jobs:
        fitting += count * sum(seconds_of_replicate(each, n_levels) for each in job.samples)
        if job.weighting.needs_host:
            sending += 3 * count * len(job.samples) * rough_seconds(0, job.weighting.width, 0, 0)
    return Cost(fitting, SET_UP_SECONDS * sum(len(job.samples) for job in jobs), sending)


class _GpusThenCpu:
    """The GPUs' route, and the CPU's from the task on which that fails."""

    def __init__(self, on_gpus: Runner, cpu_route: "partial[CpuRoute]") -> None:
        self._on_gpus, self._cpu_route = on_gpus, cpu_route
        self.size, self.together, self.threads = on_gpus.size, on_gpus.together, on_gpus.threads

    @cached_property
    def _on_cpu(self) -> Runner:
        return Runner(self._cpu_route())

    def _run_on_cpu(self, pieces: Sequence[Piece], work: Counter[str]) -> list[Outcome]:
        runner = self._on_cpu
        return in_parts(pieces, runner.size, lambda _, part, own: runner.run([part], own)[0], work)

    def run(self, pieces: Sequence[Piece], work: Counter[str]) -> list[Outcome]:
        if _FAILED.is_set():
            return self._run_on_cpu(pieces, work)
        try:
            return self._on_gpus.run(pieces, work)
        except CancelledError:
            raise
        except Exception as error:
            failure = error
        outcomes = self._run_on_cpu(pieces, work)  # If the data are at fault, this raises too.
        if isinstance(failure, AuditError):
            work["audits_failed"] += 1
        _give_up(failure)
        return outcomes


def runner_for(
    jobs: Sequence[Job], quantiles: Floats, plan: Plan, count: int
) -> Runner | _GpusThenCpu:
    """Prepare the jobs for rising `quantiles`, of which `count` replicates are wanted."""
    cpu_route = partial(CpuRoute, jobs, quantiles, count, plan.batch)

    def on(devices: "list[Device]") -> Runner:
        from jcaroc.engine.run.device_route import DeviceRoute

        return Runner(DeviceRoute(jobs, quantiles, count, plan.batch, devices))

    if plan.pivots != "cpu":
        routing.refuse_forked()
    p = max(each.problem.p for job in jobs for each in job.samples)
    if plan.pivots == "device" and p <= MAX_DEVICE_COLUMNS:
        return on(routing.find_devices(plan.device, plan.pivots))
    if plan.pivots == "auto" and (gpus := gpus_for(plan, p, _cost_of(jobs, len(quantiles), count))):
        try:
            return _GpusThenCpu(on(gpus), cpu_route)
        except (DeviceError, MemoryError) as error:
            _give_up(error)
    return Runner(cpu_route())
