"""`Rule`, `GreyRule` and `compare_rules`."""
