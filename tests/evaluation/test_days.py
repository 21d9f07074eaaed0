import dataclasses
import datetime
import zoneinfo

import numpy as np
import pytest

from stagejax import Prediction
from stagejax.evaluation.days import joined_days, night_table, regularity
from stagejax.features import SleepPeriod
from tests.days.made_up import asleep_between

NOON = datetime.datetime(2024, 3, 29, 12)


def days(hours, *spans_h, start=NOON):
    asleep = asleep_between(hours, *spans_h).repeat(2)
    periods = tuple(SleepPeriod(3600 * a - 600, 3600 * b, b - a > 3) for a, b in spans_h)
    return Prediction(np.eye(2, dtype=np.float32)[asleep * 1], 0.0, start, periods=periods)


def test_a_night_by_hand():
    prediction = days(24, (2, 3), (11, 19))
    prediction.probabilities[12 * 120 : 12 * 120 + 98] = np.nan
    (row,) = night_table(prediction)
    assert (row["onset"], row["offset"]) == ("2024-03-29T23:00:00", "2024-03-30T07:00:00")
    assert (row["sleep_onset_latency_min"], row["total_sleep_min"]) == (10, 431)
    assert (row["recorded_percent"], row["naps"], row["nap_sleep_min"]) == (90, 1, 60)


def test_regularity_by_hand():
    found = regularity(days(72, (11, 19), (36, 43), (61, 67)))  # from 23:00, 00:00 and 01:00
    assert found["sleep_regularity_index"] == pytest.approx(200 * 46 / 48 - 100)
    spreads = [found[f"{key}_sd_min"] for key in ("onset", "offset", "midpoint", "total_sleep")]
    assert spreads == pytest.approx([60, 0, 30, 60], abs=1e-6)


def test_bedtimes_go_by_the_wall_clock_when_it_changes():
    start = NOON.replace(tzinfo=zoneinfo.ZoneInfo("Europe/Paris"))
    found = regularity(days(72, (11, 18), (35, 42), (58, 65), start=start))
    assert found["onset_sd_min"] == pytest.approx(0, abs=1e-6)


def test_nights_alone_have_no_index():
    prediction = days(168, *[(11 + 24 * day, 19 + 24 * day) for day in range(7)])
    prediction.probabilities[prediction.labels == 0] = np.nan
    assert np.isnan(regularity(prediction)["sleep_regularity_index"])


def test_days_are_joined_by_their_clocks():
    first = days(24, (11, 19))
    third = dataclasses.replace(first, start=NOON + datetime.timedelta(2))
    joined = joined_days([third, first])
    assert [row["onset"][:13] for row in night_table(joined)] == ["2024-03-29T23", "2024-03-31T23"]
    assert joined.valid.mean() == pytest.approx(2 / 3)
    assert joined_days([first, first]) is None
