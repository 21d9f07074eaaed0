import numpy as np
import pytest

from stagejax import Recording, Signal, from_arrays
from stagejax.frontends import channel_names, compute_features
from stagejax.signals.readings import interpolated, usual_pace_s
from stagejax.simulation.thinning import thinned

BPM = 60 + np.random.default_rng(0).normal(0, 3, 4 * 3600)


def channels(recording, name="wrist_hr"):
    inputs = compute_features(recording, (name,)).inputs
    return dict(zip(channel_names((name,)), inputs.reshape(-1, inputs.shape[-1]).T, strict=True))


@pytest.mark.parametrize("every_s", [5, 60, 300, 600])
@pytest.mark.parametrize("uneven", [False, True])
def test_the_pace_shows_through_the_grid(every_s, uneven):
    readings = thinned(Signal(BPM, 1), every_s, np.random.default_rng(1), uneven=uneven)
    assert usual_pace_s(from_arrays(hr=readings).hr) == pytest.approx(every_s, rel=0.3 * uneven)


def test_held_values_become_lines():
    held = Signal(np.repeat([60, 66, 63], 60), 1)
    assert interpolated(held).values[[0, 30, 60, 90, 179]].tolist() == [60, 63, 66, 64.5, 63]


def test_fast_readings_give_the_channels_of_watch_hr():
    night = from_arrays(hr=(BPM[::5], 5 * np.arange(len(BPM) // 5)))
    ours = channels(night)
    for name, values in channels(night, "watch_hr").items():
        np.testing.assert_allclose(ours[name], values, atol=0.02, err_msg=name)
    assert not ours["hr_pace"].any() and ours["hr_left"][-721] == pytest.approx(
        60 / 120 - 2, abs=1e-3
    )


def test_a_channel_is_zero_while_readings_are_too_far_apart_for_it():
    times_s = np.r_[0:3600:5, 3600 : 4 * 3600 : 300]
    found = channels(from_arrays(hr=(BPM[times_s], times_s)))
    assert found["hr_roughness"][:700].any() and not found["hr_roughness"][900:].any()
    assert (
        found["hr_pace"][1500] == pytest.approx(np.log(60) / 2) and found["hr_wander"][900:].any()
    )


def test_a_slow_signal_is_like_its_table():
    table = from_arrays(hr=(BPM[:240], 60 * np.arange(240)))
    slow = Recording(hr=Signal(BPM[:240], 1 / 60))
    np.testing.assert_allclose(channels(slow)["hr"][:2800], channels(table)["hr"][:2800], atol=0.02)
