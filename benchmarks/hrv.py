"""Zhai's 30 HRV features of a night beside the hrv-analysis package, on one core.

python -m benchmarks.hrv [--hours 8] [--repeats 5]
"""

import argparse
from collections.abc import Callable
from unittest import mock

import numpy as np

from benchmarks.frontend import compare_on_one_core


def baseline_features(nn_ms: np.ndarray) -> dict[str, float]:
    """What hrv-analysis gives for one window of clean intervals, under lower-case names."""
    import hrvanalysis

    features = {}
    # It still calls np.trapz, which NumPy 2.4 knows only as np.trapezoid.
    with mock.patch.object(np, "trapz", np.trapezoid, create=True):
        for family in (
            "time_domain",
            "frequency_domain",
            "geometrical",
            "poincare_plot",
            "csi_cvi",
        ):
            features |= getattr(hrvanalysis, f"get_{family}_features")(nn_ms)
    return {name.lower(): value for name, value in features.items() if name != "tinn"}


def baseline_cleaning(intervals_ms: np.ndarray) -> np.ndarray:
    import hrvanalysis

    return np.array(
        hrvanalysis.get_nn_intervals(
            list(intervals_ms), ectopic_beats_removal_method="malik", verbose=False
        )
    )


def _ours(times_s: np.ndarray) -> Callable:
    def job() -> object:
        from stagejax.frontends import compute_features
        from stagejax.recording import Beats, Recording

        return compute_features(Recording(beats=Beats(times_s)), ["hrv_features"])

    return job


def _baseline(times_s: np.ndarray) -> Callable:
    def job() -> object:
        import warnings

        warnings.simplefilter("ignore")  # SciPy remarks on every window that it is short
        nn_ms = baseline_cleaning(1000 * np.diff(times_s))
        edges = np.searchsorted(times_s[1:], np.arange(30, times_s[-1] - 15, 30))
        return [baseline_features(window) for window in np.split(nn_ms, edges)]

    return job


def main(argv: list[str] | None = None) -> None:
    from stagejax.signals.derived import beats_of
    from stagejax.simulation import simulate_night

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=8.0)
    parser.add_argument("--repeats", type=int, default=5)
    args = parser.parse_args(argv)
    # The baseline cannot take an empty epoch, so the night's dropouts are closed up.
    intervals_s = np.diff(beats_of(simulate_night(0, args.hours)).times_s)
    times_s = np.cumsum(intervals_s[intervals_s < 3])
    print(f"Cleaning and 30 HRV features an epoch, of {len(times_s):,} simulated beats")
    compare_on_one_core({"stagejax": _ours, "hrv-analysis": _baseline}, times_s, args.repeats)


if __name__ == "__main__":
    main()
