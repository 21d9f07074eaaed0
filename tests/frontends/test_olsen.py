import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.frontend import baseline_inputs, baseline_ppg
from stagejax.frontends import compute_features
from stagejax.readers import read_recording
from stagejax.recording import Recording, Signal
from stagejax.simulation import simulate_night
from tests.frontends.tables import named
from tests.signals.waves import pulse_train


def pulse_line_bpm(recording):
    """For each epoch, the frequency between 37 and 180 bpm with the most power."""
    picture = compute_features(recording, ["ppg_stft"]).inputs[..., 0].astype(float).mean(axis=1)
    return (10 + picture[:, 9:48].argmax(axis=1)) * 60 / 16


def test_spectrograms_equal_the_scipy_and_pandas_recipe():
    night = simulate_night(3, 0.5, ppg_rate_hz=256, acc_rate_hz=96)
    assert not night.ppg.missing.any()
    expected = baseline_inputs(night.ppg.values, 256, night.acc.values, 96)
    ours = compute_features(night, ["acc_stft", "ppg_stft"]).inputs
    errors = np.abs(ours - expected)[1:-1]  # the two continue a signal's ends differently
    assert np.quantile(errors[..., 0], 0.999) < 0.01
    assert np.median(errors[..., 1]) < 0.01
    assert np.quantile(errors[..., 1], 0.99) < 0.15


def test_the_error_of_hopping_quartiles_on_real_wrist_ppg(real_data):
    recording = read_recording(next((real_data / "empatica").glob("*.zip")), kinds=["ppg"])
    ours = named(recording, "ppg_raw")["ppg"].to_numpy()[1920:-1920]
    expected = baseline_ppg(recording.ppg.values, 64, recording.grid.epochs)[1920:][: len(ours)]
    errors = np.abs(ours - expected) / np.maximum(np.abs(expected), 1)
    assert np.median(errors) < 0.003
    assert errors.max() < 0.03


def test_the_pulse_line_lies_at_the_empaticas_heart_rate(real_data):
    recording = read_recording(next((real_data / "empatica").glob("*.zip")))
    at_rest = slice(46, 110)  # before that the wearer is moving about
    line = pulse_line_bpm(recording)[at_rest]
    displayed = named(Recording(hr=recording.hr), "hr_raw")["hr"].to_numpy()[at_rest]
    assert np.median(np.abs(line - displayed)) < 3.75
    # That rate trails the pulse by about half a minute; the device's list of beats does not.
    errors = np.abs(line - named(Recording(beats=recording.beats), "hr_raw")["hr"][at_rest])
    assert np.median(errors) < 3.75 / 2
    assert np.mean(errors < 3.75) > 0.9


def test_the_pulse_line_lies_at_the_nox_oximeters_pulse_rate(real_data):
    import edfio

    path = real_data / "edf" / "nox.edf"
    device = edfio.read_edf(path).get_signal("Pulse").data.reshape(4, -1).mean(axis=1)
    recording = read_recording(path)
    np.testing.assert_allclose(pulse_line_bpm(recording), device, atol=3.75)
    assert compute_features(recording, ["acc_stft", "ppg_stft"]).present.all()


def test_a_shaking_shows_in_its_bin():
    z = np.sin(2 * np.pi * 6.1 * np.arange(9000) / 100)
    picture = compute_features(Recording(acc=Signal(np.outer(z, [0, 1, 1]), 100)), ["acc_stft"])
    assert (picture.inputs[..., 0].argmax(axis=2) == 24).all()  # (6, 6.25] Hz


def test_raw_ppg_undoes_a_change_of_gain_and_clips():
    times_s = np.arange(64 * 1800) / 64
    ppg = np.where(times_s < 900, 1, 30) * np.sin(2 * np.pi * 1.13 * times_s)
    ppg[64 * 900 * 2 - 200] = 1e5
    values = named(Recording(ppg=Signal(ppg, 64)), "ppg_raw")["ppg"].to_numpy(float)
    for start_s in (300, 1200):
        quartiles = np.quantile(values[32 * start_s :][: 32 * 200], [0.25, 0.75])
        np.testing.assert_allclose(quartiles, [-1, 1], atol=0.02)
    assert values.max() == 40


def test_raw_acceleration_has_its_quartiles_at_one_and_survives_a_still_axis():
    acc = np.random.default_rng(0).normal([0.3, -0.5, 1], [0.1, 0.4, 0], (9600, 3))
    quartiles = (
        named(Recording(acc=Signal(acc, 32)), "acc_raw").astype(float).quantile([0.25, 0.75])
    )
    np.testing.assert_allclose(quartiles, [[-1, -1, 0], [1, 1, 0]], atol=0.03)


def test_low_resolution_is_the_mean_deviation_of_the_norm():
    norm = 1.02 + np.repeat([0, 0.1, 0.3], 960) * np.resize([1, -1], 2880)
    table = named(Recording(acc=Signal(np.outer(norm, [0.6, 0, 0.8]), 32)), "acc_lowres")
    np.testing.assert_allclose(table["acc_deviation"], [0, 0.1, 0.3], atol=1e-6)


def test_acceleration_features_equal_those_of_pandas():
    acc = simulate_night(0, 0.75).acc
    table = named(Recording(acc=acc), "acc_features")
    x, y, z = acc.values.astype(float).T
    enmo = np.maximum(np.sqrt(x**2 + y**2 + z**2) - 1, 0)
    activity = pd.Series(np.maximum(enmo - 0.02, 0).reshape(-1, 32).sum(axis=1))
    lids = 100 / (1 + activity.rolling(600, center=True, min_periods=1).sum())
    lids = lids.rolling(1800, center=True, min_periods=1).mean().to_numpy()
    angle = np.degrees(np.arctan(z / np.hypot(x, y)))
    for name, values in {"enmo": enmo, "z_angle": angle, "lids": lids}.items():
        rows = values.reshape(90, -1)
        means = pd.Series(rows.mean(axis=1))
        expected = {
            "mean": means,
            "sd": rows.std(axis=1, ddof=1),
            "range": np.ptp(rows, axis=1),
            "mean_deviation": np.abs(rows.T - rows.mean(axis=1)).mean(axis=0),
            "from_previous_120s": (means - means.shift().rolling(4, min_periods=1).mean()).fillna(
                0
            ),
            "from_next_30s": means.diff(-1).fillna(0),
        }
        for feature, column in expected.items():
            np.testing.assert_allclose(table[f"{name}_{feature}"], column, rtol=1e-3, atol=1e-4)
    entropies = [stats.entropy(np.histogram(row, 20)[0]) for row in angle.reshape(90, -1)]
    np.testing.assert_allclose(table["z_angle_entropy_20"], entropies, atol=0.005)


@pytest.mark.parametrize("sign", [1, -1])
def test_surrogates_follow_the_modulations_put_in(sign):
    def interval_s(times_s):
        return 0.9 + 0.06 * np.sin(2 * np.pi * times_s / 23)

    def height(times_s):
        return 1 + 0.2 * np.sin(2 * np.pi * times_s / 14)

    def baseline(times_s):
        return 0.3 * np.sin(2 * np.pi * times_s / 6)

    peaks_s = [0.5]
    while peaks_s[-1] < 299:
        peaks_s.append(peaks_s[-1] + interval_s(peaks_s[-1] + 0.9))
    ppg = pulse_train(peaks_s, 300, 64, height(np.array(peaks_s))) + baseline(np.arange(19200) / 64)
    table = named(Recording(ppg=Signal(sign * ppg, 64)), "ppg_surrogate")[40:-40]
    times_s = table.index / 4
    np.testing.assert_allclose(table["fm"], interval_s(times_s), atol=0.01)
    assert np.corrcoef(table["am"], height(times_s))[0, 1] > 0.85
    assert np.corrcoef(table["bw"], baseline(times_s))[0, 1] > 0.9


def test_pulse_features_of_a_sawtooth():
    # 60 bpm until 300 s and then 75; each pulse rises for a quarter of its length. The 8 Hz
    # low-pass rounds both corners, which moves each by a sample and takes 7% off the height.
    times_s = np.arange(128 * 600) / 128
    phase = np.where(times_s < 300, times_s, times_s / 0.8) % 1
    table = named(
        Recording(ppg=Signal(np.interp(phase, [0, 0.25, 1], [0, 1, 0]), 128)), "ppg_features"
    )
    for feature, value, tolerance in [
        ("mean_nni", 1000, 1),
        ("rise_s_mean", 0.25, 0.07),
        ("width_s_mean", 0.5, 0.05),
        ("fullness_mean", 0.5, 0.02),
        ("systolic_share_mean", 0.25, 0.04),
        ("steepness_mean", 4, 0.8),
        ("amplitude_mean", 4, 0.35),  # twice the inter-quartile range, which is scaled to 2
    ]:
        assert table[f"{feature}_30s"][3] == pytest.approx(value, abs=tolerance), feature
    # Epoch 7 is centred on 225 s: 150 s just miss the change, and 270 s take in 60 s of it.
    assert table["mean_hr_150s"][7] == pytest.approx(60, abs=0.2)
    assert table["mean_hr_270s"][7] == pytest.approx((210 * 60 + 75 * 75) / 285, abs=0.2)


def test_the_294_pulse_features_all_vary_and_are_distinct():
    table = named(simulate_night(3, 0.5), "ppg_features")
    assert (table.nunique() > 1).all()
    assert list(table.columns[table.T.duplicated()]) == []
