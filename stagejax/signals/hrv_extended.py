"""Further measures of interval series: their distribution, spectral peaks and complexity."""

import numpy as np

from stagejax.signals import hrv
from stagejax.signals.rows import Rows, entropy, quantiles, ratio

_PERCENTS = (5, 10, 25, 75, 90, 95)
_DFA_SCALES = (4, 5, 6, 8, 10)

NAMES = (
    *(name for name in hrv.NAMES if name != "csi"),  # which is ratio_sd2_sd1 again
    *(f"nni_p{percent}" for percent in _PERCENTS),
    *("nni_iqr", "nni_mean_deviation", "nni_skewness", "nni_kurtosis", "nni_slope"),
    *("lf_peak_hz", "hf_peak_hz", "hf_peak_density", "spectral_centroid_hz", "spectral_entropy"),
    *("mean_change", "largest_change"),
    *("autocorrelation_1", "autocorrelation_2", "turning_points", "teager_energy"),
    *("porta_index", "guzik_index", "sample_entropy", "permutation_entropy", "dfa_alpha"),
)


def extended_features(nn: Rows) -> dict[str, np.ndarray]:
    """The 56 features of `NAMES`, of windows of intervals in milliseconds."""
    density = hrv.spectra(nn)
    standard = hrv.time_features(nn) | hrv.frequency_features(density) | hrv.geometry_features(nn)
    return standard | _distribution(nn) | _spectral_shape(density) | _dynamics(nn)


def _distribution(nn: Rows) -> dict[str, np.ndarray]:
    levels = quantiles(nn.values, tuple(percent / 100 for percent in _PERCENTS))
    return {f"nni_p{percent}": level for percent, level in zip(_PERCENTS, levels, strict=True)} | {
        "nni_iqr": nn.iqr,
        "nni_mean_deviation": nn.mean_deviation,
        "nni_skewness": nn.skewness,
        "nni_kurtosis": nn.kurtosis,
        "nni_slope": nn.slope,
    }


def _spectral_shape(density: np.ndarray) -> dict[str, np.ndarray]:
    def band(low_hz: float, high_hz: float) -> tuple[np.ndarray, np.ndarray]:
        inside = slice(*np.searchsorted(hrv.SPECTRUM_HZ, [low_hz, high_hz]))
        return hrv.SPECTRUM_HZ[inside], density[:, inside]

    (lf_hz, lf), (hf_hz, hf) = band(*hrv.BANDS_HZ["lf"]), band(*hrv.BANDS_HZ["hf"])
    all_hz, whole = band(hrv.BANDS_HZ["vlf"][0], hrv.BANDS_HZ["hf"][1])
    return {
        "lf_peak_hz": lf_hz[lf.argmax(axis=1)],
        "hf_peak_hz": hf_hz[hf.argmax(axis=1)],
        "hf_peak_density": hf.max(axis=1),
        "spectral_centroid_hz": ratio(whole @ all_hz, whole.sum(axis=1)),
        "spectral_entropy": entropy(whole),
    }


def _dynamics(nn: Rows) -> dict[str, np.ndarray]:
    centred, changes = nn.centred, nn.differences.values
    energy = np.nansum(centred**2, axis=1)
    turns = Rows(changes[:, 1:] * changes[:, :-1])
    return {
        "mean_change": nn.differences.average(np.abs(changes)),
        "largest_change": np.fmax(nn.differences.max, -nn.differences.min),
        "autocorrelation_1": ratio(np.nansum(centred[:, 1:] * centred[:, :-1], axis=1), energy),
        "autocorrelation_2": ratio(np.nansum(centred[:, 2:] * centred[:, :-2], axis=1), energy),
        "turning_points": turns.average(turns.values < 0),
        "teager_energy": Rows(centred[:, 1:-1] ** 2 - centred[:, 2:] * centred[:, :-2]).mean,
        "porta_index": ratio(np.sum(changes < 0, axis=1), np.sum(np.abs(changes) > 0, axis=1)),
        "guzik_index": ratio(
            np.nansum(np.maximum(changes, 0) ** 2, axis=1), np.nansum(changes**2, axis=1)
        ),
        "sample_entropy": _sample_entropy(nn),
        "permutation_entropy": _permutation_entropy(nn),
        "dfa_alpha": _dfa_alpha(nn),
    }


def _sample_entropy(nn: Rows) -> np.ndarray:
    """For runs of 2 intervals and a tolerance of 0.2 SD; with no run of 3 alike, as if one were."""
    values = nn.centred.astype(np.float32)
    tolerance = (0.2 * nn.population_sd[:, None]).astype(np.float32)
    twos, threes = np.zeros((2, len(values)))
    for lag in range(1, values.shape[1] - 2):
        distance = np.abs(values[:, lag:] - values[:, :-lag])
        close = distance < tolerance
        pair = close[:, :-2] & close[:, 1:-1]
        twos += np.count_nonzero(pair & ~np.isnan(distance[:, 2:]), axis=1)
        threes += np.count_nonzero(pair & close[:, 2:], axis=1)
    return np.log(np.maximum(twos, 1) / np.maximum(threes, 1))


def _permutation_entropy(nn: Rows) -> np.ndarray:
    """Of the orders in which three intervals can come, in nats."""
    first, second, third = nn.values[:, :-2], nn.values[:, 1:-1], nn.values[:, 2:]
    order = 4 * (first > second) + 2 * (second > third) + (first > third)
    return entropy(nn.histogram(np.where(np.isnan(third), np.nan, order), bins=8))


def _dfa_alpha(nn: Rows) -> np.ndarray:
    """The short-term exponent of detrended fluctuation analysis, over 4 to 10 beats."""
    walk = np.cumsum(nn.centred, axis=1)
    log_sizes = []
    for scale in _DFA_SCALES:
        padded = np.pad(walk, ((0, 0), (0, -walk.shape[1] % scale)), constant_values=np.nan)
        boxes = padded.reshape(len(walk), -1, scale)
        line = np.vander(np.arange(scale), 2)
        residuals = boxes - boxes @ (line @ np.linalg.pinv(line))
        size = Rows(residuals.reshape(len(walk), -1)).rms
        log_sizes.append(np.log(np.where(size > 0, size, np.nan)))
    log_scales = np.log(_DFA_SCALES) - np.log(_DFA_SCALES).mean()
    return log_scales @ np.array(log_sizes) / np.sum(log_scales**2)
