"""Read a column as numbers, dates or categories. A cell that came with a type keeps it."""
