"""Korkalainen's and Quino's recipes."""

import numpy as np
import pytest
from scipy import signal

from stagejax.frontends import compute_features
from stagejax.recording import Recording, Signal
from stagejax.simulation import simulate_night
from tests.signals.waves import pulse_train


@pytest.fixture(scope="module")
def ppg():
    values = simulate_night(3, 1 / 6, ppg_rate_hz=256).ppg.values.astype(float)
    assert np.isfinite(values).all()
    return values


def test_64_hz_is_scipys_decimation_in_the_devices_units(ppg):
    ours = compute_features(Recording(ppg=Signal(ppg + 5000, 256)), ["ppg_64hz"]).inputs.ravel()
    low_pass = signal.cheby1(8, 0.05, 24, fs=256, output="sos")
    expected = 5000 + 10**0.005 * signal.sosfiltfilt(low_pass, ppg)[::4]
    np.testing.assert_allclose(ours[64:-64], expected[64:-64], atol=1e-3 * ppg.std())


def test_a_short_gap_at_64_hz_is_filled_with_the_mean_and_not_zero(ppg):
    values = ppg + 5000
    values[2560:5120] = np.nan
    ours = compute_features(Recording(ppg=Signal(values, 256)), ["ppg_64hz"]).inputs.ravel()
    np.testing.assert_allclose(ours[640:1280], np.nanmean(values), rtol=1e-4)


def test_1024_samples_follow_the_papers_four_steps(ppg):
    filtered = signal.sosfiltfilt(signal.cheby2(8, 40, 8, fs=256, output="sos"), -ppg)
    values = np.interp(np.arange(20 * 1024) * 7.5, np.arange(len(ppg)), filtered)
    values = np.clip(values, values.mean() - 3 * values.std(), values.mean() + 3 * values.std())
    expected = (values - values.mean()) / values.std()
    ours = compute_features(Recording(ppg=Signal(ppg, 256)), ["ppg_1024"]).inputs.ravel()
    np.testing.assert_allclose(ours[64:-64], expected[64:-64], atol=0.01)


@pytest.mark.parametrize("between", [np.nan, 0.0])
def test_30_s_in_every_15_minutes_look_as_they_do_in_the_whole(between):
    whole = 900 + pulse_train(np.arange(0.4, 3600, 0.8), 3600, 64)
    sparse = np.where(np.arange(len(whole)) % (64 * 900) < 64 * 30, whole, between)
    for name, tolerance in (("ppg_1024", 0.06), ("pulse_features", 0.5)):
        expected = compute_features(Recording(ppg=Signal(whole, 64)), [name])
        features = compute_features(Recording(ppg=Signal(sparse, 64)), [name])
        np.testing.assert_array_equal(np.flatnonzero(features.present), [0, 30, 60, 90])
        inner = slice(50, -50) if name == "ppg_1024" else slice(None)
        np.testing.assert_allclose(
            features.inputs[::30, inner], expected.inputs[::30, inner], atol=tolerance
        )


def test_the_baselines_features_are_heart_rate_and_its_spread():
    peaks_s = np.cumsum(np.resize([60 / 57, 60 / 63], 120))
    recording = Recording(ppg=Signal(pulse_train(peaks_s, 120, 64), 64))
    table = compute_features(recording, ["pulse_features"]).inputs[:, 0, 0]
    np.testing.assert_allclose(table, [[60, 3]] * 4, atol=0.25)
