"""Signals with a known answer."""

import numpy as np


def varying_beats(seconds, bpm):
    """Beat times whose intervals swing by 4% with a breath every 4 s."""
    steady_s = np.arange(0.6, seconds - 0.5, 60 / bpm)
    return steady_s + 0.025 * np.sin(2 * np.pi * steady_s / 4)


def pulse_train(peaks_s, seconds, rate_hz, heights=1.0):
    """Pulses that rise fast, peak at `peaks_s`, and fall slowly through a dicrotic wave."""
    times_s = np.arange(round(seconds * rate_hz)) / rate_hz
    width = min(1.0, np.median(np.diff(peaks_s)))
    values = np.zeros(len(times_s))
    for peak_s, height in zip(*np.broadcast_arrays(peaks_s, heights), strict=True):
        near = slice(*np.searchsorted(times_s, [peak_s - 1, peak_s + 1]))
        since = (times_s[near] - peak_s) / width
        main = np.exp(-0.5 * (since / np.where(since < 0, 0.06, 0.12)) ** 2)
        values[near] += height * (main + 0.4 * np.exp(-0.5 * ((since - 0.35) / 0.09) ** 2))
    return values
