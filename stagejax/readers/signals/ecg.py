"""Heartbeats from an ECG waveform, by sleepecg's version of Pan and Tompkins's detector."""

import numpy as np

from stagejax.readers.parsing.source import Source
from stagejax.readers.signals.quality import FLAT_S, long_runs
from stagejax.recording import Beats, Signal

MIN_RATE_HZ = 64.0
"""The detector's band reaches 30 Hz."""
# Its thresholds adapt, so an artefact can blind it. Starting afresh every few minutes bounds that.
_BLOCK_S, _OVERLAP_S, _SHORTEST_S = 300.0, 5.0, 4.0
_COMPLEX_S = 0.15
_ALIKE, _NEIGHBOURS = 0.8, 11


def ecg_beats(source: Source, ecg: Signal) -> Beats:
    """The R peaks, apart from those of stretches that are lost, flat or noise."""
    if ecg.rate_hz < MIN_RATE_HZ:
        raise source.error(
            f"{ecg.channel} has {ecg.rate_hz:.3g} samples a second, too few for an ECG",
            f"Check --rate-hz and --time-unit, or export it at {MIN_RATE_HZ:.0f} Hz or more",
        )
    values, rate_hz = ecg.values, ecg.rate_hz
    lost = ecg.missing | long_runs(values[1:] == values[:-1], FLAT_S * rate_hz, extra=1)
    block, overlap = round(_BLOCK_S * rate_hz), round(_OVERLAP_S * rate_hz)
    found, doubtful = [np.empty(0)], 0
    runs = np.flatnonzero(np.diff(~lost, prepend=False, append=False)).reshape(-1, 2)
    for begin, end in runs.tolist():
        for first in range(begin, end, block) if end - begin >= _SHORTEST_S * rate_hz else ():
            at = max(begin, first - overlap)
            peaks, sound = _detect(values[at : min(end, first + block + overlap)], rate_hz)
            inside = (at + peaks >= first) & (at + peaks < first + block)
            found.append(at + peaks[inside & sound])
            doubtful += int(np.count_nonzero(inside & ~sound))
    times_s = np.concatenate(found) / rate_hz
    times_s = times_s[np.diff(times_s, prepend=-np.inf) > 0.1]  # two blocks may both claim a beat
    if len(times_s) < 2 or len(times_s) < 0.05 * doubtful:
        raise source.error(
            f"no heartbeats were found in {ecg.channel}", "Pick another lead like this: FILE#NAME"
        )
    if doubtful > 0.01 * len(times_s):
        source.warn(f"{doubtful} peaks in noisy stretches of {ecg.channel} were left out")
    return Beats(ecg.onset_s + times_s, channel=ecg.channel)


def _detect(values: np.ndarray, rate_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """The peaks in fractions of a sample, and whether each lies among complexes that look alike.

    The detector lowers its threshold until it finds something, so it finds beats in noise too.
    """
    import sleepecg
    from scipy import ndimage, signal

    spread = float(values.std(dtype=np.float64))
    if not 0 < spread < np.inf:
        return np.empty(0), np.empty(0, bool)
    wave = (values - values.mean(dtype=np.float64)) / spread
    peaks = sleepecg.detect_heartbeats(wave.astype(np.float64), rate_hz)
    if len(peaks) < 3:
        return peaks, np.zeros(len(peaks), bool)
    band = signal.butter(2, (3, 25), "bandpass", output="sos", fs=rate_hz)
    half = round(_COMPLEX_S * rate_hz)
    padded = np.pad(signal.sosfiltfilt(band, wave), 2 * half)
    # The detector may mark either side of a complex, so each is centred on its largest swing.
    reach = np.arange(-(half // 2), half // 2 + 1)
    around = padded[peaks[:, None] + 2 * half + reach]
    upright = np.median(around.max(axis=1)) >= 0.8 * np.median(-around.min(axis=1))
    peaks = peaks + reach[(around if upright else -around).argmax(axis=1)]
    shapes = padded[peaks[:, None] + 2 * half + np.arange(-half, half + 1)]
    before, top, after = shapes[:, half - 1 : half + 2].T
    bend = before - 2 * top + after
    shifts = (0.5 * (before - after) / np.where(bend == 0, np.inf, bend)).clip(-0.5, 0.5)
    shapes = shapes / np.maximum(np.linalg.norm(shapes, axis=1, keepdims=True), 1e-12)
    # With every other beat ectopic, it is the beat before last that looks the same.
    alike = np.max([(shapes * np.roll(shapes, lag, axis=0)).sum(axis=1) for lag in (1, 2)], axis=0)
    return peaks + shifts, ndimage.median_filter(alike, _NEIGHBOURS, mode="reflect") > _ALIKE
