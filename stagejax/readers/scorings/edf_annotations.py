"""EDF+ annotation signals: the events in them, and the times of the records."""

import math
import re

import numpy as np

from stagejax.readers.parsing import limits
from stagejax.readers.parsing.source import STAGES, Source
from stagejax.readers.parsing.text import WESTERN
from stagejax.readers.scorings.epochs import from_events
from stagejax.stages import Hypnogram

_SECONDS = rb"(?:\d+(?:[.,]\d*)?|[.,]\d+)"  # some programs write decimal commas
_LIST = re.compile(rb"([+-]%b)(?:\x15(%b))?\x14([^\0]*)" % (_SECONDS, _SECONDS))


def record_texts(digital: np.ndarray, records: int, sample_bytes: int) -> list[bytes]:
    """The samples of an annotation signal as the text of each record."""
    characters = digital.view(np.uint8).reshape(-1, digital.itemsize)[:, :sample_bytes]
    return [row.tobytes().rstrip(b"\0") for row in characters.reshape(records, -1)]


def first_onset_s(source: Source, texts: list[bytes]) -> float:
    """How long after the start time in the header the first record begins."""
    first = _LIST.match(texts[0]) if texts else None
    # Only a list whose first annotation is empty keeps time.
    seconds = _number(first[1]) if first and first[3][:1] in (b"\x14", b"") else 0.0
    limits.check_span(source, abs(seconds))
    return seconds


def record_onsets_s(
    source: Source, texts: list[bytes], records: int, record_s: float, discontinuous: bool
) -> np.ndarray:
    """When each record begins, in seconds after the first."""
    even_s = record_s * np.arange(records)
    late_s = _onset_s(texts[-1]) - first_onset_s(source, texts) - even_s[-1] if texts else 0.0
    if not discontinuous and not late_s >= 1:
        return even_s
    onsets_s = np.array([_onset_s(text) for text in texts or [b""]])
    limits.check_span(source, float(np.nan_to_num(np.abs(onsets_s)).max()))
    steps = np.diff(onsets_s) / record_s
    sound = np.isfinite(onsets_s).all() and (steps >= 0.99).all()
    if discontinuous and not sound:
        raise source.error(
            "is discontinuous (EDF+D), but its records lack times or overlap", "Export it again"
        )
    if not discontinuous:
        sound = sound and 2 * (steps < 1.01).sum() >= len(steps)
        source.warn(
            f"it is marked continuous, but its last record is timed {late_s:.0f} s late; "
            + ("the gaps were kept" if sound else "those times make no sense, and were ignored")
        )
    return onsets_s - onsets_s[0] if sound else even_s


def hypnogram(source: Source, signals: list[list[bytes]], zero_s: float) -> Hypnogram | None:
    """The scoring in the texts of any number of annotation signals, timed from `zero_s`."""
    rows = [
        # After @@ comes the channel on which it was scored.
        (_number(onset) - zero_s, _number(duration), label.partition(b"@@")[0])
        for texts in signals
        for text in texts
        if not text.endswith(b"\x14\x14") or b"\0" in text
        for onset, duration, labels in _LIST.findall(text)
        for label in labels.split(b"\x14")
        if label
    ]
    lists = (part for texts in signals for text in texts for part in text.split(b"\0") if part)
    if lost := [part for part in lists if not _LIST.match(part)]:
        source.warn(
            f"{len(lost)} annotations have no readable time and were left out, the first being "
            f"{lost[0][:40].decode('latin-1')!r}"
        )
    if not rows:
        return None
    onsets_s, durations_s = np.array([row[:2] for row in rows]).T
    labels = [row[2].decode("utf-8", WESTERN) for row in rows]
    with source.attempt(STAGES):
        return from_events(source, onsets_s, durations_s, labels)
    return None


def _onset_s(text: bytes) -> float:
    match = _LIST.match(text)
    return _number(match[1]) if match else math.nan


def _number(text: bytes) -> float:
    return float(text.replace(b",", b".") or "nan")
