"""Figures, the HTML page, and the files that a command writes."""
