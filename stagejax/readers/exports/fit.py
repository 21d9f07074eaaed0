"""FIT, from Garmin, Polar, Suunto and others: heart rates, intervals between beats, and sleep."""

import dataclasses
import warnings
from typing import Any

import fitdecode
import numpy as np

from stagejax.readers.exports.timeline import Timeline
from stagejax.readers.parsing import limits
from stagejax.readers.parsing.options import ReadOptions
from stagejax.readers.parsing.selection import Selector
from stagejax.readers.parsing.source import Source
from stagejax.readers.signals.beat_table import as_beats
from stagejax.recording import Recording

_ZERO_S = 631_065_600  # 31 December 1989, from which FIT counts
_FIRST_DATE = 0x10000000  # below this, a stamp counts from when the device was switched on
_SLEEP_EVENT = 74
_LEVELS = "0=?,1=W,2=light,3=deep,4=REM"


@dataclasses.dataclass
class _Messages:
    now: int = 0
    offset_s: float | None = None
    asleep_from: int = 0
    rates: list[tuple[int, int]] = dataclasses.field(default_factory=list)
    levels: list[tuple[int, int]] = dataclasses.field(default_factory=list)
    beats_s: list[float] = dataclasses.field(default_factory=list)

    def add(self, name: str, fields: dict[str, Any]) -> None:
        if "timestamp" in fields and name in ("record", "event", "monitoring", "monitoring_info"):
            self.now = fields["timestamp"]
        elif "timestamp_16" in fields:  # only the low bits
            self.now += (fields["timestamp_16"] - self.now) & 0xFFFF
        if {"local_timestamp", "timestamp"} <= fields.keys():
            offset_s = 900 * round((fields["local_timestamp"] - fields["timestamp"]) / 900)
            self.offset_s = offset_s if abs(offset_s) <= 14 * 3600 else self.offset_s
        if name in ("record", "monitoring") and "heart_rate" in fields:
            self.rates.append((self.now, fields["heart_rate"]))
        elif name == "sleep_level":
            self.levels.append((fields["timestamp"], fields.get("sleep_level", 0)))
        elif name == "event" and (fields.get("event"), fields.get("event_type")) == (
            _SLEEP_EVENT,
            0,
        ):
            self.asleep_from = self.asleep_from or self.now
        elif name == "hrv" and self.now:
            for interval_ms in filter(None, np.atleast_1d(fields.get("time", ()))):
                if not self.beats_s or self.now - self.beats_s[-1] > 10:  # after a pause
                    self.beats_s.append(self.now)
                self.beats_s.append(self.beats_s[-1] + interval_ms / 1000)


def read(source: Source) -> Selector:
    found, timeline = _Messages(), Timeline(source, "FIT")
    content = source.head(limits.MAX_DOCUMENT_BYTES + 1)
    if len(content) > limits.MAX_DOCUMENT_BYTES:
        raise source.error(
            f"is over the limit of {limits.MAX_DOCUMENT_BYTES >> 20} MiB for its format",
            "Check that it is the right file",
        )
    with source.parsing("FIT"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of fields that makers size in their own way
        for frame in fitdecode.FitReader(
            content, processor=None, check_crc=fitdecode.CrcCheck.RAISE
        ):
            if frame.frame_type == fitdecode.FIT_FRAME_DATA:
                raw = {f.field.name: f.raw_value for f in frame.fields if f.field is not None}
                found.add(frame.name, {k: v for k, v in raw.items() if v is not None})
        if any(stamp < _FIRST_DATE for stamp, _ in found.rates[:1]):
            source.warn("its clock was never set, so its date and time mean nothing")
        if found.rates:
            stamps, bpm = np.array(found.rates, float).T
            timeline.add_rates(timeline.unix(_ZERO_S + stamps, found.offset_s), bpm)
        if found.levels:
            ends, levels = np.array(found.levels, float).T
            onsets = np.append(min(found.asleep_from or ends[0], ends[0]), ends[:-1])
            times, labels = timeline.unix(_ZERO_S + onsets, found.offset_s), levels.astype(str)
            timeline.add_bouts(times, ends - onsets, labels.tolist(), coding=_LEVELS)
            source.warn("each sleep level was read as ending at its stamp, which FIT leaves open")
    select = timeline.selector()

    def with_beats(options: ReadOptions) -> Recording:
        recording = select(options)
        if found.beats_s and "beats" in source.kinds and recording.start is not None:
            with source.attempt("beats"):
                times_s = np.array(found.beats_s) + _ZERO_S - recording.start.timestamp()
                return dataclasses.replace(recording, beats=as_beats(source, times_s, None, "hrv"))
        return recording

    return with_beats
