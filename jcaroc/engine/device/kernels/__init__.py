"""What one thread of a device does. `program.py` has the order of the kernels."""
