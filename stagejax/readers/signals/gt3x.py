"""ActiGraph's .gt3x, following the maker's published description of the format.

actfast is not used here: it skips the 16-bit records of current devices without complaint, and
refuses the first layout. pygt3x is under the GPL.
"""

import datetime
import json
import struct
from typing import NamedTuple

import numpy as np

from stagejax.readers.parsing import limits
from stagejax.readers.parsing.channels import in_g
from stagejax.readers.parsing.clocks import UNIX_ZERO
from stagejax.readers.parsing.source import Source
from stagejax.readers.signals.agd import from_ticks
from stagejax.recording import Recording, Signal

_HEADER = struct.Struct("<BBIH")  # separator, type, Unix time on the local clock, payload bytes
_SEPARATOR = 0x1E
_MAX_FALSE_STARTS = 10**6
_PACKED, _WIDE = 0x00, 0x1A  # a second of 12-bit y, x, z; a second of 16-bit x, y, z
_COUNTS_PER_G = {"NEO": 341.0, "CLE": 341.0, "MRA": 341.0, "MOS": 256.0, "TAS": 256.0}


def read(source: Source) -> Recording:
    members = source.members()
    lines = (line.partition(":") for line in members["info.txt"].document().split("\n"))
    info = {key.strip().lower(): value.strip() for key, _, value in lines}
    with source.parsing("a .gt3x file"):
        rate_hz = int(info["sample rate"])
        limits.check_signal(source, 0, rate_hz)
        stated = info.get("acceleration scale", "").replace(",", ".")
        per_g = np.float32(stated or _COUNTS_PER_G[info["serial number"][:3]])
        if not 1 <= per_g <= 2**15:
            raise ValueError(f"its scale is {per_g}")
        calibration = members.get("calibration.json")
        if calibration and json.loads(calibration.document()).get("isCalibrated") is False:
            raise source.error("holds uncalibrated samples", "Export it from ActiLife as raw CSV")
        if "log.bin" in members:
            last = from_ticks(int(info.get("last sample time") or 0))
            start, values = _from_log(source, members["log.bin"].head(-1), rate_hz, last)
        else:
            start = from_ticks(int(info["start date"]))
            values = _unpacked(members["activity.bin"].head(-1)).astype(np.float32)
    limits.check_signal(source, len(values) / rate_hz, rate_hz)
    values /= per_g
    acc = Signal(in_g(source, values, "g"), float(rate_hz), channel="X,Y,Z")
    return Recording(acc=acc, start=start, format="ActiGraph GT3X")


def last_seam(log: bytes) -> int:
    """Where the last whole record of acceleration begins that follows on the second before it."""
    at, seam, previous_s = log.find(_SEPARATOR), 0, -2
    while 0 <= at <= len(log) - _HEADER.size:
        _, kind, second, size = _HEADER.unpack_from(log, at)
        if kind in (_PACKED, _WIDE):
            seam, previous_s = at if second == previous_s + 1 else seam, second
        at = log.find(_SEPARATOR, at + _HEADER.size + size + 1)
    return seam


def _unpacked(payload: bytes) -> np.ndarray:
    """int16[sample, axis] from signed 12-bit values."""
    padded = np.frombuffer(payload + bytes(-len(payload) % 3), np.uint8).reshape(-1, 3)
    high, middle, low = padded.astype(np.uint16).T
    # Each value goes to the top of 16 bits, so that shifting it back extends its sign.
    pairs = np.stack([high << 8 | middle, middle << 12 | low << 4], axis=1).view(np.int16) >> 4
    return pairs.ravel()[: len(payload) * 8 // 36 * 3].reshape(-1, 3)[:, [1, 0, 2]]


class _Record(NamedTuple):
    kind: int
    second: int
    payload: bytes


def _records(source: Source, log: bytes) -> list[_Record]:
    """The records whose checksums are right. Damage between two becomes an empty one."""
    # The bytes of a sound record, its checksum included, have an exclusive or of 255.
    parity = np.bitwise_xor.accumulate(np.frombuffer(b"\0" + log, np.uint8)).data
    records: list[_Record] = []
    at = sound_to = last_s = false_starts = 0
    while sound_to < len(log):
        at = log.find(_SEPARATOR, at, len(log) - _HEADER.size)
        if at < 0:
            at = end = len(log)
        else:
            _, kind, second, size = _HEADER.unpack_from(log, at)
            end = at + _HEADER.size + size + 1
            # One checksum in 256 is right by chance, so a record or padding must follow too.
            if (
                end > len(log)
                or parity[at] ^ parity[end] != 255
                or log[end : end + 1] not in b"\x1e\0"
            ):
                at, false_starts = at + 1, false_starts + 1
                if false_starts > _MAX_FALSE_STARTS:
                    raise ValueError("its log is mostly damage")
                continue
        if log[sound_to:at].strip(b"\0"):
            source.warn("some of its records are damaged, and count as missing")
            records.append(_Record(_WIDE, last_s, b""))
        if end > at:
            records.append(_Record(kind, second, log[at + _HEADER.size : end - 1]))
            last_s = second if kind in (_PACKED, _WIDE) else last_s
        at = sound_to = end
    return records


def _from_log(
    source: Source, log: bytes, rate_hz: int, last: datetime.datetime
) -> tuple[datetime.datetime, np.ndarray]:
    records = _records(source, log)
    sizes = {_PACKED: (36 * rate_hz + 7) // 8, _WIDE: 6 * rate_hz}
    activity = sorted((r for r in records if r.kind in sizes), key=lambda record: record.second)
    first_s = next((r.second for r in activity if len(r.payload) == sizes[r.kind]), None)
    if first_s is None:
        raise source.error(f"holds no acceleration at {rate_hz} Hz", "Download the device again")
    end_s = activity[-1].second + 1
    # A device that fell idle for good wrote other records until it stopped.
    stop_s = int((last - UNIX_ZERO).total_seconds())
    if end_s < stop_s <= max(record.second for record in records) + 3600:
        end_s = stop_s
    limits.check_signal(source, end_s - first_s, rate_hz)
    values = np.full((end_s - first_s, rate_hz, 3), np.nan, np.float32)
    held_s, held_from = 0, None
    for kind, second, payload in [*activity, _Record(_WIDE, end_s, b"")]:
        index = second - first_s
        # In idle sleep mode a still device writes nothing, and ActiLife repeats its last sample.
        if held_from is not None and index > held_from:
            values[held_from:index] = values[held_from - 1, -1]
            held_s += index - held_from
        held_from = None
        if len(payload) == sizes[kind]:  # a shorter record marks that the device was plugged in
            samples = np.frombuffer(payload, "<i2") if kind == _WIDE else _unpacked(payload)
            values[index] = samples.reshape(-1, 3)
            held_from = index + 1
    if held_s:
        source.warn(f"for {held_s} s the device lay idle; its last sample was held, as in ActiLife")
    return UNIX_ZERO + datetime.timedelta(seconds=first_s), values.reshape(-1, 3)
