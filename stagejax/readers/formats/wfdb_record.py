"""WFDB records, of one segment or many, each signal at its own rate."""

from typing import Any

import numpy as np
import wfdb

from stagejax.readers import limits
from stagejax.readers.channels import choose_channels, in_g, listed
from stagejax.readers.formats.wfdb_annotations import header_of
from stagejax.readers.source import Source
from stagejax.recording import Recording, Signal


def read(source: Source) -> Recording:
    name = str(source.path.absolute().with_suffix(""))
    with source.parsing("a WFDB record"):
        header = wfdb.rdheader(name, rd_segments=True)
        segments = [s for s in getattr(header, "segments", [header]) if s is not None]
        most = max(n or 1 for segment in segments for n in segment.samps_per_frame or [1])
        limits.check_signal(source, (header.sig_len or 0) / header.fs, header.fs * most)
    names = [str(label or "").strip() for label in header.sig_name or []]
    signals: dict[str, Any] = {}
    for kind, found in choose_channels(source, names).items():
        with source.attempt(kind):
            with source.parsing("a WFDB record"):
                record = wfdb.rdrecord(name, channels=found, smooth_frames=False, return_res=32)
                values = np.stack(record.e_p_signal, axis=1)
            values = in_g(source, values, record.units[0]) if kind == "acc" else values[:, 0]
            rate_hz = float(record.fs * record.samps_per_frame[0])
            signals[kind] = Signal(values, rate_hz, channel=",".join(names[i] for i in found))
    if not signals and not source.skipped:
        source.warn(f"none of its channels is a signal that was asked for: {listed(names)}")
    return Recording(start=header_of(source)[1], format="WFDB", **signals)
