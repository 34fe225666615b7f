"""Differences between markers on the same people, and between independent groups."""
