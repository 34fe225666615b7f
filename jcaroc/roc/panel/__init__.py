"""Tests and ranks for many markers, corrected for their number."""
