"""The simplex method in Numba, its certificate, and counting people against its planes."""
