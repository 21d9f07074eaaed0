"""Olsen's spectrogram front end beside the same recipe in SciPy and pandas, on one core.

python -m benchmarks.frontend [--hours 8] [--repeats 5] [--no-baseline]
"""

import argparse
import concurrent.futures
import multiprocessing
import os
import pathlib
import statistics
import tempfile
import time
from collections.abc import Callable

import numpy as np

_PPG_RATE_HZ, _ACC_RATE_HZ = 256, 100


def baseline_inputs(
    ppg: np.ndarray, ppg_rate_hz: float, acc: np.ndarray, acc_rate_hz: float
) -> np.ndarray:
    """acc_stft and ppg_stft, float32[epoch, 30, 64, 2], of gapless signals at 32 Hz or more."""
    epochs = int(min(len(ppg) / ppg_rate_hz, len(acc) / acc_rate_hz) // 30)
    axes = [_to_32_hz(axis, acc_rate_hz, epochs) for axis in acc.T]
    channels = [
        np.mean([_log_spectrogram(axis, pool=4, floor=1e-9) for axis in axes], axis=0),
        _log_spectrogram(baseline_ppg(ppg, ppg_rate_hz, epochs), pool=1, floor=1e-6),
    ]
    return np.stack(channels, axis=-1).reshape(epochs, 30, 64, 2).astype(np.float32)


def baseline_ppg(ppg: np.ndarray, rate_hz: float, epochs: int) -> np.ndarray:
    """The PPG at 32 Hz: band-passed, scaled by exact sliding quartiles, and clipped."""
    import pandas as pd
    from scipy import signal

    band = signal.butter(4, [0.1, 8], "bandpass", fs=32, output="sos")
    values = signal.sosfiltfilt(band, _to_32_hz(ppg, rate_hz, epochs))
    window = pd.Series(values).rolling(300 * 32, center=True, min_periods=1)
    low, median, high = (window.quantile(level).to_numpy() for level in (0.25, 0.5, 0.75))
    return np.clip(2 * (values - median) / (high - low), -40, 40)


def _to_32_hz(values: np.ndarray, rate_hz: float, epochs: int) -> np.ndarray:
    from scipy import signal

    if rate_hz > 32:
        low_pass = signal.cheby1(8, 0.05, 12, fs=rate_hz, output="sos")
        values = signal.sosfiltfilt(low_pass, values) * 10 ** (0.05 / 10)
    if rate_hz % 32 == 0:
        return values[:: int(rate_hz // 32)][: epochs * 960]
    return np.interp(np.arange(epochs * 960) * (rate_hz / 32), np.arange(len(values)), values)


def _log_spectrogram(values: np.ndarray, pool: int, floor: float) -> np.ndarray:
    from scipy import signal

    # In single precision SciPy's transform is at its fastest.
    padded = np.pad(values.astype(np.float32), 144, mode="edge")
    power = signal.spectrogram(padded, 32, "blackman", nperseg=320, noverlap=288, nfft=512)[2]
    pooled = np.maximum.reduce([power[1 + i : 1 + 64 * pool : pool] for i in range(pool)])
    return np.log1p(pooled.T / floor)


def compare_on_one_core(sides: dict[str, Callable], argument: object, repeats: int) -> None:
    """Times each side in its own process. `side(argument)` sets up, and returns the job to time."""
    medians = []
    for name, side in sides.items():
        context = multiprocessing.get_context("spawn")
        with concurrent.futures.ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
            (first, *seconds), peak_mb = pool.submit(_measure, side, argument, repeats).result()
        medians.append(statistics.median(seconds))
        print(
            f"{name:<16} {medians[-1]:.3f} s ({min(seconds):.3f} to {max(seconds):.3f}), "
            f"first call with imports {first:.2f} s, peak memory {peak_mb:,.0f} MB"
        )
    if len(medians) == 2:
        print(f"stagejax is {medians[1] / medians[0]:.1f} times as fast")


def _measure(side: Callable, argument: object, repeats: int) -> tuple[list[float], float]:
    from threadpoolctl import threadpool_limits

    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    threadpool_limits(1)
    job, seconds = side(argument), []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        job()
        seconds.append(time.perf_counter() - start)
    # Unlike getrusage, this does not count what the parent held when it started us.
    status = pathlib.Path("/proc/self/status").read_text()
    return seconds, int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def _ours(folder: pathlib.Path) -> Callable:
    ppg, acc = np.load(folder / "ppg.npy"), np.load(folder / "acc.npy")

    def job() -> object:
        from stagejax.frontends import compute_features
        from stagejax.recording import Recording, Signal

        recording = Recording(ppg=Signal(ppg, _PPG_RATE_HZ), acc=Signal(acc, _ACC_RATE_HZ))
        return compute_features(recording, ["acc_stft", "ppg_stft"])

    return job


def _baseline(folder: pathlib.Path) -> Callable:
    ppg, acc = np.load(folder / "ppg.npy"), np.load(folder / "acc.npy")
    return lambda: baseline_inputs(ppg, _PPG_RATE_HZ, acc, _ACC_RATE_HZ)


def _save_signals(folder: pathlib.Path, hours: float) -> float:
    """Writes a simulated night, repeated if it is to be longer than 8 h; returns its megabytes."""
    from stagejax.simulation import simulate_night

    night = simulate_night(0, min(hours, 8), ppg_rate_hz=_PPG_RATE_HZ, acc_rate_hz=_ACC_RATE_HZ)
    for kind, signal in night.signals.items():
        shape = (round(hours * 3600 * signal.rate_hz), *signal.values.shape[1:])
        np.save(folder / kind, np.resize(np.nan_to_num(signal.values), shape))
    return sum(path.stat().st_size for path in folder.iterdir()) / 1e6


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=8.0)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--no-baseline", action="store_true", help="for recordings of days")
    args = parser.parse_args(argv)
    sides = {"stagejax": _ours} | ({} if args.no_baseline else {"SciPy and pandas": _baseline})
    with tempfile.TemporaryDirectory() as folder:
        megabytes = _save_signals(pathlib.Path(folder), args.hours)
        print(
            f"Both spectrograms of {args.hours:g} simulated hours: PPG at {_PPG_RATE_HZ} Hz and "
            f"acceleration at {_ACC_RATE_HZ} Hz, {megabytes:,.0f} MB"
        )
        compare_on_one_core(sides, pathlib.Path(folder), args.repeats)


if __name__ == "__main__":
    main()
