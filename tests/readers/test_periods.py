import datetime
import zoneinfo

import numpy as np
import pytest

from stagejax.errors import InputError
from stagejax.readers.periods import select_period, split_days
from stagejax.recording import Recording, Signal
from tests.readers.writing import START


def minutes(count, start=START):
    return Recording("a", counts=Signal(np.arange(count), 1 / 60), start=start)


@pytest.mark.parametrize(
    ("start", "end", "first", "last"),
    [
        ("600", "1200", 10, 19),
        ("23:00", "07:00", 30, 509),
        (None, "23:00", 0, 29),
        ("2024-03-15T23:00", "07:00", 1470, 1949),
        ("2024-03-16 22:00:00", None, 2850, 2999),
    ],
)
def test_select_period(start, end, first, last):
    part = select_period(minutes(3000), start, end)
    assert (part.counts.values[0], part.counts.values[-1]) == (first, last)
    assert (part.grid.onset_s, part.grid.epochs) == (60 * first, 2 * (last - first + 1))


def test_a_start_just_before_a_single_night_means_that_night():
    assert select_period(minutes(480), "22:00", "06:00").counts.values.tolist() == list(range(450))


@pytest.mark.parametrize(
    ("clock", "start", "end", "cause"),
    [
        (START, "soon", None, "not a moment"),
        (START, "25:00", None, "not a moment"),
        (START, "600", "300", "no signal from 600 to 300"),
        (START, "2025-01-01T00:00", None, "runs from 2024-03-14 22:30:00"),
        (None, "23:00", None, "does not tell its clock time"),
    ],
)
def test_mistakes(clock, start, end, cause):
    with pytest.raises(InputError, match=cause):
        select_period(minutes(480, clock), start, end)


def test_days_run_from_noon_to_noon_across_daylight_saving():
    start = datetime.datetime(2024, 3, 30, 11, tzinfo=zoneinfo.ZoneInfo("Europe/Paris"))
    days = split_days(minutes(3000, start))
    assert [day.name for day in days] == [
        f"a_2024-{d}" for d in ("03-29", "03-30", "03-31", "04-01")
    ]
    assert [len(day.counts.values) for day in days] == [60, 23 * 60, 24 * 60, 120]
    assert np.concatenate([day.counts.values for day in days]).tolist() == list(range(3000))


def test_a_cut_by_utc_says_so():
    recording = minutes(480, START.replace(tzinfo=datetime.UTC))
    assert "--time-zone" in select_period(recording, "23:00", None).warnings[0]
    assert "--time-zone" in split_days(recording)[0].warnings[0]
    assert not select_period(recording, "600", None).warnings


def test_a_recording_without_data_does_not_vanish():
    recording = minutes(3000)
    recording.counts.values[:] = np.nan
    assert split_days(recording) == [recording]


def test_days_without_a_clock_are_numbered_and_empty_ones_left_out():
    recording = minutes(3000, None)
    recording.counts.values[1440:2880] = np.nan
    assert [day.name for day in split_days(recording)] == ["a_day1", "a_day3"]
