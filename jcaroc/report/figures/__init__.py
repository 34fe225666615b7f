"""Figures of plain results: tables and arrays. Importing any of them imports Matplotlib."""
