"""`predict` on days. Counts alone go by a rule, so most of these compile nothing."""

import csv
import datetime
import json

import numpy as np
import pytest

import stagejax
from stagejax.cli import main
from stagejax.evaluation.nights import load_night
from tests.days import made_up
from tests.readers.writing import write, write_columns

START = datetime.datetime(2024, 5, 1, 18)
# A night from 23:00, a nap at 14:00, and after a night shift a sleep from 08:00 to 15:00.
ASLEEP = made_up.asleep_between(52, (5, 13), (20, 21.5), (38, 45))


@pytest.fixture(scope="module")
def model():
    return stagejax.load_run(devices=1)


def write_days(path, column, values):
    times = (START + datetime.timedelta(minutes=i) for i in range(len(values)))
    return write_columns(path, f"time,{column}", times, values)


@pytest.fixture
def shifts(tmp_path):
    counts = made_up.counts(ASLEEP)
    counts[26 * 60 : 28 * 60] = 0
    return write_days(tmp_path / "shifts.csv", "axis1", counts)


def periods_h(prediction):
    return [(p.onset_s / 3600, p.end_s / 3600, p.main) for p in prediction.periods]


def test_the_files_and_the_report_of_several_days(shifts, tmp_path, capsys):
    assert main(["predict", str(shifts), f"--out={tmp_path}/out", "--devices=1"]) == 0
    said = capsys.readouterr()
    assert "nap 2024-05-02 14:0" in said.out and "Cole-Kripke" in said.out
    assert "not worn for 2.0 h" in said.err
    prediction = load_night(tmp_path / "out/shifts.csv").prediction
    expected = [(5, 13, True), (20, 21.5, False), (38, 45, True)]
    np.testing.assert_allclose(periods_h(prediction), expected, atol=0.1)
    labels = prediction.labels[::2]
    assert (labels[26 * 60 : 28 * 60] == -1).all() and np.mean((labels > 0) == ASLEEP) > 0.98
    with open(tmp_path / "out/shifts.nights.csv") as file:
        nights = list(csv.DictReader(file))
    assert [(n["onset"][:15], n["naps"]) for n in nights] == [
        ("2024-05-01T23:0", "1"),
        ("2024-05-03T08:0", "0"),
    ]
    assert json.loads((tmp_path / "out/shifts.regularity.json").read_text())["nights"] == 2
    measures = json.loads((tmp_path / "out/shifts.measures.json").read_text())["measures"]
    assert measures["sleep_efficiency_percent"] > 90 and measures["total_sleep_min"] > 900
    page = stagejax.write_report(tmp_path / "out").read_text()
    assert "actogram shifts" in page and "2024-05-03 08:0" in page


def test_noon_cuts_no_sleep(shifts, model):
    predicted = stagejax.predict(shifts, model, per_day=True)
    whole = stagejax.predict(shifts, model)
    assert [len(day.periods) for day in predicted.predictions.values()] == [1, 2, 0]
    days = np.concatenate([day.labels for day in predicted.predictions.values()])
    assert days.tolist() == whole.predictions["shifts"].labels.tolist()
    assert predicted.nights == whole.nights


def test_a_diary_or_times_take_the_place_of_the_search(shifts, model, tmp_path):
    diary = write(tmp_path / "diary.csv", "start,end", "22:00,06:00", "2024-05-03 09:00,10:00")
    found = stagejax.predict(shifts, model, diary=diary).predictions["shifts"]
    assert periods_h(found) == [(4, 12, True), (39, 40, False)]
    assert not found.labels[12 * 120 : 26 * 120 - 10].any() and found.labels[39 * 120 :].any()
    chosen = stagejax.predict(shifts, model, start="19:00", end="23:10").predictions["shifts"]
    assert chosen.periods is None and len(chosen.labels) == 500 and chosen.labels[-10:].all()


def test_a_recording_without_sleep_says_so_and_gets_its_files(model, tmp_path):
    awake = write_days(tmp_path / "awake.csv", "hr", made_up.bpm(np.zeros(300, bool)))
    table = write_days(tmp_path / "table.csv", "counts", np.zeros(600))
    predicted = stagejax.predict([awake, table], model, tmp_path / "out")
    assert not predicted.refused and str(predicted).count("no sleep was found") == 2
    assert set(predicted.predictions["awake"].labels) == {0}
    assert set(predicted.predictions["table"].labels) == {-1}
    assert len(list((tmp_path / "out").iterdir())) == 6


def test_each_period_is_staged_as_if_it_were_alone(model):
    recording = stagejax.from_arrays(hr=(made_up.bpm(ASLEEP), 60 * np.arange(len(ASLEEP))))
    prediction = model.predict(recording)
    assert "heart rate every 60 s alone" in prediction.expected
    assert np.mean((prediction.labels[::2] > 0) == ASLEEP[:-1]) > 0.95
    last = prediction.periods[-1]
    alone = model.predict(recording.between(last.onset_s, last.end_s), find_sleep=False)
    np.testing.assert_allclose(
        prediction.between(last.onset_s, last.end_s).probabilities, alone.probabilities, atol=1e-5
    )
