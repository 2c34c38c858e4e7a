"""The `lainiotis` command."""
