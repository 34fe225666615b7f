"""Who does the tasks: the CPU's threads, and the GPUs that join them."""
