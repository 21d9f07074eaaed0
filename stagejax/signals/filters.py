"""IIR filters run forwards and backwards, as one multiplication of the spectrum.

Running a filter both ways multiplies each frequency by its power gain, which has a closed form for
the classical designs. Applied to blocks of the signal, that gives what `scipy.signal.sosfiltfilt`
gives, faster, without importing `scipy.signal`, and with a change of rate for free.
"""

import dataclasses
import functools
import math
from fractions import Fraction

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stagejax.signals.gaps import bridge

_TAIL = 1e-5  # the share of an impulse response that may fall outside a block's margin
_BATCH_SAMPLES = 2**18  # small enough to stay in the cache


@dataclasses.dataclass(frozen=True)
class Butterworth:
    """A band-pass."""

    order: int
    low_hz: float
    high_hz: float

    def gain(self, hz: np.ndarray, rate_hz: float) -> np.ndarray:
        omega, low = np.maximum(_warp(hz, rate_hz), 1e-12), _warp(self.low_hz, rate_hz)
        high = _warp(self.high_hz, rate_hz)
        return 1 / (1 + ((omega - low * high / omega) / (high - low)) ** (2 * self.order))


@dataclasses.dataclass(frozen=True)
class Chebyshev:
    """A type I low-pass, scaled to leave a constant, such as gravity, as it is."""

    order: int
    ripple_db: float
    cutoff_hz: float

    def gain(self, hz: np.ndarray, rate_hz: float) -> np.ndarray:
        ripple = 10 ** (self.ripple_db / 10) - 1
        polynomial = np.polynomial.Chebyshev.basis(self.order)
        omega = _warp(hz, rate_hz) / _warp(self.cutoff_hz, rate_hz)
        return (1 + ripple * polynomial(0) ** 2) / (1 + ripple * polynomial(omega) ** 2)


@dataclasses.dataclass(frozen=True)
class InverseChebyshev:
    """A type II low-pass, whose stop band begins at `cutoff_hz`."""

    order: int
    attenuation_db: float
    cutoff_hz: float

    def gain(self, hz: np.ndarray, rate_hz: float) -> np.ndarray:
        omega = np.maximum(_warp(hz, rate_hz) / _warp(self.cutoff_hz, rate_hz), 1e-6)
        squared = np.polynomial.Chebyshev.basis(self.order)(1 / omega) ** 2
        return squared / (squared + 10 ** (self.attenuation_db / 10) - 1)


Filter = Butterworth | Chebyshev | InverseChebyshev


@functools.lru_cache(maxsize=64)
def settling_samples(design: Filter, rate_hz: float) -> int:
    """How far the filter reaches to either side."""
    size = 2 ** math.ceil(math.log2(256 * rate_hz))
    response = np.abs(np.fft.irfft(design.gain(np.fft.rfftfreq(size, 1 / rate_hz), rate_hz)))
    tail = np.cumsum(response[size // 2 :: -1])
    return int(np.count_nonzero(tail > _TAIL * tail[-1])) + 1


def zero_phase(
    values: np.ndarray,
    rate_hz: float,
    design: Filter,
    *,
    stride: Fraction = Fraction(1),
    shift: float = 0.0,
) -> np.ndarray:
    """Filters finite float32[sample], and reads the result at `shift + i * stride` samples.

    `shift` is within one sample. The ends are continued by reflection.
    """
    reach = math.ceil(settling_samples(design, rate_hz) / stride.numerator)
    units = 2 ** math.ceil(math.log2(8 * reach))
    size, margin = units * stride.numerator, reach * stride.numerator
    size_out, margin_out = units * stride.denominator, reach * stride.denominator
    hop = size - 2 * margin

    cycles = np.arange(min(size, size_out) // 2 + 1) / size
    gain = design.gain(cycles * rate_hz, rate_hz)
    transfer = (gain * np.exp(2j * np.pi * cycles * shift)).astype(np.complex64)

    padded = np.pad(values, (margin, margin + -len(values) % hop), mode="reflect")
    blocks = sliding_window_view(padded, size)[::hop]
    result = np.empty((len(blocks), size_out - 2 * margin_out), np.float32)
    batch = max(4, _BATCH_SAMPLES // size)
    for first in range(0, len(blocks), batch):
        some = blocks[first : first + batch]
        # A raw PPG's offset can dwarf its pulse, and would use up the precision of float32.
        level = some[:, size // 2, None]
        spectrum = np.fft.rfft(some - level, norm="forward")[:, : len(transfer)] * transfer
        filtered = np.fft.irfft(spectrum, size_out, norm="forward")[:, margin_out:-margin_out]
        result[first : first + batch] = filtered + np.float32(gain[0]) * level
    return result.ravel()[: math.ceil(len(values) / stride)]


def filter_across_gaps(values: np.ndarray, rate_hz: float, design: Filter) -> np.ndarray:
    """Filters float32[sample]; what was lost stays lost, and nothing else is."""
    filtered = zero_phase(bridge(values), rate_hz, design)
    filtered[~np.isfinite(values)] = np.nan
    return filtered


def _warp(hz: np.ndarray | float, rate_hz: float) -> np.ndarray:
    """The analogue frequency that the bilinear transform maps to `hz`."""
    return np.tan(np.pi * np.minimum(np.divide(hz, rate_hz), 0.5 - 1e-9))
