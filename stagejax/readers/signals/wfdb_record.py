"""WFDB records, of one segment or many, each signal at its own rate."""

from typing import Any

import numpy as np
import wfdb

from stagejax.readers.parsing import limits
from stagejax.readers.parsing.channels import choose_channels, common_unit, in_g, listed
from stagejax.readers.parsing.source import Source
from stagejax.readers.signals.ecg import ecg_beats
from stagejax.readers.signals.wfdb_annotations import header_of
from stagejax.recording import Recording, Signal, as_fields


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
            channel = ",".join(names[i] for i in found)
            signal = _signal(source, name, kind, found, channel)
            # A polysomnograph's "Activity" is a waveform, not counts.
            if kind == "beats":
                signals[kind] = ecg_beats(source, signal)
            elif kind != "counts" or signal.rate_hz <= 1 or source.picks.get(kind):
                signals[kind] = signal
    if not signals and not source.skipped:
        source.warn(f"none of its channels is a signal that was asked for: {listed(names)}")
    return Recording(start=header_of(source)[1], format="WFDB", **as_fields(signals))


def _signal(source: Source, name: str, kind: str, found: list[int], channel: str) -> Signal:
    with source.parsing("a WFDB record"):
        record = wfdb.rdrecord(name, channels=found, smooth_frames=False, return_res=32)
    per_frame = record.samps_per_frame[0]
    if set(record.samps_per_frame) != {per_frame}:
        raise source.error(f"the axes {channel} differ in their rates", "Export them at one")
    values = np.stack(record.e_p_signal, axis=1)
    # A skewed signal ends early, and wfdb fills all but a sample a frame of the rest with zeros.
    for axis, frames in enumerate(record.skew or ()):
        if frames:
            values[-frames * per_frame :, axis] = np.nan
    rate_hz = float(record.fs * per_frame)
    if kind != "acc":
        return Signal(values[:, 0], rate_hz, channel=channel)
    if record.units is None:  # wfdb joins such segments as they are
        raise source.error(f"the unit of {channel} changes between segments", "Export it in one")
    unit = common_unit(source, channel, [unit or "" for unit in record.units])
    return Signal(in_g(source, values, unit), rate_hz, channel=channel)
