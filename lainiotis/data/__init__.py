"""The one door for readings, and estimates as frames."""
