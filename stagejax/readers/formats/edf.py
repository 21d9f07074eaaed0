"""EDF, EDF+ and BDF.

edfio decodes the header and the samples. It is given a few megabytes of records at a time, since
it would load all of a BDF, and the annotation channels under another name, since it hides the
times of the records, which EDF+D needs, and gives up on text that is not UTF-8.
"""

import contextlib
import dataclasses
import datetime
import re
from collections.abc import Iterator
from typing import IO, Any

import edfio
import numpy as np

from stagejax.readers import limits, scoring
from stagejax.readers.channels import choose_channels, in_g, listed
from stagejax.readers.clocks import UNDATED
from stagejax.readers.source import STAGES, Source
from stagejax.readers.text import WESTERN
from stagejax.recording import Recording, Signal
from stagejax.stages import Hypnogram

_BLOCK_BYTES = 2**22
_NOTES = "(annotations)"
_LIST = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\0]*)")


@dataclasses.dataclass(frozen=True)
class _Header:
    raw: bytes
    channels: tuple[Any, ...]
    labels: list[str]
    record_s: float
    records: int
    sample_bytes: int

    @property
    def record_bytes(self) -> int:
        return self.sample_bytes * sum(c.samples_per_data_record for c in self.channels)


def is_scoring(source: Source) -> bool:
    with source.open() as stream:
        return set(_read_header(source, stream).labels) == {_NOTES}


def read(source: Source) -> Recording:
    with source.open() as stream:
        header = _read_header(source, stream)
        chosen = _choose(source, header)
        notes = [i for i, label in enumerate(header.labels) if label == _NOTES]
        samples: dict[int, list[np.ndarray]] = {i: [] for found in chosen.values() for i in found}
        lists: list[list[bytes]] = [[] for _ in notes]
        records = 0
        for count, channels in _blocks(source, stream, header):
            if not samples and not notes:  # one block shows that there is data, and none is wanted
                records = max(header.records, 1)
                break
            records += count
            for i, blocks in samples.items():
                blocks.append(channels[i].data.astype(np.float32).reshape(count, -1))
            for i, texts in zip(notes, lists, strict=True):
                texts += _record_texts(channels[i].digital, count, header.sample_bytes)
    if not records:
        raise source.error("has a header and no data", "Check that it was copied whole")
    if records != header.records:
        source.warn(
            f"its header counts {header.records} records, and {records} were found and read"
        )
    variant = header.raw[192:197].decode("latin-1")
    plus = variant[1:] in ("DF+C", "DF+D")
    onsets_s = _record_onsets(source, header, records, lists[0] if lists else None, variant)
    signals: dict[str, Any] = {}
    for kind, found in chosen.items():
        with source.attempt(kind):
            signals[kind] = _signal(source, header, kind, found, samples, onsets_s - onsets_s[0])
    hypnogram = _hypnogram(source, lists, onsets_s[0]) if STAGES in source.kinds else None
    if not signals and not hypnogram and not source.skipped:
        others = [label for label in header.labels if label != _NOTES]
        source.warn(f"none of its channels is a signal that was asked for: {listed(others)}")
    start = _start(source, header.raw)
    return Recording(
        hypnogram=hypnogram,
        start=start and start + datetime.timedelta(seconds=onsets_s[0]),
        format=variant if plus else "EDF" if header.sample_bytes == 2 else "BDF",
        **signals,
    )


def _parse(header: bytes, records: int, data: bytes = b"") -> Any:
    # edfio divides by the length of a record, which is zero in a file of annotations alone.
    content = b"".join([header[:236], b"%-8d%-8d" % (records, 1), header[252:], data])
    return (edfio.read_bdf if header[0] == 255 else edfio.read_edf)(
        content, header_encoding="latin-1"
    )


def _read_header(source: Source, stream: IO[bytes]) -> _Header:
    with source.parsing("EDF"):
        raw = stream.read(256).replace(b"\0", b" ")
        count = int(raw[252:256])
        raw += stream.read(256 * max(count, 0)).replace(b"\0", b" ")
        if count < 1 or len(raw) != 256 * (count + 1):
            raise ValueError("its header is cut short")
        if int(raw[184:192]) != len(raw):
            raise ValueError("the size of its header does not fit its number of channels")
        numbers = 256 + 104 * count  # some programs write decimal commas from here on
        raw = (
            raw[:244]
            + raw[244:256].replace(b",", b".")
            + re.sub(rb"[EB]DF Annotations", _NOTES.encode().ljust(15), raw[256:numbers])
            + raw[numbers:].replace(b",", b".")
        )
        edf = _parse(raw, 0)
        labels = [c.label.encode("latin-1").decode("utf-8", WESTERN).strip() for c in edf.signals]
        sample_bytes = 3 if raw[0] == 255 else 2
        header = _Header(
            raw, edf.signals, labels, float(raw[244:252]), int(raw[236:244]), sample_bytes
        )
        if min(c.samples_per_data_record for c in edf.signals) < 0 or header.record_bytes > 2**28:
            raise ValueError("its records have an impossible size")
        return header


def _choose(source: Source, header: _Header) -> dict[str, list[int]]:
    chosen = choose_channels(source, header.labels)
    usable = {}
    for kind, found in chosen.items():
        channels = [header.channels[i] for i in found]
        samples = channels[0].samples_per_data_record
        # A polysomnograph's "Activity" is a waveform, not counts.
        if kind == "counts" and samples > header.record_s and not source.picks.get(kind):
            continue
        with source.attempt(kind), source.parsing("EDF"):
            for i, channel in zip(found, channels, strict=True):
                ranges = (
                    channel.digital_max - channel.digital_min,
                    channel.physical_max - channel.physical_min,
                )
                if not all(0 < abs(size) < 1e30 for size in ranges):
                    raise source.error(
                        f"{header.labels[i]} has no scale: its minimum equals its maximum",
                        "Export it again",
                    )
                rate_hz = channel.samples_per_data_record / header.record_s
                limits.check_signal(source, 0, rate_hz)
            usable[kind] = found
    return usable


def _blocks(source: Source, stream: IO[bytes], header: _Header) -> Iterator[tuple[int, Any]]:
    size = header.record_bytes
    records = 0
    while count := len(data := stream.read(size * max(1, _BLOCK_BYTES // size))) // size:
        records += count
        limits.check_span(source, records * header.record_s)
        with source.parsing("EDF"):
            channels = _parse(header.raw, count, data[: count * size]).signals
        yield count, channels
        if len(data) % size and records >= header.records >= 0:
            source.warn(f"{len(data) % size} bytes after its last record were left out")


def _record_texts(digital: np.ndarray, records: int, sample_bytes: int) -> list[bytes]:
    characters = digital.view(np.uint8).reshape(-1, digital.itemsize)[:, :sample_bytes]
    return [row.tobytes().rstrip(b"\0") for row in characters.reshape(records, -1)]


def _record_onsets(
    source: Source, header: _Header, records: int, texts: list[bytes] | None, variant: str
) -> np.ndarray:
    """When each record begins, in seconds from the start time in the header."""
    first = _LIST.match(texts[0]) if texts else None
    # Only a list whose first annotation is empty keeps time.
    first_s = float(first[1]) if first and first[3][:1] in (b"\x14", b"") else 0.0
    limits.check_span(source, abs(first_s))
    if not variant.endswith("+D") or not header.record_s:
        return first_s + header.record_s * np.arange(records)
    matches = [_LIST.match(text) for text in texts or [b""]]
    onsets_s = np.array([float(match[1]) if match else np.nan for match in matches])
    limits.check_span(source, float(np.nan_to_num(np.abs(onsets_s)).max()))
    if np.isnan(onsets_s).any() or (np.diff(onsets_s) < 0.99 * header.record_s).any():
        raise source.error(
            "is discontinuous (EDF+D), but its records lack times or overlap", "Export it again"
        )
    return onsets_s


def _signal(
    source: Source,
    header: _Header,
    kind: str,
    found: list[int],
    samples: dict[int, list[np.ndarray]],
    onsets_s: np.ndarray,
) -> Signal:
    per_record = max(header.channels[i].samples_per_data_record for i in found)
    rate_hz = per_record / header.record_s
    limits.check_signal(source, onsets_s[-1] + header.record_s, rate_hz)
    slots = np.rint(onsets_s * rate_hz).astype(np.int64)
    breaks = np.flatnonzero(np.diff(slots) != per_record) + 1
    values = np.full((slots[-1] + per_record, len(found)), np.nan, np.float32)
    for axis, i in enumerate(found):
        records = np.concatenate(samples[i])
        if records.shape[1] != per_record:  # an axis at a lower rate is held
            records = records[:, np.arange(per_record) * records.shape[1] // per_record]
        for first, run in zip([0, *breaks], np.split(records, breaks), strict=True):
            values[slots[first] : slots[first] + run.size, axis] = run.ravel()
    name = ",".join(header.labels[i] for i in found)
    if kind != "acc":
        return Signal(values[:, 0], rate_hz, channel=name)
    units = {header.channels[i].physical_dimension.replace("Â", "") for i in found}
    if len({unit.lower() for unit in units}) > 1:
        raise source.error(f"the axes {name} are in different units", "Export them in one")
    return Signal(in_g(source, values, units.pop()), rate_hz, channel=name)


def _hypnogram(source: Source, lists: list[list[bytes]], zero_s: float) -> Hypnogram | None:
    rows = [
        (float(onset) - zero_s, float(duration or "nan"), label.decode("utf-8", WESTERN))
        for texts in lists
        for text in texts
        if not text.endswith(b"\x14\x14") or b"\0" in text
        for onset, duration, labels in _LIST.findall(text)
        for label in labels.split(b"\x14")
        if label
    ]
    if not rows:
        return None
    onsets_s, durations_s = np.array([row[:2] for row in rows]).T
    labels = [row[2] for row in rows]
    with source.attempt(STAGES):
        return scoring.from_events(source, onsets_s, durations_s, labels)
    return None


def _start(source: Source, raw: bytes) -> datetime.datetime | None:
    """The start time. Any separator is accepted, although the specification asks for dots."""
    date_text, time_text = raw[168:176].decode("latin-1"), raw[176:184].decode("latin-1")
    try:
        hour, minute, second = map(int, re.findall(r"[0-9]+", time_text))
        time = datetime.time(hour, minute, second)
    except ValueError:
        source.warn(f"its start time {time_text.strip()!r} is not a time, and was ignored")
        return None
    date = UNDATED
    with contextlib.suppress(ValueError):
        day, month, year = map(int, re.findall(r"[0-9]+", date_text))
        full = re.match(rb"Startdate \d\d-\w{3}-(19\d\d|20\d\d)", raw[88:168])
        date = datetime.date(
            int(full[1]) if full else year + (1900 if year >= 85 else 2000), month, day
        )
    # The first of January 1985 is what anonymised files carry.
    if date == datetime.date(1985, 1, 1) or raw[88:100] == b"Startdate X ":
        date = UNDATED
    if date == UNDATED and time == datetime.time():
        return None
    return datetime.datetime.combine(date, time)
