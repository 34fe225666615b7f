"""An H100 that need not be here: XLA's GPU compiler takes its description in place of the card."""

import jax
import numpy as np
from jax.experimental import topologies
from jax.sharding import SingleDeviceSharding

from jcaroc.engine.device.devices import program_of

# NVIDIA's published figures, as the fields of XLA's `GpuDeviceInfoProto`.
_H100 = {
    "cuda_compute_capability": "{ major: 9 }",
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "memory_bandwidth": 3352 * 10**9,
    "l2_cache_size": 50 * 2**20,
    "device_memory_size": 80 * 2**30,
    "shared_memory_per_core": 228 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "shared_memory_per_block": 48 * 2**10,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "driver_version": '"13.0.0"',
    "runtime_version": '"13.0.0"',
    "compile_time_toolkit_version": '"13.0.0"',
}
FREE_MEMORY = 60 * 2**30  # the three quarters that JAX takes


def _absent_card():
    jax.devices()  # loads the CUDA plugin
    fields = " ".join(f"{field}: {value}" for field, value in _H100.items())
    description = (
        f'gpu_device_info {{ {fields} }} platform_name: "CUDA" '
        'dnn_version_info { major: 9 minor: 12 } device_description_str: "h100"'
    )
    topology = topologies.get_topology_desc(
        platform="cuda", target_config=description, topology="1x1x1"
    )
    return topology.devices[0]


def compile_launch(launch, problems, batch):
    """The JAX program for these buffers."""
    card = SingleDeviceSharding(_absent_card())
    shapes = jax.tree.map(
        lambda words: jax.ShapeDtypeStruct(words.shape, np.uint32, sharding=card), (problems, batch)
    )
    return program_of(launch).lower(*shapes).compile()
