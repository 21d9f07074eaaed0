"""However a device's clock misbehaves, each sample must end up at the time it was taken."""

import numpy as np
import pytest

from stagejax.readers import from_arrays

# How the true times are written down, and the error in seconds that this leaves unavoidable.
STAMPS = {
    "exact": (lambda t, rng: t, 0.001),
    "milliseconds": (lambda t, rng: t.round(3), 0.002),
    "hundredths": (lambda t, rng: t.round(2), 0.012),
    "whole seconds": (lambda t, rng: np.floor(t), 0.08),
    "jitter": (lambda t, rng: t + rng.uniform(-0.002, 0.002, len(t)), 0.005),
    "packets": (lambda t, rng: t[np.arange(len(t)) // 10 * 10], 0.02),
}


@pytest.mark.parametrize("gap", [False, True])
@pytest.mark.parametrize("rate_hz", [25.6, 64, 99.7, 125])
@pytest.mark.parametrize("stamps", STAMPS)
def test_samples_keep_their_times(stamps, rate_hz, gap):
    stamp, error_s = STAMPS[stamps]
    true_s = 3 + np.arange(round(300 * rate_hz)) / rate_hz
    written_s = stamp(true_s, np.random.default_rng(0))
    kept = (written_s < 100) | (written_s >= 140) | (not gap)
    # Each value is its own time, so a sample out of place shows.
    ppg = from_arrays(ppg=(true_s[kept], written_s[kept])).ppg
    grid_s = ppg.onset_s + np.arange(len(ppg.values)) / ppg.rate_hz
    assert np.nanmax(np.abs(ppg.values - grid_s)) < error_s
    assert ppg.rate_hz == pytest.approx(rate_hz, rel=0.02)
    assert ppg.missing.sum() / ppg.rate_hz == pytest.approx(40 * gap, abs=0.5)


def test_samples_that_arrive_in_bursts():
    true_s = np.arange(6000) / 50
    arrival_s = true_s[np.arange(6000) // 20 * 20] + 1e-4 * (np.arange(6000) % 20)
    ppg = from_arrays(ppg=(true_s, arrival_s)).ppg
    assert ppg.rate_hz == pytest.approx(50, rel=0.01)
    assert not ppg.missing.any()
    assert np.abs(ppg.values - np.arange(len(ppg.values)) / ppg.rate_hz).max() < 0.03


def test_a_rate_that_changes_part_way():
    true_s = np.r_[np.arange(0, 200, 1 / 50), np.arange(200, 400, 1 / 10)]
    ppg = from_arrays(ppg=(true_s, true_s)).ppg
    assert not ppg.missing.any()
    np.testing.assert_allclose(ppg.values, np.arange(len(ppg.values)) / ppg.rate_hz, atol=1e-3)


def test_counts_whose_stamps_jitter_stay_in_their_bins():
    bins = np.r_[0:500, 520:3000]
    stamps_s = 60.0 * bins + np.random.default_rng(0).integers(-1, 2, len(bins))
    counts = from_arrays(counts=(bins, stamps_s)).counts
    assert counts.rate_hz == 1 / 60
    np.testing.assert_equal(counts.values[bins], bins)
