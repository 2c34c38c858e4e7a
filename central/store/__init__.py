"""The SQLite store: the only copy of all that was acknowledged."""
