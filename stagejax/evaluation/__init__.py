"""Numbers from two scorings: agreement, sleep measures, statistics. Needs no JAX."""
