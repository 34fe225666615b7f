"""What the engine did to reach a result."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Diagnostics:
    """Counts of the engine's work. Every fit counted was certified as exact.

    Attributes:
        fits: Quantile regressions solved.
        pivots: Simplex pivots over all of them.
        cores_widened: Times that the rows given to the simplex had to be added to.
        windows_widened: Times that a fit left its window, which then had to be widened.
        restarts: Times that a basis failed the certificate and was built again.
        highs: Fits that needed HiGHS, the last resort.
        redrawn: Resamples drawn again because they lost the design's rank.
        resumed: Replicates read from a checkpoint, whose fits are not counted here.
        batches_halved: Times that memory ran out and the batch was halved.
        polished: Fits that the CPU had to pivot on: all of them, unless pivots ran on the device.
        audited: Fits from the device whose sums the CPU worked out again from the rows.
        waits: Batches for which the host waited on a device.
        bytes_sent: From the devices to the host.
        replicates_on_cpu: Replicates that the CPU's own simplex did. Under `pivots="device"` they are those
            of a model with over 32 columns.
        replicates_on_device: Replicates that a GPU did, or a CPU with the GPU's kernels.
        seconds: Time in each step of the engine, summed over threads. With pivots on the device, `"polish"`
            is all the host's work on the batches, and `"device"` its waiting. `"smooth"` is always 0,
            since that step is among the device's kernels.

    Example:
        >>> import jcaroc
        >>> fit = jcaroc.quantile_regression([[1.0]] * 3, [1.0, 2.0, 4.0], [0.25, 0.5])
        >>> fit.diagnostics.fits, fit.diagnostics.highs
        (2, 0)
    """

    fits: int = 0
    pivots: int = 0
    cores_widened: int = 0
    windows_widened: int = 0
    restarts: int = 0
    highs: int = 0
    redrawn: int = 0
    resumed: int = 0
    batches_halved: int = 0
    seconds: dict[str, float] = field(default_factory=dict)
    polished: int = 0
    audited: int = 0
    waits: int = 0
    bytes_sent: int = 0
    replicates_on_cpu: int = 0
    replicates_on_device: int = 0

    def counts(self) -> dict[str, int]:
        """All but the times.

        Returns:
            Each count, by its name.

        Example:
            >>> Diagnostics(fits=2).counts()["fits"]
            2
        """
        return {name: count for name, count in vars(self).items() if name != "seconds"}

    @classmethod
    def total(cls, parts: Sequence["Diagnostics"]) -> "Diagnostics":
        """The work of several runs together.

        Args:
            parts: Their diagnostics.
        """
        work: Counter[str] = Counter()
        for each in parts:
            work.update(
                each.counts() | {f"time:{n}": int(s * 1e9) for n, s in each.seconds.items()}
            )
        return cls.of(work)

    @classmethod
    def of(cls, work: Counter[str]) -> "Diagnostics":
        """The diagnostics in the engine's running tally.

        Args:
            work: Counts by name, and nanoseconds by `"time:"` and a step.
        """
        counts = {name: count for name, count in work.items() if not name.startswith("time:")}
        seconds = {name[5:]: time / 1e9 for name, time in work.items() if name.startswith("time:")}
        return cls(**counts, seconds={"smooth": 0.0} | seconds)
