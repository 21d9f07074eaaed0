"""What is kept of a recording of any length: its slow signals, and a way back to the raw ones."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from stagejax.readers import Entry
from stagejax.readers.pieces import WHOLE_S, Unjoinable, joined_pieces, read_pieces
from stagejax.readers.signals.wear import unrest
from stagejax.recording import Recording
from stagejax.signals.derived import counts_of, heart_rate_of
from stagejax.stages import EPOCH_S

UNREST = "unrest"
"""The channel of a slow recording that tells how far its acceleration varied in each minute."""
Span = tuple[float, float]


@dataclasses.dataclass(frozen=True, eq=False)
class Outline:
    """A recording that need not fit in memory.

    Attributes:
        recording: All of it; or with `pieces`, only its slow signals.
        pieces: Reads its raw signals again, some hours at a time.
    """

    recording: Recording
    pieces: Callable[[], Iterable[Recording]] | None = None

    @classmethod
    def read(cls, entry: Entry, kinds: Iterable[str]) -> "Outline":
        """In pieces if its file is large and can be cut, and else whole."""
        kinds = frozenset(kinds)
        pieces = functools.partial(read_pieces, entry, kinds)
        try:
            if (slow := _condensed(pieces())).signals:
                return cls(dataclasses.replace(slow, name=entry.recording), pieces)
        except Unjoinable:
            pass
        return cls(entry.read(kinds))

    @functools.cached_property
    def slow(self) -> Recording:
        """Heart rate, counts and unrest, each as it is or derived."""
        whole, grid = self.recording, self.recording.grid
        if self.pieces:
            return whole
        cuts = np.arange(grid.onset_s + WHOLE_S, grid.end_s, WHOLE_S).tolist()
        spans = itertools.pairwise([-math.inf, *cuts, math.inf])
        slow = _condensed(whole.between(*span) for span in spans)
        return dataclasses.replace(slow, warnings=whole.warnings)

    def within(self, part: Recording) -> "Outline":
        """The outline of a part that was cut from `recording`."""
        return dataclasses.replace(self, recording=part)

    def raw(self, spans: Sequence[Span]) -> Iterator[Recording]:
        """The signals of each of `spans`, which are in order and do not overlap."""
        pieces = iter(self.pieces() if self.pieces else [self.recording])
        piece = next(pieces, None)
        for span in spans:
            parts = []
            while piece is not None:
                parts.append(piece.between(*span))
                if piece.end_s >= span[1] or (following := next(pieces, None)) is None:
                    break
                piece = following
                parts = [part for part in parts if part.signals]
            part = joined_pieces(parts)
            yield dataclasses.replace(part, name=self.recording.name, begin_s=span[0])


def _condensed(pieces: Iterable[Recording]) -> Recording:
    slow: list[Recording] = []
    onset_s = None
    for piece in pieces:
        onset_s = piece.grid.onset_s if onset_s is None else onset_s
        if slow:  # so that counts and minutes of all pieces are in step
            begin_s = piece.begin_s - (piece.begin_s - onset_s) % (2 * EPOCH_S)
            piece = dataclasses.replace(piece, begin_s=begin_s)
        moved = piece.acc and unrest(piece.acc, piece.grid.onset_s)
        slow.append(
            dataclasses.replace(
                piece,
                hr=heart_rate_of(piece),
                counts=counts_of(piece),
                channels={UNREST: moved} if moved else {},
                ppg=None,
                acc=None,
                beats=None,
            )
        )
    return joined_pieces(slow)
