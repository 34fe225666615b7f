"""Gather what a command or a report shows."""
