import datetime

import numpy as np
import pytest

from stagejax import InputError, Recording, Signal, list_recordings, read_recording
from stagejax.readers.diary import Diary
from tests.readers.writing import write

CLOCKS = ["1,23:59:58", "1,23:59:59", "-29,00:00:00", "-29,00:00:02", "-29,00:00:03"]


@pytest.fixture
def folder(tmp_path):
    rows = (f"{i},{10 * i},0,{60 + i},{i}.5,{clock}" for i, clock in enumerate(CLOCKS))
    write(tmp_path / "user_8/Actigraph.csv", ",Axis1,Steps,HR,Vector Magnitude,day,time", *rows)
    rows = (f"{i},0.9,{clock}" for i, clock in enumerate(CLOCKS[1:]))
    write(tmp_path / "user_8/RR.csv", ",ibi_s,day,time", *rows)
    return tmp_path


def test_a_persons_folder_goes_by_the_clock(folder):
    (entry,) = list_recordings(folder)
    day = entry.read()
    assert (entry.subject, entry.cohort, f"{day.start:%H:%M:%S}") == ("user_8", "mmash", "23:59:58")
    np.testing.assert_array_equal(day.counts.values, [0, 10, 20, np.nan, 30, 40])
    assert day.counts.scale == "actigraph" and day.hr.values.tolist() == [60, 61, 62, 62.5, 63, 64]
    assert day.beats.times_s == pytest.approx([1, 1.9, 2.8, 3.7])


def test_one_column_of_one_file(folder):
    file = folder / "user_8/Actigraph.csv"
    assert list(read_recording(f"{file}#HR").signals) == ["hr"]
    assert read_recording(f"{file}#Vector Magnitude").counts.values[1] == 1.5


def test_real_days_whose_second_is_numbered_minus_29(real_data):
    (entry,) = list_recordings(real_data / "mmash/user_8")
    day = entry.read()
    assert day.end_s / 3600 == pytest.approx(33.1375 - 9.8856, abs=0.01)  # 09:53:08 to 09:08:15
    spans = Diary(real_data / "mmash/user_8/sleep.csv").spans(day)
    assert spans == [(51832, 51832 + 416 * 60)]


DAYS = Recording("a", hr=Signal(np.ones(48), 1 / 3600), start=datetime.datetime(2024, 5, 1, 23, 10))


@pytest.mark.parametrize(
    "lines",
    [
        ["start,end", "23:00,7:10", "01:10,08:10"],
        ["Bed time;Wake time", "2024-05-03 01:10;08:10", "2024-05-01T23:00;2024-05-02T07:10"],
        [
            "date,start,end",
            "2024-05-01,23:00,07:10",
            "2024-05-03,1:10,08:10",
            "2024-06-01,1:00,2:00",
        ],
        ["recording,start,end", "a,-600,28800", "b,0,100", "a,93600,118800"],
    ],
)
def test_a_diary(tmp_path, lines):
    spans = Diary(write(tmp_path / "diary.csv", *lines)).spans(DAYS)
    assert spans == [(-600, 8 * 3600), (26 * 3600, 33 * 3600)]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["from,to", "23:00,07:00"], "no columns start and end"),
        (["start,end", "23:30,soon"], "line 2: 'soon' is not a moment"),
        (["start,end", "11:30,11:00"], "23:30:00 in bed"),
        (["start,end", "0,7200", "3600,9000"], "overlap"),
        (["subject,start,end", "b,0,7200"], "no time in bed within a"),
    ],
)
def test_a_diary_that_cannot_be_right(tmp_path, lines, cause):
    with pytest.raises(InputError, match=cause):
        Diary(write(tmp_path / "diary.csv", *lines)).spans(DAYS)
