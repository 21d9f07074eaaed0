"""Divides people, never recordings, into training, validation and test."""

import dataclasses
import hashlib
import logging
from collections.abc import Iterable, Sequence
from typing import Protocol

from ml_collections import ConfigDict

from stagejax.data.sources import ROSTER_REMEDY
from stagejax.errors import InputError, some_of
from stagejax.readers import read_splits
from stagejax.readers.entries import subject_name

logger = logging.getLogger(__name__)


class Placed(Protocol):
    """A recording as a manifest or the shards list it."""

    @property
    def subject(self) -> str: ...
    @property
    def listed(self) -> str: ...
    @property
    def roster(self) -> str | None: ...
    @property
    def cohort(self) -> str: ...
    @property
    def split(self) -> str | None: ...
    @property
    def fold(self) -> int | None: ...


@dataclasses.dataclass(frozen=True)
class Splits:
    """The subjects of each split, sorted."""

    train: tuple[str, ...]
    validation: tuple[str, ...]
    test: tuple[str, ...]


def split_subjects(recordings: Sequence[Placed], data: ConfigDict) -> Splits:
    """Applies the config's `data` section.

    The test set comes from the first of these that speaks: the splits file, the manifest, `fold`,
    `test_fraction`. With `test_cohorts` it is their people and those whom a file calls `test`.
    Unless a file names the validation set, it is drawn from the rest.
    """
    held_out = _members(recordings, data.test_cohorts, "test_cohorts")
    train_only = _members(recordings, data.train_cohorts, "train_cohorts") - held_out
    free = _shuffled({r.subject for r in recordings} - held_out - train_only, data.split_seed)
    places = _given_places(recordings, free, data)
    if data.fold is not None and held_out:
        raise InputError("config.data.fold", "is set along with test_cohorts", "Choose one")
    if data.fold is not None and not places:
        places = {subject: number % data.folds for number, subject in enumerate(free)}
    if places:
        free = [subject for subject in free if subject in places]

    if held_out:
        test = [*held_out, *(subject for subject in free if places.get(subject) == "test")]
    elif places:
        chosen = _test_place(places, data.fold)
        test = [subject for subject in free if places[subject] == chosen]
    else:
        test = free[: _count(data.test_fraction, len(free))]
    rest = set(free) - set(test)
    validation = [subject for subject in rest if places.get(subject) == "validation"]
    if not validation:
        # Drawn anew for each fold, or every fold would validate on nearly the same people.
        drawn = _shuffled(rest, (data.split_seed, data.fold or 0))
        validation = drawn[: _count(data.validation_fraction, len(rest))]
    train = train_only | rest - set(validation)
    if not train:
        remedy = "Hold fewer people out"
        if any(r.subject in held_out and r.cohort not in data.test_cohorts for r in recordings):
            remedy = (
                f"The test cohorts share their subjects' names with the others. {ROSTER_REMEDY}"
            )
        raise InputError("config.data", "leaves nobody to train on", remedy)
    return Splits(*(tuple(sorted(subjects)) for subjects in (train, validation, test)))


def fold_numbers(recordings: Sequence[Placed], data: ConfigDict) -> list[int | None]:
    """The folds of a full cross-validation; `[None]` where the test set is fixed by name."""
    subjects = {r.subject for r in recordings if r.cohort not in data.train_cohorts}
    places = _given_places(recordings, sorted(subjects), data)
    if data.test_cohorts:
        return [None]
    if not places:
        return list(range(min(data.folds, len(subjects))))
    return [*sorted({place for place in places.values() if isinstance(place, int)})] or [None]


def _given_places(
    recordings: Sequence[Placed], subjects: Sequence[str], data: ConfigDict
) -> dict[str, str | int]:
    """Each subject's split or fold, as far as the splits file or else the manifest gives it."""
    source = data.splits_file or "the manifest"
    given = (_from_file if data.splits_file else _from_manifest)(recordings, data)
    places = {subject: given[subject] for subject in subjects if subject in given}
    if data.splits_file and not places:
        raise InputError(
            source,
            f"names {some_of(given)}, but the shards hold {some_of(subjects)}",
            "Spell the subjects as the shards do",
        )
    missing = [subject for subject in subjects if subject not in places]
    loosely = {_loosely(name): name for name in given.keys() - {r.subject for r in recordings}}
    for subject in missing:
        if _loosely(subject) in loosely:
            raise InputError(
                source,
                f"names {loosely[_loosely(subject)]} where the shards have {subject}",
                "Spell it as the shards do; spreadsheets drop leading zeros",
            )
    if places and missing:
        logger.warning("%s gives no split or fold for %s: left out", source, some_of(missing))
    return places


def _loosely(subject: str) -> str:
    return subject.casefold().lstrip("0")


def _from_file(recordings: Sequence[Placed], data: ConfigDict) -> dict[str, str | int]:
    """The file may know a person by the names that they had before their content joined them."""
    places = read_splits(data.splits_file)
    for recording in recordings:
        own, subject = subject_name(recording.listed, recording.roster), recording.subject
        if own in places and places.setdefault(subject, places[own]) != places[own]:
            raise InputError(
                data.splits_file,
                f"puts {own} in {places[own]} and {subject} in {places[subject]}, "
                "who have the same recording",
                "Put them together",
            )
    return places


def _from_manifest(recordings: Sequence[Placed], data: ConfigDict) -> dict[str, str | int]:
    by_fold = any(r.fold is not None for r in recordings) and (
        data.fold is not None or not any(r.split for r in recordings)
    )
    places: dict[str, str | int] = {}
    for recording in recordings:
        place = recording.fold if by_fold else recording.split
        if place is not None and places.setdefault(recording.subject, place) != place:
            raise InputError(
                "the manifest",
                f"puts subject {recording.subject} in both {places[recording.subject]} and {place}",
                "Keep all of a person's nights together, and prepare again",
            )
    return places


def _test_place(places: dict[str, str | int], fold: int | None) -> str | int:
    folds = sorted({place for place in places.values() if isinstance(place, int)})
    if fold is None:
        return folds[0] if folds else "test"
    if fold not in folds:
        remedy = f"Choose from {folds}" if folds else "Leave it unset: the splits are named"
        raise InputError("config.data.fold", f"nobody is in fold {fold}", remedy)
    return fold


def _members(recordings: Sequence[Placed], cohorts: Sequence[str], key: str) -> set[str]:
    known, names = sorted({recording.cohort for recording in recordings}), set(map(str, cohorts))
    if unknown := names - set(known):
        raise InputError(
            f"config.data.{key}", f"the shards hold no {some_of(unknown)}", f"Choose from {known}"
        )
    return {recording.subject for recording in recordings if recording.cohort in names}


def _shuffled(subjects: Iterable[str], seed: object) -> list[str]:
    """By hash, so that the order depends neither on the manifest's nor on NumPy's version."""
    return sorted(subjects, key=lambda name: hashlib.sha256(f"{seed}/{name}".encode()).digest())


def _count(fraction: float, people: int) -> int:
    """At least one if any are asked for, but never everybody."""
    return max(0, min(max(round(fraction * people), int(fraction > 0)), people - 1))
