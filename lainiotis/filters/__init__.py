"""A file for each algorithm: its equations, its kernel and its line in the table of methods."""
