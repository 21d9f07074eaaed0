"""Who is one person, without any files."""

import numpy as np
import pytest

from stagejax.data.layout import StoredRecording
from stagejax.data.people import Seen, identify
from stagejax.data.splits import split_subjects
from stagejax.readers import Entry
from stagejax.readers.entries import subject_name
from tests.data.test_people import EPOCHS, config, scoring


def random_nights(random):
    """(true person, seed of the night, entry): people recur under their name or with a copy."""
    nights = []
    for cohort in "abcd":
        roster = random.choice([None, None, cohort, "shared"])
        for listed in map(str, random.choice(12, 8)):
            subject = subject_name(listed, roster)
            person, seed = subject, int(random.integers(2**31))
            if nights and random.random() < 0.1:
                person, seed, _ = nights[random.integers(len(nights))]
                subject = subject_name(f"copy{len(nights)}", roster)
            entry = Entry(f"n{len(nights)}", subject, (), cohort, roster=roster)
            nights.append((person, seed, entry))
    return nights


def identified(nights):
    stages = np.concatenate([scoring(seed) for _, seed, _ in nights])
    index = {"stages": stages, "present": np.ones((len(stages), 1), bool), "checksums": 0 * stages}
    entries = [entry for *_, entry in nights]
    stored = [
        StoredRecording(e.recording, e.subject, e.cohort, None, None, EPOCHS, 0.0, 0, 0)
        for e in entries
    ]
    return identify(stored, entries, index)


@pytest.mark.parametrize("seed", range(30))
def test_no_person_is_on_two_sides_however_the_sources_are_joined(seed):
    random = np.random.default_rng(seed)
    everything = random_nights(random)
    chosen = [night for night in everything if night[2].cohort in "abc"[: 2 + seed % 2]]
    recordings = identified(chosen)
    extra = [{}, {"fold": 1}, {"test_cohorts": "b"}, {"train_cohorts": "b"}][seed // 2 % 4]
    splits = split_subjects(recordings, config(split_seed=seed, **extra).data)
    sides = [
        {night[0] for night, r in zip(chosen, recordings, strict=True) if r.subject in subjects}
        for subjects in (splits.train, splits.validation, splits.test)
    ]
    assert sum(map(len, sides)) == len(set().union(*sides)) == len({n[0] for n in chosen})

    seen = Seen.of(r for r in recordings if r.subject not in splits.test)
    later = identified(everything)
    known = Seen.from_json(seen.to_json()).among(later)
    unseen = {
        night[0] for night, r in zip(everything, later, strict=True) if r.subject not in known
    }
    assert unseen == {night[0] for night in everything} - sides[0] - sides[1]
