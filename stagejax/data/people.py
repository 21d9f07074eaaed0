"""Who is who: one subject name is one person, and so are recordings with the same content."""

import dataclasses
import hashlib
import logging
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from stagejax.data.layout import StoredRecording
from stagejax.readers.entries import Entry, subject_name
from stagejax.stages import Stage

logger = logging.getLogger(__name__)

_SCORING_BITS = 48  # what a part of a scoring must hold to be nobody else's by chance
_SCORING_MARKS = 4
_DISTINCT_EPOCHS = 8  # fewer, and a signal may be a constant that others share

Index = Mapping[str, np.ndarray]
"""The `stages`, `present` and `checksums` of all recordings, end to end."""


def identify(
    recordings: Sequence[StoredRecording], entries: Sequence[Entry], index: Index
) -> list[StoredRecording]:
    """Adds what the entries say of each person, and gives people who share content one name."""
    marked = [
        dataclasses.replace(r, listed=e.listed, roster=e.roster, traits=e.traits, marks=marks)
        for r, e, marks in zip(recordings, entries, _all_marks(recordings, index), strict=True)
    ]
    names = {recording.subject: {recording.subject} for recording in marked}
    for one, other in twins(marked):
        if one.subject != other.subject:
            logger.warning(
                "%s has the signal or the scoring of %s, so subjects %s and %s count as one person",
                *(other.name, one.name, other.subject, one.subject),
            )
        elif one.marks == other.marks:
            logger.warning("%s repeats %s, so that night counts twice", other.name, one.name)
        group = names[one.subject] | names[other.subject]
        names |= dict.fromkeys(group, group)
    return [dataclasses.replace(r, subject=min(names[r.subject])) for r in marked]


def identify_older(
    recordings: Sequence[StoredRecording], index: Index, sources: int
) -> list[StoredRecording]:
    """For shards of release 0.1. Nobody is renamed, or the runs on them could not go on.

    That release put the cohort in front of a name that two sources shared, as a roster does.
    """
    bare = [r.subject.removeprefix(f"{r.cohort}-") for r in recordings]
    return [
        dataclasses.replace(r, listed=name, roster=r.cohort, marks=marks)
        if name != r.subject and sources > 1
        else dataclasses.replace(r, listed=r.subject, marks=marks)
        for r, name, marks in zip(recordings, bare, _all_marks(recordings, index), strict=True)
    ]


def twins(recordings: Iterable[StoredRecording]) -> list[tuple[StoredRecording, StoredRecording]]:
    """Pairs that share content, enough of them to link all that do."""
    owners: dict[str, StoredRecording] = {}
    pairs = {}
    for recording in recordings:
        for mark in recording.marks:
            if (first := owners.setdefault(mark, recording)) is not recording:
                pairs[first.name, recording.name] = first, recording
    return list(pairs.values())


@dataclasses.dataclass(frozen=True)
class Seen:
    """Digests of the names and the content that a model was trained or validated on."""

    names: frozenset[str] = frozenset()
    marks: frozenset[str] = frozenset()

    @classmethod
    def of(cls, recordings: Iterable[StoredRecording]) -> "Seen":
        found = [(_names(recording), recording.marks) for recording in recordings]
        names, marks = (frozenset(x for pair in found for x in pair[i]) for i in (0, 1))
        return cls(names, marks)

    @classmethod
    def by_name(cls, subjects: Iterable[str], cohorts: Sequence[str]) -> "Seen":
        """All that a run of release 0.1 tells once its shards are gone."""
        keys = [(("subject", s), *(("alone", cohort, s) for cohort in cohorts)) for s in subjects]
        return cls(frozenset(_digest(key) for group in keys for key in group))

    @classmethod
    def from_json(cls, stored: Mapping[str, str]) -> "Seen":
        return cls(*(frozenset(stored.get(key, "").split()) for key in ("names", "marks")))

    def to_json(self) -> dict[str, str]:
        return {"names": " ".join(sorted(self.names)), "marks": " ".join(sorted(self.marks))}

    def __or__(self, other: "Seen") -> "Seen":
        return Seen(self.names | other.names, self.marks | other.marks)

    def among(self, recordings: Sequence[StoredRecording]) -> set[str]:
        """The subjects of `recordings` that it has met, by any name or by any of their nights."""
        # A name that somebody here still goes by is nobody's former name.
        given_up = self.names - Seen.of(recordings).names
        return {
            recording.subject
            for recording in recordings
            if not self.names.isdisjoint(_names(recording)[:2])
            or not self.marks.isdisjoint(recording.marks)
            or not given_up.isdisjoint(_former_names(recording))
        }


def _names(recording: StoredRecording) -> list[str]:
    """The person's name in the shards, their name in the source, and their place in the cohort."""
    own = subject_name(recording.listed, recording.roster)
    place = (
        "alone" if recording.roster is None else "rostered",
        recording.cohort,
        recording.listed,
    )
    return [_digest(key) for key in (("subject", recording.subject), ("subject", own), place)]


def _former_names(recording: StoredRecording) -> list[str]:
    """What the person went by before their cohort gained or lost a roster."""
    cohort, listed, roster = recording.cohort, recording.listed, recording.roster
    keys: list[tuple[str, ...]] = []
    if roster is None:
        keys.append(("subject", subject_name(listed, cohort)))
    if cohort or roster == cohort:  # cohorts without a name need not be the same one
        keys.append(("rostered" if roster is None else "alone", cohort, listed))
    return [_digest(key) for key in keys]


def _all_marks(recordings: Sequence[StoredRecording], index: Index) -> list[tuple[str, ...]]:
    ends = np.cumsum([recording.epochs for recording in recordings])[:-1]
    columns = (np.split(index[key], ends) for key in ("stages", "present", "checksums"))
    return [
        (*_signal_marks(checksums[present.any(axis=1)]), *_scoring_marks(stages))
        for stages, present, checksums in zip(*columns, strict=True)
    ]


def _signal_marks(checksums: np.ndarray) -> list[str]:
    return [_digest(checksums.tolist())] if len(np.unique(checksums)) >= _DISTINCT_EPOCHS else []


def _scoring_marks(stages: np.ndarray) -> list[str]:
    """The lowest digests of all runs of bouts, so that a night cut otherwise shares some.

    A bout of n epochs tells at least 1 + log2(n) bits. The outer two may be cut short.
    """
    changes = np.flatnonzero(np.diff(stages)) + 1
    kinds, lengths = stages[changes[:-1]], np.diff(changes)
    bits = np.r_[0, np.cumsum((1 + np.log2(lengths)) * (kinds != Stage.UNSCORED))]
    bouts = list(zip(kinds.tolist(), lengths.tolist(), strict=True))
    ends = np.searchsorted(bits, bits + _SCORING_BITS).tolist()
    digests = {_digest(bouts[first:end]) for first, end in enumerate(ends) if end < len(bits)}
    return sorted(digests)[:_SCORING_MARKS]


def _digest(value: object) -> str:
    return hashlib.blake2b(ascii(value).encode(), digest_size=8).hexdigest()
