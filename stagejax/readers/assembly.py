"""The files of one recording, brought onto one clock."""

import dataclasses
import datetime
import math
import pathlib
from collections.abc import Mapping, Sequence
from typing import Any

from stagejax.errors import InputError
from stagejax.readers.files import read_file
from stagejax.readers.parsing import limits
from stagejax.readers.parsing.clocks import DAY_S, UNDATED, is_dated, later, seconds_between
from stagejax.readers.parsing.options import ReadOptions
from stagejax.readers.parsing.selection import PERIOD, Several
from stagejax.readers.parsing.source import STAGES, Source
from stagejax.readers.signals.wear import without_unworn
from stagejax.recording import FURTHER, SIGNAL_KINDS, Beats, Recording, as_fields, shifted
from stagejax.stages import EPOCH_S, Stage


@dataclasses.dataclass(frozen=True)
class Part:
    """A file of a recording. With `picks`, it gives those kinds, and further channels by name."""

    path: pathlib.Path
    picks: Mapping[str, str] = dataclasses.field(default_factory=dict)

    def share(self, kinds: frozenset[str]) -> frozenset[str]:
        """Those of `kinds` that it may give."""
        if not self.picks or not all(self.picks):
            return kinds
        has_signals = not self.picks.keys().isdisjoint(SIGNAL_KINDS)
        return frozenset(k for k in kinds if k in self.picks or (has_signals and k[0] == FURTHER))

    def read(self, kinds: frozenset[str], options: ReadOptions) -> Recording:
        return read_file(Source(self.path, self.share(kinds), dict(self.picks), options))


def assemble(parts: Sequence[Part], kinds: frozenset[str], options: ReadOptions) -> Recording:
    """Reads `parts`. Time zero is the earliest start of a signal file, whichever are wanted."""
    placed = {kind for part in parts for kind in part.picks if kind.startswith(FURTHER)}
    needed = [part.share(kinds - (placed - set(part.picks))) for part in parts]
    read, years = {}, {}
    for i in (i for i in range(len(parts)) if needed[i]):
        try:
            read[i] = parts[i].read(needed[i], options)
        except Several as several:
            years[i] = several
    for i, error in years.items():
        # Of years of a tracker's data, the night that the other files cover is meant.
        period = next(filter(None, map(period_of, reversed(list(read.values())))), None)
        if error.option != PERIOD or period is None:
            raise error
        options = dataclasses.replace(options, only_period=period)
        read[i] = parts[i].read(needed[i], options)
    if any(recording.start for recording in read.values()):
        for i in (i for i in range(len(parts)) if not needed[i] and set(parts[i].picks) - placed):
            start = parts[i].read(frozenset(parts[i].picks), options).start
            read[i] = Recording(start=start)
    is_scoring = {i: set(parts[i].picks) == {STAGES} for i in sorted(read)}
    devices = [read[i] for i, scoring in is_scoring.items() if not scoring]
    scorings = [read[i] for i, scoring in is_scoring.items() if scoring]
    return joined(parts[0].path, devices, scorings)


def period_of(recording: Recording) -> str | None:
    """What it covers, or its scoring if it has one, as `only_period` takes it."""
    start, hypnogram = recording.start, recording.hypnogram
    span_s = (hypnogram.onset_s, hypnogram.end_s) if hypnogram else (0.0, recording.end_s)
    if start is None or not is_dated(start) or span_s[1] <= span_s[0]:
        return None
    return "/".join(later(start, seconds).isoformat() for seconds in span_s)


def assemble_by_time_of_day(
    parts: Sequence[Part], kinds: frozenset[str], options: ReadOptions
) -> Recording:
    """For an EDF and then its scoring, whose dates disagree since one was anonymised."""
    night, *scorings = (part.read(kinds, options) for part in parts)
    for i, scoring in enumerate(scorings):
        start = scoring.start and datetime.datetime.combine(UNDATED, scoring.start.time())
        scorings[i] = dataclasses.replace(scoring, start=start)
    return joined(parts[0].path, [night], scorings)


def joined(
    source: object, devices: Sequence[Recording], scorings: Sequence[Recording] = ()
) -> Recording:
    """One recording from several. A file without a clock is taken to begin at time zero."""
    starts = [device.start for device in devices if device.start]
    offsets_s = [seconds_between(starts[0], start, source) for start in starts]
    zero = starts[offsets_s.index(min(offsets_s))] if starts else None
    warnings = [warning for part in (*devices, *scorings) for warning in part.warnings]
    fields: dict[str, Any] = {}
    for part in (*devices, *scorings):
        # An NSRR scoring counts from the start of its EDF, whatever clock time it quotes.
        counted = part.format == "NSRR XML" and (
            not zero or any("EDF" in d.format for d in devices)
        )
        if zero and part.start and not counted:
            part = shifted(part, _offset_s(source, zero, part, devices))
        elif part.start is None and starts and max(offsets_s) - min(offsets_s) > 1:
            warnings.append(
                "the devices start at different times and a file has no clock time; it was "
                "counted from the earliest start"
            )
        elif part.start and not zero and not counted and any(device.signals for device in devices):
            warnings.append(
                "the signals have no clock time and were taken to start with the scoring"
            )
        for name in sorted(name for name in part.channels if FURTHER + name in fields):
            warnings.append(f"several files have {name}; the last was read (a manifest can choose)")
        fields |= part.signals | ({"hypnogram": part.hypnogram} if part.hypnogram else {})
    zero = zero or next((scoring.start for scoring in scorings), None)
    if "hypnogram" in fields:
        fields["hypnogram"] = dataclasses.replace(fields["hypnogram"], start=zero)
    formats = dict.fromkeys(part.format for part in (*devices, *scorings) if part.format)
    return Recording(
        start=zero,
        format=" + ".join(formats),
        warnings=tuple(dict.fromkeys(warnings)),
        **as_fields(fields),
    )


def _offset_s(
    source: object, zero: datetime.datetime, part: Recording, devices: Sequence[Recording]
) -> float:
    assert part.start is not None
    offset_s = seconds_between(zero, part.start, source)
    if part.hypnogram and not part.signals and not (is_dated(zero) and is_dated(part.start)):
        end_s = max(device.end_s for device in devices)
        if end_s > 1.5 * DAY_S:
            raise InputError(
                source,
                "the signals run for days, and the scoring's clock times have no date to go by",
                "Write the scoring's times with their dates",
            )
        if offset_s + part.hypnogram.end_s <= 0:
            offset_s += DAY_S
    limits.check_span(source, abs(offset_s))
    return offset_s


def scored_night(recording: Recording) -> Recording:
    """The part that the scoring covers."""
    if recording.hypnogram is None:
        return recording
    onset_s, end_s = recording.hypnogram.onset_s, recording.hypnogram.end_s
    return dataclasses.replace(recording.between(onset_s, end_s), begin_s=onset_s)


def settled(source: object, recording: Recording) -> Recording:
    """Decides where the epochs begin, and checks that the scoring belongs to the signals."""
    if not recording.signals:
        return recording
    first_s = min(
        float(signal.times_s[0]) if isinstance(signal, Beats) else signal.onset_s
        for signal in recording.signals.values()
    )
    end_s = recording.end_s
    limits.check_span(source, end_s - first_s)
    recording = without_unworn(recording)
    # Times that count from elsewhere, such as a device's uptime, must not add hours of nothing.
    if not -1 <= first_s - recording.begin_s <= 3600:
        recording = dataclasses.replace(recording, begin_s=EPOCH_S * math.floor(first_s / EPOCH_S))
    hypnogram = recording.hypnogram
    if hypnogram is None:
        return recording
    if hypnogram.end_s <= first_s or hypnogram.onset_s >= end_s:
        raise InputError(
            source,
            f"the scoring ({hypnogram.onset_s:.0f} to {hypnogram.end_s:.0f} s) and the signals "
            f"({first_s:.0f} to {end_s:.0f} s) do not overlap",
            "Check that they are of the same night, and their clocks (--time-zone, --date-order)",
        )
    notes = []
    scored_s = hypnogram.end_s - hypnogram.onset_s
    if end_s - first_s > max(1.5 * DAY_S, 2 * scored_s):
        recording = scored_night(recording)
        notes.append(f"{(end_s - first_s) / DAY_S:.1f} days of signal were cut to the scored night")
    elif end_s - hypnogram.end_s > 600:
        notes.append(f"the last {(end_s - hypnogram.end_s) / 60:.0f} min of signal are not scored")
    if first_s - hypnogram.onset_s >= EPOCH_S:
        notes.append(f"the signals begin {first_s - hypnogram.onset_s:.0f} s after the scoring")
    beyond = (hypnogram.stages != Stage.UNSCORED).sum() - (recording.stages != Stage.UNSCORED).sum()
    if beyond > 1:
        notes.append(f"{beyond} scored epochs lie outside the signals")
    return dataclasses.replace(recording, warnings=(*recording.warnings, *notes))
