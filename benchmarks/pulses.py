"""Detected pulses against a bedside monitor and a wristband, beside NeuroKit2 if it is there.

python -m benchmarks.pulses [--bidmc DIR] [--empatica ZIP]

DIR holds BIDMC's bidmc_01_Signals.csv, bidmc_01_Numerics.csv and so on; ZIP is an E4's export.
"""

import argparse
import importlib.util
import pathlib
import zipfile
from collections.abc import Callable

import numpy as np
import pandas as pd

from stagejax.signals.pulses import detect_pulses

Detector = Callable[[np.ndarray, float], np.ndarray]


def rate_errors_bpm(folder: pathlib.Path, detect: Detector) -> np.ndarray:
    """[epoch, 2]: how far 60 / the mean and the median interval are from the monitor's rate."""
    errors_bpm = []
    for path in sorted(folder.glob("*_Signals.csv")):
        pleth = pd.read_csv(path)[" PLETH"].to_numpy()
        monitor = pd.read_csv(path.with_name(path.name.replace("Signals", "Numerics")))[" HR"]
        found_s = detect(pleth, 125)
        for start in range(0, 480, 30):
            intervals_s = np.diff(found_s[(found_s >= start) & (found_s < start + 30)])
            usual_s = [intervals_s.mean(), np.median(intervals_s)] if len(intervals_s) else [30, 30]
            errors_bpm.append(np.abs(60 / np.array(usual_s) - monitor[start : start + 30].mean()))
    return np.array(errors_bpm)


def interval_errors_s(path: pathlib.Path) -> np.ndarray:
    """For each interval that the device lists, how far ours at that moment is from it."""
    with zipfile.ZipFile(path) as export:
        bvp = np.loadtxt(export.open("BVP.csv"))[2:]
        ends_s, intervals_s = np.loadtxt(export.open("IBI.csv"), delimiter=",", skiprows=1).T
    found_s = detect_pulses(bvp, 64)
    following = np.searchsorted(found_s, ends_s).clip(1, len(found_s) - 1)
    return np.abs(np.diff(found_s)[following - 1] - intervals_s)


def _neurokit(ppg: np.ndarray, rate_hz: float) -> np.ndarray:
    import neurokit2

    cleaned = neurokit2.ppg_clean(ppg, sampling_rate=rate_hz)
    return neurokit2.ppg_findpeaks(cleaned, sampling_rate=rate_hz)["PPG_Peaks"] / rate_hz


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bidmc", type=pathlib.Path, metavar="DIR")
    parser.add_argument("--empatica", type=pathlib.Path, metavar="ZIP")
    args = parser.parse_args(argv)
    if not (args.bidmc or args.empatica):
        parser.error("give --bidmc, --empatica or both")
    detectors: dict[str, Detector] = {"stagejax": detect_pulses}
    if importlib.util.find_spec("neurokit2"):
        detectors["NeuroKit2"] = _neurokit
    for name, detect in detectors.items() if args.bidmc else ():
        errors_bpm = rate_errors_bpm(args.bidmc, detect)
        if not len(errors_bpm):
            parser.error(f"{args.bidmc} has no file like bidmc_01_Signals.csv")
        by_mean, by_median = np.mean(errors_bpm <= 3, axis=0)
        print(
            f"{name:<10} of {len(errors_bpm)} epochs, within 3 bpm of the monitor: "
            f"{by_mean:.1%} by the mean interval, {by_median:.1%} by the median"
        )
    if args.empatica:
        errors_s = interval_errors_s(args.empatica)
        print(
            f"stagejax   of the E4's {len(errors_s):,} intervals, within 50 ms: "
            f"{np.mean(errors_s < 0.05):.1%}"
        )


if __name__ == "__main__":
    main()
