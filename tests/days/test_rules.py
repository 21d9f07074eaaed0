import csv

import numpy as np
import pandas as pd
import pytest

from stagejax import Recording, Signal, read_recording
from stagejax.days.rules import by_rule
from stagejax.signals.actigraphy import automatic_threshold, oakley


def asleep(counts):
    return by_rule(counts, Recording(counts=counts).grid)[:, 1]


@pytest.mark.parametrize(("name", "column"), [("eng", 6), ("fr", 7)])
def test_an_actiwatch_against_actiware(real_data, name, column):
    path = real_data / f"actigraphy/test_sample_rpx_{name}.csv"
    counts = read_recording(path).counts
    rows = [row for row in csv.reader(path.read_text(errors="replace").splitlines()) if row]
    awake = np.array([float(row[column]) for row in rows[-len(counts.values) :]])
    ours = asleep(counts)[:: round(1 / (30 * counts.rate_hz))]
    both = np.isfinite(awake + ours)
    assert both.sum() > 8000 and (ours[both] != awake[both]).all()


def test_ten_second_counts_of_an_actigraph_against_actilife(real_data):
    stem = real_data / "actigraphy/GT3XPlus-RawData-Day01"
    theirs = pd.read_csv(f"{stem}-ColeKripke.csv").iloc[:, -1] == "S"
    assert (asleep(read_recording(f"{stem}.agd").counts)[::2] == theirs).all()


@pytest.mark.parametrize(("epoch_s", "awake"), [(15, 9), (30, 5), (60, 3), (120, 1)])
def test_how_far_one_movement_reaches_by_hand(epoch_s, awake):
    counts = np.zeros(21)
    counts[10] = 300  # a fifth of it is over 40, and an eighth is not
    assert np.count_nonzero(~oakley(counts, epoch_s)) == awake


def test_an_unknown_scale_gets_its_own_threshold():
    counts = np.array([0, 0, 0, 90, 0, 3, 0, 0, 30, 0, 0, np.nan])
    assert automatic_threshold(counts, 60) == pytest.approx(8 / 9 * 123 / 2)
    for gain in (0.001, 100):
        np.testing.assert_array_equal(
            asleep(Signal(gain * counts, 1 / 60))[::2], [1, 1, 1, 0, 1, 1, 1, 1, 1, 1, 1, np.nan]
        )
