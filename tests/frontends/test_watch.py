import numpy as np
import pytest

from stagejax import Recording, Signal
from stagejax.frontends import channel_names, compute_features

INPUTS = ("watch_hr", "watch_counts")


def channels(inputs=INPUTS, **signals):
    features = compute_features(Recording(**signals), inputs)
    steps = features.inputs.reshape(-1, features.inputs.shape[-1])
    return dict(zip(channel_names(inputs), steps.T, strict=True)), features


def wavy(seconds=3600):
    return 60 + 5 * np.sin(np.arange(seconds) / 40) * np.linspace(0, 1, seconds)


def one_movement(size=30.7, scale="walch"):
    counts = np.zeros(240)
    counts[100] = size
    return Signal(counts, 1 / 15, scale=scale)


def test_a_rise_in_heart_rate_by_hand():
    bpm = np.full(3600, 60.0)
    bpm[1800:1830] = 66
    found, _ = channels(hr=Signal(bpm, 1.0))
    rise = np.log(1.1)
    assert found["hr"][[0, 360]] == pytest.approx([0, np.arcsinh(rise / 0.07)], abs=1e-5)
    assert np.flatnonzero(found["hr_change"]).tolist() == [360, 366]
    assert found["hr_local"][363] == pytest.approx(np.arcsinh(rise / 0.03), abs=1e-5)
    assert not found["hr_trend"].any()
    assert found["hr_elapsed"][360] == pytest.approx(30 / 120 - 2)


def test_the_resting_rate_does_not_matter():
    slow, fast = (channels(hr=Signal(factor * wavy(), 1.0))[1].inputs for factor in (1, 1.5))
    np.testing.assert_allclose(slow, fast, atol=1e-3)


def test_a_gap_stays_a_gap():
    bpm = wavy()
    bpm[600:900] = np.nan
    found, features = channels(hr=Signal(bpm, 1.0), counts=one_movement())
    assert np.flatnonzero(~features.present[:, 0]).tolist() == list(range(20, 30))
    assert not any(values[120:180].any() for name, values in found.items() if name[:2] == "hr")
    assert found["counts_recorded"].all()


def test_stillness_by_hand():
    found, _ = channels(counts=one_movement())
    assert np.flatnonzero(found["counts"]).tolist() == [300, 301, 302]
    assert found["counts"][301] == pytest.approx(np.log(31.7) / 2)
    assert found["still_for"][302 + 36] == pytest.approx(np.log(4) - 2)
    assert found["still_until"][300 - 12] == pytest.approx(np.log(2) - 2)


@pytest.mark.parametrize(
    ("size", "scale", "used"), [(30.7, "", True), (31, "", False), (307, "actiware", False)]
)
def test_other_makers_counts_are_left_out_with_a_warning(size, scale, used):
    signals = {"hr": Signal(wavy(), 1.0), "counts": one_movement(size, scale)}
    _, features = channels(**signals)
    assert features.present[:, 1].any() == used
    assert any("cannot be converted" in warning for warning in features.warnings) != used
    assert channels(("watch_any_counts",), **signals)[1].present.all()
