"""Heart rate variability of many windows at once, defined as in the hrv-analysis package.

Each function takes normal-to-normal intervals in milliseconds, one window a row, and gives
float64[window] by name. What a window has too few intervals for is NaN.
"""

import functools

import numpy as np

from stagejax.signals.rows import Rows, ratio

TIME_NAMES = (
    *("mean_nni", "median_nni", "range_nni", "sdnn", "cvnni", "sdsd", "rmssd", "cvsd"),
    *("nni_20", "pnni_20", "nni_50", "pnni_50", "mean_hr", "min_hr", "max_hr", "std_hr"),
)
FREQUENCY_NAMES = ("vlf", "lf", "hf", "total_power", "lf_hf_ratio", "lfnu", "hfnu")
GEOMETRY_NAMES = ("triangular_index", "sd1", "sd2", "ratio_sd2_sd1", "csi", "cvi", "modified_csi")
NAMES = (*TIME_NAMES, *FREQUENCY_NAMES, *GEOMETRY_NAMES)

BANDS_HZ = {"vlf": (0.003, 0.04), "lf": (0.04, 0.15), "hf": (0.15, 0.4)}
_RATE_HZ = 4
_SEGMENT = 256
_FINE_POINTS = 4096
SPECTRUM_HZ = np.fft.rfftfreq(2 * _SEGMENT, 1 / _RATE_HZ)


def hrv_features(nn: Rows) -> dict[str, np.ndarray]:
    """The 30 features of `NAMES`."""
    return time_features(nn) | frequency_features(spectra(nn)) | geometry_features(nn)


def time_features(nn: Rows) -> dict[str, np.ndarray]:
    changes, bpm = nn.differences, Rows(60000 / nn.values)
    features = {
        "mean_nni": nn.mean,
        "median_nni": nn.median,
        "range_nni": nn.max - nn.min,
        "sdnn": nn.sd,
        "cvnni": nn.sd / nn.mean,
        "sdsd": changes.population_sd,
        "rmssd": changes.rms,
        "cvsd": changes.rms / nn.mean,
        "mean_hr": bpm.mean,
        "min_hr": bpm.min,
        "max_hr": bpm.max,
        "std_hr": bpm.population_sd,
    }
    for limit_ms in (20, 50):
        over = np.count_nonzero(np.abs(changes.values) > limit_ms, axis=1)
        features |= {f"nni_{limit_ms}": over, f"pnni_{limit_ms}": ratio(100 * over, changes.count)}
    return features


def geometry_features(nn: Rows) -> dict[str, np.ndarray]:
    """From the histogram of intervals, and from the plot of each against the next."""
    fullest = nn.histogram((nn.values - 300) / 8, bins=212).max(axis=1)
    sd1 = np.sqrt(nn.differences.variance / 2)
    sd2 = np.sqrt(np.maximum(2 * nn.variance - sd1**2, 0))
    area = 16 * sd1 * sd2
    return {
        "triangular_index": ratio(nn.count, fullest),
        "sd1": sd1,
        "sd2": sd2,
        "ratio_sd2_sd1": ratio(sd2, sd1),
        "csi": ratio(sd2, sd1),
        "cvi": np.log10(np.where(area > 0, area, np.nan)),
        "modified_csi": ratio(4 * sd2**2, sd1),
    }


def frequency_features(density: np.ndarray) -> dict[str, np.ndarray]:
    """Band powers in ms², and their ratios, from `spectra`."""
    vlf, lf, hf = np.maximum(density @ _band_weights(), 0).T
    return {
        "vlf": vlf,
        "lf": lf,
        "hf": hf,
        "total_power": vlf + lf + hf,
        "lf_hf_ratio": ratio(lf, hf),
        "lfnu": ratio(100 * lf, lf + hf),
        "hfnu": ratio(100 * hf, lf + hf),
    }


def spectra(nn: Rows) -> np.ndarray:
    """Welch's power density, [window, SPECTRUM_HZ], of the intervals interpolated to 4 Hz.

    Segments have 256 samples, or as many as the window has, and overlap by half.
    """
    density = np.full((len(nn.values), len(SPECTRUM_HZ)), np.nan)
    # The windows are laid end to end on one clock, so that one interpolation serves them all.
    intervals = nn.values[~np.isnan(nn.values)]
    clock_ms = np.cumsum(intervals)
    usable = np.flatnonzero(nn.count > 2)
    if not len(usable):
        return density
    stops = np.cumsum(nn.count)[usable]
    begin_ms, end_ms = clock_ms[stops - nn.count[usable]], clock_ms[stops - 1]
    samples = np.ceil((end_ms - begin_ms) * _RATE_HZ / 1000 - 1e-6).astype(int)
    segments = 1 + np.maximum(samples - _SEGMENT, 0) // (_SEGMENT // 2)

    firsts = np.cumsum(segments) - segments
    window = np.repeat(np.arange(len(usable)), segments)
    offset = (np.arange(len(window)) - firsts[window]) * (_SEGMENT // 2)
    length = np.minimum(samples, _SEGMENT)[window, None]
    step = np.arange(length.max())
    times_ms = begin_ms[window, None] + (offset[:, None] + step) * (1000 / _RATE_HZ)
    series = Rows(np.where(step < length, np.interp(times_ms, clock_ms, intervals), np.nan))

    taper = np.sin(np.pi * step / length) ** 2 * (step < length)
    spectrum = np.fft.rfft(np.nan_to_num(series.centred) * taper, 2 * _SEGMENT)
    scale = 2 / (_RATE_HZ * np.sum(taper**2, axis=1, keepdims=True))
    power = (spectrum.real**2 + spectrum.imag**2) * scale
    density[usable] = np.add.reduceat(power, firsts) / segments[:, None]
    return density


@functools.cache
def _band_weights() -> np.ndarray:
    """[SPECTRUM_HZ, band]: the trapezoid rule on a 4,096-point spectrum, as weights on ours.

    A spectrum of twice the segment's length holds its whole autocorrelation, and so fixes the
    spectrum at any finer spacing exactly.
    """
    hz = np.fft.rfftfreq(_FINE_POINTS, 1 / _RATE_HZ)
    lags = np.fft.fftfreq(2 * _SEGMENT, 1 / (2 * _SEGMENT))
    weights = []
    for low_hz, high_hz in BANDS_HZ.values():
        band_hz = hz[(hz >= low_hz) & (hz < high_hz)]
        by_lag = np.trapezoid(np.cos(2 * np.pi * np.outer(lags, band_hz) / _RATE_HZ), band_hz)
        by_frequency = np.fft.rfft(by_lag).real / _SEGMENT
        by_frequency[[0, -1]] /= 2
        weights.append(by_frequency)
    return np.stack(weights, axis=1)
