"""The kernels' own code, run on the CPU in ways that show what a GPU would hide or crash on."""

import re
import sys

import jax
import numba
import numpy as np
import pandas as pd
import pytest
from helpers import cohort, command, finish, fitted, start
from numpy.testing import assert_array_equal
from routes import CONTINUOUS, KINDS, against_highs, awkward, compare

import jcaroc
from jcaroc.engine.device.devices import Gpu, StandIn
from jcaroc.engine.device.kernels.smoothing import smooth
from jcaroc.engine.device.kernels.weights import exponential_weight
from jcaroc.engine.device.program import LIBRARY, bytes_of, layouts_of, run_batch
from jcaroc.engine.run import routing
from jcaroc.jit.buffers import Buffer
from jcaroc.jit.launchers import OnCpu

LEVELS = [0.97, 0.8, 0.5, 0.2]


class OnUsedMemory(OnCpu):
    """New memory holds rubbish, as a GPU's does."""

    def launch(self, kernel, threads, inputs, output):
        if output.words is None:
            output = Buffer(output.layout, ~output.layout.zeros())
        return super().launch(kernel, threads, inputs, output)


class Recording(StandIn):
    def __init__(self, number=0, launcher=None):
        super().__init__(number)
        self.launcher = launcher or OnCpu(LIBRARY.for_cpu())
        self.launches, self.batches = [], []

    def start(self, launch, problems, batch):
        self.launches.append(launch)
        self.batches.append(layouts_of(launch).tiles.arrays(batch))
        return run_batch(self.launcher, launch, problems, batch)


@pytest.fixture
def use(monkeypatch):
    def install(*devices):
        monkeypatch.setattr(routing, "find_devices", lambda *_: list(devices))
        return devices[0]

    return install


@pytest.fixture
def out_of_bounds(monkeypatch):
    """A C function cannot raise, so Numba reports its errors in this way."""
    errors = []
    monkeypatch.setattr(sys, "unraisablehook", lambda each: errors.append(each.exc_type))
    return errors


@pytest.fixture
def checked(use, out_of_bounds):
    device = use(Recording(launcher=OnUsedMemory(LIBRARY.for_cpu(checks_bounds=True))))
    yield device
    assert device.launches
    assert not out_of_bounds


@pytest.mark.parametrize("kind", KINDS + CONTINUOUS)
@pytest.mark.parametrize(("cases", "columns"), [(25, 2), (700, 4)])
def test_awkward_designs_stay_in_bounds_and_read_nothing_unwritten(kind, cases, columns, checked):
    roc, x, y = awkward(kind, 3, cases, columns)
    for scheme in ("multinomial", "exponential"):
        found = compare(roc, LEVELS, n_resamples=37, resampling=scheme)
        assert found.polished <= 0.01 * found.fits
    against_highs(x, y, 3)


@pytest.mark.parametrize("columns", [1, 32])
def test_the_fewest_columns_and_the_most_stay_in_bounds(columns, checked):
    assert compare(awkward("floor", 0, 300, columns)[0], LEVELS, n_resamples=9).polished == 0


@pytest.mark.parametrize("scheme", ["multinomial", "exponential"])
def test_problems_of_unlike_sizes_share_a_launch(scheme, checked):
    data = cohort(0, 70, 90)
    for k in range(5):
        data[f"m{k}"] = cohort(k, 70, 90, decimals=k).marker.mask(data.index % 23 < k)
    panel = jcaroc.screen("m?", "age", data, status="ill", strata="site")
    cpu, device = (
        panel.at(0.8, n_resamples=50, resampling=scheme, pivots=each) for each in ("cpu", "device")
    )
    pd.testing.assert_frame_equal(device, cpu, check_exact=True)
    assert max(len(set(each.problem[each.filled > 0])) for each in checked.batches) > 2


def test_weights_that_the_host_draws_stay_in_bounds(checked):
    scenario = jcaroc.simulate.SCENARIOS["cohort_random_loss"]
    roc = scenario.fit(scenario.draw(np.random.default_rng(0), 60, 400))
    assert compare(roc, LEVELS, n_resamples=40).polished == 0
    assert checked.batches[0].given.size


def test_the_check_of_bounds_can_fail(use, out_of_bounds):
    class Damaged(OnCpu):
        def launch(self, kernel, threads, inputs, output):
            if kernel is smooth:
                rows = inputs[2].layout.arrays(inputs[2].words)
                rows.nearest[0, 0, 0] = rows.nearest.shape[2]
                super().launch(kernel, threads, inputs, output)
                raise KeyboardInterrupt
            return super().launch(kernel, threads, inputs, output)

    use(Recording(launcher=Damaged(LIBRARY.for_cpu(checks_bounds=True))))
    with pytest.raises(KeyboardInterrupt):
        fitted().band(LEVELS, n_resamples=2, pivots="device")
    assert out_of_bounds == [IndexError] * 2


def test_exponential_weights_are_those_of_the_c_librarys_logarithm():
    @numba.njit
    def of_each(bits):
        return [exponential_weight(each) for each in bits]

    ends = [0, 1, 2, 2**30 - 1, 2**30, 2**31 - 1]
    top = np.r_[ends, np.random.default_rng(0).integers(0, 2**31, 200_000)].astype(np.uint64)
    expected = np.ceil(-np.log((top + 0.5) / 2**31) * 2**16)
    assert_array_equal(of_each(top << np.uint64(33)), expected)


def test_several_devices_share_a_batch(use):
    devices = [Recording(number) for number in range(3)]
    use(*devices)
    assert compare(fitted(), LEVELS, n_resamples=500).waits == 1
    shares = [int(each.batches[0].filled.sum()) for each in devices]
    assert sum(shares) == 500
    assert max(shares) <= 192
    assert min(shares) > 0


def test_a_launch_keeps_to_an_eighth_of_the_free_memory(use, monkeypatch):
    device = use(Recording())
    monkeypatch.setattr(device, "free_memory", lambda: 2**24)
    compare(fitted(), LEVELS, n_resamples=2000, batch=2000)
    assert len(device.launches) > 1
    assert max(map(bytes_of, device.launches)) <= 2**21


@pytest.fixture
def gpu_on_the_cpu(use, monkeypatch, new_programs):
    """The GPU's JAX program, in which a callback launches each kernel as XLA would."""
    functions = LIBRARY.for_cpu(p=3)
    kernel_of = {ptx: kernel for kernel, ptx in LIBRARY.for_gpu(3).items()}

    def ffi_call(target, shapes, input_output_aliases):
        def call(*operands, kernel_data, grid_x, block_x, **_):
            parameters = set(re.findall(r"kernel_param_\d+", kernel_data))
            assert len(parameters) == len(operands) + len(shapes)

            def run(*given):
                buffers = [np.array(each) for each in given]
                assert 0 <= grid_x * block_x - buffers[0][0] < block_x
                result = np.full(shapes[0].shape, 2**32 - 1, np.uint32)
                for at in input_output_aliases:
                    result = buffers.pop(at)
                buffers.append(result)
                functions[kernel_of[kernel_data]](*(each.ctypes.data for each in buffers))
                return [result]

            return jax.pure_callback(run, shapes, *operands)

        return call

    monkeypatch.setattr(jax.ffi, "ffi_call", ffi_call)
    return use(Gpu(0, jax.local_devices(backend="cpu")[0]))


@pytest.mark.parametrize("scheme", ["multinomial", "exponential"])
def test_the_gpus_program_gives_the_cpus_replicates(scheme, gpu_on_the_cpu):
    found = compare(fitted(cohort(decimals=1)), LEVELS, n_resamples=70, resampling=scheme)
    assert (found.replicates_on_device, found.polished) == (70, 0)


@pytest.mark.parametrize(
    "words", ["RESOURCE_EXHAUSTED: Out of memory allocating 1 GiB", "CUDA_ERROR_OUT_OF_MEMORY"]
)
def test_a_batch_that_does_not_fit_on_a_gpu_is_halved(words, gpu_on_the_cpu, monkeypatch):
    real = jax.block_until_ready

    def wait(reports):
        if sum(each.nbytes for each in reports) > 20_000:
            raise RuntimeError(words)
        return real(reports)

    monkeypatch.setattr(jax, "block_until_ready", wait)
    assert compare(fitted(), LEVELS, n_resamples=128).batches_halved == 2


def test_any_other_failure_of_a_gpu_ends_even_a_sweep(gpu_on_the_cpu, monkeypatch):
    def wait(_):
        raise RuntimeError("CUDA_ERROR_ILLEGAL_ADDRESS")

    monkeypatch.setattr(jax, "block_until_ready", wait)
    with pytest.raises(jcaroc.SolverError, match=r"ILLEGAL_ADDRESS.*--pivots cpu"):
        jcaroc.simulate.sweep("paper", sizes=[60], n_datasets=2, pivots="device")


def test_kernels_are_kept_on_disk_for_any_size():
    code, out, _ = command("compile", "--columns", 3)
    assert code == 0
    assert "numbers of columns: 1, 3 " in out
    script = """
import jcaroc, numpy
from jcaroc.engine.device.program import LIBRARY
jcaroc.jit.library.call_apart = None
z = numpy.random.default_rng(0).random((777, 3))
jcaroc.fit_arrays(z[:, 0], z[:, 0] - 0.2, z[:, 1:], z[:, 1:]).band(n_resamples=8, pivots="device")
print(len(LIBRARY.for_gpu(3)))
"""
    assert finish(start("-c", script))[0] == "7\n"


def test_a_damaged_file_of_kernels_is_made_again(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    LIBRARY._from_disk("test", lambda: ["first"])
    assert LIBRARY._from_disk("test", lambda: ["second"]) == ["first"]
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-1])
    assert LIBRARY._from_disk("test", lambda: ["second"]) == ["second"]


def test_compile_takes_a_studys_size_and_refuses_a_model_that_no_kernel_serves():
    size = ["--cases", 100, "--controls", 200, "--columns", 3, "--resamples", 16]
    assert "100 cases and 200 controls ran" in command("compile", *size)[1]
    assert "also needs --controls and --columns" in command("compile", "--cases", 9)[2]
    assert "up to 32 columns" in command("compile", "--columns", 33)[2]
