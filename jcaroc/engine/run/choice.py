"""Which route does a job. Under `pivots="auto"` it is the GPUs' if they would repay their start, and pass a trial."""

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
    from jcaroc.engine.device.discovery import Device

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


class _Gpus:
    """What this process has learnt of its GPUs."""

    def __init__(self) -> None:
        self._tried: dict[tuple[str | None, int], tuple[list[Device], float]] = {}
        self._lock = threading.RLock()
        self.has_failed = False

    def worth_using(
        self, device: str | None, p: int, cost: Cost, is_invited: bool
    ) -> "list[Device]":
        """The GPUs, or none. If the job that this is part of `is_invited`, it has allowed for their start."""
        if self.has_failed or cost.saving(float("inf")) <= 0:
            return []
        delay = 0.0 if is_invited else NEW_SIZE_SECONDS
        if not is_invited and (device, p) not in self._tried and not _repays_start(p, cost):
            return []
        with self._lock:
            if (device, p) not in self._tried:
                self._tried[device, p] = self._try(device, p)
        gpus, worth = self._tried[device, p]
        return gpus if gpus and cost.saving(worth) > delay else []

    def _try(self, device: str | None, p: int) -> "tuple[list[Device], float]":
        from jcaroc.engine.run.trial import worth_in_cores

        try:
            gpus = [each for each in routing.find_devices(device, "auto") if each.is_gpu]
            return gpus, worth_in_cores(gpus, p) if gpus else 0.0
        except CancelledError:
            raise
        except Exception as error:
            self.give_up(error)
            return [], 0.0

    def give_up(self, error: Exception) -> None:
        """No result keeps this warning, so it is raised even where results' own are held back."""
        with self._lock:
            is_news, self.has_failed = not self.has_failed, True
        if is_news:
            cause = str(error).strip().partition("\n")[0][:500]
            text = (
                "The GPU failed, so this job and later ones in this process run on the CPU. That is slower, and as "
                f"exact. Run `jcaroc devices`. ({type(error).__name__}: {cause})"
            )
            warnings.warn(Caution("gpu_failed", text), AnalysisWarning, stacklevel=1)


_GPUS = _Gpus()


def _repays_start(p: int, cost: Cost) -> bool:
    """Whether GPUs that took no time would. This needs no JAX, which is slow to import."""
    saving = cost.saving(float("inf"))
    if saving <= START_SECONDS:
        return False
    from jcaroc.engine.device.compiled import file_for_gpu

    return file_for_gpu(p) is not None or saving > START_SECONDS + COMPILE_SECONDS


def invites_gpus(plan: Plan, p: int, cost: Cost) -> bool:
    """Whether a job of many bootstraps, which run within its tasks, is to use GPUs."""
    may_call = routing.may_call_gpus(plan.device, plan.pivots) and p <= MAX_DEVICE_COLUMNS
    return may_call and bool(_GPUS.worth_using(plan.device, p, cost, is_invited=False))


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
        if _GPUS.has_failed:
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
        _GPUS.give_up(failure)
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
    if routing.may_call_gpus(plan.device, plan.pivots) and p <= MAX_DEVICE_COLUMNS:
        cost = _cost_of(jobs, len(quantiles), count)
        if gpus := _GPUS.worth_using(plan.device, p, cost, is_invited=inside_task()):
            try:
                return _GpusThenCpu(on(gpus), cpu_route)
            except (DeviceError, MemoryError) as error:
                _GPUS.give_up(error)
    return Runner(cpu_route())
