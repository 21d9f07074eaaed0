"""Arrays from Python, and through them the screening that every signal gets."""

import numpy as np
import pytest

from stagejax.errors import InputError
from stagejax.readers import from_arrays
from stagejax.stages import Stage
from tests.readers.writing import gravity, pulse_wave


def test_rates_times_beats_and_stages():
    night = from_arrays(
        ppg=(pulse_wave(60, 50), 50),
        acc=(1000 * gravity(600), 10),
        hr=([60, 70], [10, 20]),
        beats=[2, 1, 3],
        stages=["W", Stage.REM],
        acc_unit="mg",
    )
    assert (night.ppg.seconds, night.stages.tolist(), night.warnings) == (60, [0, 4], ())
    np.testing.assert_allclose(night.acc.values, gravity(600), atol=1e-6)
    assert (night.hr.onset_s, night.hr.values.tolist()) == (10, list(range(60, 71)))
    assert night.beats.times_s.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"ppg": np.ones(100)}, "not a pair"),
        ({"acc": (np.ones((3, 100)), 50)}, r"shape \(3, 100\)"),
        ({"hr": (np.ones(5), np.arange(4))}, "5 samples and 4 times"),
        ({"ppg": ([], 50)}, "no samples"),
        ({"ppg": (np.ones(9), 1)}, "too few for a PPG"),
        ({"ppg": (np.ones(9), 0)}, "rate of 0 Hz"),
        ({"stages": [0, 4]}, "ambiguous"),
        ({"time_zone": "Mars/Olympus"}, "unknown"),
    ],
)
def test_mistakes(arrays, cause):
    with pytest.raises(InputError, match=cause):
        from_arrays(**arrays)


def test_flat_saturated_and_infinite_ppg_is_missing():
    wave = pulse_wave(60, 50)
    wave[500:1000], wave[2000:2300], wave[10] = 0.123, 5, np.inf
    given = wave.astype(np.float32)
    night = from_arrays(ppg=(given, 50))
    assert np.flatnonzero(night.ppg.missing).tolist() == [10, *range(500, 1000), *range(2000, 2300)]
    assert "16 s" in night.warnings[0]
    assert not np.isnan(given).any()


def test_clipped_pulses_are_kept_with_a_warning():
    night = from_arrays(ppg=(pulse_wave(60, 50).clip(0, 0.7), 50))
    assert not night.ppg.missing.any()
    assert "clipped" in night.warnings[0]


def test_an_inverted_ppg_is_noticed_and_turned_over_on_request():
    wave = pulse_wave(60, 50)
    assert "inverted" in from_arrays(ppg=(-wave, 50)).warnings[0]
    night = from_arrays(ppg=(-wave, 50), ppg_polarity="inverted")
    np.testing.assert_allclose(night.ppg.values, wave, atol=1e-6)


def test_idle_zeros_and_impossible_rates_are_missing():
    axes = gravity(500)
    axes[100:200] = axes[300] = 0
    night = from_arrays(acc=(axes, 50), hr=([60, 0, 255, 61], 1))
    assert np.flatnonzero(night.acc.missing).tolist() == list(range(100, 200))
    assert night.hr.missing.tolist() == [False, True, True, False]
