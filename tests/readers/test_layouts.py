"""One night, written in many layouts, reads back as itself; columns that disagree do not."""

import datetime
import random
import zoneinfo

import numpy as np
import pytest

from stagejax.errors import InputError
from stagejax.readers import ReadOptions, read_hypnogram, read_recording
from stagejax.stages import Stage, to_classes
from tests.readers.writing import START, pulse_wave, write, write_columns, write_edf

PARIS = zoneinfo.ZoneInfo("Europe/Paris")
NIGHTS = [(2024, 5, 14), (2024, 10, 26), (2024, 3, 30)]  # the clocks change in the last two
WORDS = [
    ["W", "N2", "N3", "R"],
    ["wake", "light", "deep", "rem"],
    ["Awake", "Core", "Deep", "REM"],
]
STAMPS = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%S%z",
    "%d.%m.%Y %H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p",
    "%I:%M:%S%p %b %d %Y",
    "%a %b %d %H:%M:%S %Y",
    "%d-%b-%y %H:%M:%S",
    "%Y%m%d%H%M%S",
    "%Y年%m月%d日 %H時%M分%S秒",
    "unix",
    "unix ms",
]
NEEDS_FORMAT = STAMPS[7:9]


def stamp(form, unix_s):
    if form.startswith("unix"):
        return round(unix_s * (1000 if "ms" in form else 1))
    return datetime.datetime.fromtimestamp(unix_s, PARIS).strftime(form)


def says(result, words):
    return any(words in warning for warning in result.warnings)


def saved(path, rng, table):
    delimiter, names = rng.choice(",;\t"), rng.sample(list(table), len(table))
    rows = zip(*(table[name] for name in names), strict=True)
    above = rng.choice([[], ["Exported by an app", ""]])
    return write(path, *above, *(delimiter.join(map(str, row)) for row in [names, *rows]))


@pytest.mark.parametrize("seed", range(120))
def test_a_scoring_in_any_layout(tmp_path, seed):
    rng = random.Random(seed)
    epochs = [rng.randint(1, 50) for _ in range(40)]
    labels = np.cumsum([rng.randint(1, 3) for _ in epochs]) % 4
    zero_s = datetime.datetime(*rng.choice(NIGHTS), 22, 30, tzinfo=PARIS).timestamp()
    edges_s, form, words = (
        zero_s + 30 * np.cumsum([0, *epochs]),
        rng.choice(STAMPS),
        rng.choice(WORDS),
    )
    table = {
        rng.choice(["start", "Start Time", "dateTime", "from"]): [
            stamp(form, s) for s in edges_s[:-1]
        ],
        rng.choice(["stage", "level", "Value", "Sleep Stage"]): [words[i] for i in labels],
    }
    has_end, has_duration = rng.choice([(1, 0), (0, 1), (1, 1)])
    if has_end:
        table[rng.choice(["end", "End Time", "to"])] = [stamp(form, s) for s in edges_s[1:]]
    if has_duration:
        name, unit_s = rng.choice(
            [
                *(("seconds", 1), ("duration", 1), ("duration", 60), ("duration", 0.001)),
                *(("Duration (min)", 60), ("Duration (hr)", 3600), ("epochs", 30), ("span", 1)),
            ]
        )
        table[name] = [f"{30 * n / unit_s:.9g}" for n in epochs]
    if rng.random() < 0.3:
        table["participant"] = ["p1"] * 40
    options = {"time_format": form} if form in NEEDS_FORMAT else {}
    found = read_hypnogram(
        saved(tmp_path / "a.csv", rng, table), time_zone="Europe/Paris", **options
    )
    assert to_classes(found.stages, 4).tolist() == np.repeat(labels, epochs).tolist()
    assert found.start.timestamp() + found.onset_s == zero_s


@pytest.mark.parametrize("seed", range(40))
def test_heart_rate_in_any_layout(tmp_path, seed):
    rng = random.Random(seed)
    step_s, form = rng.choice([60, 120, 300]), rng.choice(STAMPS)
    zero_s = datetime.datetime(*rng.choice(NIGHTS), 22, 30, tzinfo=PARIS).timestamp()
    times_s = np.arange(0, 7 * 3600, step_s)
    bpm = np.array([rng.randint(50, 70) for _ in times_s])
    table = {
        rng.choice(["time", "Date/Time", "timestamp"]): [stamp(form, zero_s + s) for s in times_s]
    }
    names = rng.choice(
        [
            ["HR (1/min)"],
            ["beats per minute"],
            ["hr_mean", "hr_min", "hr_max"],
            ["Heart Rate [Avg] (count/min)", "Heart Rate [Min] (count/min)", "Heart Rate [Max]"],
            ["heartRate", "minHeartRate", "maxHeartRate"],
        ]
    )
    table |= dict(zip(names, (bpm, bpm - 9, bpm + 9), strict=False))
    options = {"time_format": form} if form in NEEDS_FORMAT else {}
    if form == "unix ms" and rng.random() < 0.5:
        table["Id"] = [7] * len(bpm)
    night = read_recording(
        saved(tmp_path / "a.csv", rng, table), time_zone="Europe/Paris", **options
    )
    assert night.hr.values[::step_s].tolist() == bpm.tolist()
    assert night.start.timestamp() == zero_s


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("stage,minutes", lambda s, n: f"{n / 60}"),
        ("stage,seconds", lambda s, n: f"{n}"),
        ("stage,epochs", lambda s, n: f"{n // 30}"),
        ("stage,seconds", lambda s, n: f"{s}"),
        ("stage,end", lambda s, n: f"{s + n}"),
        ("stage,onset,offset", lambda s, n: f"{s},{s + n}"),
        (
            "stage,Start Date,Start Time,End Date,End Time",
            lambda s, n: f"{dated(s)},{dated(s + n)}",
        ),
    ],
)
def test_bouts_by_other_columns(tmp_path, header, row):
    bouts = [
        ("W", 0, 3000),
        ("N2", 3000, 1230),
        ("N3", 4230, 900),
        ("W", 5130, 600),
        ("R", 5730, 30),
    ]
    path = write(tmp_path / "a.csv", header, *(f"{name},{row(s, n)}" for name, s, n in bouts))
    found = read_hypnogram(path)
    assert found.stages.tolist() == [
        Stage[w.replace("R", "REM")] for w, _, n in bouts for _ in range(n // 30)
    ]
    assert (found.onset_s, found.start) == (0, START if "Date" in header else None)


def dated(seconds):
    return f"{START + datetime.timedelta(seconds=seconds):%Y-%m-%d,%H:%M:%S}"


def test_beat_labels_are_no_stages_and_the_remedy_works(tmp_path):
    path = write(tmp_path / "a.txt", *(f"0:{0.8 * i:06.3f} {288 * i} N" for i in range(1, 50)))
    with pytest.raises(InputError, match=r"labels heartbeats.*#1 --signal beats"):
        read_recording(path)
    times_s = read_recording(f"{path}#1", signal="beats").beats.times_s
    np.testing.assert_allclose(times_s, 0.8 * np.arange(1, 50))


def test_ends_and_durations_that_disagree(tmp_path):
    rows = [f"{600 * i},{600 * i + 600},{600 - 150 * (i % 2)},N2" for i in range(12)]
    with pytest.raises(InputError, match="line 3 lasts 600 s by its start and end, and 450"):
        read_hypnogram(write(tmp_path / "a.csv", "start,end,duration,stage", *rows))
    found = read_hypnogram(write(tmp_path / "a.csv", "start,end,duration,stage", *rows[:3]))
    assert len(found.stages) == 60 and says(found, "the start and end were used")


def test_a_column_like_a_duration_is_named(tmp_path):
    path = write(tmp_path / "a.csv", "onset,stage,total_duration", "0,W,7", "30,N2,7", "60,R,7")
    assert says(read_hypnogram(path), "total_duration was not used")


@pytest.mark.parametrize(
    ("header", "row", "start"),
    [
        ("time_utc,hr", "2024-05-14 21:00:0{},60", "2024-05-14T21:00:00+00:00"),
        ("time_utc,hr,utc_offset", "2024-05-14 21:00:0{},60,120", "2024-05-14T23:00:00+02:00"),
        ("time,hr,utc_offset", "2024-05-14 23:00:0{},60,+02:00", "2024-05-14T23:00:00+02:00"),
        ("time,hr,timezone_offset", "171572040{},60,-18000", "2024-05-14T16:00:00-05:00"),
        (
            "com.samsung.health.heart_rate.start_time,com.samsung.health.heart_rate.max,"
            "com.samsung.health.heart_rate.time_offset,com.samsung.health.heart_rate.heart_rate",
            "2024-05-14 21:00:0{}.000,90,UTC+0200,60.0,",
            "2024-05-14T23:00:00+02:00",
        ),
    ],
)
def test_offsets(tmp_path, header, row, start):
    night = read_recording(write(tmp_path / "a.csv", header, row.format(0), row.format(5)))
    assert (night.start.isoformat(), night.hr.values.tolist()) == (start, [60] * 6)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["W", "N1", "N2", "R"] * 4, "rows may be bouts"),
        (["N2"] * 2700 + ["W"] * 420, "in 26 h, so its epochs may be shorter"),
        (["?"] * 50, "are unscored"),
        (["stage,duration", *(f"N{1 + i % 2},{600 * i}" for i in range(1, 9))], "read as the ends"),
    ],
)
def test_absurd_nights(tmp_path, lines, words):
    assert says(read_hypnogram(write(tmp_path / "a.txt", *lines)), words)


def test_a_lost_annotation_is_named(tmp_path):
    notes = [(0, 30, "Sleep stage W"), (30, 30, "Sleep stage 2")]
    path = write_edf(tmp_path / "a.edf", ("Plth", pulse_wave(60, 32), 32), annotations=notes)
    path.write_bytes(path.read_bytes().replace(b"+30\x1530", b"+3x\x1530"))
    night = read_recording(path)
    assert night.ppg.channel == "Plth" and says(night, "1 annotations have no readable time")


def test_a_stage_of_no_duration_does_not_overwrite_its_bout(tmp_path):
    rows = ["22:00:00,300,Wake", "22:05:00,600,Stage2", "22:06:00,0,Wake", "22:15:00,60,REM"]
    found = read_hypnogram(write(tmp_path / "a.csv", "Start Time,Duration (seconds),Event", *rows))
    assert found.stages.tolist() == [Stage.W] * 10 + [Stage.N2] * 20 + [Stage.REM] * 2


@pytest.mark.parametrize("cut", ["1", "16", "1710455420"])
def test_a_cut_last_row(tmp_path, cut):
    rows = [f"{1710455400 + 5 * i},60" for i in range(4)]
    night = read_recording(write(tmp_path / "hr.csv", *rows, cut))
    assert night.hr.seconds == 16 and says(night, "cut short")


@pytest.mark.parametrize("word", ["NeuN", "n. def.", "Non Numérique", "#NV"])
def test_missing_in_other_languages(tmp_path, word):
    path = write_columns(
        tmp_path / "a.csv", "time;counts", [0, 60, 120], [4, word, 6], delimiter=";"
    )
    np.testing.assert_equal(read_recording(path).counts.values, [4, np.nan, 6])


def test_late_stamps_move_no_sample(tmp_path):
    times_s = 60.0 * np.arange(40)
    times_s[[7, 20]] += [25, 70]
    path = write_columns(tmp_path / "a.csv", "time [s],counts", times_s, range(40))
    assert read_recording(path).counts.values.tolist() == list(range(40))


def test_gaps_go_by_the_local_rate(tmp_path):
    workout, rest = np.arange(0, 1000, 5), np.arange(1300, 9000, 300)
    times_s = np.r_[workout[(workout <= 300) | (workout >= 500)], rest]
    hr = read_recording(
        write_columns(tmp_path / "a.csv", "time [s],hr", times_s, 0 * times_s + 60)
    ).hr
    assert np.flatnonzero(hr.missing).tolist() == list(range(301, 500))


def test_several_headers_and_a_summary(tmp_path):
    rows = [f"{20 * i}\t{value:.3f}" for i, value in enumerate(pulse_wave(4, 50))]
    path = write(tmp_path / "a.csv", "S1\tS1", "Timestamp\tPPG_A13", "CAL\tCAL", "ms\tmV", *rows)
    assert read_recording(f"{path}#2").ppg.rate_hz == 50


def test_people_in_a_table_of_signals(tmp_path):
    rows = [
        f"{who},{START + datetime.timedelta(seconds=i)},{bpm}"
        for who, bpm in (("ann", 55), ("ben", 66))
        for i in range(9)
    ]
    path = write(tmp_path / "a.csv", "Id,Time,HR", *rows)
    with pytest.raises(InputError, match=r"2 people.*--only-person 'ann'"):
        read_recording(path)
    assert read_recording(path, only_person="ben").hr.values.tolist() == [66] * 9
    write(path, "Id,Time,HR", *(row.replace(",66", ",100") for row in rows))
    assert read_recording(path, only_person="ben").hr.values.tolist() == [100] * 9
    with pytest.raises(InputError, match="no person 'cy'"):
        read_recording(path, only_person="cy")


def test_nights_of_one_person(tmp_path):
    rows = [f"s1,{night},{i},{'WR'[night - 1]}" for night in (1, 2) for i in range(1, 31)]
    path = write(tmp_path / "a.csv", "subject,night,epoch,stage", *rows)
    assert read_hypnogram(path, only_person="s1/2").stages.tolist() == [Stage.REM] * 30
    with pytest.raises(InputError, match="begin again"):
        read_hypnogram(write(path, "epoch,stage", *(row[5:] for row in rows)))


def test_stage_codes_are_not_taken_for_intervals_in_seconds(tmp_path):
    path = write(tmp_path / "a.txt", *[2, 2, 2, 1, 2, 2, 3, 2] * 10)
    assert read_recording(path, coding="aasm").hypnogram.stages[:4].tolist() == [2, 2, 2, 1]


def test_unset_options_leave_stored_shards_valid():
    assert repr(ReadOptions()).endswith("epoch_s=None, encoding=None)")
    assert "only_person='a'" in repr(ReadOptions(only_person="a"))
