import numpy as np
import pytest
from scipy import signal

from stagejax.recording import Beats, Recording, Signal
from stagejax.signals.derived import beats_of, counts_of, heart_rate_of
from tests.signals.waves import pulse_train, varying_beats


def test_its_own_signals_come_first_and_nothing_gives_nothing():
    ppg = Signal(pulse_train(varying_beats(60, 70), 60, 64), 64)
    own = Recording(
        ppg=ppg,
        acc=Signal(np.ones((600, 3)), 10),
        counts=Signal([1, 2], 1 / 30),
        hr=Signal([50] * 60, 1),
        beats=Beats(np.arange(60)),
    )
    assert (beats_of(own), heart_rate_of(own), counts_of(own)) == (own.beats, own.hr, own.counts)
    useless = Recording(ppg=Signal(np.ones(6400), 64), acc=Signal(np.ones((100, 3)), 1))
    for recording in (Recording(), useless):
        assert beats_of(recording) is heart_rate_of(recording) is counts_of(recording) is None


def test_heart_rate_from_ppg_is_on_the_recordings_clock():
    peaks_s = np.concatenate([np.arange(0.5, 60, 1.0), np.arange(60.5, 119, 0.75)])
    hr = heart_rate_of(Recording(ppg=Signal(pulse_train(peaks_s, 120, 64), 64, onset_s=1000)))
    assert hr.rate_hz == 1
    np.testing.assert_allclose(hr.between(1005, 1049).values, 60, atol=0.2)
    np.testing.assert_allclose(hr.between(1071, 1115).values, 80, atol=0.2)


def test_heart_rate_ignores_missed_and_extra_beats_and_keeps_a_gap():
    times_s = np.arange(0, 600, 0.8)
    times_s = np.sort(np.append(np.delete(times_s, [50, 51, 120, 200]), [70.1, 130.03]))
    hr = heart_rate_of(Recording(beats=Beats(times_s[(times_s < 300) | (times_s > 400)])))
    np.testing.assert_allclose(hr.between(0, 299).values, 75, atol=0.01)
    assert hr.between(305, 395).missing.all()


def test_heart_rate_at_another_rate_comes_at_1_hz():
    hr = heart_rate_of(Recording(hr=Signal([60, np.nan, 70], 0.5, onset_s=4)))
    assert (hr.rate_hz, hr.onset_s) == (1, 4)
    np.testing.assert_array_equal(hr.values, [60, 60, np.nan, np.nan, 70, 70])


def shaken(rate_hz, seconds=300):
    """Gravity, and on z a 5.3 Hz shaking that swells and fades."""
    times_s = np.arange(round(seconds * rate_hz)) / rate_hz
    z = 0.8 + 1.5 * np.sin(np.pi * times_s / seconds) ** 6 * np.sin(2 * np.pi * 5.3 * times_s)
    return Signal(np.stack([np.full_like(z, 0.6), np.zeros_like(z), z], axis=1), rate_hz)


def authors_counts(z):
    band = signal.butter(5, [3, 11], "bandpass", fs=50, output="sos")
    levels = np.digitize(np.abs(signal.sosfiltfilt(band, z)), np.linspace(0, 5, 129))
    return np.maximum((levels.reshape(-1, 15, 50).max(axis=2).sum(axis=1) - 18) * 3.07, 0)


@pytest.mark.parametrize(
    ("rate_hz", "rtol"), [(50, 1e-6), (100, 0.02), (32, 0.02), (20, 0.02), (12.5, 0.02)]
)
def test_counts_follow_the_authors_recipe_at_any_rate(rate_hz, rtol):
    counts = counts_of(Recording(acc=shaken(rate_hz)))
    assert (counts.scale, counts.rate_hz, counts.onset_s) == ("walch", 1 / 15, 0)
    expected = authors_counts(shaken(50).values[:, 2])
    assert expected[0] == 0 and expected.max() > 1500
    np.testing.assert_allclose(counts.values, expected, rtol=rtol, atol=7 * (rate_hz != 50))


def test_a_gap_gives_lost_counts_and_no_false_movement():
    values = np.zeros((50 * 120, 3))
    values[: 50 * 40, 2], values[50 * 40 : 50 * 80], values[50 * 80 :, 2] = 1, np.nan, -1
    counts = counts_of(Recording(acc=Signal(values, 50)))
    np.testing.assert_array_equal(counts.values, [0, 0, 0, np.nan, np.nan, 0, 0, 0])
