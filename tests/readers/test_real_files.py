"""Real files, each against a source that our readers had no part in."""

import collections
import datetime
import json
import zipfile

import mne
import numpy as np
import pandas as pd
import pytest
import scipy.io

from stagejax.errors import InputError
from stagejax.readers import list_recordings, read_hypnogram, read_recording, read_splits


def test_nox_edf_agrees_with_mne(real_data):
    path = real_data / "edf/nox.edf"
    night = read_recording(path)
    for signal in (night.ppg, night.acc, night.hr):
        names = signal.channel.split(",")
        raw = mne.io.read_raw_edf(path, include=names, verbose="error")
        assert signal.rate_hz == raw.info["sfreq"]
        np.testing.assert_allclose(signal.values, raw.get_data().T.squeeze(), atol=1e-4)
    assert (night.ppg.channel, night.counts) == ("Pulse Waveform", None)
    assert night.start == raw.info["meas_date"].replace(tzinfo=None)


@pytest.mark.parametrize("suffix", ["edf", "bdf"])
def test_sleep_edf_agrees_with_mne(real_data, suffix):
    notes = mne.read_annotations(real_data / "edf/SC4001EC-Hypnogram.edf")
    codes = [
        {"W": 0, "1": 1, "2": 2, "3": 3, "4": 3, "R": 4, "?": -1}[t[-1]] for t in notes.description
    ]
    found = read_hypnogram(real_data / f"edf/SC4001EC-Hypnogram.{suffix}")
    np.testing.assert_equal(found.stages, np.repeat(codes, (notes.duration / 30).astype(int)))
    path = real_data / f"edf/short_psg.{suffix}"
    assert not read_recording(path).signals
    raw = mne.io.read_raw(path, include=["EEG Pz-Oz"], verbose="error")
    picked = read_recording(f"{path}#EEG Pz-Oz").ppg
    np.testing.assert_allclose(picked.values, raw.get_data()[0] * 1e6, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("edf/not-really-edf.edf", "not a valid EDF"),
        ("edf/nox.edf#Saturation", "too few for a PPG"),
        ("ppg-csv/data.csv", "no sampling rate"),
        ("accelerometers/ax3_data.npz", "NumPy arrays"),
    ],
)
def test_refusals(real_data, name, cause):
    with pytest.raises(InputError, match=cause):
        read_recording(real_data / name)


def test_empatica(real_data, tmp_path):
    path = real_data / "empatica/1635148245_A00204.zip"
    zipfile.ZipFile(path).extractall(tmp_path)
    for night in (read_recording(path), read_recording(tmp_path)):
        assert night.start.timestamp() == 1635148245
        for signal, per_unit, onset_s in ((night.ppg, 1, 0), (night.acc, 64, 0), (night.hr, 1, 10)):
            rows = np.loadtxt(tmp_path / f"{signal.channel}.csv", delimiter=",")
            assert (signal.rate_hz, signal.onset_s) == (rows[1].max(), onset_s)
            np.testing.assert_allclose(signal.values, rows[2:] / per_unit, rtol=1e-6)
        assert night.beats.times_s[:3].tolist() == [39.1875 - 0.71875, 39.1875, 39.796875]


@pytest.mark.parametrize("number", range(1, 11))
def test_bidmc_whose_times_are_rounded(real_data, number):
    for name, kind, column, rate_hz in (
        ("Signals", "ppg", " PLETH", 125),
        ("Numerics", "hr", " HR", 1),
    ):
        path = real_data / f"bidmc/bidmc_{number:02}_{name}.csv"
        signal = read_recording(path).signals[kind]
        assert (signal.rate_hz, signal.onset_s) == (rate_hz, 0)
        np.testing.assert_allclose(signal.values, pd.read_csv(path)[column], atol=1e-6)


def test_ppg_as_people_export_it(real_data):
    folder = real_data / "ppg-csv"
    plain = read_recording(folder / "data.csv", rate_hz=100).ppg
    np.testing.assert_equal(plain.values, np.loadtxt(folder / "data.csv"))
    for name, time, column in (
        ("data2", "timer", "hr"),
        ("ppg_smartcare", "TIMESTAMP_MS", "PLETH"),
    ):
        rows = pd.read_csv(folder / f"{name}.csv").drop_duplicates(time)
        ppg = read_recording(folder / f"{name}.csv", kinds=["ppg"]).ppg
        values = ppg.values[np.rint(rows[time] / 1000 * ppg.rate_hz).astype(int)]
        assert np.isnan(values).mean() < 0.06
        np.testing.assert_equal(values[~np.isnan(values)], rows[column][~np.isnan(values)])


def test_wfdb_against_its_own_headers(real_data):
    folder = real_data / "wfdb"
    expected = scipy.io.loadmat(folder / "a103l.mat")["val"][2] / 1.253e4
    np.testing.assert_allclose(read_recording(folder / "a103l.hea").ppg.values, expected, atol=1e-6)
    ppg = read_recording(folder / "v102s.dat").ppg
    assert (ppg.seconds, ppg.values[0]) == (300, pytest.approx(-46 / 1250))
    ppg = read_recording(folder / "041s/041s.hea").ppg
    assert (ppg.rate_hz, ppg.seconds) == (125, 16)
    np.testing.assert_allclose(ppg.values[[0, 1000]], [-841 / 2000, -840 / 2000])
    beats = read_recording(folder / "100.atr").beats
    assert (len(beats.times_s), beats.normal.sum()) == (2273, 2239)  # the database's own tables
    assert list(read_recording(folder / "100.hea").signals) == ["beats"]
    assert [entry.recording for entry in list_recordings(folder)] == [
        "100",
        "a103l",
        "v102s",
        "041s",
    ]


def test_axivity_and_geneactiv_against_their_decoded_arrays(real_data):
    for name, arrays, rate_hz in (
        ("ax3_sample.cwa", "ax3", 200),
        ("gnactv_sample.bin", "gnactv", 50),
    ):
        night = read_recording(real_data / "accelerometers" / name)
        decoded = np.load(real_data / f"accelerometers/{arrays}_data.npz")
        times_s, acc = decoded["time"] - decoded["time"][0], night.acc
        assert night.start.replace(tzinfo=datetime.UTC).timestamp() == pytest.approx(
            decoded["time"][0], abs=0.01
        )
        assert (acc.rate_hz, acc.seconds) == (rate_hz, pytest.approx(times_s[-1], abs=0.03))
        nearest = np.rint(times_s * rate_hz).astype(int).clip(max=len(acc.values) - 1)
        if arrays == "gnactv":
            np.testing.assert_allclose(acc.values[nearest], decoded["accel"], atol=1e-4)
            continue
        # Its samples are interpolated, and the two decoders date its packets 10 ms apart.
        expected = [
            np.interp(np.arange(len(acc.values)) / 200, times_s + 0.01, axis)
            for axis in decoded["accel"].T
        ]
        assert (
            np.abs(acc.values - np.transpose(expected)).mean()
            < 0.3 * np.abs(np.diff(decoded["accel"], axis=0)).mean()
        )


def test_gt3x_against_actilife(real_data):
    stem = real_data / "accelerometers/TAS1H30182785_2019-09-17"
    expected = pd.read_csv(f"{stem}.csv.gz", skiprows=10).to_numpy(copy=True)
    expected[(expected == 0).all(axis=1)] = np.nan
    for suffix in ("gt3x", "csv.gz"):
        night = read_recording(f"{stem}.{suffix}")
        assert (night.start, night.acc.rate_hz) == (datetime.datetime(2019, 9, 17, 18, 40), 100)
        np.testing.assert_allclose(night.acc.values, expected, atol=5.1e-4)


@pytest.mark.parametrize(("name", "moving_s"), [("small", 27009), ("ISM_Enabled", 73)])
def test_gt3x_in_idle_sleep_mode(real_data, name, moving_s):
    acc = read_recording(real_data / f"accelerometers/{name}.gt3x").acc
    seconds = acc.values.reshape(-1, 30, 3)
    assert (np.ptp(seconds, axis=1) > 0).any(axis=1).sum() == pytest.approx(moving_s, rel=0.01)
    assert np.nanmedian(np.linalg.norm(acc.values, axis=1)) == pytest.approx(1, abs=0.06)


def test_actigraph_counts(real_data):
    stem = real_data / "actigraphy/GT3XPlus-RawData-Day01"
    night = read_recording(f"{stem}.agd")
    assert (night.counts.rate_hz, night.counts.scale) == (0.1, "actigraph")
    for name in ("Sadeh", "ColeKripke"):
        rows, minutes = pd.read_csv(f"{stem}-{name}.csv"), read_recording(f"{stem}-{name}.csv")
        assert (minutes.start, minutes.hypnogram) == (night.start, None)
        np.testing.assert_equal(minutes.counts.values, rows["Axis1"])
        np.testing.assert_equal(
            np.append(night.counts.values, 0).reshape(-1, 6).sum(1), rows["Axis1"]
        )
        awake = read_hypnogram(f"{stem}-{name}.csv").stages == 0
        np.testing.assert_equal(awake, np.repeat(rows["Sleep or Awake?"] == "W", 2))
    path = real_data / "actigraphy/ActiGraph61.csv"
    night = read_recording(path)
    assert (night.start, night.counts.rate_hz) == (datetime.datetime(2016, 8, 15, 21, 35), 0.2)
    np.testing.assert_equal(night.counts.values, np.loadtxt(path, delimiter=",", skiprows=10)[:, 0])


@pytest.mark.parametrize(
    ("name", "skip", "column", "epoch_s", "start"),
    [
        ("test_sample_rpx_eng.csv", 148, 3, 30, "2015-07-04T09:45:00"),
        ("test_sample_rpx_fr.csv", 131, 4, 60, "2015-02-04T11:45:00"),
        ("example_01.AWD", 7, 0, 60, "1918-01-23T13:58:00"),
    ],
)
def test_actiwatch_counts(real_data, name, skip, column, epoch_s, start):
    path = real_data / "actigraphy" / name
    lines = path.read_text().splitlines()[skip:]
    expected = [float(line.split(",")[column].strip('" M')) for line in lines if line]
    night = read_recording(path)
    assert (night.start.isoformat(), night.counts.scale) == (start, "actiware")
    assert night.counts.rate_hz == pytest.approx(1 / epoch_s)
    np.testing.assert_equal(night.counts.values, expected)


def test_scorings(real_data):
    path = real_data / "scoring/noxturnal-french.csv"
    codes = {"Éveil": 0, "N1": 1, "N2": 2, "N3": 3, "REM": 4}
    rows = pd.read_csv(path, encoding="utf-16", skiprows=[1]).query("Événement in @codes")
    onsets = pd.to_datetime(rows["Heure de début"], dayfirst=True)
    found = read_hypnogram(path)
    epochs = ((onsets - found.start).dt.total_seconds() / 30).astype(int)
    np.testing.assert_equal(found.stages[epochs], rows["Événement"].map(codes))
    assert (found.stages >= 0).sum() == len(rows)

    path = real_data / "scoring/sub-2_task-Sleep_acq-psg_events.tsv"
    np.testing.assert_equal(read_hypnogram(path).stages, pd.read_csv(path, sep="\t")["stage_hum"])
    path = real_data / "scoring/ucddb002_stage.txt"
    expected = np.array([0, 4, 1, 2, 3, 3])[np.loadtxt(path, int)]
    np.testing.assert_equal(read_hypnogram(path).stages, expected)
    for path in real_data.glob("dod/*/*.json"):
        assert read_hypnogram(path).stages.tolist() == json.loads(path.read_text())


def test_sleep_accel(real_data):
    entries = list_recordings(real_data / "sleep-accel")
    assert {e.subject for e in entries} == set(read_splits(real_data / "sleep-accel-folds.csv"))
    for entry in entries:
        night, stem = entry.read(), real_data / f"sleep-accel/{entry.recording}_cleaned"
        onsets_s, codes = np.loadtxt(f"{stem}_psg.out").T
        expected = np.array([0, 1, 2, 3, 3, 4, -1])[codes.astype(int)]
        np.testing.assert_equal(night.hypnogram.stages, expected)
        assert night.hypnogram.onset_s == onsets_s[0]
        times_s, counts = np.loadtxt(f"{stem}_counts.out", delimiter=",").T
        first = round((night.counts.onset_s - times_s[0]) / 15)
        assert (night.counts.onset_s, night.counts.scale) == (times_s[0] + 15 * first, "walch")
        np.testing.assert_allclose(
            night.counts.values, counts[first:][: len(night.counts.values)], rtol=1e-6
        )
        grid_s = night.hr.onset_s + np.arange(len(night.hr.values))
        errors = night.hr.values - np.interp(grid_s, *np.loadtxt(f"{stem}_hr.out").T)
        assert np.nanmax(np.abs(errors)) < 1e-3


def test_slpdb(real_data):
    entries = list_recordings(real_data / "slpdb")
    assert (len(entries), len({entry.subject for entry in entries})) == (18, 16)
    counts = collections.Counter()
    for entry in entries:
        night = entry.read()
        counts.update(night.stages.tolist())
        assert len(night.beats.times_s) == len(entry.files[0].read_text().splitlines())
        first_sample = int(entry.files[1].read_text().splitlines()[1].split()[1])
        assert night.hypnogram.onset_s == first_sample // 250
    assert [counts[stage] for stage in range(5)] == [3115, 1815, 3887, 483 + 181, 700]
