"""A TPU slice that is not there, and what a step would cost on it."""
