"""Small dense, triangular and factor routines. They never check their input."""
