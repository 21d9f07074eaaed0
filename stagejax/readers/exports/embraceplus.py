"""Empatica's EmbracePlus: Avro files of some minutes each. A folder of them is one recording."""

import dataclasses
import datetime
import io
import json
import pathlib
import re
import zlib
from typing import Any

import numpy as np

from stagejax.readers.exports.timeline import Timeline
from stagejax.readers.parsing import limits
from stagejax.readers.parsing.clocks import DAY_S
from stagejax.readers.parsing.options import ReadOptions
from stagejax.readers.parsing.selection import Selector, Several, choose_person
from stagejax.readers.parsing.source import Source
from stagejax.readers.signals.beat_table import as_beats
from stagejax.readers.signals.regrid import regrid
from stagejax.recording import Recording

_SENSORS = {"ppg": "bvp", "acc": "accelerometer"}
_EMPTY_ITEMS = re.compile(r'"(items|type)": "null"|"fields": \[]|"size": 0')
_FIRST_WITH_FACTOR = (6, 5)


def chunks(folder: pathlib.Path) -> list[pathlib.Path]:
    """Those in the folder, or else in Empatica's tree of DATE/PARTICIPANT/raw_data/v6 below it."""
    patterns = ("", "v6/", *(f"{'*/' * depth}raw_data/v6/" for depth in range(4)))
    found = (sorted(folder.glob(f"{pattern}[!.]*.avro")) for pattern in patterns)
    return next(filter(None, found), [])


def read(source: Source) -> Selector:
    people: dict[str, list[Source]] = {}
    for path in chunks(source.path) if source.path.is_dir() else []:
        person = path.stem.rpartition("_")[0] if _named_s(path) else ""
        people.setdefault(person, []).append(dataclasses.replace(source, path=path))

    def select(options: ReadOptions) -> Recording:
        files = people[choose_person(source, options, people)] if people else [source]
        named_s = [_named_s(file.path) for file in files]
        if all(named_s) and options.period is not None:
            # A name is in UTC and the period perhaps not, and a chunk may run on for a while.
            first, last = (m.replace(tzinfo=datetime.UTC).timestamp() for m in options.period)
            near = [first - 0.7 * DAY_S < at < last + 0.7 * DAY_S for at in named_s]
            files = [file for file, keep in zip(files, near, strict=True) if keep] or files[:1]
        elif all(named_s) and (span_s := max(named_s) - min(named_s)) > limits.MAX_SPAN_S:
            days = np.unique((np.array(named_s) - 43_200).astype("M8[s]").astype("M8[D]"))
            raise Several.of_days(source, span_s, days.astype(str).tolist())
        return _joined(source, files)

    return select


def _named_s(path: pathlib.Path) -> int:
    """The Unix time that ends a chunk's name, or 0."""
    stamp = path.stem.rpartition("_")[2]
    return int(stamp) if len(stamp) == 10 and stamp.isdecimal() else 0


def _joined(source: Source, files: list[Source]) -> Recording:
    parts: dict[str, list[tuple[float, float, np.ndarray]]] = {kind: [] for kind in _SENSORS}
    peaks, starts_s, offset_s = [], [], None
    for file in files:
        for record in _records(file):
            with file.parsing("EmbracePlus data"):
                raw, offset_s = record["rawData"], record.get("timezone", offset_s)
                for kind, name in _SENSORS.items():
                    if len(values := _values(record, raw.get(name))):
                        starts_s.append(raw[name]["timestampStart"] / 1e6)
                        rate_hz = float(raw[name]["samplingFrequency"])
                        limits.check_signal(file, len(values) / (rate_hz or 1), rate_hz)
                        parts[kind] += [(starts_s[-1], rate_hz, values)] * (kind in source.kinds)
                peaks.append(np.array(raw.get("systolicPeaks", {}).get("peaksTimeNanos", ())) / 1e9)
    if not starts_s:
        raise source.error("has neither PPG nor acceleration", "Download the raw data again")
    with source.parsing("EmbracePlus data"):
        start, zero_s = Timeline(source, "").unix(starts_s, offset_s).start, min(starts_s)
    signals: dict[str, Any] = {}
    for kind, found in parts.items():
        if found:
            with source.attempt(kind):
                found.sort(key=lambda part: part[0])
                values = np.concatenate([part[2] for part in found])
                limits.check_signal(source, found[-1][0] - zero_s, found[0][1])
                times_s = [at - zero_s + np.arange(len(v)) / rate for at, rate, v in found]
                signals[kind] = regrid(
                    source, kind, np.concatenate(times_s), values, _SENSORS[kind]
                )
    if "beats" in source.kinds and len(beats_s := np.concatenate(peaks)):
        with source.attempt("beats"):
            signals["beats"] = as_beats(source, beats_s - zero_s, None, "systolicPeaks")
    return Recording(start=start, format="EmbracePlus", **signals)


def _records(file: Source) -> list[Any]:
    import fastavro

    with file.open() as stream, file.parsing("Avro"):
        content = stream.read(limits.MAX_DOCUMENT_BYTES + 1)
        if len(content) > limits.MAX_DOCUMENT_BYTES:
            raise ValueError(f"it is over the limit of {limits.MAX_DOCUMENT_BYTES >> 20} MiB")
        reader = fastavro.reader(buffer := io.BytesIO(content))
        _check_size(reader, content, buffer.tell())
        records = list(reader)
    if not all(isinstance(record, dict) and "rawData" in record for record in records):
        raise file.error("is Avro, but not from an EmbracePlus", "Save its signals as CSV")
    return records


def _check_size(reader: Any, content: bytes, header_bytes: int) -> None:
    """fastavro unpacks a block whole, and would make any number of items that take no bytes."""
    if _EMPTY_ITEMS.search(json.dumps(reader.writer_schema)):
        raise ValueError("its schema has empty items")
    if reader.codec not in ("null", "deflate"):
        raise ValueError(f"it is packed with {reader.codec}")
    room = limits.MAX_DOCUMENT_BYTES
    blocks = content[header_bytes:].split(content[header_bytes - 16 : header_bytes])
    for block in blocks if reader.codec == "deflate" else ():
        data = re.sub(rb"\A([\x80-\xff]*[\0-\x7f]){2}", b"", block)  # past count and size
        room -= len(zlib.decompressobj(-15).decompress(data, room + 1))
        if room < 0:
            raise ValueError(f"it expands past the limit of {limits.MAX_DOCUMENT_BYTES >> 20} MiB")


def _values(record: dict[str, Any], sensor: dict[str, Any] | None) -> np.ndarray:
    if sensor is None or "values" in sensor:
        return np.array(sensor["values"] if sensor else (), np.float32)
    if not sensor["x"]:
        return np.empty((0, 3), np.float32)
    scale, version = sensor["imuParams"], record["schemaVersion"]
    if (version["major"], version["minor"]) >= _FIRST_WITH_FACTOR:
        g_per_count = scale["conversionFactor"]
    else:
        ranges = [scale[f"{side}Max"] - scale[f"{side}Min"] for side in ("physical", "digital")]
        g_per_count = ranges[0] / ranges[1]
    return np.array([sensor[axis] for axis in "xyz"], np.float32).T * np.float32(g_per_count)
