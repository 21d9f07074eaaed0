import jax
import numpy as np
import pytest

from stagejax.training.augmentation import Augmentation

INPUTS = ("acc_stft", "ppg_stft")


def augmented(present=(True, True), **settings):
    """[draw, epoch, bin, channel] from a segment of ones."""
    present = np.tile(present, (20, 1))
    ones = np.ones((20, 1, 64, 2), np.float32) * present[:, None, None]
    change = jax.jit(jax.vmap(Augmentation(INPUTS, **settings), (0, None, None)))
    return np.asarray(change(jax.random.split(jax.random.key(0), 400), ones, present))[:, :, 0]


def test_gain_acts_on_the_chosen_channels():
    x = augmented(gain=0.3, channels=("ppg_stft",))
    assert (x[..., 0] == 1).all()
    assert np.log(x[:, 0, 0, 1]).std() == pytest.approx(0.3, rel=0.15)


def test_polarity():
    x = augmented(polarity=0.25)
    assert set(np.unique(x)) == {-1, 1} and (x < 0).mean() == pytest.approx(0.25, abs=0.05)


def test_what_is_absent_stays_zero():
    x = augmented((True, False), offset=1.0, noise=0.1, drop_input=1.0)
    assert not x[..., 1].any() and x[..., 0].all()


@pytest.mark.parametrize(
    ("key", "axis", "longest"), [("time_mask", 2, 5), ("frequency_mask", 1, 16)]
)
def test_masks_are_single_stretches(key, axis, longest):
    blank = (augmented(**{key: 0.25})[..., 0] == 0).all(axis=axis)
    assert set(blank.sum(axis=1)) == set(range(longest + 1))
    assert np.diff(blank, axis=1).sum(axis=1).max() == 2


def test_one_input_is_dropped_at_most():
    kept = augmented(drop_input=0.5).any(axis=(1, 2))
    assert kept.any(axis=1).all() and kept.mean(axis=0) == pytest.approx([0.75, 0.75], abs=0.07)
