import numpy as np
import pytest
import wfdb

from stagejax.errors import InputError
from stagejax.readers import from_arrays, list_recordings, read_recording
from stagejax.signals.derived import heart_rate_of
from tests.readers.writing import pulse_wave, write, write_columns, write_edf

RATE_HZ = 128
BEATS_S = 0.5 + np.cumsum(0.9 + 0.1 * np.sin(np.arange(130)))


def ecg(seconds=120):
    apart_s = np.arange(seconds * RATE_HZ)[:, None] / RATE_HZ - BEATS_S
    return (
        np.exp(-((apart_s / 0.015) ** 2)) + 0.3 * np.exp(-(((apart_s - 0.25) / 0.06) ** 2))
    ).sum(1)


def share_near(times_s, others_s, within_s):
    after = np.searchsorted(others_s, times_s).clip(1, len(others_s) - 1)
    return np.mean(np.minimum(*(np.abs(others_s[after - i] - times_s) for i in (0, 1))) < within_s)


@pytest.mark.parametrize("lead", ["", "#V5"])
def test_the_annotated_beats_of_record_100(real_data, lead):
    notes = wfdb.rdann(str(real_data / "wfdb/100"), "atr")
    annotated_s = notes.sample[np.isin(notes.symbol, list("NAV"))] / 360
    found_s = read_recording(f"{real_data}/wfdb/100.hea{lead}").beats.times_s
    assert share_near(annotated_s, found_s, 0.1) >= 0.995
    assert share_near(found_s, annotated_s, 0.1) >= 0.995


@pytest.mark.parametrize("number", range(1, 11))
def test_the_rate_agrees_with_the_monitors(real_data, number):
    stem = real_data / f"bidmc/bidmc_{number:02}"
    ours = heart_rate_of(read_recording(f"{stem}_Signals.csv#II", kinds=["beats"]))
    monitor = np.genfromtxt(f"{stem}_Numerics.csv", delimiter=",", skip_header=1)[:, 1]
    errors = np.abs(ours.values[:470] - monitor[int(ours.onset_s) :][:470])
    assert np.nanmedian(errors) < 1 and np.mean(errors < 5) > 0.9


@pytest.mark.parametrize("sign", [1, -1])
def test_beats_are_timed_finer_than_the_samples_and_noise_gives_none(tmp_path, sign):
    wave, times_s = sign * ecg(), np.arange(120 * RATE_HZ) / RATE_HZ
    noisy = (times_s > 40) & (times_s < 70)
    wave[noisy] = np.random.default_rng(0).normal(0, 0.3, noisy.sum())
    found_s = read_recording(write_edf(tmp_path / "a.edf", ("EKG", wave, RATE_HZ))).beats.times_s
    assert share_near(BEATS_S[(BEATS_S < 37) | (BEATS_S > 75)], found_s, 0.002) == 1
    assert not ((found_s > 43) & (found_s < 67)).any()


def test_beside_a_ppg_the_ecg_must_be_asked_for(tmp_path):
    times_s = np.arange(30 * RATE_HZ) / RATE_HZ
    columns = times_s, pulse_wave(30, RATE_HZ), ecg(30)
    path = write_columns(tmp_path / "a.csv", "time,ppg,ECG", *columns)
    assert list(read_recording(path).signals) == ["ppg"]
    (entry,) = list_recordings(
        write(tmp_path / "manifest.csv", "recording,ppg,beats", "a,a.csv,a.csv")
    )
    bare = write_columns(tmp_path / "b.csv", "", ecg(30))
    for night in (
        read_recording(f"{path}#ECG"),
        entry.read(),
        read_recording(bare, signal="ecg", rate_hz=RATE_HZ),
    ):
        assert share_near(BEATS_S[BEATS_S < 29], night.beats.times_s, 0.01) == 1


@pytest.mark.parametrize(("rate_hz", "cause"), [(128, "no heartbeats"), (32, "too few for an ECG")])
def test_what_is_no_ecg(tmp_path, rate_hz, cause):
    noise = np.random.default_rng(0).normal(size=60 * rate_hz)
    with pytest.raises(InputError, match=cause):
        read_recording(write_edf(tmp_path / "a.edf", ("ECG", noise, rate_hz)))


def still(hours, turns_every_min=None):
    values = np.random.default_rng(0).normal([0, 0, 1], 0.004, (hours * 3600, 3))
    if turns_every_min:
        values[:, 0] += 0.05 * (np.arange(len(values)) // (60 * turns_every_min) % 2)
    return values, 1


def test_motionless_and_pulseless_is_not_worn():
    noise = np.random.default_rng(1).normal(size=3 * 3600 * 16)
    night = from_arrays(acc=still(3), ppg=(noise, 16), hr=(np.full(3 * 3600, 70), 1))
    assert night.acc.missing.all() and night.ppg.missing.all()
    assert "not worn" in night.warnings[-1]


@pytest.mark.parametrize(
    "signals",
    [
        {"acc": still(6, turns_every_min=120)},
        {"acc": still(3), "ppg": (pulse_wave(3 * 3600, 16), 16)},
        {"acc": still(3), "hr": (60 + np.arange(3 * 3600) % 3, 1)},
        {"acc": still(3), "beats": np.arange(3 * 3600)},
    ],
)
def test_very_still_sleep_is_worn(signals):
    night = from_arrays(**signals)
    assert not night.acc.missing.any() and not night.warnings


def test_no_real_night_is_taken_for_not_worn(real_data):
    for entry in list_recordings(real_data / "sleep-accel"):
        assert not any("not worn" in warning for warning in entry.read(["counts"]).warnings)
