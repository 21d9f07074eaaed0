import numpy as np
import pytest
from scipy import signal

from stagejax.signals.filters import (
    Butterworth,
    Chebyshev,
    InverseChebyshev,
    filter_across_gaps,
)


@pytest.mark.parametrize(
    ("design", "rate_hz", "sections", "gain"),
    [
        (Butterworth(4, 0.1, 8), 32, signal.butter(4, [0.1, 8], "band", fs=32, output="sos"), 1),
        (Butterworth(5, 3, 11), 50, signal.butter(5, [3, 11], "band", fs=50, output="sos"), 1),
        (Chebyshev(8, 0.05, 12), 256, signal.cheby1(8, 0.05, 12, fs=256, output="sos"), 10**0.005),
        (InverseChebyshev(8, 40, 8), 125, signal.cheby2(8, 40, 8, fs=125, output="sos"), 1),
    ],
)
def test_equals_scipy_run_both_ways(design, rate_hz, sections, gain):
    values = np.random.default_rng(0).normal(size=300_001).astype(np.float32)
    inner = slice(5000, -5000)  # the two continue a signal's ends differently
    expected = gain * signal.sosfiltfilt(sections, values.astype(float))
    filtered = filter_across_gaps(values, rate_hz, design)
    np.testing.assert_allclose(filtered[inner], expected[inner], atol=2e-5)


def test_a_gap_neither_spreads_nor_rings_with_the_offset():
    wave = np.sin(2 * np.pi * 1.25 * np.arange(32 * 300) / 32)
    values = (1e4 + wave).astype(np.float32)
    values[3200:4800] = np.nan
    filtered = filter_across_gaps(values, 32, Butterworth(4, 0.1, 8))
    np.testing.assert_array_equal(np.isnan(filtered), np.isnan(values))
    # Filling the gap with zeros would ring by thousands.
    assert np.nanmax(np.abs(filtered - wave)) < 0.2
