import numpy as np
import pytest
from scipy import stats

from benchmarks.hrv import baseline_cleaning, baseline_features
from stagejax.recording import Beats
from stagejax.signals import hrv
from stagejax.signals.hrv_extended import extended_features
from stagejax.signals.intervals import clean_intervals, intervals_ms
from stagejax.signals.rows import Rows

pytestmark = pytest.mark.filterwarnings("ignore:nperseg", "error::RuntimeWarning")


def windows(*series):
    stops = np.cumsum([len(one) for one in series])
    return Rows.slices(np.concatenate(series), np.append(0, stops[:-1]), stops)


def assert_match_hrv_analysis(series):
    ours = hrv.hrv_features(windows(*series))
    for index, nn_ms in enumerate(series):
        expected = baseline_features(nn_ms)
        assert sorted(expected) == sorted(hrv.NAMES)
        assert {name: ours[name][index] for name in hrv.NAMES} == pytest.approx(expected, rel=1e-8)


def test_features_match_hrv_analysis_in_windows_of_any_length():
    rng = np.random.default_rng(0)
    lengths = (12, 30, 31, 70, 71, 150, 400)
    assert_match_hrv_analysis(
        [np.round(900 + 8 * rng.normal(size=n).cumsum() + 30 * rng.normal(size=n)) for n in lengths]
    )


def test_real_beats_are_cleaned_and_measured_as_hrv_analysis_does(real_data):
    path = next((real_data / "slpdb").glob("slp60*.rr*"))
    raw_ms = np.round(1000 * np.loadtxt(path, usecols=2, skiprows=1))
    nn_ms = clean_intervals(intervals_ms(Beats(np.append(0, raw_ms.cumsum() / 1000))))
    np.testing.assert_allclose(nn_ms, baseline_cleaning(raw_ms))
    assert_match_hrv_analysis(np.split(nn_ms[:3500], 100))


@pytest.mark.parametrize("seed", range(5))
def test_cleaning_matches_hrv_analysis_through_runs_of_faults(seed):
    rng = np.random.default_rng(seed)
    raw_ms = np.where(rng.random(300) < 0.3, rng.uniform(100, 2600, 300), rng.normal(900, 40, 300))
    ours = clean_intervals(intervals_ms(Beats(np.append(0, raw_ms.cumsum() / 1000))))
    np.testing.assert_allclose(ours, baseline_cleaning(raw_ms))


def test_both_intervals_of_a_marked_beat_are_replaced():
    beats = Beats([0, 1, 1.9, 3, 4.06], normal=np.array([True, True, False, True, True]))
    np.testing.assert_allclose(clean_intervals(intervals_ms(beats)), [1000, 1020, 1040, 1060])


def test_empty_short_and_constant_windows_raise_no_warning():
    features = extended_features(windows([], [800.0], [800.0, 900.0], np.full(30, 800.0)))
    np.testing.assert_allclose(features["mean_nni"], [np.nan, 800, 850, 800])
    np.testing.assert_allclose(features["lf"], [np.nan, np.nan, np.nan, 0])
    assert not any(np.isinf(values).any() for values in features.values())


def test_extended_features_match_their_oracles():
    import nolds

    rng = np.random.default_rng(1)
    series = [900 + 5 * rng.normal(size=n).cumsum() + 9 * rng.gamma(2, size=n) for n in (161, 283)]
    ours = extended_features(windows(*series))
    for index, nn in enumerate(series):
        centred, changes = nn - nn.mean(), np.diff(nn)
        orders = np.argsort(np.lib.stride_tricks.sliding_window_view(nn, 3), axis=1)
        expected = {
            "nni_p5": np.percentile(nn, 5),
            "nni_iqr": stats.iqr(nn),
            "nni_skewness": stats.skew(nn, bias=False),
            "nni_kurtosis": stats.kurtosis(nn, bias=False),
            "nni_slope": np.polyfit(np.arange(len(nn)), nn, 1)[0],
            "autocorrelation_2": centred[2:] @ centred[:-2] / (centred @ centred),
            "porta_index": np.mean(changes < 0),
            "turning_points": np.mean(np.diff(np.sign(changes)) != 0),
            "sample_entropy": nolds.sampen(nn, emb_dim=2, tolerance=0.2 * nn.std()),
            "permutation_entropy": stats.entropy(np.unique(orders, axis=0, return_counts=True)[1]),
            "dfa_alpha": nolds.dfa(nn, nvals=[4, 5, 6, 8, 10], overlap=False, fit_exp="poly"),
        }
        assert {name: ours[name][index] for name in expected} == pytest.approx(expected)


def test_spectral_peaks_lie_at_the_rhythms_put_in():
    beat = np.arange(270)
    nn_ms = 1000 + 30 * np.sin(2 * np.pi * 0.09 * beat) + 20 * np.sin(2 * np.pi * 0.27 * beat)
    features = extended_features(windows(nn_ms))
    assert features["lf_peak_hz"][0] == pytest.approx(0.09, abs=0.005)
    assert features["hf_peak_hz"][0] == pytest.approx(0.27, abs=0.005)
