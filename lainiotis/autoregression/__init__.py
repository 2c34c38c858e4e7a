"""A vector autoregression with noisy readings, and how it is learned. It knows nothing of names or units."""
