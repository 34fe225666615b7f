"""What users hold. It checks arguments, calls the statistics in `roc`, and labels the results."""
