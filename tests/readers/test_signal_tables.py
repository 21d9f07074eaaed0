import datetime
import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest

from stagejax.errors import InputError
from stagejax.readers import read_recording
from tests.readers.writing import START, gravity, pulse_wave, write, write_columns

WAVE = np.round(pulse_wave(20, 50), 3)
TIMES_S = np.arange(len(WAVE)) / 50
UNIX_S = 1_710_455_400
UTC_START = START.replace(tzinfo=datetime.UTC)
CLEAN = "time,ppg\n" + "".join(f"{t},{v}\n" for t, v in zip(TIMES_S, WAVE, strict=True))


def stamps(form, times_s=TIMES_S, start=START):
    return [(start + datetime.timedelta(seconds=t)).strftime(form) for t in times_s]


def assert_is_the_wave(signal):
    assert (signal.rate_hz, signal.onset_s) == (50, 0)
    np.testing.assert_allclose(signal.values, WAVE, atol=1e-6)


RESAVED = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: f"Données réelles\n{text}".encode("cp1252"),
    "windows": lambda text: text.replace("\n", "\r\n").encode(),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "spaces": lambda text: text.replace(",", "   ").encode(),
    "capitals": lambda text: text.upper().replace(",", " , ").encode(),
    "titles": lambda text: f"Night 3, subject 12\nTime,22:30\n\n{text}".encode(),
    "units": lambda text: text.replace("ppg\n", "ppg\n[s],[a.u.]\n").encode(),
    "empty rows": lambda text: text.replace("\n1.0,", "\n\n,\n1.0,").encode() + b",\n\n",
    "trailing commas": lambda text: text.replace("\n", ",\n").encode(),
    "joined": lambda text: text.replace("\n10.0,", "\ntime,ppg\n10.0,").encode(),
    "no header": lambda text: text.partition("\n")[2].encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("form", RESAVED)
@pytest.mark.parametrize("fast", [False, True])
def test_however_it_was_saved(tmp_path, monkeypatch, form, fast):
    if fast:
        monkeypatch.setattr("stagejax.readers.parsing.tables._FAST_CHARACTERS", 0)
        monkeypatch.setattr("stagejax.readers.parsing.text._FIRST_BLOCK_BYTES", 1001)
        monkeypatch.setattr("stagejax.readers.parsing.text._BLOCK_BYTES", 1001)
    (tmp_path / "a.csv").write_bytes(RESAVED[form](CLEAN))
    assert_is_the_wave(read_recording(tmp_path / "a.csv").ppg)


@pytest.mark.parametrize(
    ("name", "times", "start"),
    [
        ("time_ms", TIMES_S * 1000, None),
        ("timer", TIMES_S * 1000, None),
        ("timestamp", UNIX_S + TIMES_S, UTC_START),
        ("timestamp", UNIX_S * 1000 + 20 * np.arange(1000), UTC_START),
        ("timestamp", UNIX_S * 10**9 + 20_000_000 * np.arange(1000), UTC_START),
        ("timestamp", UNIX_S + np.floor(TIMES_S), UTC_START),
        ("datetime", 45365.9375 + TIMES_S / 86400, START),
        ("datetime", stamps("%Y-%m-%d %H:%M:%S.%f"), START),
        ("datetime", stamps("%Y-%m-%dT%H:%M:%S.%fZ"), UTC_START),
        ("datetime", stamps("%d.%m.%Y %H:%M:%S"), START),
        ("datetime", stamps("%m/%d/%Y %I:%M:%S.%f %p"), START),
        ("datetime", stamps("%d-%b-%y %H:%M:%S.%f"), START),
        ("time", stamps("%H:%M:%S.%f"), datetime.datetime(1900, 1, 1, 22, 30)),
        ("time", stamps("%H:%M:%S.%f", start=datetime.datetime(2000, 1, 1)), None),
        ("time", [f"00:{t:06.3f}" for t in TIMES_S], None),
    ],
)
def test_however_time_is_written(tmp_path, name, times, start):
    night = read_recording(write_columns(tmp_path / "a.csv", f"{name},ppg", times, WAVE))
    assert_is_the_wave(night.ppg)
    assert night.start == start


@pytest.mark.parametrize(
    "order",
    [
        np.random.default_rng(0).permutation(1000),
        np.arange(1000)[::-1],
        np.r_[600:1000, 0:600],
        np.r_[0:700, 400:1000],
        np.r_[0:1000, 0:1000],
        np.sort(np.r_[0:1000, 5, 5, 77]),
    ],
    ids=["shuffled", "reversed", "swapped", "overlapping", "twice", "repeated"],
)
def test_rows_are_placed_by_their_times(tmp_path, order):
    night = read_recording(write_columns(tmp_path / "a.csv", "t,ppg", TIMES_S[order], WAVE[order]))
    assert_is_the_wave(night.ppg)
    assert night.warnings


def test_a_clock_that_starts_again_is_refused(tmp_path):
    path = write_columns(tmp_path / "a.csv", "t,ppg", np.tile(TIMES_S, 2), np.r_[WAVE, WAVE + 1])
    with pytest.raises(InputError, match="clock goes back"):
        read_recording(path)


def test_a_gap_stays_a_gap(tmp_path):
    rows = np.r_[0:300, 550:1000]
    cells = ["" if row == 10 else "NaN" if row == 11 else WAVE[row] for row in rows]
    ppg = read_recording(write_columns(tmp_path / "a.csv", "t,ppg", TIMES_S[rows], cells)).ppg
    assert np.flatnonzero(ppg.missing).tolist() == [10, 11, *range(300, 550)]
    np.testing.assert_allclose(ppg.values[550:], WAVE[550:], atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_uneven_times_are_interpolated(tmp_path, seed):
    steps_s = np.random.default_rng(seed).uniform(0.005, 0.035, 3000)
    steps_s[1000] = 3
    times_s = np.cumsum(steps_s)
    path = write_columns(tmp_path / "a.csv", "t,ppg", times_s, np.sin(2 * times_s))
    ppg = read_recording(path).ppg
    grid_s = ppg.onset_s + np.arange(len(ppg.values)) / ppg.rate_hz
    assert ppg.missing.sum() / ppg.rate_hz == pytest.approx(3, abs=0.05)
    assert np.nanmax(np.abs(ppg.values - np.sin(2 * grid_s))) < 1e-3


def test_heart_rate_is_bridged_for_half_a_minute_and_no_longer(tmp_path):
    times_s = [0, 5, 10, 30, 35, 100, 105, 110, 115, 120]
    path = write_columns(
        tmp_path / "a.csv", "time,Heart Rate", times_s, [60, 65, 70, 90, *[80] * 6]
    )
    hr = read_recording(path).hr
    assert (hr.rate_hz, hr.values[2], hr.values[20]) == (1, 62, 80)
    assert np.flatnonzero(hr.missing).tolist() == list(range(36, 100))


def test_a_slower_signal_between_the_rows_of_a_faster_one(tmp_path):
    rates = ["" if row % 50 else 60 + row // 50 for row in range(1000)]
    night = read_recording(write_columns(tmp_path / "a.csv", "t,ppg,hr", TIMES_S, WAVE, rates))
    assert night.hr.values.tolist() == list(range(60, 80))


@pytest.mark.parametrize(
    ("day", "hours", "zone"),
    [
        ("2024-10-27", [1, 2, 2, 3], None),
        ("2024-10-27", [1, 2, 2, 3], "Europe/Paris"),
        ("2024-03-31", [0, 1, 3, 4], "Europe/Paris"),
    ],
)
def test_daylight_saving(tmp_path, day, hours, zone):
    times = [f"{day} {hour:02}:{minute:02}:00" for hour in hours for minute in range(60)]
    path = write_columns(tmp_path / "a.csv", "time,counts", times, range(240))
    assert read_recording(path, time_zone=zone).counts.values.tolist() == list(range(240))


def test_daylight_saving_in_the_offsets(tmp_path):
    times = ["2024-10-27T02:58+02:00", "2024-10-27T02:59+02:00", "2024-10-27T02:00+01:00"]
    path = write_columns(tmp_path / "a.csv", "time,counts", times, [1, 2, 3])
    assert read_recording(path).counts.values.tolist() == [1, 2, 3]


def test_an_hour_skipped_in_an_unknown_zone_is_a_gap_with_a_warning(tmp_path):
    times = [f"2024-03-31 {hour:02}:{minute:02}" for hour in (1, 3) for minute in range(60)]
    night = read_recording(write_columns(tmp_path / "a.csv", "time,counts", times, range(120)))
    assert night.counts.missing.sum() == 60
    assert "--time-zone" in night.warnings[0]


def test_the_order_of_day_and_month(tmp_path):
    path = write(tmp_path / "a.csv", "date,time,counts", "01/02/2024,23:58,1", "01/02/2024,23:59,2")
    with pytest.raises(InputError, match="--date-order"):
        read_recording(path)
    assert read_recording(path, date_order="mdy").start.month == 1
    path.write_text(path.read_text() + "02/02/2024,00:00,3\n")
    assert read_recording(path).start == datetime.datetime(2024, 2, 1, 23, 58)


def test_a_dot_among_semicolons_may_separate_thousands(tmp_path):
    path = write(tmp_path / "a.csv", "time;counts", "0;12", "30;1.096")
    with pytest.raises(InputError, match=r"line 3 has '1\.096'"):
        read_recording(path)
    for last, values in (("0,5", [12, 1096, 0.5]), ("0.5", [12, 1.096, 0.5])):
        write(path, "time;counts", "0;12", "30;1.096", f"60;{last}")
        np.testing.assert_allclose(read_recording(path).counts.values, values)


def test_lost_samples_at_the_start_are_not_taken_for_titles(tmp_path):
    ppg = read_recording(write(tmp_path / "a.csv", "NaN", "nan", *WAVE), rate_hz=50).ppg
    np.testing.assert_allclose(ppg.values, np.r_[np.nan, np.nan, WAVE])


def test_a_table_without_times_needs_its_rate(tmp_path):
    path = write(tmp_path / "a.csv", *WAVE)
    with pytest.raises(InputError, match="--rate-hz"):
        read_recording(path)
    assert_is_the_wave(read_recording(path, rate_hz=50).ppg)
    assert_is_the_wave(read_recording(write(path, "Sampling rate: 50 Hz", "PPG", *WAVE)).ppg)
    commas = [str(value).replace(".", ",") for value in WAVE]
    assert_is_the_wave(read_recording(write(path, "ppg", *commas), rate_hz=50).ppg)
    write_columns(path, "time,ppg", range(1000), WAVE)
    with pytest.raises(InputError, match="only number the samples"):
        read_recording(path)
    assert_is_the_wave(read_recording(path, rate_hz=50).ppg)


@pytest.mark.parametrize(
    ("header", "per_g"),
    [
        ("x,y,z", 1),
        ("acc_x [mg],acc_y [mg],acc_z [mg]", 1000),
        ("ax,ay,az", 9.80665),
        ("X,Y,Z", 64),
    ],
)
def test_units_of_acceleration(tmp_path, header, per_g):
    axes = gravity(1000)
    path = write_columns(tmp_path / "a.csv", f"time,{header}", TIMES_S, *(per_g * axes.T))
    np.testing.assert_allclose(read_recording(path).acc.values, axes, atol=1e-5)


def test_an_unknown_unit_loses_only_the_acceleration(tmp_path):
    path = write_columns(tmp_path / "a.csv", "t,ppg,x,y,z", TIMES_S, WAVE, *(20 * gravity(1000).T))
    night = read_recording(path)
    assert list(night.signals) == ["ppg"]
    assert "--acc-unit" in night.warnings[0]
    with pytest.raises(InputError, match="--acc-unit"):
        read_recording(path, kinds=["acc"])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("0.04,oops", "line 4 has 'oops' under ppg"),
        ("0.04,0,2", "line 4 has 3 cells"),
        ('0.04,"0.2', "line 4 opens a quote"),
        ("99999999,0.2", "span 1157.41 days"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, cause):
    (tmp_path / "a.csv").write_text(CLEAN.replace("\n0.04,0.2\n", f"\n{row}\n"))
    with pytest.raises(InputError, match=cause):
        read_recording(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["time,hr,note", "0,60,", '1,61,"oops', "2,62,"], "line 3 opens a quote"),
        (["0,60", "1,61", "time,hr", "2,62", "3,63"], "above its header on line 3"),
        (["time,x,y", "0,0,1", "0.1,0,1"], "not all three axes"),
    ],
)
def test_no_rows_are_lost_in_silence(tmp_path, lines, cause):
    with pytest.raises(InputError, match=cause):
        read_recording(write(tmp_path / "a.csv", *lines))


def test_a_column_of_something_else_is_not_guessed_to_be_ppg(tmp_path):
    path = write_columns(tmp_path / "a.csv", "time,temperature", TIMES_S, WAVE)
    with pytest.raises(InputError, match="time, temperature"):
        read_recording(path)
    assert_is_the_wave(read_recording(f"{path}#temperature").ppg)
    assert_is_the_wave(read_recording(path, signal="ppg").ppg)


def test_times_that_count_from_elsewhere_add_no_epochs(tmp_path):
    night = read_recording(write_columns(tmp_path / "a.csv", "t,ppg", 600_000 + TIMES_S, WAVE))
    assert (night.grid.onset_s, night.grid.epochs) == (600_000, 1)


@pytest.mark.parametrize("index", ["seconds", "timestamps", "durations"])
def test_parquet(tmp_path, index):
    durations = pd.to_timedelta(20 * np.arange(1000), "ms")
    times = {"seconds": pd.Index(TIMES_S, name="time"), "durations": durations}
    frame = pd.DataFrame({"BVP": WAVE, "note": "x"}, times.get(index, UTC_START + durations))
    frame.to_parquet(tmp_path / "a.parquet")
    night = read_recording(tmp_path / "a.parquet")
    assert_is_the_wave(night.ppg)
    assert night.start == (UTC_START if index == "timestamps" else None)


def test_one_file_in_a_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("export/night.csv", CLEAN)
    assert_is_the_wave(read_recording(tmp_path / "a.zip").ppg)


@pytest.mark.parametrize(
    ("name", "lines", "times_s"),
    [
        ("a.csv", ["RR", 800, 900, 1000], [0, 0.8, 1.7, 2.7]),
        ("a_rr.txt", [0.8, 0.9, 1.0], [0, 0.8, 1.7, 2.7]),
        ("a.csv", ["beats", 5.0, 6.7, 5.8, 5.8], [5, 5.8, 6.7]),
        ("a.csv", ["beat_time_ms", 5000, 5800, 6700], [5, 5.8, 6.7]),
        ("a.csv", ["time,ibi", "1,0.8", "1.9,0.9", "2.9,1", "60,0.7"], [1, 1.9, 2.9, 60]),
        ("a.csv", ["time,rr", "1,800", "2,900", "3,850", "60,700"], [1, 1.9, 2.75, 60]),
    ],
)
def test_beat_lists(tmp_path, name, lines, times_s):
    np.testing.assert_allclose(
        read_recording(write(tmp_path / name, *lines)).beats.times_s, times_s
    )


def test_heart_rate_beside_intervals(tmp_path):
    path = write(tmp_path / "a.csv", "time;HR [bpm];RR [ms]", "1;60;1000", "2;62;1000", "3;64;1000")
    night = read_recording(path)
    assert (night.hr.values.tolist(), night.beats.times_s.tolist()) == ([60, 62, 64], [1, 2, 3])


def test_axes_are_picked_by_name_or_by_what_they_share(tmp_path):
    axes = gravity(1000)
    path = write_columns(
        tmp_path / "a.csv", "t,x,y,z,Hip X,Hip Y,Hip Z", TIMES_S, *-axes.T, *axes.T
    )
    for pick in ("hip", "Hip X, Hip Y, Hip Z", "5,6,7"):
        np.testing.assert_allclose(read_recording(f"{path}#{pick}").acc.values, axes, atol=1e-6)


def test_a_lost_interval_does_not_shift_the_later_beats(tmp_path):
    with pytest.raises(InputError, match="interval 2 is missing"):
        read_recording(write(tmp_path / "a.csv", "RR", 800, "NaN", 1000))
