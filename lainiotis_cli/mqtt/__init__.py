"""`lainiotis mqtt`: from a broker to a service."""
