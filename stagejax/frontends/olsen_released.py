"""The input of the weights that Olsen's authors publish: a frame every 2 s, and 32 bins.

Trained weights need the very numbers that they learnt from, so this follows their example notebook
wherever it departs from the paper.
"""

import numpy as np

from stagejax.frontends.olsen import RATE_HZ, STEPS, acc_axes
from stagejax.frontends.recipe import Computed, Recipe, mostly_recorded
from stagejax.recording import Recording
from stagejax.signals.gaps import flat_spans
from stagejax.signals.resampling import resample

_WINDOW, _HOP, _POINTS = 10 * RATE_HZ, 2 * RATE_HZ, 512
_BINS = 32
_CLIP = 20.0
_TINY = np.finfo(np.float64).eps


def _acc(recording: Recording) -> Computed | None:
    epochs, axes = recording.grid.epochs, list(acc_axes(recording))
    present = np.all([mostly_recorded(values, epochs) for values in axes], axis=0)
    if len(axes) != 3 or not present.any():
        return None
    total = np.zeros((epochs * STEPS // _HOP, _BINS))
    for axis, values in enumerate(axes):
        kept = np.isfinite(values)
        moving = values[kept].astype(np.float64)
        moving -= _sliding_quantile(moving, 30, 0.5, hold_ends=True)
        # Their dither. It is all that a still, quantised axis has for quartiles.
        moving += np.random.default_rng(axis).normal(0, _TINY, len(moving))
        power = _power(_scaled(moving, 300), kept)[:, 1 : 3 * _BINS]  # above 0 Hz, up to 6
        # Every third bin stands for itself and its two neighbours; the first has only one.
        pooled = np.pad(power, ((0, 0), (1, 0))).reshape(-1, _BINS, 3).max(axis=2)
        total += np.log(pooled + _TINY)
    return total, present


def _ppg(recording: Recording) -> Computed | None:
    ppg, grid = recording.ppg, recording.grid
    assert ppg is not None
    values = resample(ppg, RATE_HZ, grid.onset_s, grid.epochs * STEPS, skip=flat_spans(ppg))
    if not (present := mostly_recorded(values, grid.epochs)).any():
        return None
    # They also z-score it and may turn it over. Scaling undoes the one, and power the other.
    kept = np.isfinite(values)
    wave = values[kept].astype(np.float64)
    power = _power(_scaled((wave - wave.mean()) / (wave.std() or 1), 301), kept)
    return np.log(power[:, 2 : 2 + _BINS] + _TINY), present  # above 0.1 Hz, up to 2.1


def _scaled(values: np.ndarray, window_s: int) -> np.ndarray:
    """With the sliding quartiles at -1 and 1."""
    low, high = (_sliding_quantile(values, window_s, share) for share in (0.25, 0.75))
    return np.clip(2 * (values - low) / (high - low + _TINY) - 1, -_CLIP, _CLIP)


def _sliding_quantile(
    values: np.ndarray, window_s: int, share: float, hold_ends: bool = False
) -> np.ndarray:
    """Exact and centred. Where no whole window fits, the recording's own or the nearest."""
    from scipy.ndimage import rank_filter

    half = window_s * RATE_HZ // 2
    overall = np.full(len(values), np.quantile(values, share))
    if len(values) <= 2 * half:
        return overall
    inner = rank_filter(values, round(2 * half * share), 2 * half + 1)[half:-half]
    if hold_ends:
        return np.pad(inner, half, mode="edge")
    overall[half:-half] = inner
    return overall


def _power(values: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """[frame, frequency] of `values` put back at the `kept` places. Gaps and ends are zero."""
    from scipy.signal import spectrogram

    whole = np.zeros(len(kept))
    whole[kept] = values
    padded = np.pad(whole, (_WINDOW // 2, _WINDOW // 2 - _HOP))  # frames are centred on the hops
    taper, overlap = np.blackman(_WINDOW), _WINDOW - _HOP
    return spectrogram(padded, RATE_HZ, taper, noverlap=overlap, nfft=_POINTS)[2].T


ACC_RELEASED = Recipe(_acc, ("acc",), ("acc_released",), STEPS // _HOP, _BINS)
PPG_RELEASED = Recipe(_ppg, ("ppg",), ("ppg_released",), STEPS // _HOP, _BINS)
