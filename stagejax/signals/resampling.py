"""Puts a signal on another clock, piece by piece, so that days of it need little memory."""

import math
from fractions import Fraction

import numpy as np

from stagejax.recording import Signal
from stagejax.signals.filters import Chebyshev, Filter, settling_samples, zero_phase
from stagejax.signals.gaps import bridge, runs

_PIECE_SAMPLES = 2**19


def resample(
    signal: Signal,
    rate_hz: float,
    onset_s: float,
    samples: int,
    *,
    low_pass: Filter | None = None,
    skip: np.ndarray | None = None,
) -> np.ndarray:
    """The values of a one-axis signal at `onset_s + i / rate_hz`, NaN where it has none.

    Going down, the signal is low-passed; going up, it is interpolated by PCHIP; at the same rate
    it is moved by less than half a sample and otherwise left alone.

    Args:
        low_pass: Applied whatever the rates, and going up in place of PCHIP. Going down, the
            default is an order-8 Chebyshev filter with 0.05 dB of ripple, cutting at 3/8 of
            `rate_hz`.
        skip: Spans of the signal's samples, int[span, 2], to treat as lost.
    """
    stride = signal.rate_hz / rate_hz
    if low_pass is None and stride > 1 + 1e-9:
        low_pass = Chebyshev(order=8, ripple_db=0.05, cutoff_hz=0.375 * rate_hz)
    margin = 3 + (settling_samples(low_pass, signal.rate_hz) if low_pass else 0)
    origin = round((onset_s - signal.onset_s) * signal.rate_hz, 6)
    begin = max(0, math.ceil((-0.5 - origin) / stride))
    end = min(samples, math.ceil((len(signal.values) - 0.5 - origin) / stride))
    piece_samples = math.ceil(_PIECE_SAMPLES / max(1, stride))

    result = np.full(samples, np.nan, np.float32)
    for first in range(begin, end, piece_samples):
        count = min(piece_samples, end - first)
        # The piece begins a whole number of output samples early, to let the filter settle.
        early = math.ceil(margin / stride)
        position = origin + (first - early) * stride
        start = math.floor(position + 0.5)
        piece = _cut(signal.values, start, start + math.ceil((count + 2 * early) * stride), skip)
        lost = ~np.isfinite(piece)
        if lost.all():
            continue
        values = _read(bridge(piece), signal.rate_hz, low_pass, position - start, stride)
        # An output sample is lost if the input sample nearest to it is.
        for low, high in np.ceil((runs(lost) - 0.5 - (position - start)) / stride).astype(int):
            values[max(low, 0) : high] = np.nan
        result[first : first + count] = values[early : early + count]
    return result


def _cut(values: np.ndarray, start: int, stop: int, skip: np.ndarray | None) -> np.ndarray:
    """A copy of `values[start:stop]`, with NaN beyond the ends and in the spans to skip."""
    piece = np.full(stop - start, np.nan, np.float32)
    inside = values[max(start, 0) : stop]
    piece[max(-start, 0) :][: len(inside)] = inside
    if skip is not None:
        for low, high in skip[(skip[:, 1] > start) & (skip[:, 0] < stop)] - start:
            piece[max(low, 0) : high] = np.nan
    return piece


def _read(
    values: np.ndarray, rate_hz: float, low_pass: Filter | None, shift: float, stride: float
) -> np.ndarray:
    """Finite `values`, filtered, at `shift + i * stride` samples."""
    ratio = Fraction(stride).limit_denominator(512)
    in_step = abs(ratio - stride) < 1e-9
    if low_pass is None and in_step and ratio == 1:
        return values
    if low_pass is not None and in_step:
        return zero_phase(values, rate_hz, low_pass, stride=ratio, shift=shift)

    from scipy.interpolate import PchipInterpolator

    if low_pass is not None:
        values = zero_phase(values, rate_hz, low_pass)
    positions = shift + stride * np.arange(math.ceil(len(values) / stride))
    return PchipInterpolator(np.arange(len(values)), values)(positions).astype(np.float32)
