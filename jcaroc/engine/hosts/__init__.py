"""Sharing a job among the processes of several machines."""
