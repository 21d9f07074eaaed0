import collections

import numpy as np
import pytest

from stagejax.data.sampling import BalancedSampler, ShuffledSampler, UniformSampler
from stagejax.data.segments import Pattern


def test_patterns_by_hand():
    assert Pattern(4).index([0, 4], 6).tolist() == [[0, 1, 2, 3], [4, 5, -1, -1]]
    assert Pattern(4, spacing=30).index([7], 90).tolist() == [[7, 37, 67, -1]]
    assert Pattern(1, context=2).index([1], 3).tolist() == [[-1, 0, 1, 2, -1]]
    assert Pattern(100).starts(210, hop=25).tolist() == [0, 25, 50, 75, 100, 125]
    assert Pattern(4, spacing=30).starts(180, hop=1).tolist() == list(range(90))


@pytest.mark.parametrize("seed", range(30))
def test_ordered_segments_score_each_epoch_once(seed):
    epochs, spacing, context, length = np.random.default_rng(seed).integers(
        [1, 1, 0, 1], [20, 5, 3, 200]
    )
    pattern = Pattern(epochs, spacing, context)
    scored = pattern.index(pattern.starts(length), length)[:, pattern.scored]
    assert sorted(scored[scored >= 0]) == list(range(length))


@pytest.mark.parametrize("pattern", [Pattern(3), Pattern(2, spacing=3)])
def test_balanced_sampling_is_the_papers_rejection_sampling(pattern):
    nights = [np.array(x) for x in ([0, 0, 0, 0, -1, 0, 0, 0, 2], [0, 0], [0, 1, 0, 0, 0, 0])]
    expected = collections.Counter()
    for label in range(3):
        accepted = {}
        for number, labels in enumerate(nights):
            starts = range(max(len(labels) - pattern.reach, 0) + 1)
            for start in starts:
                if label in labels[start : start + pattern.reach : pattern.spacing]:
                    accepted[number, start] = len(labels) / len(starts)
        expected.update(
            {key: chance / sum(accepted.values()) / 3 for key, chance in accepted.items()}
        )
    drawn = collections.Counter(
        zip(*BalancedSampler(nights, pattern, 0).draw(0, 60000), strict=True)
    )
    assert drawn.keys() == expected.keys()
    assert max(abs(drawn[key] / 60000 - chance) for key, chance in expected.items()) < 0.007


def test_a_shuffled_pass_has_each_labelled_segment_once():
    nights = [np.array([0, 1, -1, -1, 2]), np.array([1, 1, 1, 1])]
    sampler = ShuffledSampler(nights, Pattern(2), seed=1, hop=None)
    drawn = [pair for step in range(8) for pair in zip(*sampler.draw(step, 3), strict=True)]
    passes = [drawn[first : first + 4] for first in range(0, 24, 4)]
    assert all(sorted(trip) == [(0, 0), (0, 4), (1, 0), (1, 2)] for trip in passes)
    assert len(set(map(tuple, passes))) > 1


def test_uniform_segments_are_centred_on_labelled_epochs():
    sampler = UniformSampler([np.array([0, -1, 1]), np.array([-1, 2])], Pattern(8), seed=0)
    assert set(zip(*sampler.draw(0, 100), strict=True)) == {(0, -4), (0, -2), (1, -3)}
