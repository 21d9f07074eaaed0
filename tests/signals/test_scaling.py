import numpy as np
import pandas as pd

from stagejax.signals.scaling import scale_by_quartiles, scale_by_sliding_quartiles


def test_quartiles_go_to_minus_one_and_one():
    scaled = scale_by_quartiles(np.array([0, 10, 20, np.nan, 30, 900], np.float32), 0.1)
    np.testing.assert_allclose(scaled, [-2, -1, 0, np.nan, 1, 88], rtol=1e-6)


def test_a_still_axis_is_scaled_by_the_floor():
    scaled = scale_by_quartiles(np.array([1] * 9 + [1.5], np.float32), min_range=0.25)
    np.testing.assert_array_equal(scaled, [0] * 9 + [4])


def test_sliding_quartiles_are_those_of_pandas_at_each_hop():
    values = (np.random.default_rng(0).normal(size=5003) * np.linspace(1, 9, 5003)).astype("f4")
    values[1000:2000] = np.nan
    window = pd.Series(values).rolling(600, center=True, min_periods=1)
    expected = 2 * (values - window.median()) / (window.quantile(0.75) - window.quantile(0.25))
    scaled = scale_by_sliding_quartiles(values, window=600, hop=20)
    np.testing.assert_allclose(scaled[::20], expected[::20], atol=1e-5)
    np.testing.assert_array_equal(np.isnan(scaled), np.isnan(values))
