"""The local processor: a batch of readings in, contributions out."""
