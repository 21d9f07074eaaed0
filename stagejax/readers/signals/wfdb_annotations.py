"""WFDB annotation files: beats (.atr, .ecg, .qrs) and sleep stages (.st)."""

import contextlib
import dataclasses
import datetime
import re
from collections.abc import Sequence

import numpy as np

from stagejax.errors import InputError
from stagejax.readers.parsing.clocks import UNDATED, stated_start
from stagejax.readers.parsing.source import Source
from stagejax.readers.parsing.vocabulary import decode_stages
from stagejax.readers.scorings.epochs import from_events, from_intervals
from stagejax.readers.signals.beat_table import as_beats
from stagejax.recording import Recording
from stagejax.stages import EPOCH_S, Event, Hypnogram

_BEATS = set("NLRBAaJSVrFejnE/fQ?")
_NORMAL = set("NLRB")  # a bundle branch block still follows the sinus node
# slpdb notes these beside an epoch's stage; a trailing A, and X, mean "with arousal".
_EVENTS = {
    **dict.fromkeys(("H", "HA"), "hypopnea"),
    **dict.fromkeys(("OA", "X"), "obstructive apnea"),
    **dict.fromkeys(("CA", "CAA"), "central apnea"),
}


def read(source: Source) -> Recording:
    import wfdb

    rate_hz, start = header_of(source)
    path = source.path.absolute()
    with source.parsing("WFDB annotations"):
        _check_definitions(source.head(2**16))
        notes = wfdb.rdann(str(path.with_suffix("")), path.suffix[1:])
    rate_hz = notes.fs or rate_hz or source.options.rate_hz
    if not rate_hz:
        raise source.error(
            "counts in samples, and no header gives their rate",
            f"Put {path.with_suffix('.hea').name} beside it, or give --rate-hz",
        )
    times_s = notes.sample / rate_hz
    if path.suffix.lower() == ".st":
        hypnogram = stages_from_notes(source, times_s, [n.strip("\0") for n in notes.aux_note])
        return Recording(hypnogram=hypnogram, start=start, format="WFDB annotations")
    is_beat = np.array([symbol in _BEATS for symbol in notes.symbol], bool)
    normal = np.array([symbol in _NORMAL for symbol in notes.symbol], bool)
    beats = as_beats(source, times_s[is_beat], normal[is_beat], path.suffix[1:])
    return Recording(beats=beats, start=start, format="WFDB annotations")


def _check_definitions(content: bytes) -> None:
    """wfdb loops for ever on a definition that it does not know, or on a second rate."""
    found = re.finditer(rb"(.)\xfc(?=## )", content, re.DOTALL)
    notes = b"\n".join(content[match.end() : match.end() + match[1][0]] for match in found)
    rate = rb"(## time resolution: [1-9][0-9.]*\0?\n?)?"
    if not re.fullmatch(rate + rb"(## annotation type definitions\n## end of definitions)?", notes):
        raise ValueError("it has a definition, a note that begins with ##, that is not known")


def header_of(source: Source) -> tuple[float | None, datetime.datetime | None]:
    """The rate and the start on the first line of the record's header, if that is beside it.

    wfdb would refuse the header for the date 0/0/0, with which old records say that they have none.
    """
    header = dataclasses.replace(source, path=source.path.with_suffix(".hea"))
    with contextlib.suppress(InputError, ValueError, StopIteration):
        lines = (line.split() for line in header.document().split("\n"))
        fields = next(words for words in lines if words and not words[0].startswith("#"))
        rate_hz = float(re.split(r"[/(]", fields[2])[0]) if len(fields) > 2 else 250.0
        start = None
        with contextlib.suppress(ValueError, IndexError, OverflowError):
            hour, minute, second = map(float, ["0", "0", *fields[4].split(":")][-3:])
            dated = len(fields) > 5 and fields[5] != "0/0/0"
            day, month, year = map(int, fields[5].split("/")) if dated else (1, 1, UNDATED.year)
            clock = datetime.timedelta(hours=hour, minutes=minute, seconds=second)
            start = stated_start(datetime.datetime(year, month, day) + clock)
        return (rate_hz if rate_hz > 0 else None), start
    return None, None


def stages_from_notes(source: Source, onsets_s: np.ndarray, notes: Sequence[str]) -> Hypnogram:
    """From notes like `2 OA` (slpdb) or `SLEEP-S2 30 S2 ROC-LOC` (CAP)."""
    rows = [i for i, note in enumerate(notes) if note.split() and not note.startswith("#")]
    words = [notes[i].split() for i in rows]
    # An annotation cannot sit on sample 0, so the first epoch's is on sample 1.
    onsets_s = np.where(onsets_s[rows] < 0.02, 0.0, onsets_s[rows])
    labels = [note[0] for note in words]
    durations_s = np.full(len(rows), source.options.epoch_s or EPOCH_S)
    if any(label.startswith("SLEEP-") for label in labels):
        hypnogram = from_events(source, onsets_s, durations_s, labels)
        if hypnogram is not None:
            return hypnogram
    stage_of = decode_stages(source, labels, "rk")
    events = tuple(
        Event(float(onset_s), EPOCH_S, _EVENTS[word])
        for onset_s, note in zip(onsets_s, words, strict=True)
        for word in note[1:]
        if word in _EVENTS
    )
    stages = [stage_of[label] for label in labels]
    return from_intervals(source, onsets_s, durations_s, stages, events or None)
