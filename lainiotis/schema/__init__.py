"""What users write, and its checks."""
