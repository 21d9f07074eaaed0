"""The text that WFDB's rdann and ann2rr print: stages with their samples, and beat intervals."""

import re

import numpy as np

from stagejax.readers.parsing.source import Source
from stagejax.readers.signals.beat_table import as_beats
from stagejax.readers.signals.wfdb_annotations import header_of, stages_from_notes
from stagejax.recording import Recording

_TIME = r"(?:(\d{1,4}):)?(\d{1,4}):(\d\d\.\d+)"
_ANNOTATION = re.compile(rf"\s*{_TIME}\s+(\d{{1,15}})\s+\S+\s+\d+\s+\d+\s+\d+\s*(.*)")
_INTERVAL = re.compile(rf"\s*[\d:.]+\s+\S+\s+[\d.]+\s+(\S+)\s+{_TIME}\s*")


def read(source: Source) -> Recording:
    lines = source.document().split("\n")
    is_stages = lines[0].startswith("Elapsed")
    rows = []
    for number, line in enumerate(lines[is_stages:], 1 + is_stages):
        if match := (_ANNOTATION if is_stages else _INTERVAL).fullmatch(line):
            rows.append(match.groups("0"))
        elif line.strip():
            raise source.error(f"line {number} is not as WFDB prints it", "Export it again")
    rate_hz, start = header_of(source)
    if not is_stages:
        times_s = np.array([row[1:] for row in rows], float) @ [3600, 60, 1]
        normal = np.array([row[0] == "N" for row in rows])
        return Recording(
            beats=as_beats(source, times_s, normal, "RR"), start=start, format="WFDB text"
        )
    numbers = np.array([row[:4] for row in rows], float).reshape(-1, 4)
    onsets_s = numbers[:, 3] / rate_hz if rate_hz else numbers[:, :3] @ [3600, 60, 1]
    hypnogram = stages_from_notes(source, onsets_s, [row[4] for row in rows])
    return Recording(hypnogram=hypnogram, start=start, format="WFDB text")
