import numpy as np
import pytest

from stagejax.days.wear import worn
from stagejax.signals.gaps import runs
from tests.days import made_up

ASLEEP = made_up.asleep_between(24, (12, 20))


def idle_h(**given):
    return (runs(worn(made_up.minutes(**given))[1]) / 60).tolist()


def still(*spans_h):
    return np.where(made_up.asleep_between(24, *spans_h), 0, made_up.counts(ASLEEP))


@pytest.mark.parametrize("span", [(3, 4), (2, 9)])
def test_taken_off_in_the_day(span):
    np.testing.assert_allclose(idle_h(counts=still(span)), [span], atol=0.05)


def test_a_bump_of_the_table_does_not_end_it():
    counts = still((1, 9))
    counts[[450, 451]] = 400
    np.testing.assert_allclose(idle_h(counts=counts), [(1, 9)], atol=0.05)


@pytest.mark.parametrize("span", [(12, 15), (13, 18), (17, 20)])
def test_hours_of_still_sleep_are_worn(span):
    assert idle_h(counts=still(span)) == []


def test_a_pulse_shows_a_wearer():
    assert idle_h(counts=still((2, 9)), bpm=made_up.bpm(ASLEEP)) == []


def test_a_value_that_is_held_is_no_pulse():
    bpm = made_up.bpm(ASLEEP)
    bpm[120:540] = 71
    assert idle_h(bpm=bpm) == [[2, 9]]
    assert idle_h(bpm=np.full(45, 71.0)) == [[0, 0.75]]


def test_raw_acceleration_shows_what_is_too_slight_to_count():
    unrest_g = np.full(480, 0.004)
    assert idle_h(counts=np.zeros(60), unrest_g=unrest_g[:60]) == [[0, 1]]
    unrest_g[::100] = 0.05
    assert idle_h(counts=np.zeros(480), unrest_g=unrest_g) == []
