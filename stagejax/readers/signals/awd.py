"""The Actiwatch's .awd: seven lines about the recording, then a count a line."""

import re

import numpy as np

from stagejax.readers.parsing import limits
from stagejax.readers.parsing.source import Source
from stagejax.readers.parsing.times import parse_stamp
from stagejax.recording import Recording, Signal

_HEADER_LINES = 7
_EPOCH_S = {"1": 15, "2": 30, "4": 60, "8": 120, "20": 300, "81": 2, "c1": 5, "c2": 10}
_ROW = re.compile(r"\s*([0-9]{1,9})(\s*[,;\s]\s*[\d.,]*)?\s*M?\s*")  # light and a marker may follow


def read(source: Source) -> Recording:
    lines = source.document().strip("\n").split("\n")
    epoch_s = _EPOCH_S.get(lines[3].strip().lower()) if len(lines) > _HEADER_LINES else None
    if epoch_s is None:
        raise source.error(
            "is not an AWD file: its fourth line is no epoch code, or no counts follow",
            "Export it again",
        )
    counts = []
    for number, line in enumerate(lines[_HEADER_LINES:], _HEADER_LINES + 1):
        if match := _ROW.fullmatch(line[:80]):
            counts.append(int(match[1]))
        elif line.strip():
            raise source.error(f"line {number} has {line[:40]!r}, not a count", "Mend that line")
    limits.check_span(source, len(counts) * epoch_s)
    return Recording(
        counts=Signal(np.array(counts), 1 / epoch_s, channel="activity", scale="actiware"),
        start=parse_stamp(source, f"{lines[1].strip()} {lines[2].strip()}"),
        format="Actiwatch AWD",
    )
