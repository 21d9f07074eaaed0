"""Days whose sleep is known, a value a minute."""

import numpy as np

from stagejax.days.minutes import Minutes


def asleep_between(hours, *spans_h):
    middles_h = (np.arange(round(60 * hours)) + 0.5) / 60
    return np.any([(middles_h > a) & (middles_h < b) for a, b in (*spans_h, (0, 0))], axis=0)


def counts(asleep, seed=0):
    """A sleeper stirs in one minute of twelve, and somebody awake in most."""
    rng = np.random.default_rng(seed)
    moves = rng.random(len(asleep)) < np.where(asleep, 0.08, 0.92)
    return (moves * rng.lognormal(np.where(asleep, 4.5, 6.5), 0.5)).round()


def bpm(asleep, seed=0):
    rng = np.random.default_rng(seed)
    wander = np.convolve(rng.normal(size=len(asleep)), np.ones(6) / 6**0.5, "same")
    return np.where(asleep, 56 + wander / 2, 82 + 8 * wander) + rng.normal(
        0, np.where(asleep, 0.5, 4)
    )


def minutes(**given):
    nothing = np.full(len(next(iter(given.values()))), np.nan)
    paces = {"pace_s": np.full(len(nothing), 5.0)} if "bpm" in given else {}
    return Minutes(
        **dict.fromkeys(("bpm", "pace_s", "counts", "unrest_g"), nothing) | paces | given
    )
