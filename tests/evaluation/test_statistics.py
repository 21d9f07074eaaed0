import numpy as np
import pytest
from scipy import stats

from stagejax.evaluation.statistics import Bootstrap, bland_altman, describe


def test_proportional_bias_equals_scipy_over_the_nights_that_are_defined():
    rng = np.random.default_rng(0)
    reference = rng.normal(400, 60, 30)
    other = 0.8 * reference + rng.normal(70, 25, 30)
    found = bland_altman(np.append(reference, [np.nan, 1]), np.append(other, [1, np.nan]))
    line = stats.linregress((reference + other) / 2, other - reference)
    assert found["n"] == 30
    assert found["proportional_bias"] == pytest.approx(
        {"slope": line.slope, "intercept": line.intercept, "p": line.pvalue}
    )


def test_an_interval_is_near_scipys():
    values = np.random.default_rng(0).exponential(size=40)
    theirs = stats.bootstrap([values], np.mean, method="percentile", rng=1).confidence_interval
    ours = Bootstrap(range(40)).mean_interval(values)
    assert ours == pytest.approx(list(theirs), abs=0.05 * (theirs.high - theirs.low))


def test_the_order_of_the_nights_does_not_move_an_interval():
    people, values = list("abcabd"), np.arange(6.0) ** 2
    backwards = Bootstrap(people[::-1]).mean_interval(values[::-1])
    assert Bootstrap(people).mean_interval(values) == backwards


def test_one_person_gives_no_interval():
    assert np.isnan(Bootstrap(["a", "a"]).mean_interval(np.array([1.0, 2.0]))).all()
    assert np.isnan(Bootstrap(["a", "b"]).mean_interval(np.array([1.0, np.nan]))).all()


def test_two_values_have_a_spread_and_one_has_none():
    assert describe([1, 3, np.nan]) == pytest.approx({"n": 2, "mean": 2, "sd": 2**0.5, "median": 2})
    assert np.isnan(describe([1])["sd"])
