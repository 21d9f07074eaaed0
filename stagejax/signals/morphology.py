"""The shape of each pulse of a PPG."""

import numpy as np

from stagejax.signals.rows import Rows, ratio

NAMES = ("amplitude", "baseline", "rise_s", "width_s", "steepness", "fullness", "systolic_share")
_BATCH = 2**15


def pulse_shapes(wave: np.ndarray, rate_hz: float, peaks_s: np.ndarray) -> dict[str, np.ndarray]:
    """float64[pulse] for each of `NAMES`, of an upright PPG whose first sample is at time zero.

    A pulse runs from its foot, the lowest point shortly before its peak, to the next one's. Its
    baseline is the level halfway up, its width the time above that level, its steepness the
    largest slope a second and its fullness the mean height, both as shares of the amplitude, and
    its systolic share the part of its area before the peak. Those that need the whole pulse are
    NaN if the next foot is over 2 s away.
    """
    near = np.round(peaks_s * rate_hz).astype(int)
    reach = max(1, round(0.1 * rate_hz))
    tops = _highest(wave, near - reach, near + reach + 1)
    spacing = np.diff(tops, prepend=tops[0] - round(rate_hz))
    feet = _highest(-wave, tops - np.minimum(spacing // 2, round(rate_hz / 2)), tops + 1)
    ends = np.append(feet[1:], feet[-1])
    ends = np.where(ends - feet <= 2 * rate_hz, ends, feet)

    amplitude = wave[tops].astype(np.float64) - wave[feet]
    shapes = {name: np.empty(len(tops)) for name in NAMES}
    shapes |= {
        "amplitude": amplitude,
        "baseline": wave[feet] + amplitude / 2,
        "rise_s": (tops - feet) / rate_hz,
    }
    for first in range(0, len(tops), _BATCH):
        some = slice(first, first + _BATCH)
        samples = Rows.slices(wave, feet[some], ends[some]).values
        pulse = Rows(ratio(samples - samples[:, :1], amplitude[some, None]))
        above = np.maximum(pulse.values, 0)
        rising = np.arange(above.shape[1]) < (tops - feet)[some, None]
        shapes["width_s"][some] = pulse.average(above > 0.5) * pulse.count / rate_hz
        shapes["steepness"][some] = pulse.differences.max * rate_hz
        shapes["fullness"][some] = pulse.mean
        shapes["systolic_share"][some] = ratio(pulse.average(above * rising), pulse.average(above))
    return shapes


def _highest(wave: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    index = np.minimum(starts[:, None] + np.arange(np.max(stops - starts)), stops[:, None] - 1)
    index = np.clip(index, 0, len(wave) - 1)
    return index[np.arange(len(index)), np.nan_to_num(wave[index], nan=-np.inf).argmax(axis=1)]
