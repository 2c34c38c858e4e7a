"""What drives a filter: a whole record, live rows, smoothing, threads and results."""
