"""What each method costs: in operations, as the sources count them, and in time."""
