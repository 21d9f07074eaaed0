import datetime
import os
import zipfile

import numpy as np
import pytest

from stagejax.errors import InputError
from stagejax.readers import read_recording
from tests.readers.writing import (
    GT3X_INFO,
    GT3X_PACKED,
    START,
    gt3x_record,
    pulse_wave,
    write,
    write_geneactiv,
)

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
        read_recording(write(tmp_path / "a.cwa", "MD\xfc\x03", encoding="latin-1"))


def test_a_panic_of_a_library_is_a_refusal_and_prints_nothing(tmp_path, monkeypatch, capfd):
    def panic(*_, **__):
        os.write(2, b"thread panicked")
        raise BaseException("out of bounds")

    monkeypatch.setattr("actfast.read", panic)
    with pytest.raises(InputError, match="out of bounds"):
        read_recording(write(tmp_path / "a.cwa", "MD\xfc\x03", encoding="latin-1"))
    assert not capfd.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "lost"),
    [
        (b"Liege", b"Li\xe8ge", 0),
        (b"50.0", b"50,0", 0),
        (b"Pages:3", b"Pages:99999999999", 0),
        (b"\r\n", b"\n", 0),
        (b"\n001F", b"\n01F", 300),
        (b"\n001F", "\n0é1".encode(), 300),
        (b"14 22:30:06", b"34 22:30:06", 300),
    ],
)
def test_geneactiv_from_any_locale_and_with_a_damaged_page(tmp_path, old, new, lost):
    path = write_geneactiv(tmp_path / "a.bin")
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new))
    night = read_recording(path)
    assert (night.start, night.acc.rate_hz, len(night.warnings)) == (START, 50, bool(lost))
    # 0xF66 is -154 and 0x0CD is 205; a value is (100 * that - offset) / gain.
    expected = np.repeat([[(100 * page - 50) / 25000, -0.6, 0.8] for page in range(3)], 300, axis=0)
    expected[300 : 300 + lost] = np.nan
    np.testing.assert_allclose(night.acc.values, expected, atol=1e-6)


def test_geneactiv_without_its_calibration_is_refused(tmp_path):
    path = write_geneactiv(tmp_path / "a.bin")
    path.write_bytes(path.read_bytes().replace(b"x gain:25000", b"x gain:2x000"))
    with pytest.raises(InputError, match="gain"):
        read_recording(path)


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
