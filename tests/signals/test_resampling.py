import numpy as np
import pytest
from scipy import signal
from scipy.interpolate import PchipInterpolator

from stagejax.recording import Signal
from stagejax.signals.binning import step_means
from stagejax.signals.gaps import bridge, flat_spans
from stagejax.signals.resampling import resample


def tone(hz, times_s):
    return np.sin(2 * np.pi * hz * times_s)


@pytest.mark.parametrize("rate_hz", [20, 25, 50, 64, 75, 85.7, 99.973, 100, 125, 256, 1000])
def test_a_tone_keeps_its_time_whatever_the_rate_and_onset(rate_hz):
    times_s = 3.217 + np.arange(round(600 * rate_hz)) / rate_hz
    values = resample(Signal(5 + tone(1.1, times_s), rate_hz, 3.217), 32, 10.5, 32 * 580)
    # The pass band ripples by 1.2%; an error of 3 ms would add more than that.
    np.testing.assert_allclose(values, 5 + tone(1.1, 10.5 + np.arange(32 * 580) / 32), atol=0.015)


def test_equals_scipy_across_the_seams_of_a_long_signal():
    values = np.random.default_rng(0).normal(size=1_300_000)
    low_pass = signal.cheby1(8, 0.05, 12, fs=128, output="sos")
    expected = 10**0.005 * signal.sosfiltfilt(low_pass, values)[::4]
    resampled = resample(Signal(values, 128), 32, 0, len(expected))
    # SciPy's result holds the 0.1% that its filter lets alias; ours does not.
    np.testing.assert_allclose(resampled[100:-100], expected[100:-100], atol=4e-4)


def test_what_would_alias_is_removed():
    values = resample(Signal(tone(25, np.arange(6000) / 100), 100), 32, 5, 32 * 50)
    assert np.abs(values).max() < 1e-4


def test_going_up_is_pchip_and_the_same_rate_is_a_copy():
    values = np.random.default_rng(0).normal(size=2500).astype(np.float32)
    expected = PchipInterpolator(np.arange(2500) / 25, values)(1 + np.arange(3000) / 32)
    np.testing.assert_allclose(resample(Signal(values, 25), 32, 1, 3000), expected, atol=1e-5)
    np.testing.assert_array_equal(resample(Signal(values, 32, 0.01), 32, 1, 99), values[32:131])


@pytest.mark.parametrize("seed", range(12))
def test_a_sample_is_lost_exactly_where_its_nearest_source_is(seed):
    rng = np.random.default_rng(seed)
    rate_hz = rng.choice([10, 25, 32, 64, 100, 99.97])
    onset_s, samples = rng.uniform(-20, 20), rng.integers(1, 9000)
    values = np.ones(samples)
    for start in rng.integers(samples, size=5):
        values[start : start + rng.integers(1, 300)] = np.nan
    resampled = resample(Signal(values, rate_hz, onset_s), 32, 0, 4000)
    nearest = np.round((np.arange(4000) / 32 - onset_s) * rate_hz).astype(int)
    expected = np.append(values, np.nan)[
        np.where((nearest >= 0) & (nearest < samples), nearest, -1)
    ]
    np.testing.assert_allclose(resampled, expected, atol=1e-5)


def test_bridge():
    gappy = np.array([np.nan, 1, np.nan, np.inf, 4, np.nan, 6, np.nan])
    np.testing.assert_array_equal(bridge(gappy), [1, 1, 2, 3, 4, 5, 6, 6])


def test_flat_spans_take_in_the_jump_and_a_rail_that_jitters():
    values = 1000 * tone(1, np.arange(6000) / 100)
    values[1050:2020] = 32767 - np.arange(970) % 2
    np.testing.assert_array_equal(flat_spans(Signal(values, 100)), [[1000, 2100]])


def test_step_means_weigh_by_time():
    counts = Signal([2, 4, np.nan, np.nan, 8], rate_hz=1 / 15, onset_s=10)
    np.testing.assert_allclose(step_means(counts, 0, 30, 4), [2.5, np.nan, 8, np.nan])
    np.testing.assert_allclose(step_means(counts, 15, 5, 4), [2, 2, 4, 4])
