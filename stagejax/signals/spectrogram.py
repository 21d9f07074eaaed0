"""Short-time power spectra."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_BATCH = 128  # frames; their spectra stay in the cache


def spectrogram(
    values: np.ndarray,
    rate_hz: float,
    *,
    window: int,
    hop: int,
    points: int,
    bins: int,
    pool: int = 1,
) -> np.ndarray:
    """Power spectral density, float32[frame, bin], as `scipy.signal.spectrogram` scales it.

    Frame i is centred on the middle of the i-th `hop` of samples, loses its mean, and is tapered by
    a Blackman window. The bins begin above 0 Hz, and each is the largest of `pool` neighbours in
    a transform of `points` points. A frame whose centre is lost has no power; elsewhere a lost
    sample counts as the frame's mean.
    """
    padded = np.pad(values, (window - hop) // 2, constant_values=np.nan)
    frames = sliding_window_view(padded, window)[::hop]
    taper = np.blackman(window + 1)[:-1]
    taper = (taper * points * np.sqrt(2 / (rate_hz * np.sum(taper**2)))).astype(np.float32)

    result = np.empty((len(frames), bins), np.float32)
    buffer = np.zeros((_BATCH, points), np.float32)
    for first in range(0, len(frames), _BATCH):
        some = frames[first : first + _BATCH]
        np.multiply(_centred(some), taper, out=buffer[: len(some), :window])
        spectrum = np.fft.rfft(buffer[: len(some)], norm="forward")[:, 1 : 1 + bins * pool]
        power = spectrum.real**2 + spectrum.imag**2
        if bins * pool == points // 2:
            power[:, -1] /= 2  # the last frequency has no negative twin
        pooled = result[first : first + _BATCH]
        pooled[:] = power[:, ::pool]
        for neighbour in range(1, pool):
            np.maximum(pooled, power[:, neighbour::pool], out=pooled)
    return result


def _centred(frames: np.ndarray) -> np.ndarray:
    means = frames.mean(axis=1, keepdims=True)
    if not np.isnan(means).any():
        return frames - means
    kept = ~np.isnan(frames) & ~np.isnan(frames[:, frames.shape[1] // 2, None])
    counts = np.maximum(kept.sum(axis=1, keepdims=True, dtype=np.float32), 1)
    return np.where(kept, frames - np.where(kept, frames, 0).sum(axis=1, keepdims=True) / counts, 0)
