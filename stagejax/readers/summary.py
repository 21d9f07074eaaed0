"""What a recording holds, in plain values: the result of `stagejax inspect`."""

import os
from typing import Any

import numpy as np

from stagejax.readers.listing import list_recordings, read_recording
from stagejax.readers.parsing.clocks import is_dated
from stagejax.readers.parsing.selection import PERSON, Several
from stagejax.readers.scorings.nights import night_date, split_nights
from stagejax.recording import Beats, Recording, Signal
from stagejax.stages import Stage
from stagejax.system.paths import PathLike

_BEAT_GAP_S = 3.0
_ALWAYS = (Stage.W, Stage.N1, Stage.N2, Stage.N3, Stage.REM, Stage.UNSCORED)


def inspect(path: PathLike, **options: Any) -> dict[str, Any]:
    """The summary of one recording, or the list of those in a manifest or a folder."""
    try:
        if not os.path.exists(path):  # a pick, a WFDB record's bare name, or a mistake
            return _summarize(read_recording(path, **options))
        entries = list_recordings(path, **options)
        if len(entries) == 1:
            return _summarize(entries[0].read())
    except Several as several:
        key = "people" if several.option == PERSON else "nights"
        return {
            "format": "several recordings",
            "signals": {},
            "stages": {},
            key: list(several.values),
            "warnings": [str(several)],
        }
    recordings = [
        {
            "recording": entry.recording,
            "subject": entry.subject,
            "cohort": entry.cohort,
            "files": [file.name for file in entry.files],
        }
        for entry in entries
    ]
    missing = [file for entry in entries for file in entry.files if not os.path.exists(file)]
    return {
        "format": "folder" if os.path.isdir(path) else "manifest",
        "signals": {},
        "stages": {},
        "recordings": recordings,
        "warnings": [f"{file} does not exist" for file in missing],
    }


def _summarize(recording: Recording) -> dict[str, Any]:
    start, hypnogram = recording.start, recording.hypnogram
    stages, nights = {}, split_nights(hypnogram) if hypnogram else []
    if hypnogram is not None:
        for stage in dict.fromkeys((*_ALWAYS, *Stage)):
            count = int((hypnogram.stages == stage).sum())
            if count or stage in _ALWAYS:
                stages[stage.name if Stage.W <= stage <= Stage.REM else stage.name.lower()] = count
    return {
        "format": recording.format,
        "start": start and (start if is_dated(start) else start.time()).isoformat(),
        "signals": {kind: _describe(signal) for kind, signal in recording.signals.items()},
        "stages": stages,
        "nights": [night_date(n) or f"{n.onset_s:.0f} s" for n in nights if len(nights) > 1],
        "stages_onset_s": hypnogram and hypnogram.onset_s,
        "respiratory_events": len(hypnogram.events)
        if hypnogram and hypnogram.events is not None
        else None,
        "warnings": list(recording.warnings),
    }


def _describe(signal: Signal | Beats) -> dict[str, Any]:
    if isinstance(signal, Beats):
        intervals_s = np.diff(signal.times_s)
        return {
            "channel": signal.channel,
            "rate_hz": None,
            "onset_s": float(signal.times_s[0]),
            "seconds": float(intervals_s.sum()),
            "missing_seconds": float(intervals_s[intervals_s > _BEAT_GAP_S].sum()),
            "count": len(signal.times_s),
        }
    return {
        "channel": signal.channel,
        "rate_hz": signal.rate_hz,
        "onset_s": signal.onset_s,
        "seconds": signal.seconds,
        "missing_seconds": float(signal.missing.sum() / signal.rate_hz),
    }
