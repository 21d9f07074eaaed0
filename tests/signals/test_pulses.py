import numpy as np
import pytest

from benchmarks.pulses import interval_errors_s, rate_errors_bpm
from stagejax.errors import InputError
from stagejax.signals.pulses import detect_pulses
from tests.signals.waves import pulse_train, varying_beats


def assert_found(found_s, peaks_s, delay_s=0.03):
    """Every pulse but the outermost is found once, with its intervals right to 10 ms."""
    inner = found_s[(found_s > peaks_s[1] - 0.2) & (found_s < peaks_s[-2] + 0.2)]
    np.testing.assert_allclose(inner, peaks_s[1:-1], atol=delay_s)
    np.testing.assert_allclose(np.diff(inner), np.diff(peaks_s[1:-1]), atol=0.01)


@pytest.mark.parametrize("rate_hz", [25, 32, 64, 85.7, 125, 256])
@pytest.mark.parametrize("bpm", [36, 70, 170])
def test_finds_known_pulses_and_not_their_dicrotic_waves(rate_hz, bpm):
    peaks_s = varying_beats(60, bpm)
    assert_found(detect_pulses(pulse_train(peaks_s, 60, rate_hz), rate_hz), peaks_s)


def test_assumes_no_steady_rhythm():
    peaks_s = np.cumsum(np.random.default_rng(0).uniform(0.55, 1.3, 100))
    found_s = detect_pulses(pulse_train(peaks_s, peaks_s[-1] + 1, 64), 64)
    assert_found(found_s, peaks_s)


@pytest.mark.parametrize(("gain", "offset"), [(-1, 0), (1e-6, 0), (-500, 1e6)])
def test_unit_offset_and_polarity_do_not_matter(gain, offset):
    ppg = pulse_train(varying_beats(60, 70), 60, 64)
    expected = detect_pulses(ppg, 64)
    np.testing.assert_allclose(detect_pulses(gain * ppg + offset, 64), expected, atol=1e-3)


def test_a_weak_pulse_in_the_rhythm_is_found_and_a_skipped_one_is_not_invented():
    peaks_s = varying_beats(60, 80)
    heights = np.ones(len(peaks_s))
    heights[[20, 50]] = 0.25, 0.0
    found_s = detect_pulses(pulse_train(peaks_s, 60, 64, heights), 64)
    np.testing.assert_allclose(found_s, peaks_s[heights > 0], atol=0.04)


def test_steps_of_the_gain_control_are_no_pulses():
    ppg = pulse_train(varying_beats(120, 70), 120, 64)
    noise = np.random.default_rng(0).normal(0, 0.003, 640)
    ppg[64 * 50 : 64 * 60] = np.repeat([0, 0.5, 1, 1.5, 2], 128) + noise
    found_s = detect_pulses(ppg, 64)
    assert not ((found_s > 51) & (found_s < 59)).any()


def test_clipped_tops_are_still_pulses():
    peaks_s = varying_beats(60, 70)
    found_s = detect_pulses(np.minimum(pulse_train(peaks_s, 60, 64), 0.7), 64)
    assert_found(found_s, peaks_s, delay_s=0.1)


@pytest.mark.parametrize("level", [np.nan, np.inf, 0.0, 50.0])
def test_a_lost_or_saturated_stretch_has_no_pulses_and_spoils_no_others(level):
    peaks_s = varying_beats(120, 70)
    ppg = pulse_train(peaks_s, 120, 64)
    ppg[round(40.3 * 64) : 70 * 64] = level
    found_s = detect_pulses(ppg, 64)
    assert not ((found_s > 40.5) & (found_s < 70)).any()
    assert_found(found_s, peaks_s[peaks_s < 39])
    assert_found(found_s, peaks_s[peaks_s > 71])


@pytest.mark.parametrize(
    "ppg",
    [
        np.zeros(6400),
        np.full(6400, 1234.5),
        np.full(6400, np.nan),
        np.linspace(0, 1, 6400),
        np.random.default_rng(0).normal(size=64000),
        np.random.default_rng(0).normal(size=64000).cumsum(),
        np.arange(10.0),
        [],
    ],
    ids=["zero", "flat", "nan", "ramp", "noise", "drift", "short", "empty"],
)
def test_no_pulses_where_there_are_none(ppg):
    assert detect_pulses(ppg, 64).shape == (0,)


@pytest.mark.parametrize(("shape", "rate_hz"), [((640, 2), 64), (640, 1), (640, np.nan)])
def test_refuses_what_is_no_waveform(shape, rate_hz):
    with pytest.raises(InputError):
        detect_pulses(np.zeros(shape), rate_hz)


@pytest.mark.parametrize("sign", [1, -1])
def test_pulse_rate_agrees_with_the_bedside_monitor(real_data, sign):
    errors_bpm = rate_errors_bpm(real_data / "bidmc", lambda ppg, hz: detect_pulses(sign * ppg, hz))
    assert len(errors_bpm) == 160
    assert np.mean(errors_bpm[:, 0] <= 3) >= 0.93


def test_wrist_intervals_agree_with_the_device(real_data):
    assert np.mean(interval_errors_s(next((real_data / "empatica").glob("*.zip"))) < 0.05) > 0.9
