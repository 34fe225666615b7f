"""One reader for each kind of file. Each gives the chosen columns, indexed by line or row."""
