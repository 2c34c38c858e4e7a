"""The Riccati and Lyapunov equations: the covariances, which need no data."""
