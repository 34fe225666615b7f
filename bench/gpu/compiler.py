"""Compile jcaroc's device programs with XLA's GPU compiler, for cards that need not be here."""

from typing import NamedTuple

import jax
from jax.experimental import topologies

from jcaroc.engine.device import sharding


class Card(NamedTuple):
    """NVIDIA's published figures."""

    capability: int
    multiprocessors: int
    float32_units: int  # in each multiprocessor
    shared_kib: int  # in each multiprocessor
    gigahertz: float
    gigabytes_a_second: float
    cache_mib: int
    memory_gib: int


CARDS = {
    "a100": Card(8, 108, 64, 164, 1.41, 1555, 40, 40),
    "h100": Card(9, 132, 128, 228, 1.98, 3352, 50, 80),
}


def _description(name):
    """The text of XLA's `GpuTargetConfigProto`."""
    card = CARDS[name]
    device = {
        "cuda_compute_capability": f"{{ major: {card.capability} }}",
        "core_count": card.multiprocessors,
        "fpus_per_core": card.float32_units,
        "clock_rate_ghz": card.gigahertz,
        "memory_bandwidth": card.gigabytes_a_second * 10**9,
        "l2_cache_size": card.cache_mib * 2**20,
        "device_memory_size": card.memory_gib * 2**30,
        "shared_memory_per_core": card.shared_kib * 2**10,
        "shared_memory_per_block_optin": (card.shared_kib - 1) * 2**10,
        "shared_memory_per_block": 48 * 2**10,
        "registers_per_core_limit": 2**16,
        "registers_per_block_limit": 2**16,
        "threads_per_warp": 32,
        "threads_per_block_limit": 1024,
        "threads_per_core_limit": 2048,
        "block_dim_limit_x": 2**31 - 1,
        "block_dim_limit_y": 2**16 - 1,
        "block_dim_limit_z": 2**16 - 1,
    }
    for part in ("driver", "runtime", "compile_time_toolkit"):
        device[f"{part}_version"] = '"13.0.0"'
    fields = " ".join(f"{field}: {value}" for field, value in device.items())
    cudnn = "dnn_version_info { major: 9 minor: 12 }"
    return f'gpu_device_info {{ {fields} }} platform_name: "CUDA" {cudnn} device_description_str: "{name}"'


def absent_mesh(card, count):
    jax.devices()  # loads the CUDA plugin
    topology = topologies.get_topology_desc(
        platform="cuda", target_config=_description(card), topology=f"1x1x{count}"
    )
    return sharding.mesh_of(topology.devices)


def compile_call(call, card="a100"):
    """A recorded call's program, for as many cards as it had devices."""
    with sharding.settings():
        program = call.step.jitted(absent_mesh(card, call.n_devices), **call.options)
        return program.lower(*call.shapes).compile()
