"""The devices' route: launch a batch's kernels there, and accept its reports on all the host's threads."""

import math
import threading
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from itertools import chain
from typing import Any, NamedTuple

from jcaroc.arrays import Floats, Ints, size_class
from jcaroc.design.draws import GIVEN
from jcaroc.design.weighting import Weighting
from jcaroc.engine.cpu.counts import Shares, Sums
from jcaroc.engine.cpu.kernels import Fits
from jcaroc.engine.cpu.refits import Refits
from jcaroc.engine.cpu.weighted import Rows
from jcaroc.engine.cpu.windows import chunk_size
from jcaroc.engine.device.acceptance import Acceptance
from jcaroc.engine.device.devices import Device
from jcaroc.engine.device.kernels.memory import TILE
from jcaroc.engine.device.problems import DeviceProblem, common_shape, family_of, write_problems
from jcaroc.engine.device.program import Launch, bytes_of, layouts_of
from jcaroc.engine.run.batches import (
    Batch,
    Job,
    Outcome,
    Piece,
    Regression,
    arrange_counted,
    power_of_two,
    seconds_of_replicate,
)
from jcaroc.engine.run.parts import cut, in_parts
from jcaroc.engine.workers.threads import as_task, map_on_threads, thread_count
from jcaroc.timing import timed

# One batch runs on the devices while the next waits behind it. The bound is for the whole process.
_MOST_LAUNCHES = 2
_LAUNCHES = threading.Semaphore(_MOST_LAUNCHES)

# A part is a thread's task on the host. Each holds the GIL for a while, so they are few.
_FEWEST_FITS_IN_A_PART, _MOST_FITS_IN_A_PART = 2**15, 2**17
_FITS_IN_A_LAUNCH = 2**20  # enough to fill a large GPU several times
_BYTES_IN_A_PART = 2**26
_MOST_PARTS = 32
_MOST_BYTES = 2**32  # of a launch


def _prepare(sample: Regression, quantiles: Floats, weighting: Weighting) -> DeviceProblem:
    refits = Refits(sample.problem, quantiles, sample.n_fitted, chunk_size(len(sample.problem.y)))
    groups = [Rows(refits.arrangement, sample.fitted_members, weighting)]
    for group, members in sample.groups[1:]:
        groups.append(Rows(arrange_counted(group, refits), members, weighting))
    return DeviceProblem(refits, groups, weighting)


class _CountedGroup:
    """A group that a device counted against the fits' own planes. The host does any other counting."""

    def __init__(self, rows: Rows, draw: Callable[[], Any], fits: Fits, sums: Sums) -> None:
        self._rows, self._draw, self._fits, self._sums = rows, draw, fits, sums
        self.arrangement = rows.arrangement

    @cached_property
    def _weighted(self) -> Any:
        return self._rows.weigh(self._draw(), Counter())

    def count(self, planes: Floats, tolerance: Floats, work: Counter[str]) -> Shares:
        if planes is self._fits.plane and tolerance is self._fits.tolerance:
            return self._sums.shares(len(planes))
        return self._weighted.count(planes, tolerance, work)

    def on_host(self) -> Any:
        return self._weighted.on_host()


class _Family:
    """Samples that share their launches, and their buffers on each device."""

    def __init__(self, samples: list[DeviceProblem], devices: list[Device]) -> None:
        self.number_of = {sample: at for at, sample in enumerate(samples)}
        self.shape = common_shape([each.find_shape() for each in samples])
        buffers = write_problems(self.shape, samples)
        self.buffers = [[device.put(each) for each in buffers] for device in devices]

    def tiles(self, launch: Launch, parts: Sequence[tuple[DeviceProblem, Ints]]) -> Any:
        """The buffer that tells a device its replicates."""
        layout = layouts_of(launch).tiles
        words = layout.zeros()
        tiles = layout.arrays(words)
        size = launch.tiles_in_a_part * TILE

        def write(at: int) -> None:
            sample, labels = parts[at]
            weighting = sample.weighting
            own = slice(at * launch.tiles_in_a_part, (at + 1) * launch.tiles_in_a_part)
            tiles.problem[own] = self.number_of[sample]
            n_full, n_left = divmod(len(labels), TILE)
            tiles.filled[own][: n_full + 1] = n_left
            tiles.filled[own][:n_full] = TILE
            if self.shape.scheme == GIVEN:
                drawn = weighting.draw(labels)
                tiles.given[own].reshape(size, -1)[: len(labels), : drawn.shape[1]] = drawn
            else:
                tiles.key[own].reshape(size)[: len(labels)] = weighting.keys(labels)

        each_part = map_on_threads if self.shape.scheme == GIVEN else map
        list(each_part(write, range(len(parts))))
        return words


class _Share(NamedTuple):
    """One device's launch. `places` are each part's number in the batch, and its sample's in the job."""

    device: Device
    launch: Launch
    problems: list[Any]
    tiles: Any
    places: list[tuple[int, int]]


class DeviceRoute:
    """A task may have `size` replicates of each of `together` jobs. The host takes them a part at a time."""

    name = "device"

    def __init__(
        self,
        jobs: Sequence[Job],
        quantiles: Floats,
        count: int,
        batch: int | None,
        devices: list[Device],
    ) -> None:
        self._jobs, self._devices = jobs, devices
        self._samples = map_on_threads(
            lambda job: [_prepare(each, quantiles, job.weighting) for each in job.samples], jobs
        )
        alike = defaultdict(list)
        for sample in chain.from_iterable(self._samples):
            alike[family_of(sample.find_shape())].append(sample)
        families = [_Family(samples, devices) for samples in alike.values()]
        self._family_of = {sample: each for each in families for sample in each.number_of}

        self._host_threads = thread_count()
        in_a_launch = self._room_in_a_launch(families, len(quantiles))
        in_a_part = min(self._room_in_a_part(families, len(quantiles), count), in_a_launch)
        self._part = _whole_tiles(min(in_a_part, batch or count, count))
        most_parts = len(devices) * power_of_two(in_a_launch / self._part, 1, _MOST_PARTS)
        self.size = min(most_parts * self._part, batch or count, count)
        parts_of_job = -(-self.size // self._part)
        self.together = most_parts // parts_of_job
        # Enough batches to give every thread a part, besides those on the devices.
        n_parts = min(self.together, len(jobs)) * parts_of_job
        self.threads = -(-self._host_threads // n_parts) + _MOST_LAUNCHES

    def _room_in_a_part(self, families: list[_Family], n_levels: int, count: int) -> int:
        """The replicates that give each thread one part. A statistic may have the host draw all their weights."""
        n_fits = len(self._jobs) * count * n_levels / self._host_threads
        n_fits = min(max(n_fits, _FEWEST_FITS_IN_A_PART), _MOST_FITS_IN_A_PART)
        n_rows = max(len(job.weighting.design.is_case) for job in self._jobs)
        of_weights = n_rows * (2 if all(each.shape.is_whole for each in families) else 8)
        return size_class(math.ceil(min(n_fits / n_levels, _BYTES_IN_A_PART / of_weights)))

    def _room_in_a_launch(self, families: list[_Family], n_levels: int) -> int:
        """The replicates of one launch. An eighth of a device's free memory leaves room for those under way."""
        of_tile = max(bytes_of(Launch(each.shape, 1, 1)) for each in families)
        of_tile *= max(map(len, self._samples))
        memory = min(_MOST_BYTES, *(each.free_memory() / 8 for each in self._devices))
        room = min(TILE * memory / of_tile, _FITS_IN_A_LAUNCH / n_levels)
        if not self._devices[0].is_gpu:  # It is slow, and Ctrl-C waits for a batch.
            samples = (each for job in self._jobs for each in job.samples)
            room = min(room, *(0.1 / seconds_of_replicate(each, n_levels) for each in samples))
        return max(int(room) // TILE, 1) * TILE

    def run(self, pieces: Sequence[Piece], size: int, work: Counter[str]) -> list[Outcome]:
        of_device = -(-size * len(pieces) // len(self._devices))
        step = min(self._part, _whole_tiles(min(of_device, size)))
        shares = self._share_out(cut(pieces, step), step, size)
        reports = {}
        with timed(work, "device"), _LAUNCHES:
            started = [each.device.start(each.launch, each.problems, each.tiles) for each in shares]
            for share, sent in zip(shares, started, strict=True):
                share.device.wait(sent)
                for place, words in zip(share.places, sent, strict=False):
                    reports[place] = share, words
        work["waits"] += 1
        # Each of the batches under way may use every core, since the others may be waiting for the devices.
        accept = partial(in_parts, size=step, run=partial(self._accept, reports), work=work)
        return as_task(accept, pieces, self._host_threads)

    def _share_out(self, parts: list[Piece], step: int, size: int) -> list[_Share]:
        """Deal the parts to the devices. A launch has room for whole pieces, so that its shapes are few."""
        wanted = defaultdict(list)
        for at, part in enumerate(parts):
            for slot, sample in enumerate(self._samples[part.job]):
                wanted[slot, self._family_of[sample]].append(at)
        shares, n_devices = [], len(self._devices)
        for (slot, family), numbers in wanted.items():
            n_parts = len({parts[at].job for at in numbers}) * -(-size // step)
            launch = Launch(family.shape, _power_of_two_for(-(-n_parts // n_devices)), step // TILE)
            for turn, device in enumerate(self._devices[: len(numbers)]):
                own = numbers[turn::n_devices]
                members = [(self._samples[parts[at].job][slot], parts[at].labels) for at in own]
                tiles, places = family.tiles(launch, members), [(at, slot) for at in own]
                shares.append(_Share(device, launch, family.buffers[turn], tiles, places))
        return shares

    def _accept(
        self, reports: dict[tuple[int, int], Any], at: int, part: Piece, work: Counter[str]
    ) -> Outcome:
        batches = []
        with timed(work, "polish"):
            for slot, sample in enumerate(self._samples[part.job]):
                share, words = reports.pop((at, slot))
                fetched = share.device.fetch(words)
                work["bytes_sent"] += fetched.nbytes
                report = layouts_of(share.launch).report.arrays(fetched)
                found = Acceptance(sample, report, part.labels, work)
                draw = cache(partial(sample.weighting.draw, part.labels))
                groups = [
                    _CountedGroup(rows, draw, found.fits, sums)
                    for rows, sums in zip(sample.groups, found.sums, strict=True)
                ]
                batches.append(Batch(sample.refits, part.labels[:, 0], found.fits, groups, work))
            return self._jobs[part.job].outcome(batches)


def _power_of_two_for(count: int) -> int:
    return 1 << (count - 1).bit_length()


def _whole_tiles(replicates: int) -> int:
    return -(-replicates // TILE) * TILE
