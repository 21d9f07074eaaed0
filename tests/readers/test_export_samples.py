"""Every row of the README of `exports`, the folder of small files in devices' layouts."""

import datetime

import numpy as np
import pytest

from stagejax.errors import InputError
from stagejax.evaluation.comparison import compare
from stagejax.readers import list_recordings, read_hypnogram, read_recording
from stagejax.readers.periods import select_period
from stagejax.readers.summary import inspect
from stagejax.stages import to_classes
from tests.readers.writing import write

PARIS = {"time_zone": "Europe/Paris"}
BEDTIME = datetime.datetime(2024, 5, 14, 23)
BEDTIME_UTC = datetime.datetime(2024, 5, 14, 21, tzinfo=datetime.UTC)


@pytest.fixture(autouse=True)
def _in_exports(real_data, monkeypatch):
    monkeypatch.chdir(real_data / "exports")


def classes(hypnogram):
    return to_classes(hypnogram.stages, 4).tolist()


def says(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("path", "options", "start"),
    [
        ("daylight-saving/autumn-bouts.csv", PARIS, "2024-10-26T23:00:00+02:00"),
        ("daylight-saving/spring-bouts.csv", PARIS, "2024-03-30T23:00:00+01:00"),
        ("fitbit/no-short-wakes.csv", {}, "2024-05-14T23:00:00"),
        ("end-times/hypno.txt", {}, None),
        ("apple/no-in-bed.csv", {}, "2024-05-14T23:00:00"),
        ("apple/with-in-bed.csv", {}, "2024-05-14T23:00:00"),
        ("apple/sleep.csv", {}, "2024-05-14T23:00:00+02:00"),
        ("samsung/sleep_stage.csv", {}, "2024-05-14T23:00:00+02:00"),
        ("samsung/sleep_stage.csv", PARIS, "2024-05-14T23:00:00+02:00"),
        ("edf/comma-onset.edf", {}, "2024-05-14T23:00:00"),
    ],
)
def test_the_night(path, options, start):
    found = read_hypnogram(path, **options)
    assert classes(found) == classes(read_hypnogram("reference/psg.txt"))
    assert np.bincount(classes(found)).tolist() == [120, 500, 140, 200]
    assert (found.start and found.start.isoformat(), found.onset_s) == (start, 0)
    assert not found.warnings


@pytest.mark.parametrize(
    ("path", "epochs"),
    [
        ("fitbit/levels.csv", [126, 496, 138, 200]),
        ("apple/export.xml", [20, 40, 40, 20]),
        ("fitbit/sleep.json", [22, 38, 40, 20]),
        ("edf/far-stage.edf", [120, 500, 140, 200]),
    ],
)
def test_epochs_of_each_class(path, epochs):
    assert np.bincount(classes(read_hypnogram(path))).tolist() == epochs


@pytest.mark.parametrize(
    ("path", "words"),
    [
        ("daylight-saving/spring-bouts.csv", "daylight saving"),
        ("edf/far-stage.edf", "86400 s, and were left out"),
        ("edf/on-the-table.edf", "not worn"),
        ("edf/acc-g-said-mg.edf", "gravity shows it is in g"),
    ],
)
def test_warnings(path, words):
    assert says(read_recording(path), words)


def test_ends_without_a_header_are_refused_and_the_remedy_works(real_data, tmp_path):
    path = real_data / "exports/end-times/no-header.txt"
    with pytest.raises(InputError, match="columns stage and end"):
        read_hypnogram(path)
    mended = write(tmp_path / "a.txt", "stage\tend", path.read_text())
    assert classes(read_hypnogram(mended)) == classes(read_hypnogram("reference/psg.txt"))


@pytest.mark.parametrize("sides", [("#reference", "#device"), ("",)])
def test_two_people_in_one_table(sides):
    results = compare(*(f"several/long.csv{side}" for side in sides))
    assert results["epochs"] == 1920
    assert results["accuracy"] == pytest.approx((204 + 928 + 256 + 364) / 1920)
    assert (results["subjects"], results["recordings"]) == (2, 2)


def test_two_nights_in_one_table():
    assert inspect("several/tracker.csv")["nights"] == ["2024-05-14", "2024-05-15"]
    both = compare("several/tracker.csv", "several/tracker.csv")
    assert (both["recordings"], both["epochs"]) == (2, 2 * 921)
    one = compare("reference/psg.csv", "several/tracker.csv")
    assert (one["recordings"], one["epochs"], one["kappa"]) == (1, 921, 1)


def test_the_hint_at_the_epoch_length_works():
    sides = "reference/psg.txt", "tables/epochs-15s.txt"
    assert any("--other-epoch-s 15" in warning for warning in compare(*sides)["warnings"])
    assert compare(*sides, other_options={"epoch_s": 15})["kappa"] == 1


def test_acceleration():
    assert read_recording("edf/zeros.edf").acc.missing.sum() == 30 * 60 * 25
    assert read_recording("edf/on-the-table.edf").acc.missing.all()
    sizes = np.linalg.norm(read_recording("edf/acc-g-said-mg.edf").acc.values, axis=1)
    assert np.median(sizes) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("path", "start", "missing_s"),
    [
        ("edf/SA2.edf", BEDTIME, 600),
        ("apple/all-metrics.csv", BEDTIME, 0),
        ("fitbit/heart_rate.csv", BEDTIME_UTC, 0),
        ("fitbit/heartrate_seconds.csv", BEDTIME, 0),
        ("tables/24h.csv", BEDTIME, 40),
        ("tables/ampm.csv", BEDTIME, 40),
        ("tables/polar-flow.csv", BEDTIME, 0),
    ],
)
def test_the_nights_heart_rate(path, start, missing_s):
    night = read_recording(path)
    assert (night.start, round(night.hr.seconds / 3600, 1)) == (start, 8)
    assert night.hr.missing.sum() == pytest.approx(missing_s, abs=5)
    assert np.nanmean(night.hr.values) == pytest.approx(60.4, abs=0.3)


@pytest.mark.parametrize(
    ("path", "step_s", "count", "mean"),
    [
        ("apple/export.xml", 300, 13, 58.92),
        ("fitbit/heart_rate.json", 10, 60, 61),
        ("garmin/pulse.json", 120, 30, 59),
        ("tables/withings.csv", 60, 20, 59),
    ],
)
def test_sparse_heart_rates(path, step_s, count, mean):
    hr = read_recording(path).hr
    assert not hr.missing.any()
    assert len(hr.values[::step_s]) == count
    assert hr.values[::step_s].mean() == pytest.approx(mean, abs=0.01)


def test_a_real_fit_file():
    walk = read_recording("garmin/walk.fit")
    assert (len(walk.hr.values), walk.hr.values[0], walk.hr.values[-1]) == (47, 71, 75)
    assert 60 / np.median(np.diff(walk.beats.times_s)) == pytest.approx(73, abs=4)


def test_a_workout_does_not_make_the_night_a_gap():
    night = select_period(read_recording("apple/watch.csv"), "23:04:40", None)
    np.testing.assert_allclose(night.hr.values, read_recording("apple/night-only.csv").hr.values)


def test_one_night_of_a_year():
    with pytest.raises(InputError, match="--only-period 2024-05-14"):
        read_recording("apple/hr-year.csv")
    night = read_recording("apple/hr-year.csv", only_period="2024-05-14")
    assert (night.start, night.hr.seconds) == (BEDTIME_UTC, 95 * 300 + 1)


def test_chunks_are_one_recording():
    (entry,) = list_recordings("embraceplus")
    night = entry.read()
    assert (night.start, night.ppg.seconds, night.acc.onset_s) == (BEDTIME_UTC, 240, 4)
    assert np.abs(np.fft.rfft(night.ppg.values)[1:]).argmax() + 1 == 240
    assert night.acc.values.mean(axis=0) == pytest.approx([0, 0, 1], abs=0.01)
    assert len(entry.files) == 2


@pytest.mark.parametrize(
    ("path", "options", "count", "seconds"),
    [
        ("beats/two-column.txt", {}, 29_006, 28_798),
        ("beats/one-column-s.txt", {}, 29_006, 28_798),
        ("beats/fast.txt", {}, 301, 150),
        ("beats/night.hrm", {}, 301, 300),
        ("beats/trigger.csv", {"rate_hz": 200}, 199, 198),
        ("edf/ecg.edf", {}, 148, 120),
    ],
)
def test_beats(path, options, count, seconds):
    times_s = read_recording(path, **options).beats.times_s
    assert (len(times_s), np.ptp(times_s)) == (count, pytest.approx(seconds, abs=1))


@pytest.mark.parametrize(
    ("read", "path", "cause"),
    [
        (read_recording, "beats/trigger.csv", "samples or milliseconds.*--rate-hz"),
        (read_hypnogram, "beats/trigger.csv", "labels heartbeats"),
        (read_recording, "tables/hr-x10.csv", "typically 581, which is no heart rate"),
        (read_hypnogram, "garmin/pulse.json", "no sleep stages"),
    ],
)
def test_refusals(read, path, cause):
    with pytest.raises(InputError, match=cause):
        read(path)


def test_a_row_of_units():
    night = read_recording("tables/shimmer.csv")
    assert (night.ppg.rate_hz, night.ppg.seconds, night.start) == (50, 20, BEDTIME_UTC)


@pytest.mark.parametrize("path", ["tables/actical.csv", "tables/acttrust.txt#PIM"])
def test_counts(path):
    night = read_recording(path)
    assert (len(night.counts.values), night.counts.seconds, night.start) == (30, 1800, BEDTIME)
