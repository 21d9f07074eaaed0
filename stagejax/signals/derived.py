"""A signal that a recording has, or else the same made from one that it has."""

from stagejax.recording import Beats, Recording, Signal
from stagejax.signals import counts, pulses
from stagejax.signals.binning import step_means
from stagejax.signals.intervals import heart_rate


def pulses_of(recording: Recording) -> Beats | None:
    """The pulses of its PPG, whether or not it has beats of its own."""
    ppg = recording.ppg
    if ppg is None or ppg.rate_hz < pulses.MIN_RATE_HZ:
        return None
    times_s = pulses.detect_pulses(ppg.values, ppg.rate_hz)
    return Beats(ppg.onset_s + times_s, channel=ppg.channel) if len(times_s) > 1 else None


def beats_of(recording: Recording) -> Beats | None:
    """Its beats, else the pulses of its PPG."""
    if recording.beats is not None and len(recording.beats.times_s) > 1:
        return recording.beats
    return pulses_of(recording)


def heart_rate_of(recording: Recording) -> Signal | None:
    """Beats a minute at 1 Hz: its heart rate, else from its beats, else from its PPG."""
    hr = recording.hr
    if hr is not None and not hr.missing.all():
        if hr.rate_hz == 1:
            return hr
        each_second = step_means(hr, hr.onset_s, 1.0, round(hr.seconds))
        return Signal(each_second, 1.0, hr.onset_s, hr.channel)
    beats = beats_of(recording)
    return None if beats is None else heart_rate(beats)


def counts_of(recording: Recording) -> Signal | None:
    """Its counts, else those of its acceleration, on the "walch" scale and in step with epochs."""
    if recording.counts is not None and not recording.counts.missing.all():
        return recording.counts
    acc = recording.acc
    # A nominal 10 Hz is often measured as a little less.
    if acc is None or acc.rate_hz < 0.95 * counts.MIN_RATE_HZ:
        return None
    return counts.activity_counts(acc, recording.grid.onset_s)
