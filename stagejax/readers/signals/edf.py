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

from stagejax.readers.parsing import limits
from stagejax.readers.parsing.channels import choose_channels, common_unit, in_g, listed
from stagejax.readers.parsing.clocks import UNDATED, stated_start
from stagejax.readers.parsing.source import STAGES, Source
from stagejax.readers.parsing.text import WESTERN
from stagejax.readers.scorings import edf_annotations
from stagejax.readers.signals.ecg import ecg_beats
from stagejax.recording import Beats, Recording, Signal, as_fields

_BLOCK_BYTES = 2**22
_NOTES = "(annotations)"
_ANONYMOUS = datetime.date(1985, 1, 1)  # the earliest date that the header can hold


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
                records = header.records or count
                break
            records += count
            for i, blocks in samples.items():
                blocks.append(channels[i].data.astype(np.float32).reshape(count, -1))
            for i, texts in zip(notes, lists, strict=True):
                texts += edf_annotations.record_texts(
                    channels[i].digital, count, header.sample_bytes
                )
    if not records:
        raise source.error("has a header and no data", "Check that it was copied whole")
    if records != header.records:
        source.warn(
            f"its header counts {header.records} records, and {records} were found and read"
        )
    variant = header.raw[192:197].decode("latin-1")
    plus = variant[1:] in ("DF+C", "DF+D")
    times = lists[0] if lists else []
    zero_s = edf_annotations.first_onset_s(source, times)
    if len(notes) == len(header.labels) and not 0 <= zero_s < 1:
        zero_s = 0.0  # without signals a record may be timed by any event
    signals: dict[str, Any] = {}
    if chosen:
        onsets_s = edf_annotations.record_onsets_s(
            source, times, records, header.record_s, variant.endswith("+D")
        )
    for kind, found in chosen.items():
        with source.attempt(kind):
            signals[kind] = _signal(source, header, kind, found, samples, onsets_s)
    hypnogram = edf_annotations.hypnogram(source, lists, zero_s) if STAGES in source.kinds else None
    # Beside files of counts or beats, an EDF may be read for its clock alone.
    if source.kinds & {"ppg", "acc", "hr"} and not (signals or hypnogram or source.skipped):
        others = [label for label in header.labels if label != _NOTES]
        source.warn(f"none of its channels is a signal that was asked for: {listed(others)}")
    start = _start(source, header.raw)
    return Recording(
        hypnogram=hypnogram,
        start=start and start + datetime.timedelta(seconds=zero_s),
        format=variant if plus else "EDF" if header.sample_bytes == 2 else "BDF",
        **as_fields(signals),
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
                if channel.prefiltering.startswith("sign*LN["):
                    raise source.error(
                        f"{header.labels[i]} is stored as logarithms", "Export it on a linear scale"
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


def _signal(
    source: Source,
    header: _Header,
    kind: str,
    found: list[int],
    samples: dict[int, list[np.ndarray]],
    onsets_s: np.ndarray,
) -> Signal | Beats:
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
    if kind in ("acc", "counts"):
        # Zero is rarely on the scale of an EDF, and decodes as the nearest step that is.
        zero = np.ones(len(values), bool)
        for axis, c in enumerate(header.channels[i] for i in found):
            quantum = abs((c.physical_max - c.physical_min) / (c.digital_max - c.digital_min))
            zero &= np.abs(values[:, axis]) < 0.99 * quantum
        values[zero] = 0
    if kind == "beats":
        return ecg_beats(source, Signal(values[:, 0], rate_hz, channel=name))
    if kind != "acc":
        return Signal(values[:, 0], rate_hz, channel=name)
    units = [header.channels[i].physical_dimension.replace("Â", "") for i in found]
    return Signal(in_g(source, values, common_unit(source, name, units)), rate_hz, channel=name)


def _start(source: Source, raw: bytes) -> datetime.datetime | None:
    """The start time. Any separator is accepted, although the specification asks for dots."""
    time_text = raw[176:184].decode("latin-1")
    try:
        hour, minute, second = map(int, re.findall(r"[0-9]+", time_text))
        time = datetime.time(hour, minute, second)
    except ValueError:
        source.warn(f"its start time {time_text.strip()!r} is not a time, and was ignored")
        return None
    return stated_start(datetime.datetime.combine(_date(source, raw), time))


def _date(source: Source, raw: bytes) -> datetime.date:
    """The date that EDF+ spells out, else the one whose year has two digits."""
    date = _ANONYMOUS
    with contextlib.suppress(ValueError):  # after 2084 the year is the letters yy
        day, month, year = map(int, re.findall(rb"[0-9]+", raw[168:176]))
        date = datetime.date(year + (1900 if year >= 85 else 2000), month, day)
    try:
        spelt = _parse(raw, 0).recording.startdate
    except edfio.AnonymizedDateError:
        return UNDATED
    except (ValueError, OverflowError):
        spelt = date
    if 1900 < spelt.year < 3000:
        if date != _ANONYMOUS and (date.month, date.day) != (spelt.month, spelt.day):
            source.warn(f"its header gives two dates, {spelt} and {date}; the first was used")
        date = spelt
    return UNDATED if date == _ANONYMOUS else date
