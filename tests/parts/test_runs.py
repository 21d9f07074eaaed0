"""A run with a part of every kind: it trains, resumes, travels, and runs nothing unasked."""

import json
import os
import pathlib
import shutil
import subprocess
import sys

import jax
import numpy as np
import pytest
from sklearn.metrics import log_loss

import stagejax
from stagejax import InputError
from stagejax.evaluation.nights import load_night
from stagejax.evaluation.results import prediction_paths
from stagejax.report.text import format_results
from stagejax.stages import to_classes
from stagejax.system.paths import as_path
from tests.tiny import assert_trees_close, tiny_config

NETWORK = """
import os, pathlib
import flax.linen as nn
from sizes import HIDDEN

if "WITNESS" in os.environ:
    pathlib.Path(os.environ["WITNESS"]).touch()

class Net(nn.Module):
    classes: int
    taps: int = 1
    rate: float = 0.0

    @nn.compact
    def __call__(self, inputs, train):
        x = nn.Conv(HIDDEN, (self.taps,), use_bias=False)(inputs.mean((2, 3)))
        x = nn.BatchNorm(use_running_average=not train, momentum=0.5)(x)
        return nn.Dense(self.classes)(nn.Dropout(self.rate, deterministic=not train)(nn.gelu(x)))
"""
OTHERS = """
import numpy as np
from stagejax.frontends import Recipe

def pulse(scale=1.0):
    def compute(night):
        values = night.ppg.values.reshape(night.grid.epochs, -1).std(axis=1)
        return scale * values, np.isfinite(values)
    return Recipe(compute, ("ppg",), ("pulse",))

def doubled(logits, labels, mask, times=1):
    import optax
    return times * optax.softmax_cross_entropy_with_integer_labels(logits, labels)

def halving(learning_rate, steps):
    return lambda step: learning_rate * 0.5 ** (step / steps)

def jitter(key, x, present, sd):
    import jax
    return x + sd * jax.random.normal(key, x.shape)

def likelihood(labels, probabilities):
    return np.log(probabilities[np.arange(len(labels)), labels]).mean()
"""
SETTINGS = {
    "frontend.inputs": ("others.py:pulse", "watch_counts"),
    "frontend.options.scale": 2,
    "model.name": "net.py:Net",
    "model.options.taps": 3,
    "augment.name": "others.py:jitter",
    "augment.options.sd": 0.1,
    "train.loss": "others.py:doubled",
    "train.options.times": 2,
    "train.optimizer": "optax:sgd",
    "train.options.momentum": 0.5,
    "train.schedule": "others.py:halving",
    "train.monitor": "others.py:likelihood",
    "train.balance": 0.0,
}


def write_files(folder):
    for name, text in {"net": NETWORK, "sizes": "HIDDEN = 5", "others": OTHERS}.items():
        (folder / f"{name}.py").write_text(text)


@pytest.fixture(scope="module")
def made(manifest, tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    write_files(folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("XDG_STATE_HOME", str(folder / "home"))
        assert len(stagejax.prepare(manifest, tiny_config(SETTINGS), "shards", workers=1).kept) == 6
        stagejax.evaluate(stagejax.train(tiny_config(SETTINGS), "shards", "run", devices=1))
    return folder


@pytest.fixture
def here(made, tmp_path, monkeypatch):
    """A copy of the files, the shards, the run and its owner's home, as the working folder."""
    folder = shutil.copytree(made, tmp_path / "copy")
    monkeypatch.chdir(folder)
    monkeypatch.setenv("XDG_STATE_HOME", str(folder / "home"))
    return folder


@pytest.fixture
def night(manifest):
    return manifest.with_name("sim0-0000.edf")


def test_schedule_loss_and_metric_are_the_users(here):
    run = stagejax.load_run("run", devices=1)
    history = run.history.to_frame()
    np.testing.assert_allclose(
        history.learning_rate, 0.01 * 0.5 ** ((history.index - 1) / 12), 1e-6
    )
    validated = history.dropna()
    assert list(validated.index) == [4, 8, 12]
    np.testing.assert_allclose(
        validated.validation_loss, -2 * validated.validation_metric_likelihood, 1e-4
    )
    assert run.step == validated.validation_metric_likelihood.idxmax()

    results = json.loads((here / "run/results.json").read_text())
    nights = [load_night(path) for path in prediction_paths(as_path("run"), results)]
    labels = np.concatenate([to_classes(night.reference.stages, 4) for night in nights])
    found = np.concatenate([night.prediction.probabilities for night in nights])
    kept = (labels >= 0) & ~np.isnan(found[:, 0])
    wanted = -log_loss(
        labels[kept], found[kept] / found[kept].sum(1, keepdims=True), labels=range(4)
    )
    assert results["pooled"]["own_metrics"] == {"metric_likelihood": pytest.approx(wanted, 1e-4)}
    assert f"{wanted:.3f}" in format_results(results)


def test_two_devices_and_a_resumed_run_train_the_same_model(here):
    straight = stagejax.load_run("run", "latest", devices=1)
    shutil.rmtree("run/checkpoints/12")
    for folder in ("run/model.npz", "run/results.json"):
        os.remove(folder)
    stagejax.train(tiny_config(SETTINGS), "shards", "run", devices=2)
    assert_trees_close(stagejax.load_run("run", "latest").variables, straight.variables, 1e-5)


def test_a_changed_file_or_option_is_noticed(here):
    def train(**changes):
        return stagejax.train(tiny_config(SETTINGS | changes), "shards", "run", devices=1)

    with pytest.raises(InputError, match=r"model.options.rate was None and is now 0.5"):
        train(**{"model.options.rate": 0.5})
    with pytest.raises(InputError, match="was prepared with the inputs"):
        train(**{"frontend.options.scale": 3})
    (here / "sizes.py").write_text("HIDDEN = 6")
    with pytest.raises(InputError, match=r"net.py or a file that it imports has changed"):
        train()
    (copy,) = here.glob("run/code/*/net.py")
    assert train(**{"model.name": f"{copy}:Net"}).history[-1]["step"] == 12
    copy.with_name("sizes.py").write_text("HIDDEN = 6")
    with pytest.raises(InputError, match=r"does not hold the files that net.py:Net was trained"):
        stagejax.load_run("run", trust_code=True)


def test_elsewhere_it_runs_nothing_until_trusted_and_then_predicts_the_same(here, night):
    wanted = stagejax.predict(night, "run", devices=1).to_frame()
    for file in here.glob("*.py"):
        file.unlink()
    environment = {**os.environ, "HOME": str(here / "other"), "WITNESS": str(here / "ran")}
    del environment["XDG_STATE_HOME"]

    def predict(*flags):
        command = ["predict", night, "--model=run", "--out=out", "--no-picture", *flags]
        return subprocess.run(
            [sys.executable, "-m", "stagejax", *command],
            env=environment,
            capture_output=True,
            text=True,
        )

    refused = predict()
    assert refused.returncode == 2 and not (here / "ran").exists()
    assert all(
        x in refused.stderr
        for x in ("net.py", "sizes.py", "others.py", "optax:sgd", "--trust-code")
    )
    assert predict("--trust-code", "--devices=1").returncode == 0 and (here / "ran").exists()
    found = load_night(as_path("out/sim0-0000.csv")).prediction.to_frame()
    assert list(found.stage) == list(wanted.stage)
    np.testing.assert_allclose(found.filter(like="p_"), wanted.filter(like="p_"), atol=1e-6)


def test_every_way_in_asks_for_trust(here, night, monkeypatch):
    (here / "sizes.py").write_text("HIDDEN = 2")  # so that two versions of net.py are open at once
    stagejax.train(tiny_config(SETTINGS | {"train.max_steps": 1}), "shards", "second", devices=1)
    stagejax.ensemble(["second", "run"], "joined")
    stagejax.export("run", "export", stablehlo=False)
    assert str(here) not in (here / "export/config.json").read_text()
    monkeypatch.setenv("XDG_STATE_HOME", str(here / "other"))
    for action in (
        lambda: stagejax.load_run("joined"),
        lambda: stagejax.predict(night, "export"),
        lambda: stagejax.evaluate("run"),
        lambda: stagejax.export("run", "again"),
        lambda: stagejax.ensemble(["second", "run"], "again"),
    ):
        with pytest.raises(InputError, match="--trust-code"):
            action()
    members = stagejax.load_run("joined", trust_code=True, devices=1).members
    assert [len(member.variables["params"]["Dense_0"]["kernel"]) for member in members] == [2, 5]
    joined = stagejax.predict(night, "joined", trust_code=True, devices=1).predictions["sim0-0000"]
    wanted = np.mean([member.predict(night).probabilities for member in members], axis=0)
    np.testing.assert_allclose(joined.probabilities, wanted, atol=1e-6)


@pytest.mark.parametrize("name", ["net.py:Net", "sizes:HIDDEN", "sizes:HIDDEN@installed"])
def test_a_name_written_into_a_runs_config_by_hand_is_not_followed(here, name):
    stored = json.loads((here / "run/config.json").read_text())
    stored["config"]["model"]["name"] = name
    (here / "run/config.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match=r"without a version|--trust-code"):
        stagejax.load_run("run")


def test_export_and_saliency(here, night):
    run = stagejax.load_run("run", devices=1)
    features = run._features(night)
    saliency = run.saliency(night)
    assert saliency.shape == features.inputs.shape and saliency.any()
    assert run.activations(night, ["Conv_0"])["Conv_0"].shape == (8, 16, 5)
    file = pathlib.Path(stagejax.export(run, "export")) / "model.stablehlo"
    program = jax.export.deserialize(bytearray(file.read_bytes()))
    found = program.call(features.inputs[:16].astype(np.float32), features.present[:16])
    np.testing.assert_allclose(found, run.predict(night).probabilities[:16], atol=1e-5)
