"""Which epochs form one example: index patterns, applied at load time."""

import dataclasses

import numpy as np

from stagejax.data.shards import PADDING


@dataclasses.dataclass(frozen=True)
class Pattern:
    """`epochs` scored epochs, `spacing` apart, with `context` unscored ones on either side.

    A contiguous run is `Pattern(1024)`, Quino's sparse super-window `Pattern(4, spacing=30)`, and
    Zhai's centred window of 101 epochs `Pattern(1, context=50)`.
    """

    epochs: int
    spacing: int = 1
    context: int = 0

    @property
    def scored(self) -> slice:
        """Where among a segment's epochs the scored ones lie."""
        return slice(self.context, self.context + self.epochs)

    @property
    def reach(self) -> int:
        """How many epochs of the night lie from the first scored one to the last, inclusive."""
        return (self.epochs - 1) * self.spacing + 1

    def index(self, starts: np.ndarray, lengths: np.ndarray | int) -> np.ndarray:
        """[segment, epoch] positions in recordings of `lengths` epochs; `PADDING` outside them."""
        offsets = self.spacing * np.arange(-self.context, self.epochs + self.context)
        index = np.asarray(starts)[:, None] + offsets
        return np.where((index >= 0) & (index < np.reshape(lengths, (-1, 1))), index, PADDING)

    def starts(self, length: int, hop: int | None = None) -> np.ndarray:
        """Starts of segments that cover a recording, each `hop` of its own epochs after the last.

        Without `hop` they do not overlap, so each epoch is scored exactly once.
        """
        step = (hop or self.epochs) * self.spacing
        overhang = max(length - self.epochs * self.spacing, 0)
        blocks = step * np.arange(-(-overhang // step) + 1)
        starts = (blocks[:, None] + np.arange(self.spacing)).ravel()
        return starts[starts < length]
