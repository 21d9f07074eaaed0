import datetime

import numpy as np
import pytest

from stagejax import Prediction, Recording, Signal, get_config
from stagejax.runs.cautions import cautions


@pytest.mark.parametrize(
    ("hours", "clock", "scored", "expected"),
    [
        (8, 23, 1.0, None),
        (1, 2, 1.0, "only 60 min"),
        (30, 23, 1.0, "--start and --end"),
        (8, 10, 1.0, "centred on 14:00"),
        (8, 23, 0.25, "only 25%"),
    ],
)
def test_what_is_unlike_a_night(hours, clock, scored, expected):
    probabilities = np.full((120 * hours, 4), 0.25)
    probabilities[int(scored * len(probabilities)) :] = np.nan
    recording = Recording(start=datetime.datetime(2024, 1, 1, clock))
    found = cautions(recording, Prediction(probabilities), get_config("base"))
    assert len(found) == (expected is not None) and all(expected in text for text in found)


def test_a_model_for_fast_heart_rates_says_so_of_a_slow_one():
    recording = Recording(hr=Signal(60 + np.arange(96) % 5, 1 / 300))
    prediction = Prediction(np.full((960, 4), 0.25))
    assert "only every 300 s" in cautions(recording, prediction, get_config("watch"))[0]
    assert not cautions(recording, prediction, get_config("wrist"))
