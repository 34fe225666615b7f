"""Who does the tasks: the CPU's threads, the processes and GPUs that join them, or a user's executor."""
