"""A long file read some hours at a time, so that weeks of raw signal never lie in memory.

Each piece is a file of its own to the format's reader. Whatever is odd about the pieces is left for
a reading of the whole file, which alone can name the line, or see that a clock was set back.
"""

import dataclasses
import pathlib
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from stagejax.errors import InputError
from stagejax.readers import cutting, formats
from stagejax.readers.assembly import assemble
from stagejax.readers.entries import Entry
from stagejax.readers.parsing import limits
from stagejax.readers.parsing.clocks import DAY_S, later, seconds_between
from stagejax.readers.parsing.source import STAGES, Source
from stagejax.recording import Beats, Recording, Signal, as_fields, shifted

WHOLE_BYTES, WHOLE_S = 2**24, 26 * 3600.0
"""A file is read whole unless it is both larger and longer than this."""
_LONGEST_GAP_S = 14 * DAY_S  # a day read as a month leaps further


class Unjoinable(InputError):
    """The recording has to be read whole."""

    def __init__(self, *_: object) -> None:
        super().__init__("the recording", "cannot be read in parts", "Split its file by days")


def read_pieces(entry: Entry, kinds: frozenset[str]) -> Iterator[Recording]:
    """Consecutive parts of a large file, all on the clock of the first."""
    first: Recording | None = None
    end_s = 0.0
    try:
        for piece in _unplaced(entry, kinds):
            if piece.hypnogram or not piece.signals:
                raise Unjoinable
            if first is None:
                first = piece
            else:
                piece = _placed(piece, first, end_s)
            end_s = piece.end_s
            limits.check_span(entry.recording, end_s - first.begin_s)
            yield piece
            first = first if first is not piece else _without_samples(first)
    except (InputError, OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise Unjoinable from error
    if first is None:
        raise Unjoinable


def joined_pieces(pieces: Sequence[Recording]) -> Recording:
    """One recording of consecutive ones. Of warnings that differ only in numbers, one is kept."""
    if len(pieces) == 1:
        return pieces[0]
    signals: dict[str, Any] = {}
    for kind in {kind for piece in pieces for kind in piece.signals}:
        found: list[Any] = [piece.signals[kind] for piece in pieces if kind in piece.signals]
        signals[kind] = _joined_beats(found) if kind == "beats" else _joined_signals(found)
    alike: dict[str, list[str]] = {}
    for warning in dict.fromkeys(warning for piece in pieces for warning in piece.warnings):
        alike.setdefault(re.sub(r"[\d.]+", "", warning), []).append(warning)
    warnings = (
        text + f" (and the like in {len(more)} later parts)" * bool(more)
        for text, *more in alike.values()
    )
    return dataclasses.replace(pieces[0], warnings=tuple(warnings), **as_fields(signals))


def _unplaced(entry: Entry, kinds: frozenset[str]) -> Iterator[Recording]:
    part, options = entry.parts[0], entry.options
    is_plain = len(entry.parts) == 1 and entry.assembler is assemble and STAGES not in part.picks
    if not is_plain or options.only_period or options.only_person or not part.path.is_file():
        return
    if (size := part.path.stat().st_size) <= WHOLE_BYTES:
        return
    name, source = formats.identify(Source(part.path, options=options))
    if name not in cutting.CUTTERS or source.member:
        return
    with source.open() as stream, tempfile.TemporaryDirectory() as folder:
        small = dataclasses.replace(part, path=pathlib.Path(folder, part.path.name))
        for number, content in enumerate(cutting.CUTTERS[name](stream)):
            share = small.path.write_bytes(content) / size
            del content
            piece = dataclasses.replace(entry, parts=(small,)).read(kinds)
            if number == 0 and piece.end_s - piece.begin_s <= share * WHOLE_S:
                return
            yield piece


def _onset_s(piece: Recording) -> float:
    signals = piece.signals.values()
    return min(float(s.times_s[0]) if isinstance(s, Beats) else s.onset_s for s in signals)


def _without_samples(piece: Recording) -> Recording:
    return piece.between(_onset_s(piece), _onset_s(piece) + 1e-3)


def _placed(piece: Recording, first: Recording, end_s: float) -> Recording:
    """`piece` on the clock of `first`, where the pieces before it reach to `end_s`."""
    onset_s = _onset_s(piece)
    if (piece.start is None) != (first.start is None):
        raise Unjoinable
    if piece.start == first.start and onset_s == _onset_s(first):  # only the header has a time
        shift_s = end_s - onset_s
    elif piece.start and first.start:
        shift_s = end_s + seconds_between(later(first.start, end_s), piece.start, piece.name)
    else:
        shift_s = 0.0
    if not -2 <= onset_s + shift_s - end_s <= _LONGEST_GAP_S:
        raise Unjoinable
    piece = shifted(piece, shift_s)
    return dataclasses.replace(piece, start=first.start, begin_s=onset_s + shift_s)


def _joined_beats(parts: Sequence[Beats]) -> Beats:
    normal = [np.ones(len(b.times_s), bool) if b.normal is None else b.normal for b in parts]
    times_s, order = np.unique(np.concatenate([b.times_s for b in parts]), return_index=True)
    return Beats(times_s, np.concatenate(normal)[order], parts[0].channel)


def _joined_signals(parts: Sequence[Signal]) -> Signal:
    """On the grid of the first. A sensor's measured rate differs a little from piece to piece."""
    first = parts[0]
    if any(abs(part.rate_hz / first.rate_hz - 1) > 0.05 for part in parts):
        raise Unjoinable
    length = round((max(part.end_s for part in parts) - first.onset_s) * first.rate_hz)
    values = np.full((length, *first.values.shape[1:]), np.nan, np.float32)
    for part in parts:
        target = values[max(round((part.onset_s - first.onset_s) * first.rate_hz), 0) :]
        count = min(round(part.seconds * first.rate_hz), len(target))
        samples = part.values[(np.arange(count) * (part.rate_hz / first.rate_hz)).astype(int)]
        np.copyto(target[:count], samples, where=np.isfinite(samples))
    return dataclasses.replace(first, values=values)
