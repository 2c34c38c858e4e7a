"""The central processor, its store, and the HTTP front end."""
