"""Every family learns, from files to the scores of people it never saw.

Each epoch's stage is drawn by itself and shows in that epoch alone, so a label that is one epoch
out of step teaches nothing.
"""

import functools

import flax.linen as nn
import jax
import numpy as np
import pytest

import stagejax
from stagejax.data.cohort import open_cohort
from stagejax.experiments import classical
from stagejax.models import MODELS, build_model
from stagejax.runs.classical.model import Learnt
from tests.readers.writing import write_edf

EPOCHS, RATE_HZ = 120, 64
COUNTS = {"frontend.inputs": ("counts_raw",), "data.normalize": True}
SHORT = {"segment.epochs": 4, "segment.hop": None, "train.batch_size": 8}

# A preset, with its own optimizer, sampling and dropout, and how it is shrunk.
NETWORKS = {
    "unet": (
        "olsen",
        COUNTS
        | SHORT
        | {"model.width": 8, "model.kernel": 3, "model.depth": 1, "train.max_steps": 160},
    ),
    "cnn_gru": ("korkalainen", SHORT | {"model.width": 4, "train.schedule": "constant"}),
    "sleep_ppg_net": ("quino", SHORT | {"model.width": 2, "model.depth": 1, "model.kernel": 2}),
    "window_cnn": ("zhai:counts,cnn_21", {"model.window": 5, "model.width": 8}),
    "window_lstm": ("zhai:counts,lstm_21", {"model.window": 3, "model.width": 8}),
    "dilated": ("watch", COUNTS | SHORT | {"model.width": 8, "model.depth": 1, "model.towers": 2}),
    "recurrent": ("watch:recurrent", COUNTS | SHORT | {"model.width": 8}),
}
SETTINGS = {
    "classes": 3,
    "data.test_fraction": 0.25,
    "data.validation_fraction": 0.0,
    "augment.channels": (),
    "augment.gain": 0.0,
    "augment.offset": 0.0,
    "model.momentum": 0.8,
    "model.convolution": "plain",  # compiles sooner, and the kernels' tests hold the others to it
    "train.learning_rate": 0.02,
    "train.max_steps": 80,
    "train.monitor": "last",
    "evaluate.overlap": 0.0,
}


@pytest.fixture(autouse=True)
def hasty_compiler():
    """Compiling is nearly all of these tests' time."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture(scope="module")
def shards_for(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("task"), np.random.default_rng(0)
    for person in range(4):
        labels = random.integers(3, size=EPOCHS)
        (folder / f"{person}.txt").write_text("\n".join(np.array(["W", "N2", "REM"])[labels]))
        counts = np.array([400, 50, 200])[labels] + random.integers(40, size=EPOCHS)
        rows = [f"{30 * epoch},{count}" for epoch, count in enumerate(counts)]
        (folder / f"{person}.csv").write_text("\n".join(["time_s,counts", *rows]))
        pulse_hz = np.array([2.6, 0.7, 1.4])[labels].repeat(30 * RATE_HZ)
        ppg = np.sin(2 * np.pi * np.cumsum(pulse_hz) / RATE_HZ) + random.normal(
            0, 0.05, len(pulse_hz)
        )
        write_edf(folder / f"{person}.edf", ("Pleth", ppg, RATE_HZ))
    rows = [f"{n},{n}.edf,{n}.csv,{n}.txt" for n in range(4)]
    (folder / "manifest.csv").write_text("\n".join(["recording,ppg,counts,stages", *rows]))

    @functools.cache
    def prepare(inputs):
        config = stagejax.get_config("base", {"frontend.inputs": inputs})
        assert not stagejax.prepare(folder, config, folder / inputs[0], workers=0).refused
        return folder / inputs[0]

    return prepare


def held_out_kappa(config, shards_for, folder):
    run = stagejax.train(config, shards_for(config.frontend.inputs), folder, devices=1)
    return stagejax.evaluate(run)["pooled"]["kappa"]


@pytest.mark.parametrize("name", MODELS)
def test_a_network_learns(shards_for, tmp_path, name):
    preset, settings = NETWORKS[name]
    config = stagejax.get_config(preset, SETTINGS | settings)
    assert config.model.name == name
    assert held_out_kappa(config, shards_for, tmp_path) > 0.85


@pytest.mark.parametrize("name", [n for n, m in classical.MODELS.items() if isinstance(m, Learnt)])
def test_a_classical_model_learns(shards_for, tmp_path, name):
    settings = COUNTS | {"classes": 2, "model.name": name, "model.width": 10}
    assert held_out_kappa(stagejax.get_config("base", settings), shards_for, tmp_path) > 0.5


def test_shuffled_labels_teach_nothing_and_leave_the_test_people_alone(shards_for, tmp_path):
    preset, settings = NETWORKS["window_cnn"]
    config = stagejax.get_config(preset, SETTINGS | settings | {"data.shuffle_labels": True})
    assert abs(held_out_kappa(config, shards_for, tmp_path)) < 0.5
    cohort = open_cohort(shards_for(config.frontend.inputs), config)
    span = cohort.shards.span(*cohort.nights("test"))
    np.testing.assert_array_equal(cohort.labels[span], cohort.shards.labels(3, "all")[span])


@pytest.mark.parametrize(
    ("name", "steps", "rates"), [("cnn_gru", 1920, [0.3, 0.5]), ("sleep_ppg_net", 1024, [0.2] * 12)]
)
def test_dropout_has_the_papers_rates(name, steps, rates):
    """A small task is learnt under nearly any recurrent dropout, so learning cannot show this."""
    found = []

    def note(call, args, kwargs, context):
        if isinstance(context.module, nn.Dropout) and not context.module.deterministic:
            found.append(context.module.rate)
        return call(*args, **kwargs)

    model = build_model({"name": name, "convolution": "plain"}, classes=4, segment_epochs=2)
    with nn.intercept_methods(note):
        start = functools.partial(model.init, train=True)
        jax.eval_shape(start, jax.random.key(0), np.zeros((1, 2, steps, 1, 1), np.float32))
    assert found == rates
