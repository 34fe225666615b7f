"""The tables of a report and their notes, for each kind of result."""
