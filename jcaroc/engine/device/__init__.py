"""The JAX program that solves a batch on a GPU, and the host's re-check of it."""
