"""NumPy arrays to a recording, with the same checks and repairs as a file gets."""

import dataclasses
import datetime
import pathlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stagejax.readers.assembly import settled
from stagejax.readers.parsing import limits
from stagejax.readers.parsing.channels import in_g
from stagejax.readers.parsing.options import ReadOptions
from stagejax.readers.parsing.source import Source
from stagejax.readers.scorings.epochs import from_sequence
from stagejax.readers.signals.beat_table import as_beats
from stagejax.readers.signals.quality import screened
from stagejax.readers.signals.regrid import regrid
from stagejax.recording import FURTHER, Recording, Signal, as_fields
from stagejax.stages import Stage

Samples = tuple[ArrayLike, ArrayLike]
"""Values, and either their rate in Hz or the time of each in seconds."""


def from_arrays(
    *,
    ppg: Samples | None = None,
    acc: Samples | None = None,
    counts: Samples | None = None,
    hr: Samples | None = None,
    beats: ArrayLike | None = None,
    stages: Sequence[Any] | None = None,
    channels: Mapping[str, Samples] | None = None,
    name: str = "recording",
    start: datetime.datetime | None = None,
    **options: Any,
) -> Recording:
    """A recording from arrays: `from_arrays(ppg=(wave, 64), hr=(bpm, times_s))`.

    Args:
        acc: Its values are [sample, 3].
        beats: Times in seconds.
        stages: One an epoch from time zero: names, `Stage` members, or integers under `coding`.
        channels: Any others, by the names that a front end asks for.
        start: The clock time of time zero.
        **options: Fields of `ReadOptions`, such as `acc_unit` and `coding`.
    """
    source = Source(pathlib.Path(name), options=ReadOptions(**options))
    given = {"ppg": ppg, "acc": acc, "counts": counts, "hr": hr}
    given |= {FURTHER + channel: samples for channel, samples in (channels or {}).items()}
    fields: dict[str, Any] = {
        kind: screened(source, kind, _signal(source, kind, samples))
        for kind, samples in given.items()
        if samples is not None
    }
    if beats is not None:
        fields["beats"] = as_beats(source, np.ravel(np.asarray(beats, np.float64)), None, "beats")
    if stages is not None:
        labels = [stage.name if isinstance(stage, Stage) else str(stage) for stage in stages]
        fields["hypnogram"] = dataclasses.replace(from_sequence(source, labels), start=start)
    fields = as_fields(fields)
    return settled(name, Recording(name, start=start, warnings=tuple(source.warnings), **fields))


def _signal(source: Source, kind: str, samples: Samples) -> Signal:
    shape = "[sample, 3]" if kind == "acc" else "[sample]"
    remedy = f"Pass {kind}=(values, rate_hz) or {kind}=(values, times_s), with values {shape}"
    try:
        given, clock = samples
        values, timing = np.asarray(given, np.float32), np.asarray(clock, np.float64)
    except (TypeError, ValueError):
        raise source.error(f"{kind} is not a pair of numeric arrays", remedy) from None
    if not values.ndim or values.shape[1:] != ((3,) if kind == "acc" else ()):
        raise source.error(f"{kind} has the shape {values.shape}", remedy)
    if timing.shape not in ((), values.shape[:1]):
        raise source.error(f"{kind} has {len(values)} samples and {timing.size} times", remedy)
    if kind == "acc":
        values = in_g(source, values, "")
    if timing.ndim:
        return regrid(source, kind, timing, values, kind)
    limits.check_signal(source, len(values) / (float(timing) or 1), float(timing))
    return Signal(values, float(timing), channel=kind)
