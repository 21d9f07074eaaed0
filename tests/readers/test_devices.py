import datetime
import zipfile

import numpy as np
import pytest
import wfdb

from stagejax.errors import InputError
from stagejax.readers import read_recording
from tests.readers.writing import GT3X_INFO, GT3X_PACKED, gravity, gt3x_record, pulse_wave, write

UNPACKED = np.array([[8, 6, -323], [9, 7, -321], [8, 7, -321]]) / 341


def write_gt3x(path, name, content):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("info.txt", GT3X_INFO)
        archive.writestr(name, content)
    return path


@pytest.mark.parametrize(
    ("name", "content"), [("activity.bin", GT3X_PACKED), ("log.bin", gt3x_record(0))]
)
def test_twelve_bit_gt3x(tmp_path, name, content):
    night = read_recording(write_gt3x(tmp_path / "a.gt3x", name, content))
    assert night.start == datetime.datetime(2008, 3, 29, 12)
    np.testing.assert_allclose(night.acc.values, UNPACKED, atol=1e-6)


def test_an_idle_gt3x_is_held_and_a_damaged_or_plugged_in_one_is_not(tmp_path):
    damaged = gt3x_record(3)[:-1] + b"\x55"
    log = (
        gt3x_record(0)
        + gt3x_record(2)
        + damaged
        + gt3x_record(4)
        + gt3x_record(5, b"Z")
        + gt3x_record(7)
    )
    values = read_recording(write_gt3x(tmp_path / "a.gt3x", "log.bin", log)).acc.values
    seconds = values.reshape(8, 3, 3)
    np.testing.assert_allclose(seconds[1], UNPACKED[[2, 2, 2]], atol=1e-6)
    assert np.flatnonzero(np.isnan(seconds).all(axis=(1, 2))).tolist() == [3, 5, 6]


def test_a_gt3x_without_samples_is_refused(tmp_path):
    with pytest.raises(InputError, match="no acceleration"):
        read_recording(write_gt3x(tmp_path / "a.gt3x", "log.bin", gt3x_record(0, b"Z")))


def test_a_library_that_returns_no_samples_is_not_believed(tmp_path, monkeypatch):
    empty = {"datetime": np.empty(0, np.int64), "acceleration": np.empty(0, np.float32)}
    tables = {"high_frequency": empty, "low_frequency": empty}
    monkeypatch.setattr("actfast.read", lambda *_, **__: {"timeseries": tables, "warnings": []})
    with pytest.raises(InputError, match="no acceleration"):
        read_recording(write(tmp_path / "a.bin", "Device Identity"))


def test_wfdb_signals_at_several_rates(tmp_path):
    wave, axes = pulse_wave(10, 100), gravity(250)
    wfdb.wrsamp(
        "a",
        fs=25,
        units=["mg", "mg", "mg", "NU"],
        sig_name=["a_x", "a_y", "a_z", "PLETH"],
        e_p_signal=[*(1000 * axes.T), wave],
        samps_per_frame=[1, 1, 1, 4],
        fmt=["16"] * 4,
        adc_gain=[10, 10, 10, 10000],
        baseline=[0] * 4,
        write_dir=str(tmp_path),
    )
    night = read_recording(tmp_path / "a")
    assert (night.ppg.rate_hz, night.acc.rate_hz) == (100, 25)
    np.testing.assert_allclose(night.ppg.values, wave, atol=1e-4)
    np.testing.assert_allclose(night.acc.values, axes, atol=1e-4)


def test_a_gap_between_wfdb_segments_stays_a_gap(tmp_path):
    wave = pulse_wave(2, 50)
    for name, labels in (("a_1", ["II", "PLETH"]), ("a_2", ["PLETH"])):
        signals = np.stack([wave if label == "PLETH" else -wave for label in labels], axis=1)
        units, forms = ["NU"] * len(labels), ["16"] * len(labels)
        wfdb.wrsamp(name, 50, units, labels, signals, fmt=forms, write_dir=str(tmp_path))
    layout = [f"~ 0 1/NU 16 0 0 0 0 {label}" for label in ("PLETH", "II")]
    write(tmp_path / "a_layout.hea", "a_layout 2 50 0", *layout)
    write(tmp_path / "a.hea", "a/4 2 50 250", "a_layout 0", "a_1 100", "~ 50", "a_2 100")
    values = read_recording(tmp_path / "a.hea").ppg.values
    np.testing.assert_allclose(values, np.r_[wave, np.full(50, np.nan), wave], atol=1e-4)


def test_an_e4_folder_with_dates_as_text_and_no_beats(tmp_path):
    write(tmp_path / "BVP.csv", "2024-03-14 22:30:00", "64.0", *pulse_wave(2, 64))
    write(tmp_path / "HR.csv", "2024-03-14 22:30:10", "1.0", 60, 61)
    write(tmp_path / "IBI.csv")
    night = read_recording(tmp_path, time_zone="Europe/Paris")
    assert night.start.isoformat() == "2024-03-14T23:30:00+01:00"
    assert (night.ppg.seconds, night.hr.onset_s, night.beats) == (2, 10, None)
    assert read_recording(tmp_path / "BVP.csv").ppg.rate_hz == 64


def test_a_first_count_that_is_lost_shifts_no_other(tmp_path):
    title = [
        "-- Data File Created By ActiGraph GT3X+ --",
        "Start Time 22:00:00",
        "Start Date 2024-03-14",
    ]
    title += ["Epoch Period (hh:mm:ss) 00:00:30", *["-"] * 6]
    night = read_recording(write(tmp_path / "a.csv", *title, ",1,1", "5,1,1", "6,1,1"))
    np.testing.assert_equal(night.counts.values, [np.nan, 5, 6])


def test_actilife_with_timestamps_in_the_order_that_its_header_gives(tmp_path):
    title = "---- Data File Created By ActiGraph GT3X+ date format dd/MM/yyyy at 50 Hz ----"
    rows = [f'01/02/2024 22:00:00.{20 * i:03},"0,{i}","0,6","0,8"' for i in range(3)]
    header = "Timestamp,Accelerometer X,Accelerometer Y,Accelerometer Z"
    night = read_recording(write(tmp_path / "a.csv", title, *["-"] * 9, header, *rows))
    assert (night.start, night.acc.rate_hz) == (datetime.datetime(2024, 2, 1, 22), 50)
    np.testing.assert_allclose(night.acc.values[:, 0], [0, 0.1, 0.2])
