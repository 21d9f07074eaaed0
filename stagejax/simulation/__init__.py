"""Simulated nights. They show that the software learns, and say nothing about real sleep."""

from stagejax.simulation.cohort import write_cohort
from stagejax.simulation.night import simulate_night

__all__ = ["simulate_night", "write_cohort"]
