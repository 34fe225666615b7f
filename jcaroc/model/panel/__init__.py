"""`screen` and `Panel`."""
