"""A signal that a recording has, or else the same made from one that it has."""

from stagejax.recording import Recording, Signal


def heart_rate_of(recording: Recording) -> Signal | None:
    return recording.hr


def counts_of(recording: Recording) -> Signal | None:
    return recording.counts
