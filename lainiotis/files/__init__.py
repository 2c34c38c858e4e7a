"""Users' files in, and estimates out."""
