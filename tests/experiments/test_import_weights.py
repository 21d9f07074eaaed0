"""Against files that Keras writes. The authors' own file is not among the test data."""

import shutil

import h5py
import jax
import keras
import numpy as np
import pytest

import stagejax
from stagejax import InputError
from stagejax.cli import main
from stagejax.frontends import compute_features
from stagejax.simulation import simulate_night
from stagejax.training.step import Learner, state_shapes
from tests.models.twins import unet

SMALL = {"segment.epochs": 4, "model.width": 4, "model.kernel": 4, "model.depth": 2}
SMALL |= {"model.convolution": "plain"}


def like_the_authors(epochs, **sizes):
    """The twin with Keras's own names, convolutions of one tap, and nothing left at 0 or 1."""

    def clone(layer):
        if layer.name in ("classifier.steps", "classifier.epochs"):
            return keras.layers.Conv1D(layer.units, 1, activation="gelu")
        return type(layer).from_config(layer.get_config() | {"name": None})

    keras.utils.set_random_seed(0)
    model = keras.models.clone_model(unet((epochs, 15, 32, 2), 4, **sizes), clone_function=clone)
    random = np.random.default_rng(0)
    for weight in model.weights:
        if weight.name != "kernel":
            weight.assign(weight.numpy() + random.uniform(-0.3, 0.3, weight.shape))
    return model


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    model = like_the_authors(4, width=4, kernel=4, depth=2)
    model.save(file := tmp_path_factory.mktemp("keras") / "model-best.h5")
    return model, file


def load(file, out, **changes):
    return stagejax.import_weights(
        file, stagejax.get_config("olsen:released", SMALL | changes), out
    )


def test_the_preset_has_the_size_of_their_published_summary():
    variables = state_shapes(Learner.from_config(stagejax.get_config("olsen:released"))).variables
    assert sum(leaf.size for leaf in jax.tree.leaves(variables)) == 2_024_936


def test_the_run_gives_kerass_logits(saved, tmp_path):
    model, file = saved
    flags = [f"--config.{key}={value}" for key, value in SMALL.items()]
    assert (
        main(["import-weights", str(file), "--config=olsen:released", *flags, f"--out={tmp_path}"])
        == 0
    )
    night = simulate_night(0, 0.2).between(0, 240)
    inputs = compute_features(night, ["acc_released", "ppg_released"]).inputs
    wanted = model(inputs.reshape(2, 4, 15, 32, 2)).numpy()
    assert wanted.std(axis=(0, 1)).max() > 1e-3
    found = stagejax.load_run(tmp_path).activations(night, ["logits"])["logits"]
    np.testing.assert_allclose(found, wanted, atol=1e-5, rtol=1e-5)


def test_weights_alone_with_keras_2s_names(saved, tmp_path):
    with h5py.File(saved[1]) as whole, h5py.File(tmp_path / "alone.h5", "w") as alone:
        layers = whole["model_weights"]
        alone.attrs["layer_names"] = np.array(list(layers.attrs["layer_names"]), "S")
        for name in layers.attrs["layer_names"]:
            keys, group = list(layers[name].attrs["weight_names"]), alone.create_group(name)
            group.attrs["weight_names"] = np.array([f"{key}:0" for key in keys], "S")
            group.update({f"{key}:0": layers[name][key][()] for key in keys})
    one, other = load(saved[1], tmp_path / "a"), load(tmp_path / "alone.h5", tmp_path / "b")
    jax.tree.map(np.testing.assert_array_equal, one.variables, other.variables)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model.kernel": 3}, r"layer 1 .*kernel \[3, 3, 2, 4\].*received kernel \[4, 3, 2, 4\]"),
        ({"model.depth": 1}, r"layer 7 .*expected unet/up_0 "),
        ({"classes": 3}, "expected classifier/epochs"),
        ({"data.normalize": True}, "no z-score"),
    ],
)
def test_another_network_is_refused(saved, tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        load(saved[1], tmp_path / "run", **changes)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("damage", ["cut short", "impossible values", "received 20", "not list"])
def test_a_damaged_file_is_refused(saved, tmp_path, damage):
    file = shutil.copy(saved[1], tmp_path / "model.h5")
    with h5py.File(file, "r+") as opened:
        layers = opened["model_weights"]
        *names, last = layers.attrs["layer_names"]
        if damage == "impossible values":
            layers[last][layers[last].attrs["weight_names"][0]][0, 0] = np.nan
        elif damage == "received 20":
            layers.attrs["layer_names"] = names
        elif damage == "not list":
            del layers.attrs["layer_names"]
    if damage == "cut short":
        file.write_bytes(file.read_bytes()[:5000])
    with pytest.raises(InputError, match=damage.replace("cut short", "downloaded whole")):
        load(file, tmp_path / "run")
