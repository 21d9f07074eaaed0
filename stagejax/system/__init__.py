"""Paths, archives, locks, progress bars and shares of work. Nothing here knows of sleep."""
