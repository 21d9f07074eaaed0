import numpy as np
import pytest
from scipy import signal

from stagejax.signals.spectrogram import spectrogram

SETTINGS = {"window": 320, "hop": 32, "points": 512, "bins": 64}


@pytest.mark.parametrize("pool", [1, 4])
def test_equals_scipy(pool):
    values = (3 + np.random.default_rng(0).normal(size=32 * 300)).astype(np.float32)
    # Frame 5 is centred on 5.5 s, so it begins at 0.5 s.
    power = signal.spectrogram(values[16:].astype(float), 32, "blackman", 320, 288, 512)[2]
    expected = power[1 : 1 + 64 * pool].T.reshape(-1, 64, pool).max(axis=2)
    ours = spectrogram(values, 32, pool=pool, **SETTINGS)
    assert ours.shape == (300, 64)
    np.testing.assert_allclose(ours[5:-5], expected, rtol=1e-4, atol=1e-7)


def test_a_click_shows_in_the_frame_of_its_second():
    values = np.zeros(32 * 60, np.float32)
    values[32 * 41 + 16] = 1
    assert spectrogram(values, 32, **SETTINGS).sum(axis=1).argmax() == 41


def test_a_gap_has_no_power_and_leaks_none_from_an_offset():
    values = (100 + np.random.default_rng(0).normal(size=32 * 120)).astype(np.float32)
    whole = spectrogram(values, 32, **SETTINGS)
    values[32 * 50 : 32 * 70] = np.nan
    gappy = spectrogram(values, 32, **SETTINGS)
    np.testing.assert_array_equal(np.flatnonzero(gappy.sum(axis=1) == 0), np.arange(50, 70))
    np.testing.assert_allclose(gappy[:45], whole[:45], rtol=1e-3, atol=1e-5)
    assert gappy.max() < 1.5 * whole.max()
