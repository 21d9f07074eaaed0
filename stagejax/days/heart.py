"""What a heart rate tells of sleep: minute by minute within its day, and a bout at a time."""

import numpy as np

from stagejax.days.minutes import Minutes, of_the_day

_LEAST_RANGE = 0.15
"""From the sleeping to the waking rate, as a logarithm: less than this is no day and night."""
_CALMEST = 0.004
_SPARSE_S = 150  # between rarer readings, the minutes have no texture of their own
SHORTEST_MIN = 10


def minute_features(minutes: Minutes) -> np.ndarray:
    """[minute, feature], each against the person's own day, and NaN without a heart rate."""
    from scipy import ndimage

    def median(values: np.ndarray, size: int) -> np.ndarray:
        return ndimage.median_filter(values, size, mode="reflect")

    known = np.isfinite(minutes.bpm)
    features = np.full((len(minutes), 5), np.nan)
    if known.sum() < 2 * SHORTEST_MIN + 1:
        return features
    rate = np.log(minutes.bpm[known])
    level = median(rate, 5)
    floor = of_the_day(median(rate, 21), 0.05)
    reach = np.maximum(of_the_day(level, 0.75) - floor, _LEAST_RANGE)
    # Arousals go up from a steady floor, and an opening takes them away.
    unaroused = ndimage.grey_opening(median(rate, 3), 21)
    rough = np.log(median(np.abs(np.diff(rate, prepend=rate[0])), 11) + _CALMEST)
    dips = np.log(ndimage.uniform_filter1d((median(rate, 15) - rate).clip(0, 0.05), 15) + _CALMEST)
    heights = [((values - floor) / reach).clip(0, 1.2) for values in (level, unaroused)]
    sparse = minutes.pace_s[known] > _SPARSE_S
    textures = [(values - of_the_day(values, 0.6)) * ~sparse for values in (rough, dips)]
    features[known] = np.transpose([*heights, *textures, sparse])
    return features


def bout_features(minutes: Minutes) -> np.ndarray:
    """[feature], against nothing else, so that a recording need not hold both sleep and wake."""
    known = np.isfinite(minutes.bpm)
    if known.sum() < SHORTEST_MIN:
        return np.full(6, np.nan)
    rate = np.log(minutes.bpm[known])
    level = np.convolve(rate, np.ones(5) / 5, mode="valid")
    lag = min(8, len(level) - 1)
    swings = np.abs(level[lag:] - level[:-lag])
    changes = np.median(np.abs(np.diff(rate))), np.median(swings), swings.mean()
    pace_s = np.median(np.nan_to_num(minutes.pace_s[known]))
    return np.array(
        [
            np.median(rate),
            np.log(max(np.exp(np.quantile(level, 0.97)), 100) / 100),  # exertion
            *np.log(np.add(changes, _CALMEST)),
            np.log(np.clip(pace_s, 60, 600) / 60),
        ]
    )
