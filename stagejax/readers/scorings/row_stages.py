"""A scoring that is written on every row of a table of signals, as DREAMT's is."""

import numpy as np

from stagejax.readers.parsing import columns
from stagejax.readers.parsing.channels import find_picked
from stagejax.readers.parsing.source import STAGES
from stagejax.readers.parsing.tables import Block, Table
from stagejax.readers.parsing.times import typical_step
from stagejax.readers.parsing.vocabulary import decode_stages, event_named
from stagejax.readers.scorings.epochs import from_intervals
from stagejax.stages import EPOCH_S, Event, Hypnogram


class RowStages:
    """Gathers the column of stages, and any that flag respiratory events, block by block."""

    def __init__(self, table: Table, column: int) -> None:
        self._source = table.source
        self._kinds = {
            i: kind for i, name in enumerate(table.header) if (kind := event_named(name))
        }
        self.numbers, self.texts = list(self._kinds), [column]
        self._labels: dict[str, int] = {}
        self._codes: list[np.ndarray] = []
        self._flags: dict[int, list[np.ndarray]] = {i: [] for i in self._kinds}

    @classmethod
    def of(cls, table: Table) -> "RowStages | None":
        source = table.source
        if STAGES not in source.kinds:
            return None
        if pick := source.picks.get(STAGES):
            names = [table.name(i) for i in range(table.width)]
            return cls(table, find_picked(source, names, pick)[0])
        roles = ("stage", "verdict", "event") if STAGES in source.picks else ("stage",)
        found = (columns.find(table.header, role) for role in roles)
        return next((cls(table, column) for column in found if column is not None), None)

    def add(self, block: Block) -> None:
        texts = block[self.texts[0]]
        firsts = np.flatnonzero(np.append(True, texts[1:] != texts[:-1]))[: len(texts)]
        codes = [self._labels.setdefault(text.strip(), len(self._labels)) for text in texts[firsts]]
        self._codes.append(np.repeat(np.array(codes, np.int32), np.diff(firsts, append=len(texts))))
        for i, blocks in self._flags.items():
            blocks.append(block[i] > 0)

    def hypnogram(self, times_s: np.ndarray) -> Hypnogram:
        stage_of = decode_stages(self._source, self._labels)
        order = np.argsort(times_s, kind="stable")[: np.isfinite(times_s).sum()]
        times_s, codes = times_s[order], np.concatenate(self._codes)[order]
        stages = np.array([stage_of[label] for label in self._labels], np.int8)[codes]
        step_s = typical_step(times_s) or EPOCH_S
        events = None
        if self._kinds:
            flags = {i: np.concatenate(blocks)[order] for i, blocks in self._flags.items()}
            found = (_events(times_s, step_s, flags[i], kind) for i, kind in self._kinds.items())
            events = tuple(sorted((e for some in found for e in some), key=lambda e: e.onset_s))
        written = codes != self._labels.get("", -1)
        if step_s < EPOCH_S / 2 and written.any() and not (written[1:] & written[:-1]).any():
            # Only the first row of each epoch has its stage.
            unstated = np.full(written.sum(), np.nan)
            return from_intervals(self._source, times_s[written], unstated, stages[written], events)
        changes = stages[1:] != stages[:-1]
        gaps = np.diff(times_s) > max(2 * step_s, EPOCH_S / 2)
        firsts = np.append(0, np.flatnonzero(changes | gaps) + 1)
        onsets_s = times_s[firsts]
        ends_s = times_s[np.append(firsts[1:], len(times_s)) - 1] + step_s
        if changes.any() and step_s < EPOCH_S / 2:
            # The signal may begin within an epoch; the first change shows where they really begin.
            late_s = (
                times_s[changes.argmax() + 1] - onsets_s[0] + step_s / 2
            ) % EPOCH_S - step_s / 2
            onsets_s[0] += max(late_s, 0.0)
        keep = ends_s > onsets_s + step_s / 2
        return from_intervals(
            self._source, onsets_s[keep], (ends_s - onsets_s)[keep], stages[firsts][keep], events
        )


def _events(times_s: np.ndarray, step_s: float, flagged: np.ndarray, kind: str) -> list[Event]:
    edges = np.flatnonzero(np.diff(flagged, prepend=False, append=False)).reshape(-1, 2)
    return [
        Event(float(times_s[first]), float(times_s[last - 1] - times_s[first] + step_s), kind)
        for first, last in edges
    ]
