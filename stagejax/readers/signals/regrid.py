"""Timed samples put on an even grid. Values are left untouched wherever the times allow it."""

import math

import numpy as np

from stagejax.readers.parsing import limits
from stagejax.readers.parsing.source import Source
from stagejax.readers.parsing.times import typical_step
from stagejax.readers.signals.quality import HR_RANGE_BPM
from stagejax.recording import Signal

HR_GAP_S = 30.0
"""Watches report heart rate every few seconds; a longer silence than this is a gap."""
WAVEFORM_GAP_S = 0.25
_NEIGHBOURS = 7
_SLOWEST_HR_S = 3600.0


def regrid(
    source: Source,
    kind: str,
    times_s: np.ndarray,
    values: np.ndarray,
    name: str,
    nominal_hz: float | None = None,
) -> Signal:
    """A signal of `kind` from samples at `times_s`, in any order, with NaN in its gaps.

    Args:
        nominal_hz: The rate to interpolate at, for a device that is known to drift about it.
            For heart rate, the pace of a device that slows down only when it loses the pulse.
    """
    timed = np.isfinite(times_s)
    if not timed.all():
        source.warn(f"{(~timed).sum()} rows without a time were left out")
        times_s, values = times_s[timed], values[timed]
    if len(times_s):
        limits.check_span(source, float(np.ptp(times_s)))
        times_s = times_s if kind == "hr" else _on_time(source, times_s)
        times_s, values = _ordered(source, times_s, values)
        times_s, values = _distinct(source, _unburst(times_s), values, kind)
    if len(times_s) < 2:
        raise source.error(
            f"{name} has fewer than two samples at different times", "Check the export"
        )
    if kind == "hr":
        return _heart_rate(source, times_s, values, name, nominal_hz)
    step_s = typical_step(times_s)
    gap_s = 0.0 if kind == "counts" else max(WAVEFORM_GAP_S, 2.5 * step_s)
    if not nominal_hz and (signal := _in_slots(source, times_s, values, gap_s, name)):
        return signal
    if kind == "counts":
        raise source.error(
            f"the times of {name} are not evenly spaced", "Give counts in bins of one length"
        )
    if not nominal_hz and (signal := _in_order(source, times_s, values, name)):
        return signal
    rate_hz = nominal_hz or _rounded(1 / step_s)
    if not nominal_hz:
        source.warn(f"{name} is unevenly timed and was interpolated at {rate_hz:g} Hz")
    return _interpolated(source, times_s, values, rate_hz, times_s[0], gap_s, name)


def _heart_rate(
    source: Source, times_s: np.ndarray, values: np.ndarray, name: str, nominal_hz: float | None
) -> Signal:
    # A monitor writes 0 or 255 for no reading, which must not be interpolated.
    impossible = (values < HR_RANGE_BPM[0]) | (values > HR_RANGE_BPM[1])
    if impossible.any():
        source.warn(f"{impossible.sum()} values of {name} are no heart rate, and count as missing")
    values = np.where(impossible, np.nan, values)
    steps_s = np.diff(times_s)
    gap_s = np.full(len(steps_s), HR_GAP_S)
    long = np.flatnonzero(steps_s > HR_GAP_S)
    usual_s = 1 / nominal_hz if nominal_hz else _local_steps(steps_s, long)
    gap_s[long] = np.maximum(HR_GAP_S, 2.5 * usual_s)
    return _interpolated(source, times_s, values, 1.0, math.ceil(times_s[0]), gap_s, name)


def _local_steps(steps_s: np.ndarray, which: np.ndarray) -> np.ndarray:
    """The usual step before or after each of `which`, whichever is longer.

    A watch samples every few seconds in a workout, and every few minutes at rest.
    """
    if len(steps_s) <= _NEIGHBOURS:
        return np.full(len(which), min(np.median(steps_s), _SLOWEST_HR_S))
    windows = np.lib.stride_tricks.sliding_window_view(steps_s, _NEIGHBOURS)
    sides = np.clip([which - _NEIGHBOURS, which + 1], 0, len(windows) - 1)
    return np.median(windows[sides], axis=2).max(axis=0).clip(max=_SLOWEST_HR_S)


def _on_time(source: Source, times_s: np.ndarray) -> np.ndarray:
    """Puts back the few stamps that were written late, between rows that keep an even pace."""
    steps_s = np.diff(times_s)
    step_s = float(np.median(steps_s[:200_000])) if len(steps_s) else 0.0
    odd = np.flatnonzero(np.abs(steps_s - step_s) > 0.1 * step_s)
    if step_s <= 0 or not 1 < len(odd) <= min(0.25 * len(steps_s), 20_000):
        return times_s
    mended, count = times_s.copy(), 0
    for row in (odd + 1).tolist():
        due_s = mended[row - 1] + step_s * np.arange(1, 7)[: len(times_s) - row]
        late = (mended[row : row + 6] - due_s) / step_s
        rows = int(np.argmax(late <= 0.1))
        # A stamp that is another row's belongs to a row out of order.
        if rows and abs(late[rows]) <= 0.1 and abs(late[0] - round(late[0])) > 0.02:
            mended[row : row + rows] = due_s[:rows]
            count += rows
    if 4 * count < len(odd):  # its pace is not even, so no stamp is known to be late
        return times_s
    source.warn(f"{count} stamps are late, and were put back in step with the rest")
    return mended


def _in_slots(
    source: Source, times_s: np.ndarray, values: np.ndarray, gap_s: float, name: str
) -> Signal | None:
    """Each sample in its own slot of an even grid, if there is such a grid."""
    steps_s, first_s = np.diff(times_s), float(times_s[0])
    usual_s = np.quantile(steps_s[:200_000], 0.5, method="lower")
    mean_hz = 1 / float(steps_s[np.abs(steps_s - usual_s) < 0.5 * usual_s].mean())
    for rate_hz in (_rounded(mean_hz), mean_hz):
        limits.check_signal(source, float(times_s[-1]) - first_s, rate_hz)
        position = (times_s - first_s) * rate_hz
        slots = np.rint(position).astype(np.int64)
        skips = np.diff(slots)
        # Many small holes are not lost samples but a clock that is slower than the grid.
        holes = ((skips > 1) & (steps_s <= gap_s)).sum()
        if np.abs(position - slots).max() > 0.3 or skips.min() < 1 or holes > 3 + len(slots) / 1000:
            continue
        if slots[-1] + 1 == len(values):
            return Signal(values, rate_hz, first_s, name)
        grid = np.full((slots[-1] + 1, *values.shape[1:]), np.nan, np.float32)
        grid[slots] = values
        return Signal(grid, rate_hz, first_s, name)
    return None


def _in_order(source: Source, times_s: np.ndarray, values: np.ndarray, name: str) -> Signal | None:
    """The samples as they come, if their stamps only scatter about an even clock."""
    first_s, span_s = float(times_s[0]), float(times_s[-1] - times_s[0])
    mean_hz = (len(times_s) - 1) / span_s
    for rate_hz in (_rounded(mean_hz), mean_hz):
        scatter_s = np.abs(times_s - first_s - np.arange(len(times_s)) / rate_hz).max()
        if scatter_s <= max(1.5 / rate_hz, 0.02):
            limits.check_signal(source, span_s, rate_hz)
            return Signal(values, rate_hz, first_s, name)
    return None


def _unburst(times_s: np.ndarray) -> np.ndarray:
    """Samples that a radio delivered together, and were stamped on arrival, get one stamp."""
    steps_s, close_s = np.diff(times_s, prepend=-np.inf), min(0.2 * typical_step(times_s), 0.5)
    if not 0 < np.median(steps_s[:200_000]) < close_s:
        return times_s
    return np.maximum.accumulate(np.where(steps_s < close_s, -np.inf, times_s))


def _ordered(
    source: Source, times_s: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    steps = np.diff(times_s)
    if not (steps < 0).any():
        return times_s, values
    source.warn(f"time runs backwards in {(steps < 0).sum()} places; the rows were sorted")
    # Where a clock was set back, sorting would weave two stretches of signal into one.
    usual_s = float(np.median(np.abs(steps)))
    leaps = np.flatnonzero(steps < -max(20 * usual_s, 2.0)) + 1
    keep = np.ones(len(times_s), bool)
    clashes = 0
    if len(leaps) <= 20:
        for first, last in zip(leaps, [*leaps[1:], len(times_s)], strict=False):
            order = np.flatnonzero(keep[:first])
            order = order[np.argsort(times_s[order], kind="stable")]
            earlier, run = times_s[order], times_s[first:last]
            after = np.searchsorted(earlier, run).clip(max=len(earlier) - 1)
            between = (earlier[0] < run) & (run < earlier[after])
            between &= earlier[after] - earlier[after - 1] < 1.5 * usual_s
            covered = between | (earlier[after] == run)
            clashes += (covered & _differ(values[order[after]], values[first:last])).sum()
            keep[first:last] = ~covered
    if clashes > 0.1 * len(times_s):
        raise source.error(
            f"its clock goes back from {times_s[leaps[0] - 1]:.10g} to {times_s[leaps[0]]:.10g} s "
            "and gives other values for the same times",
            "Split it into one file for each recording",
        )
    if not keep.all():
        source.warn(f"{(~keep).sum()} rows for times that were already covered were left out")
    order = np.flatnonzero(keep)
    order = order[np.argsort(times_s[order], kind="stable")]
    return times_s[order], values[order]


def _differ(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    different = (one != other) & ~(np.isnan(one) & np.isnan(other))
    return different.any(axis=1) if different.ndim > 1 else different


def _distinct(
    source: Source, times_s: np.ndarray, values: np.ndarray, kind: str
) -> tuple[np.ndarray, np.ndarray]:
    repeats = np.flatnonzero(times_s[1:] == times_s[:-1]) + 1
    if not len(repeats):
        return times_s, values
    firsts = np.delete(np.arange(len(times_s)), repeats)
    new_values = _differ(values[repeats], values[repeats - 1]).sum()
    is_coarse = (
        len(firsts) > 1 and len(repeats) > 0.05 * len(times_s) and new_values > 0.01 * len(repeats)
    )
    if is_coarse and kind == "counts":
        raise source.error(
            "its counts share their times, which seem to have lost their seconds",
            "Export it again; a spreadsheet cuts times short when it saves them",
        )
    if not is_coarse:
        source.warn(f"{len(repeats)} rows that repeat a time were left out")
        return times_s[firsts], values[firsts]
    # The stamps are coarser than the samples, so each group shares out its tick of the clock.
    sizes = np.diff(firsts, append=len(times_s))
    ticks = np.diff(times_s[firsts], append=np.inf)
    tick_s = float(np.median(ticks[:-1]))
    shares = (
        np.where(ticks < 1.5 * np.maximum(tick_s, sizes * typical_step(times_s)), ticks, tick_s)
        / sizes
    )
    shares[-1] = min(shares[-1], np.median(shares))
    begins_s = times_s[firsts]
    if sizes[0] < 0.8 * np.median(sizes):  # the recording began late in its first tick
        shares[0] = np.median(shares)
        begins_s[0] += min(ticks[0], tick_s) - shares[0] * sizes[0]
    rank = np.arange(len(times_s)) - np.repeat(firsts, sizes)
    return np.repeat(begins_s, sizes) + rank * np.repeat(shares, sizes), values


def _rounded(rate_hz: float) -> float:
    return float(round(rate_hz)) if rate_hz >= 5 else 1 / float(f"{1 / rate_hz:.2g}")


def _interpolated(
    source: Source,
    times_s: np.ndarray,
    values: np.ndarray,
    rate_hz: float,
    onset_s: float,
    gap_s: float | np.ndarray,
    name: str,
) -> Signal:
    span_s = float(times_s[-1]) - onset_s
    limits.check_signal(source, span_s, rate_hz)
    grid_s = onset_s + np.arange(math.floor(span_s * rate_hz + 1e-6) + 1) / rate_hz
    grid = np.empty((len(grid_s), *values.shape[1:]), np.float32)
    for axis in np.ndindex(values.shape[1:]):
        grid[:, *axis] = np.interp(grid_s, times_s, values[:, *axis])
    gaps = np.flatnonzero(np.diff(times_s) > gap_s)
    firsts = np.searchsorted(grid_s, times_s[gaps] + 1e-6)
    lasts = np.searchsorted(grid_s, times_s[gaps + 1] - 1e-6)
    for first, last in zip(firsts, lasts, strict=True):
        grid[first:last] = np.nan
    return Signal(grid, rate_hz, float(onset_s), name)
