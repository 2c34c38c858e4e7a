"""The store, in SQLite or PostgreSQL: the only copy of all that was acknowledged."""
