"""`compare` and `compare_groups`."""
