"""The central processor: its actor, its fusion and its store."""
