"""The activity counts that the authors of sleep-accel derived from the watch's acceleration."""

from stagejax.readers.parsing.source import Source
from stagejax.readers.parsing.tables import Table
from stagejax.recording import Recording, Signal

_BIN_S = 15.0


def read(source: Source) -> Recording:
    table = Table(source, known=lambda name: False)
    if table.width != 2:
        raise source.error(f"has {table.width} columns, not time and count", "Copy it again")
    times_s, counts = table.numbers([0, 1]).T
    # The printed times are stretched to end where the signal does, up to a bin too late.
    if not abs(times_s[-1] - times_s[0] - _BIN_S * (len(counts) - 1)) <= 2 * _BIN_S:
        raise source.error("its rows are not consecutive 15 s bins", "Copy it again")
    signal = Signal(counts, 1 / _BIN_S, float(times_s[0]), "counts", scale="walch")
    return Recording(counts=signal, format="sleep-accel counts")
