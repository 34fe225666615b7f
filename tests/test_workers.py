"""Sweeps and panels give one table on threads, on local processes, on a pool and on a Dask cluster."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest
from helpers import cohort, command, finish, fitted, run_r, start, wait_for_part
from scipy.stats import norm

import jcaroc
from jcaroc.engine.run import cpu_route
from jcaroc.engine.workers import machine, processes, shipping, threads
from jcaroc.simulate import Scenario, Sweep, plan_study, sweep, sweeping

SMALL = {"sizes": [40], "levels": [0.8, 0.5], "n_resamples": 40}


def binormal(during=lambda: None):
    def draw(rng, cases, controls):
        during()
        return rng.normal(2, 1, cases), rng.normal(0, 1, controls)

    return Scenario("binormal", draw, lambda levels: norm.cdf(2 - norm.ppf(levels)))


def in_workers(action):
    """Something for a scenario to do in any process but this one."""
    parent = os.getpid()
    return lambda: None if os.getpid() == parent else action()


def panel(count=20, **options):
    data, rng = cohort(0, 60, 90), np.random.default_rng(1)
    markers = {f"m{k}": data.marker + k * rng.normal(size=len(data)) for k in range(count)}
    data = data.assign(**markers, family=np.arange(len(data)) // 2)
    data.loc[::9, "m3"] = np.nan
    data["m5"] = 1.0
    return jcaroc.screen(list(markers), "age", data, status="ill", **options)


def assert_identical(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_exact=True)
    assert found.attrs == expected.attrs


def workers_of(process):
    """Its descendants, but for the trackers of semaphores, which end with it."""
    alive = []
    for child in process.children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):
            if child.cmdline() and "resource_tracker" not in " ".join(child.cmdline()):
                alive.append(child)
    return alive


@pytest.fixture(scope="module")
def cluster():
    from distributed import Client, LocalCluster

    settings = {"n_workers": 2, "threads_per_worker": 2, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(host="127.0.0.1", **settings) as local, Client(local) as client:
        yield client


@pytest.fixture
def long_jobs(monkeypatch):
    """Every job starts a process, and the threads work only once it is ready."""
    monkeypatch.setenv("JCAROC_THREADS", "2")
    monkeypatch.setattr(processes, "LONG_SECONDS", 0)
    monkeypatch.setattr(multiprocessing, "parent_process", lambda: None)
    monkeypatch.setattr("jcaroc.simulate.sweeping._MOST_TOGETHER", 4)
    real, sent = processes.Pool.submit, []

    def submit(self, function, *task):
        future = real(self, function, *task)
        if task:
            sent.append(future)
        else:
            future.exception()
        return future

    monkeypatch.setattr(processes.Pool, "submit", submit)
    before = workers_of(psutil.Process())
    yield sent
    assert set(workers_of(psutil.Process())) <= set(before)


def every_table(folder, **how):
    scenarios = [binormal(), "clustered", "equal_markers"]
    result = sweep(scenarios, methods=["auto-logit", "auc"], n_datasets=6, **SMALL, **how)
    goal = {"level": 0.5, "required": 0.8, "n_datasets": 8, "n_resamples": 20}
    markers = panel(direction="either", cluster="family")
    return [
        result.table,
        result.datasets,
        plan_study(binormal(), **goal, **how).table,
        markers.at([0.8, 0.5], n_resamples=1100, **how),
        markers.auc((0.5, 1), n_resamples=20, checkpoint=folder, **how),
    ]


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    with machine.using_cores(1):
        return every_table(tmp_path_factory.mktemp("alone"))


@pytest.mark.xdist_group("workers")
class TestEveryWay:
    def test_threads(self, expected, tmp_path):
        with machine.using_cores(7):
            list(map(assert_identical, every_table(tmp_path), expected))
        with ThreadPoolExecutor(3) as pool:
            list(map(assert_identical, every_table(tmp_path, executor=pool), expected))

    @pytest.mark.filterwarnings("error:Worker processes failed")
    def test_local_processes(self, expected, long_jobs, tmp_path):
        list(map(assert_identical, every_table(tmp_path), expected))
        made = [shipping.unpack(each.result()) for each in long_jobs]
        assert {name for part in made for name in part} >= {"keys", "findings"}

    def test_a_dask_cluster(self, expected, cluster, tmp_path):
        found = every_table(tmp_path, executor=cluster.get_executor())
        list(map(assert_identical, found, expected))
        with machine.using_cores(1):
            assert list(tmp_path.rglob("*.npz"))
            assert_identical(every_table(tmp_path)[-1], expected[-1])

    def test_warnings_and_progress_reach_the_user(self, cluster, capsys):
        noisy = binormal(
            in_workers(lambda: warnings.warn("from afar", RuntimeWarning, stacklevel=1))
        )
        with pytest.warns(RuntimeWarning, match="from afar"):
            sweep(noisy, n_datasets=4, progress=True, executor=cluster.get_executor(), **SMALL)
        assert "Simulating" in capsys.readouterr().err
        with pytest.warns(jcaroc.AnalysisWarning, match="data sets failed"):
            sweep("paper", sizes=[2], n_datasets=2, executor=cluster.get_executor())

    def test_what_cannot_be_sent_or_would_differ_is_refused(self, cluster, tmp_path):
        how = {"n_datasets": 2, "executor": cluster.get_executor(), **SMALL}
        own, lock = np.random.default_rng(0), threading.Lock()
        stateful = replace(
            binormal(), draw=lambda _, a, b: (own.normal(2, 1, a), own.normal(size=b))
        )
        with pytest.raises(jcaroc.WorkerError, match="draws other data in a worker"):
            sweep(stateful, **how)
        with pytest.raises(jcaroc.InputError, match="cannot be sent"):
            sweep(binormal(lambda: lock.locked()), **how)
        with pytest.raises(jcaroc.InputError, match=r"client\.get_executor"):
            sweep("paper", **how | {"executor": cluster})

    def test_a_killed_dask_worker_changes_no_table(self, cluster, tmp_path):
        def die_once():
            with contextlib.suppress(FileExistsError):
                (tmp_path / "died").touch(exist_ok=False)
                os.kill(os.getpid(), signal.SIGKILL)

        how = {"n_datasets": 8, **SMALL}
        found = sweep(binormal(in_workers(die_once)), executor=cluster.get_executor(), **how)
        assert (tmp_path / "died").exists()
        assert_identical(found.table, sweep(binormal(), **how).table)


PLAIN_POOL = """
import os, signal, sys, jcaroc
from concurrent.futures import ProcessPoolExecutor
from jcaroc.simulate import Scenario, Sweep, sweep
is_doomed = True
def draw(rng, cases, controls):
    with open(sys.argv[1] + ".draws", "ab") as log:
        if is_doomed and log.write(b".") and log.tell() > 200:
            os.kill(os.getpid(), signal.SIGKILL)
    return rng.normal(2, 1, cases), rng.normal(0, 1, controls)
own = Scenario("own", draw, lambda levels: levels)
run = lambda **how: sweep(own, sizes=[30], n_datasets=320, n_resamples=20, **how)
jcaroc.fit_arrays(range(20), range(20)).at(0.5)
try:
    with ProcessPoolExecutor(1) as pool:
        run(out=sys.argv[1], executor=pool)
except jcaroc.WorkerError as error:
    print(error)
print(Sweep.load(sys.argv[1]).table.n_datasets[0])
is_doomed = False
with ProcessPoolExecutor() as pool:
    assert run(out=sys.argv[1], executor=pool).table.equals(run().table)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks, and kills")
def test_a_plain_pool_whose_worker_is_killed_loses_no_finished_block(tmp_path):
    out, _ = finish(start("-c", PLAIN_POOL, tmp_path / "sweep"))
    message, kept = out.splitlines()
    assert "lost a worker" in message
    assert int(kept) == 3 * 64


@pytest.mark.parametrize("fault", ["killed", "unsendable", "stateful"])
def test_a_job_ends_on_threads_if_its_own_processes_fail(fault, long_jobs):
    draws, lock = [], threading.Lock()

    def die_at_work():
        draws.append(1)
        if len(draws) > 2:
            os.kill(os.getpid(), signal.SIGKILL)

    parent, plain = os.getpid(), binormal()
    scenario = {
        "killed": binormal(in_workers(die_at_work)),
        "unsendable": binormal(lambda: lock.locked()),
        "stateful": replace(
            plain, draw=lambda rng, a, b: plain.draw(rng, a + (os.getpid() != parent), b)
        ),
    }[fault]
    with pytest.warns(jcaroc.AnalysisWarning, match="ended on threads"):
        found = sweep(scenario, n_datasets=40, **SMALL)
    with machine.using_cores(1):
        assert_identical(found.table, sweep(plain, n_datasets=40, **SMALL).table)


def test_a_generator_in_an_imported_module_is_found_out_by_one_check():
    grid = SimpleNamespace(sizes=[(5, 5)])

    def imported():
        own = np.random.default_rng(0)
        return replace(binormal(), draw=lambda _, a, b: (own.normal(size=a), own.normal(size=b)))

    digest, grid.scenarios = imported().describe((5, 5))["draw"], [imported()]
    with pytest.raises(jcaroc.WorkerError, match="draws other data"):
        sweeping._Grid._check_draws(grid, [digest])


def test_a_short_job_or_one_without_memory_starts_no_process(monkeypatch):
    monkeypatch.setenv("JCAROC_THREADS", "8")
    monkeypatch.setattr(multiprocessing, "parent_process", lambda: None)
    assert processes._process_count(2**20) > 0
    monkeypatch.setattr(processes.Pool, "submit", lambda *_: pytest.fail("a process was started"))
    sweep(binormal(), n_datasets=4, **SMALL)
    monkeypatch.setattr(machine, "memory_at_hand", lambda: 2**30)
    assert [processes._process_count(each * 2**20) for each in (1, 40, 100)] == [2, 1, 0]
    monkeypatch.setattr(machine, "memory_at_hand", lambda: 2**28)
    monkeypatch.setattr(processes, "LONG_SECONDS", 0)
    sweep(binormal(), n_datasets=40, **SMALL)


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/job/step", ("", "memory.max", "memory.current", "inactive_file")),
        (
            "4:memory:/job/step",
            ("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ),
    ],
)
def test_a_batch_jobs_limit_bounds_the_memory(line, files, tmp_path, monkeypatch):
    controller, limit, used, cached = files
    for group, most in (("job", "1000"), ("job/step", "max")):
        (folder := tmp_path / controller / group).mkdir(parents=True)
        (folder / limit).write_text(most)
        (folder / used).write_text("700")
        (folder / "memory.stat").write_text(f"anon 500\n{cached} 200\n")
    (tmp_path / "own").write_text(f"2:cpu:/job\n{line}\n")
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_ALL_GROUPS", tmp_path)
    assert machine.memory_at_hand() == 500


UNGUARDED = """
import os
from jcaroc.simulate import Scenario, sweep
print("begun")
folder = os.path.dirname(__file__)
def draw(rng, cases, controls):
    open(f"{folder}/{os.getpid()}.pid", "w").close()
    return rng.normal(2, 1, cases), rng.normal(0, 1, controls)
own = Scenario("own", draw, lambda levels: levels)
"""
SWEEP = "sweep(own, sizes=[200], n_datasets=10**5, out=folder + '/sweep')"


@pytest.mark.skipif(sys.platform != "linux", reason="signals a group")
@pytest.mark.parametrize(
    ("how", "stop"), [("script", "SIGINT"), ("script", "SIGKILL"), ("command", "SIGINT")]
)
def test_stopping_a_long_job_leaves_no_process_and_keeps_its_blocks(how, stop, tmp_path):
    (script := tmp_path / "own.py").write_text(UNGUARDED + (SWEEP if how == "script" else ""))
    line = [script]
    if how == "command":
        line = ["-m", "jcaroc", "simulate", "--scenarios", f"{script}:own", "--datasets", 10**5]
        line += ["--workers", 2, "--out", tmp_path / "sweep"]
    process = start(*line, env={"JCAROC_THREADS": "2" if how == "script" else "1"}, process_group=0)
    wait_for_part(tmp_path / "sweep", process)
    deadline = time.monotonic() + 120
    while len(list(tmp_path.glob("*.pid"))) < 2:
        assert time.monotonic() < deadline
        time.sleep(0.05)
    children = psutil.Process(process.pid).children(recursive=True)
    if stop == "SIGINT":
        os.killpg(process.pid, signal.SIGINT)
    else:
        process.kill()
    out, err = finish(process, 130 if how == "command" else -getattr(signal, stop))
    assert out == "begun\n" or how == "command"
    assert how != "command" or err.split() == ["jcaroc:", "interrupted"]
    _, left = psutil.wait_procs(children, 10)
    assert [each for each in left if each.status() != psutil.STATUS_ZOMBIE] == []
    assert Sweep.load(tmp_path / "sweep").table.n_datasets[0] >= 64


def test_ctrl_c_saves_the_blocks_that_had_finished(tmp_path, monkeypatch):
    monkeypatch.setattr("jcaroc.simulate.sweeping._SECONDS_BETWEEN_SAVES", 1e9)
    monkeypatch.setattr("jcaroc.simulate.sweeping._MOST_TOGETHER", 4)
    draws = []

    def interrupt():
        draws.append(1)
        if len(draws) == 12:
            raise KeyboardInterrupt

    how = {"n_datasets": 20, "out": tmp_path, **SMALL}
    with machine.using_cores(1), pytest.raises(KeyboardInterrupt):
        sweep(binormal(interrupt), **how)
    assert Sweep.load(tmp_path).table.n_datasets[0] == 8
    assert_identical(sweep(binormal(), **how).table, sweep(binormal(), **how | {"out": None}).table)


def test_a_long_sweep_from_r_keeps_rs_functions_on_its_thread(tmp_path, monkeypatch):
    monkeypatch.setenv("RETICULATE_PYTHON", sys.executable)
    monkeypatch.setenv("JCAROC_THREADS", "2")
    script = """
    library(reticulate)
    simulate <- import("jcaroc")$simulate
    draw <- function(rng, a, b) tuple(rng$normal(2, 1, as.integer(a)), rng$normal(0, 1, as.integer(b)))
    own <- simulate$Scenario("binormal", draw, function(levels) levels)
    result <- simulate$sweep(own, sizes = list(40L), levels = 0.8, n_datasets = 8L, n_resamples = 40L)
    cat(py_to_r(import_builtins(convert = FALSE)$float(py_get_attr(result, "table")$sd$sum())))
    """
    expected = sweep(binormal(), n_datasets=8, **SMALL | {"levels": 0.8}).table.sd[0]
    assert float(run_r(script, tmp_path)) == pytest.approx(expected, rel=1e-6)


def test_other_calls_and_other_objects_are_refused_by_name():
    with (
        ThreadPoolExecutor(1) as pool,
        pytest.raises(jcaroc.InputError, match="and panels take one"),
    ):
        fitted().band(executor=pool)
    for wrong in (4, ProcessPoolExecutor):
        with pytest.raises(jcaroc.InputError, match=r"must be a concurrent\.futures executor"):
            panel(8).at(0.9, executor=wrong)
    code, _, err = command("simulate", "--workers", 0)
    assert (code, "--workers must be a whole number" in err) == (2, True)


def test_tasks_follow_the_threads_and_change_no_replicate(monkeypatch):
    real, sizes = cpu_route.CpuRoute.run, set()

    def run(self, pieces, size, work):
        sizes.add(size)
        return real(self, pieces, size, work)

    monkeypatch.setattr(cpu_route.CpuRoute, "run", run)
    found = []
    for count in (1, 32):
        with machine.using_cores(count):
            found.append(fitted(cohort(0, 3000, 3000)).band(n_resamples=512))
    assert min(sizes) <= 32 < 256 == max(sizes)
    assert_identical(found[0].table, found[1].table)
    np.testing.assert_array_equal(found[0].replicates, found[1].replicates)


def test_few_tasks_share_the_spare_threads():
    with machine.using_cores(8):
        for count, each in ((1, 8), (3, 2), (20, 1)):
            assert (
                threads.map_on_threads(lambda _: threads.thread_count(), range(count))
                == [each] * count
            )
