"""The starting and joining of the service's processes."""
