"""Users' arithmetic, from its text to a list of operations that one kernel runs. It is never run as Python."""
