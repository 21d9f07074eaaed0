"""Who is one person, without any files."""

import numpy as np
import pytest

from stagejax.data.layout import StoredRecording
from stagejax.data.people import Seen, identify, identify_older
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
    entries = [entry for *_, entry in nights]
    recordings = [
        StoredRecording(e.recording, e.subject, e.cohort, None, None, EPOCHS, 0.0, 0, 0)
        for e in entries
    ]
    return identify(recordings, entries, index_of(stages))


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


def stored(subject, cohort, epochs):
    return StoredRecording(subject, subject, cohort, None, None, epochs, 0.0, 0, 0)


def index_of(stages):
    return {"stages": stages, "present": np.ones((len(stages), 1), bool), "checksums": 0 * stages}


def test_the_releases_prefix_counts_as_a_roster_only_where_it_gave_one():
    recordings, index = [stored("a-1", "a", 1), stored("7", "a", 1)], index_of(np.zeros(2, int))
    found = [[(r.listed, r.roster) for r in identify_older(recordings, index, n)] for n in (1, 2)]
    assert found == [[("a-1", None), ("7", None)], [("1", "a"), ("7", None)]]


@pytest.mark.parametrize(("bouts", "marks"), [(47, 0), (48, 1)])
def test_a_scoring_needs_48_bits_between_its_outer_bouts_to_be_known(bouts, marks):
    stages = np.arange(bouts + 2) % 3  # a bout of one epoch tells one bit
    (found,) = identify_older([stored("1", "a", len(stages))], index_of(stages), 1)
    assert len(found.marks) == marks


def test_two_runs_together_have_seen_everybody_whom_either_has():
    one, other = (Seen(frozenset({name}), frozenset({name.upper()})) for name in "ab")
    assert one | other == Seen(frozenset("ab"), frozenset("AB"))
