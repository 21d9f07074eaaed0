"""Axivity's .cwa, decoded by actfast."""

import datetime

import actfast
import numpy as np

from stagejax.readers.parsing.clocks import UNIX_ZERO
from stagejax.readers.parsing.source import Source
from stagejax.readers.signals.regrid import regrid
from stagejax.recording import Recording
from stagejax.system.muting import STDERR, muted


def read(source: Source) -> Recording:
    # A panic in actfast prints itself before it is raised.
    with source.as_file() as path, source.parsing("Axivity CWA"), muted(STDERR):
        decoded = actfast.read(path, lenient=True)
        samples = decoded["timeseries"]["high_frequency"]
        times_ns, values = samples["datetime"], samples["acceleration"]
        packets_ns = decoded["timeseries"]["low_frequency"]["datetime"]
    if damage := decoded["warnings"]:
        source.warn(f"damaged in {len(damage)} places, which count as missing: {damage[0][:100]}")
    if len(times_ns) < 2 or values.shape != (len(times_ns), 3):
        raise source.error("holds no acceleration that can be decoded", "Download the device again")
    first_ns = int(times_ns.min())
    times_s = (times_ns - first_ns) / 1e9
    nominal_hz = None
    if len(packets_ns) > 1 and len(times_s) % len(packets_ns) == 0:
        nominal_hz = round(1e9 / max(1, int(times_ns[1] - times_ns[0])), 2)
        _spread(times_s.reshape(len(packets_ns), -1))
    start = UNIX_ZERO + datetime.timedelta(microseconds=first_ns // 1000)
    acc = regrid(source, "acc", times_s, values, "X,Y,Z", nominal_hz)
    return Recording(acc=acc, start=start, format="Axivity CWA")


def _spread(times_s: np.ndarray) -> None:
    """Stretches each of [packet, sample] to meet the next, in place.

    An Axivity's sensor runs some percent off its nominal rate, at which actfast times the samples.
    """
    lengths_s = np.diff(times_s[:, 0])
    usual_s = np.median(lengths_s)
    lengths_s = np.append(
        np.where(abs(lengths_s - usual_s) < usual_s / 2, lengths_s, usual_s), usual_s
    )
    times_s[:] = times_s[:, :1] + lengths_s[:, None] * np.linspace(0, 1, times_s.shape[1], False)
