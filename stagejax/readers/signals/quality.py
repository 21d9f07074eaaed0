"""Samples that a device wrote although it measured nothing, turned into gaps."""

import dataclasses

import numpy as np

from stagejax.readers.parsing.source import Source
from stagejax.recording import FURTHER, Signal

MIN_WAVEFORM_HZ = 8.0
FLAT_S = 5.0
"""A PPG that holds one value for this long has lost several pulses."""
IDLE_S = 1.0
"""Zero on all axes is free fall, which does not last this long."""
HR_RANGE_BPM = (20.0, 250.0)


def screened(source: Source, kind: str, signal: Signal) -> Signal:
    """`signal` with NaN for what is no measurement, as the user's options describe it."""
    values = signal.values
    if not len(values):
        raise source.error(f"{signal.channel} has no samples", "Check that it was copied whole")
    if kind == "ppg" and signal.rate_hz < MIN_WAVEFORM_HZ:
        raise source.error(
            f"{signal.channel} has {signal.rate_hz:.3g} samples a second, too few for a PPG",
            "Check --rate-hz and --time-unit, or say what it holds with --signal",
        )
    if kind == "ppg":
        if source.options.ppg_polarity == "inverted":
            values = -values
        lost = long_runs(values[1:] == values[:-1], FLAT_S * signal.rate_hz, extra=1)
        what = "flat or saturated"
    elif kind == "acc":
        zero = (values[:, 0] == 0) & (values[:, 1] == 0) & (values[:, 2] == 0)
        lost, what = long_runs(zero, IDLE_S * signal.rate_hz), "zero on every axis"
    elif kind == "hr":
        lost = (values < HR_RANGE_BPM[0]) | (values > HR_RANGE_BPM[1])
        what = "outside {:g} to {:g} bpm".format(*HR_RANGE_BPM)
    elif kind.startswith(FURTHER):  # only its front end knows what is impossible
        lost, what = np.isinf(values), "infinite"
    else:
        lost, what = values < 0, "negative"
        signal = dataclasses.replace(signal, scale=source.options.counts_scale or signal.scale)
    if lost.any():
        source.warn(
            f"{signal.channel} is {what} for {lost.sum() / signal.rate_hz:.0f} s, "
            "which count as missing"
        )
    infinite = np.isinf(values)
    if lost.any() or infinite.any():
        values = values.copy()
        values[lost] = np.nan
        values[infinite] = np.nan
    if kind == "ppg":
        _check_pulses(source, values, signal)
    return dataclasses.replace(signal, values=values)


def long_runs(flags: np.ndarray, length: float, extra: int = 0) -> np.ndarray:
    """bool[len(flags) + extra]: the runs of at least `length`, each `extra` longer."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
    lost = np.zeros(len(flags) + extra, bool)
    for first, last in edges[edges[:, 1] - edges[:, 0] + extra >= max(length, 2)]:
        lost[first : last + extra] = True
    return lost


def pulsating(ppg: Signal) -> float:
    """The share of up to 200 windows of 10 s that repeat at a heart's pace; NaN if none is whole.

    Noise repeats at no lag, and a drift does not first fall out of step with itself.
    """
    windows, tenth = _windows(ppg.values, ppg.rate_hz), max(1, round(0.1 * ppg.rate_hz))
    if not len(windows):
        return np.nan
    sums = np.cumsum(windows - windows.mean(axis=1, keepdims=True), axis=1)
    smooth = sums[:, tenth:] - sums[:, :-tenth]
    slopes = smooth[:, tenth:] - smooth[:, :-tenth]
    slopes -= slopes.mean(axis=1, keepdims=True)
    echo = np.fft.irfft(np.abs(np.fft.rfft(slopes, 2 * slopes.shape[1])) ** 2)
    echo = echo[:, : round(2 * ppg.rate_hz)] / np.maximum(echo[:, :1], 1e-60)
    has_fallen = np.minimum.accumulate(echo, axis=1) < 0
    return float(((echo * has_fallen)[:, 3 * tenth :].max(axis=1, initial=0) > 0.45).mean())


def _windows(values: np.ndarray, rate_hz: float) -> np.ndarray:
    length = max(8, round(10 * rate_hz))
    windows = values[: len(values) // length * length].reshape(-1, length)
    windows = windows[:: max(1, len(windows) // 200)].astype(np.float64)
    return windows[np.isfinite(windows).all(axis=1)]


def _check_pulses(source: Source, values: np.ndarray, signal: Signal) -> None:
    """Warns of clipped or upside-down pulses, from up to 200 windows of 10 s."""
    windows = _windows(values, signal.rate_hz)
    if len(windows) < 3:
        return
    at_rail = (windows == windows.max()) | (windows == windows.min())
    clipped = (at_rail[:, 2:] & at_rail[:, 1:-1] & at_rail[:, :-2]).mean()
    if clipped > 0.05:
        source.warn(f"{signal.channel} is clipped at its limits {clipped:.0%} of the time")
    # A pulse rises faster than it falls, so its slopes are skewed upwards.
    lag = max(1, round(0.04 * signal.rate_hz))
    slopes = windows[:, lag:] - windows[:, :-lag]
    slopes -= slopes.mean(axis=1, keepdims=True)
    squares = slopes * slopes
    skew = (squares * slopes).mean(axis=1) / np.maximum(squares.mean(axis=1), 1e-60) ** 1.5
    if np.median(skew) < -0.3 and source.options.ppg_polarity is None:
        source.warn(
            f"{signal.channel} looks inverted, as raw light intensity is; "
            "--ppg-polarity inverted turns it over"
        )
