"""All contact with Numba's internals: how the CPU's kernels are compiled, cached and vectorised."""
