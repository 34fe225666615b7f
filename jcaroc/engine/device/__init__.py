"""The device's route: kernels in which one thread does one fit, their launch, and the host's re-check."""
