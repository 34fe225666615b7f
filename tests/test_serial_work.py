"""The work around a bootstrap's fits is shared among threads, and comes out as on one."""

import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from workloads import Workload

import jcaroc
from jcaroc.engine.cpu.exact import prepare
from jcaroc.engine.cpu.windows import arrange, find_radii
from jcaroc.engine.fits import count_sample
from jcaroc.engine.run import cpu_route
from jcaroc.engine.run.loop import Tally
from jcaroc.engine.workers import machine, threads
from jcaroc.roc.inference.spread import anscombe, largest_deviations, spread_of

PATIENCE = 60  # seconds, after which a hang is a failure


def fitted(cases, controls, columns=3, decimals=None):
    formula, data = Workload("test", (cases, controls, columns)).table()
    if decimals is not None:
        data["marker"] = data.marker.round(decimals)
    return jcaroc.fit(formula, data, status="status")


def threads_of_a_step(count):
    """No task can end until each has a thread."""
    barrier = threading.Barrier(count, timeout=PATIENCE)

    def meet(_):
        barrier.wait()
        return threading.current_thread()

    return set(threads.in_parallel(meet, range(count), count))


class TestThreads:
    def test_a_later_step_starts_no_thread(self):
        threads_of_a_step(6)
        alive = set(threading.enumerate())
        assert threads_of_a_step(6) <= alive

    def test_nested_steps_all_run_at_once(self):
        barrier = threading.Barrier(12, timeout=PATIENCE)

        def outer(_):
            return threads.map_on_threads(lambda _: barrier.wait(), range(4))

        with machine.using_cores(12):
            arrivals = threads.map_on_threads(outer, range(3))
        assert sorted(np.ravel(arrivals)) == list(range(12))

    @pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
    def test_an_error_drops_waiting_tasks_and_waits_for_those_begun(self, error):
        has_begun, ended = threading.Event(), []

        def run(number):
            if number == 0:
                has_begun.wait(PATIENCE)
                raise error
            has_begun.set()
            try:
                while True:  # until a task of its own is cancelled
                    threads.as_task(abs, 0)
            finally:
                ended.append(number)

        with pytest.raises(error):
            list(threads.in_parallel(run, range(100), 2))
        assert ended == [1]
        assert len(threads_of_a_step(2)) == 2

    @pytest.mark.skipif(sys.platform != "linux", reason="forks, and signals")
    def test_threads_serve_after_a_fork_and_after_ctrl_c(self):
        script = f"""
import os, signal, time
from jcaroc.engine.workers.threads import map_on_threads
def interrupt(number):
    if number == 0:
        os.kill(os.getpid(), {signal.SIGINT:d})
    time.sleep(0.01)
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    map_on_threads(interrupt, range(100_000))
except KeyboardInterrupt:
    print(map_on_threads(abs, [-1, -2, -3]), flush=True)
if os.fork() == 0:
    signal.alarm({PATIENCE // 2})
    print(map_on_threads(abs, [-4, -5, -6]), flush=True)
    os._exit(0)
os.wait()
"""
        env = os.environ | {"JCAROC_THREADS": "4"}
        line = [sys.executable, "-c", script]
        done = subprocess.run(line, env=env, capture_output=True, text=True, timeout=PATIENCE)
        assert done.stdout.splitlines() == ["[1, 2, 3]", "[4, 5, 6]"], done.stderr

    @pytest.mark.parametrize(("count", "seconds"), [(0, 0.0), (100, 0.002), (3, 1.0), (1001, 1.0)])
    def test_blocks_hold_each_item_once_on_any_number_of_threads(self, count, seconds):
        items, found = list(range(count)), []
        for cores in (1, 5):
            with machine.using_cores(cores):
                found.append(threads.map_in_blocks(items.__getitem__, count, seconds))
        assert found[0] == found[1]
        assert [each for block in found[0] for each in block] == items


class TestSpread:
    @pytest.mark.parametrize("count", [2, 50, 20_011])
    def test_blocks_agree_with_plain_formulas(self, count):
        rng = np.random.default_rng(0)
        shares = rng.random((count, 91))
        shares[:, -1] = 1
        size = rng.uniform(20, 500, 91)
        mean, sd = spread_of(shares)
        np.testing.assert_array_equal(mean, shares.mean(axis=0))
        np.testing.assert_array_equal(sd, shares.std(axis=0, ddof=1))
        assert sd[-1] == 0
        angles = np.arcsin(np.sqrt((size * shares + 3 / 8) / (size + 3 / 4)))
        np.testing.assert_allclose(anscombe(shares, size), angles, rtol=0, atol=1e-13)
        largest = (np.abs(shares - mean)[:, :-1] / sd[:-1]).max(axis=1)
        np.testing.assert_array_equal(largest_deviations(shares, mean, sd), largest)

    def test_a_band_on_ties_takes_in_the_bands_around_both_centres(self):
        band = fitted(150, 200, decimals=0).band(n_resamples=6000)
        size = band.effective_size
        centres = np.array([band.table.specificity, band._second_centre])
        assert (centres[0] != centres[1]).any()

        def angle(share):
            return np.arcsin(np.sqrt((size * share + 3 / 8) / (size + 3 / 4)))

        def share(angle):
            return (np.sin(angle.clip(0, np.pi / 2)) ** 2 * (size + 3 / 4) - 3 / 8) / size

        angles = angle(band.replicates)
        se = np.maximum(angles.std(axis=0, ddof=1), 1 / (2 * np.sqrt(size)))
        critical = np.quantile((np.abs(angles - angles.mean(axis=0)) / se).max(axis=1), 0.95)
        lower = share(angle(centres) - critical * se).min(axis=0).clip(0, 1)
        upper = share(angle(centres) + critical * se).max(axis=0).clip(0, 1)
        np.testing.assert_allclose(band.table.lower, lower, rtol=0, atol=1e-13)
        np.testing.assert_allclose(band.table.upper, upper, rtol=0, atol=1e-13)


class TestPreparing:
    @pytest.fixture
    def problem(self):
        rng = np.random.default_rng(0)
        x = np.column_stack([np.ones(70_003), rng.normal(size=70_003).round(2)])
        return prepare(x, (x[:, 1] + rng.normal(size=len(x))).round(3), np.ones(len(x)))

    def test_rows_arranged_on_threads_keep_their_people_and_their_clearance(self, problem):
        group, quantiles, chunk = problem.group, np.arange(1, 50) / 50, 64
        centres = problem.fits_at(quantiles).plane
        with machine.using_cores(4):
            radii = find_radii(group, centres, quantiles, 70_003)
            found = arrange(group, centres, radii, chunk)
        with machine.using_cores(1):
            np.testing.assert_array_equal(radii, find_radii(group, centres, quantiles, 70_003))
            alone = arrange(group, centres, radii, chunk)
        arranged = found.group
        np.testing.assert_array_equal(arranged.y, alone.group.y)
        for field in ("x", "y", "length", "weight", "first"):
            ours, given = getattr(arranged, field), getattr(group, field)
            np.testing.assert_array_equal(ours[..., arranged.row_of], given[..., group.row_of])
        offsets = arranged.y - centres @ arranged.x
        starts = np.arange(0, len(group), chunk)
        lowest = np.minimum.reduceat(offsets, starts, axis=1)
        highest = np.maximum.reduceat(offsets, starts, axis=1)
        clearance = np.where(lowest > 0, lowest, np.minimum(highest, 0))
        np.testing.assert_allclose(found.layout.clearance[:, : len(starts)], clearance, atol=1e-12)

    def test_a_large_group_is_counted_in_stretches_as_row_by_row(self, problem):
        group = problem.group
        planes = problem.fits_at(np.arange(1, 200) / 200).plane + 1e-7
        with machine.using_cores(4):
            found = count_sample(group, planes, np.zeros(len(planes)))
        below = [group.weight[group.y < plane @ group.x].sum() for plane in planes]
        np.testing.assert_array_equal(found.below, np.array(below) / group.weight.sum())


def test_workers_add_their_own_parts_to_the_tally(monkeypatch):
    real, adders = Tally.add, []

    def add(self, part):
        adders.append(threading.current_thread())
        real(self, part)

    monkeypatch.setattr(Tally, "add", add)
    with machine.using_cores(4):
        fitted(500, 500).band(n_resamples=600)
    assert len(adders) > 1
    assert threading.current_thread() not in adders


@pytest.mark.parametrize("workers", [2, 6, 16])
@pytest.mark.parametrize(("count", "seconds"), [(2000, 3e-4), (2000, 3e-3), (20_000, 3e-4)])
def test_no_worker_is_idle_in_the_last_round(count, seconds, workers):
    size = cpu_route._task_size(256, count, 1, seconds, workers)
    assert size <= 256
    assert len(range(0, count, size)) % workers == 0


def test_a_first_band_and_its_model_check_are_the_same_on_any_number_of_threads():
    found = []
    for cores in (1, 3, 16):
        with machine.using_cores(cores):
            roc = fitted(6000, 30_000, 5)
            band = roc.band(n_resamples=600)
            found.append([band.replicates, band.table, roc.model_check()])
    for other in found[1:]:
        for ours, theirs in zip(found[0], other, strict=True):
            np.testing.assert_array_equal(ours, theirs)
