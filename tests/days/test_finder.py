import itertools

import numpy as np
import pytest

from stagejax import list_recordings, read_recording
from stagejax.days.finder import _SWITCH_COST, Finder, _likeliest
from stagejax.days.minutes import Minutes
from stagejax.days.outline import Outline
from stagejax.days.wear import worn
from stagejax.readers.diary import Diary
from tests.days import made_up

either_signal = pytest.mark.parametrize("signal", ["bpm", "counts"])


def found_h(minutes):
    return [(p.first / 60, p.last / 60, p.main) for p in Finder.shipped().find(worn(minutes)[0])]


def day(signal, hours, *spans_h, seed=0):
    values = getattr(made_up, signal)(made_up.asleep_between(hours, *spans_h), seed)
    return made_up.minutes(**{signal: values})


def minutes_of(recording):
    return Minutes.of(Outline(recording).slow, recording.grid)


@either_signal
@pytest.mark.parametrize("seed", range(5))
def test_each_days_sleep_is_found_at_any_hour_and_a_nap_is_told_from_it(signal, seed):
    begin = np.random.default_rng(seed).uniform(1, 12)
    spans = (begin, begin + 7), (begin + 14, begin + 15.5), (begin + 26, begin + 32)
    found = found_h(day(signal, 48, *spans, seed=seed))
    assert [main for *_, main in found] == [True, False, True]
    np.testing.assert_allclose([period[:2] for period in found], spans, atol=0.3)


@either_signal
@pytest.mark.parametrize("hours", [1, 8, 30])
def test_a_waking_person_has_none(signal, hours):
    assert found_h(day(signal, hours)) == []


@either_signal
@pytest.mark.parametrize(("hours", "sleep"), [(8, (0.4, 7.6)), (1, (0, 1))])
def test_a_night_that_is_cut_stays_whole(signal, hours, sleep):
    assert found_h(day(signal, hours, sleep)) == [(0, hours, True)]


@either_signal
def test_an_awakening_does_not_end_a_night_and_an_evening_is_not_part_of_it(signal):
    (period,) = found_h(day(signal, 12, (3, 7), (7.7, 12)))
    assert period == pytest.approx((3, 12, True), abs=0.3)


def test_a_watch_that_is_worn_only_in_bed():
    asleep = made_up.asleep_between(56, (0, 8), (24, 32), (48, 56))
    minutes = made_up.minutes(bpm=np.where(asleep, made_up.bpm(asleep), np.nan))
    assert found_h(minutes) == [(0, 8, True), (24, 32, True), (48, 56, True)]


@pytest.mark.parametrize(("gain", "floor"), [(1e-4, 0), (50, 0), (1, 300)])
def test_the_scale_of_counts_does_not_matter(gain, floor):
    minutes = day("counts", 24, (10, 17))
    assert found_h(made_up.minutes(counts=gain * minutes.counts + floor)) == found_h(minutes)


@pytest.mark.parametrize("seed", range(10))
def test_the_likeliest_states_against_trying_all(seed):
    odds = np.random.default_rng(seed).normal(0, 25, 8)
    paths = np.array(list(itertools.product([0, 1], repeat=8)))
    best = paths[(paths @ odds - _SWITCH_COST * np.abs(np.diff(paths)).sum(axis=1)).argmax()]
    assert _likeliest(odds).tolist() == best.astype(bool).tolist()


@pytest.mark.parametrize("kind", ["hr", "counts"])
def test_the_numbers_still_fit_the_features(real_data, kind):
    """These people were fitted on, so this guards against drift and measures no accuracy."""
    errors_h = []
    for entry in list_recordings(real_data / "mmash")[:5]:
        recording = entry.read([kind])
        spans = Diary(entry.files[0].with_name("sleep.csv")).spans(recording)
        (main,) = (period for period in found_h(minutes_of(recording)) if period[2])
        errors_h.append(np.subtract(main[:2], (spans[0][0] / 3600, spans[-1][1] / 3600)))
    assert (np.median(np.abs(errors_h), axis=0) < 0.5).all()


def test_no_laboratory_night_loses_a_minute(real_data):
    for entry, kind in itertools.product(
        list_recordings(real_data / "sleep-accel"), ("hr", "counts")
    ):
        minutes = minutes_of(entry.read([kind]))
        first, last = np.flatnonzero(minutes.recorded)[[0, -1]]
        assert found_h(minutes) == [(first / 60, (last + 1) / 60, True)], (entry.recording, kind)
        assert not worn(minutes)[1].any()


@pytest.mark.parametrize(
    "file", ["GalaxyWatch/PPG.csv", "GalaxyWatch/HR.csv", "E4/ACC.csv", "PolarH10/IBI.csv"]
)
def test_real_waking_people_however_long(real_data, file):
    for folder in (real_data / "galaxy").glob("P*"):
        hour = minutes_of(read_recording(folder / file))
        for times in (1, 8, 24):
            assert found_h(Minutes(*(np.tile(v, times) for v in vars(hour).values()))) == []


def test_against_the_rest_intervals_of_actiware(real_data):
    """From the statistics at the head of the file, in hours from its start."""
    rest_h = [(11.33, 21.2), (34.43, 44.4), (58.54, 69.34), (84.53, 93.35)]
    rest_h += [(105.49, 117.43), (130.64, 141.62), (158.81, 164.43)]
    found = found_h(minutes_of(read_recording(real_data / "actigraphy/test_sample_rpx_eng.csv")))
    errors_h = np.abs([period[:2] for period in found if period[2]] - np.array(rest_h))
    assert (errors_h < 0.5).sum() >= 13
