import numpy as np
import pandas as pd
import pytest

from benchmarks.hrv import baseline_features
from stagejax.recording import Beats, Recording, Signal
from tests.frontends.tables import named


def test_counts_are_summed_or_shared_out_to_epochs():
    for counts, expected in [
        (Signal([1, 2, 30, 40], 1 / 15), [3, 70]),
        (Signal([100, 50], 1 / 60), [50, 50, 25, 25]),
    ]:
        assert named(Recording(counts=counts), "counts_raw")["counts"].tolist() == expected


def test_all_370_count_features_equal_those_of_pandas():
    rng = np.random.default_rng(0)
    counts = pd.Series(rng.choice([0, 0, 0, 3, 50, 51, 99, 100, 740], 200).astype(float))
    counts[80:90] = np.nan
    expected = {"counts": counts, "log_counts": np.log1p(counts)}
    for size in range(1, 20):
        for placing in ("centred", "trailing"):
            options = {"window": size, "center": placing == "centred", "min_periods": 1}
            window = counts.rolling(**options)
            columns = {
                "mean": window.mean(),
                "median": window.median(),
                "sd": window.std(),
                "variance": window.var(),
                "min": window.min(),
                "max": window.max(),
                "nat": counts.between(50, 100, inclusive="neither").rolling(**options).sum(),
                "any": (counts > 0).rolling(**options).sum(),
            }
            if size >= 4:
                varies = window.max() > window.min()
                columns |= {"skewness": window.skew() * varies, "kurtosis": window.kurt() * varies}
            expected |= {f"counts_{name}_{placing}_{size}": c for name, c in columns.items()}
    table = named(Recording(counts=Signal(counts, 1 / 30)), "count_features")
    assert sorted(table) == sorted(expected)
    expected = pd.DataFrame(expected)[table.columns].fillna(0)
    np.testing.assert_allclose(
        table[counts.notna()], expected[counts.notna()], rtol=1e-4, atol=1e-3
    )


@pytest.mark.filterwarnings("ignore:nperseg")
@pytest.mark.parametrize("recipe", ["hrv_features", "hrv_selected"])
def test_an_epochs_hrv_is_that_of_the_intervals_that_end_in_it(recipe):
    nn_ms = np.random.default_rng(0).integers(850, 950, 35_000).astype(float)
    times_s = 0.0005 + np.append(0, nn_ms.cumsum()) / 1000
    table = named(Recording(beats=Beats(times_s)), recipe)
    for epoch in (0, 7, 1023, 1024):
        expected = baseline_features(nn_ms[times_s[1:] // 30 == epoch])
        assert table.loc[epoch].to_dict() == pytest.approx(
            {n: expected[n] for n in table}, rel=1e-5
        )


def test_heart_rate_features_of_a_ramp():
    recording = Recording(hr=Signal(50 + np.arange(330) / 10, 1))
    np.testing.assert_allclose(named(recording, "hr_raw")["hr"], 51.45 + 3 * np.arange(11))
    # In steps of 5 s the rate climbs by 0.5, and epoch 5 lies at the night's median.
    features = named(recording, "hr_features").loc[6]
    expected = {
        "hr": 69.45,
        "hr_mean_3": 3,
        "hr_max_3": 7.25,
        "hr_rmssd_1": 0.5,
        "hr_slope_61": 0.5,
    }
    assert features[list(expected)].to_dict() == pytest.approx(expected, abs=1e-4)
