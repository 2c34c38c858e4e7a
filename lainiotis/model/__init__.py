"""The model: its checks, and the numeric form that the algorithms take."""
