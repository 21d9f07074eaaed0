"""What holds for every recipe."""

import dataclasses
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from stagejax import frontends
from stagejax.errors import InputError
from stagejax.frontends import RECIPES, compute_features
from stagejax.recording import Beats, Recording, Signal
from stagejax.simulation import simulate_night
from stagejax.stages import Hypnogram

pytestmark = pytest.mark.filterwarnings("error")
every_recipe = pytest.mark.parametrize("name", RECIPES)

PAPERS_SHAPES = {
    "acc_lowres": (1, 1, 1),
    "acc_raw": (960, 1, 3),
    "acc_stft": (30, 64, 1),
    "acc_features": (1, 1, 36),
    "ppg_raw": (960, 1, 1),
    "ppg_stft": (30, 64, 1),
    "ppg_surrogate": (120, 1, 3),
    "ppg_features": (1, 1, 294),
    "ppg_64hz": (1920, 1, 1),
    "ppg_1024": (1024, 1, 1),
    "pulse_features": (1, 1, 2),
    "counts_raw": (1, 1, 1),
    "count_features": (1, 1, 370),
    "hrv_features": (1, 1, 30),
    "hrv_selected": (1, 1, 8),
}


@pytest.fixture(scope="module")
def night():
    """Twenty epochs without a dropout."""
    recording = simulate_night(3, 1 / 6)
    assert not recording.ppg.missing.any()
    return recording


def changed(recording, change):
    return dataclasses.replace(recording, **{k: change(s) for k, s in recording.signals.items()})


def without(signal, start_s, end_s, level=np.nan):
    values = signal.values.copy()
    values[int(start_s * signal.rate_hz) : int(end_s * signal.rate_hz)] = level
    return dataclasses.replace(signal, values=values)


def test_shapes_are_the_papers():
    assert {name: RECIPES[name].shape for name in PAPERS_SHAPES} == PAPERS_SHAPES
    assert all(len(set(recipe.channels)) == recipe.shape[2] for recipe in RECIPES.values())


@every_recipe
def test_an_epoch_is_absent_and_zero_if_over_half_is_lost(night, name):
    features = compute_features(changed(night, lambda s: without(s, 127, 217)), [name])
    assert features.inputs.shape == (20, *RECIPES[name].shape)
    assert np.isfinite(features.inputs).all()
    np.testing.assert_array_equal(np.flatnonzero(~features.present), [4, 5, 6])
    assert not features.inputs[4:7].any()
    assert features.inputs[:4].any()


def test_thirty_seconds_in_every_quarter_of_an_hour_give_exactly_those_epochs():
    recording = changed(simulate_night(3, 0.5), lambda s: without(without(s, 30, 900), 930, 1800))
    for name in RECIPES:
        assert np.flatnonzero(compute_features(recording, [name]).present).tolist() == [0, 30], name


@pytest.mark.parametrize("name", [name for name in RECIPES if "ppg" in RECIPES[name].kinds])
@pytest.mark.parametrize("level", [0.0, 32767.0, np.inf])
def test_flat_or_saturated_ppg_is_lost(night, name, level):
    features = compute_features(Recording(ppg=without(night.ppg, 127.4, 217.4, level)), [name])
    np.testing.assert_array_equal(np.flatnonzero(~features.present), [4, 5, 6])


@every_recipe
def test_signals_are_placed_by_time(night, name):
    def starting_at(onset_s):
        late = changed(night, lambda signal: dataclasses.replace(signal, onset_s=onset_s))
        late = dataclasses.replace(late, hypnogram=Hypnogram(night.stages, onset_s))
        return compute_features(late, [name])

    assert starting_at(7.0).onset_s == 7
    np.testing.assert_allclose(starting_at(7.0).inputs, starting_at(0.0).inputs, 1e-3, 1e-3)
    np.testing.assert_array_equal(starting_at(67.0).present[:, 0], [False] * 2 + [True] * 20)


@every_recipe
@pytest.mark.parametrize("seconds", [16, 31])
def test_one_epoch_is_enough(night, name, seconds):
    features = compute_features(night.between(300, 300 + seconds + 2), [name])
    assert features.present.tolist() == [[True]]


@every_recipe
def test_useless_signals_are_refused_by_name(name):
    lost = Recording(
        "night 7",
        ppg=Signal(np.full(6400, 3.0), 64),
        acc=Signal(np.full((3200, 3), np.nan), 32),
        hr=Signal(np.full(100, np.nan), 1),
        counts=Signal([], 1 / 30),
        beats=Beats([1.0, 50.0]),
    )
    with pytest.raises(InputError, match=f"night 7.*{name} finds no usable epoch"):
        compute_features(lost, [name])


@pytest.mark.parametrize("seed", range(8))
def test_odd_recordings_give_finite_inputs_or_a_refusal(night, seed):
    rng = np.random.default_rng(seed)

    def spoil(signal):
        values = signal.values[: rng.integers(1, 8000)].copy()
        values[rng.random(len(values)) < rng.choice([0, 0.002, 0.4])] = rng.choice([np.nan, np.inf])
        return Signal(values, rng.choice([1, 9, 16, 33.3, 64, 500]), rng.uniform(-30, 60))

    recording = changed(night, spoil).between(0, 900)
    for name in RECIPES:
        try:
            features = compute_features(recording, [name])
        except InputError:
            continue
        assert np.isfinite(features.inputs).all()
        assert not features.inputs[~features.present[:, 0]].any()


def test_a_missing_input_is_zero_with_a_warning_and_the_other_is_unchanged(night):
    both = compute_features(night, ["acc_stft", "ppg_stft"])
    one = compute_features(Recording(ppg=night.ppg), ["acc_stft", "ppg_stft"])
    assert one.inputs.dtype == np.float16
    assert one.present.tolist() == [[False, True]] * 20
    assert "acc_stft needs acc" in one.warnings[0]
    np.testing.assert_array_equal(one.inputs, both.inputs * [0, 1])


def test_an_input_with_fewer_steps_is_repeated(night):
    joined = compute_features(night, ["acc_lowres", "ppg_surrogate", "acc_raw"]).inputs
    for name, channels, times in (("acc_lowres", [0], 960), ("ppg_surrogate", [1, 2, 3], 8)):
        alone = compute_features(night, [name]).inputs
        np.testing.assert_array_equal(joined[..., channels], np.repeat(alone, times, axis=1))


def test_joined_inputs_are_described():
    inputs = ["counts_raw", "hrv_selected"]
    assert frontends.input_shape(inputs) == (1, 1, 9)
    assert frontends.channel_slices(inputs) == [slice(0, 1), slice(1, 9)]
    assert frontends.channel_names(inputs)[:3] == ("counts", "mean_nni", "sdnn")
    assert frontends.signal_kinds(inputs) == {"counts", "acc", "beats", "ppg"}


@pytest.mark.parametrize(
    ("inputs", "cause"),
    [
        (["ppg"], "no front end 'ppg'"),
        (["ppg_stft", "ppg_raw"], "differ"),
        (["ppg_1024", "ppg_raw"], "differ"),
        ([], "must be a list"),
    ],
)
def test_impossible_inputs_are_refused(inputs, cause):
    with pytest.raises(InputError, match=cause):
        frontends.input_shape(inputs)


def test_spectrograms_need_less_memory_than_the_signals_hold():
    rng, seconds = np.random.default_rng(0), 8 * 3600
    ppg, acc = rng.random(256 * seconds, np.float32), rng.random((100 * seconds, 3), np.float32)
    tracemalloc.start()
    compute_features(
        Recording(ppg=Signal(ppg, 256), acc=Signal(acc, 100)), ["acc_stft", "ppg_stft"]
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < ppg.nbytes + acc.nbytes


def test_spectrograms_import_neither_scipy_nor_pandas():
    script = (
        "import sys; from stagejax.frontends import compute_features;"
        "from stagejax.simulation import simulate_night;"
        "compute_features(simulate_night(0, 0.1, acc_rate_hz=100), ['acc_stft', 'ppg_stft']);"
        "sys.exit('scipy' in sys.modules or 'pandas' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
