import shutil

import jax
import numpy as np
import pytest
from tensorboardX.proto import event_pb2

import stagejax
from stagejax import InputError
from stagejax.data.shards import Shards
from stagejax.data.tf_import import tensorflow
from stagejax.store.checkpoints import Checkpoints
from stagejax.system.paths import as_path
from tests.tiny import assert_trees_close, tiny_config, untimed


def train(shards, folder, overrides=None):
    return stagejax.train(tiny_config(overrides), shards, folder, devices=1)


def test_a_resumed_run_equals_an_uninterrupted_one(shards, trained, tmp_path):
    train(shards, tmp_path, {"train.max_steps": 5})
    resumed, straight = train(shards, tmp_path), stagejax.load_run(trained)
    assert [row for row in untimed(tmp_path) if row["step"] != 5] == untimed(trained)
    assert resumed.step == straight.step
    assert_trees_close(resumed.variables, straight.variables)
    states = [Checkpoints(as_path(folder)).restore(12) for folder in (tmp_path, trained)]
    assert_trees_close(states[0][0], states[1][0])
    assert states[0][1] == states[1][1]


def test_the_best_step_has_the_lowest_validation_loss(trained):
    run = stagejax.load_run(trained)
    losses = {
        row["step"]: row["validation_loss"] for row in run.history if "validation_loss" in row
    }
    assert list(losses) == [4, 8, 12]
    assert run.step == min(losses, key=losses.get)
    assert_trees_close(stagejax.load_run(trained, run.step).variables, run.variables)
    assert stagejax.load_run(trained, "latest").step == 12
    with pytest.raises(InputError, match=r"no checkpoint of step 1\b.*9, 12"):
        stagejax.load_run(trained, 1)


def test_tensorboard_has_the_history(trained):
    files = [str(path) for path in (trained / "tensorboard").iterdir()]
    events = [
        event_pb2.Event.FromString(x.numpy()) for x in tensorflow().data.TFRecordDataset(files)
    ]
    logged = {e.step: v.simple_value for e in events for v in e.summary.value if v.tag == "loss"}
    assert logged == pytest.approx(
        {r["step"]: r["loss"] for r in stagejax.load_run(trained).history}
    )


def test_labels_of_masked_epochs_change_nothing(shards, tmp_path, monkeypatch):
    opening = Shards.__init__

    def weights(stage):
        def with_a_gap(self, path):
            opening(self, path)
            gap = np.arange(len(self.stages)) % 5 == 0
            self.present[gap, 0], self.stages[gap] = False, stage

        monkeypatch.setattr(Shards, "__init__", with_a_gap)
        run = train(shards, tmp_path / str(stage), {"train.max_steps": 4})
        return run.variables, untimed(run.path), stagejax.evaluate(run)["pooled"]["confusion"]

    assert_trees_close(weights(0), weights(4))


def test_a_plateau_divides_the_rate_and_then_stops(shards, tmp_path, monkeypatch):
    losses = iter([2.0, 1.0, 3.0, 3.0, 3.0])
    validate = lambda _: {"loss": next(losses), "accuracy": 0.0, "kappa": 0.0}  # noqa: E731
    monkeypatch.setattr("stagejax.experiments.networks.validator", lambda *_: validate)
    patience = {"train.plateau_patience": 0, "train.stop_patience": 3, "train.validate_every": 2}
    run = train(shards, tmp_path, {**patience, "train.max_steps": 100})
    rates = {row["step"]: row["learning_rate"] for row in run.history}
    assert rates == pytest.approx(
        {1: 0.01, 2: 0.01, 4: 0.01, 6: 0.01, 8: 0.01 / 10**0.5, 10: 0.001}
    )
    assert run.step == 4


def test_a_non_finite_loss_keeps_the_last_good_checkpoint(shards, tmp_path, monkeypatch):
    rate = lambda _, step, **__: 0.01 if step < 6 else float("nan")  # noqa: E731
    monkeypatch.setattr("stagejax.training.schedules.learning_rate", rate)
    with pytest.raises(InputError, match=r"not finite at step 8.*step 6, is kept"):
        train(shards, tmp_path)
    run = stagejax.load_run(tmp_path, "latest")
    assert run.step == 6 and all(np.isfinite(x).all() for x in jax.tree.leaves(run.variables))


def test_a_changed_config_is_refused_with_the_difference(shards, trained, tmp_path):
    copy = shutil.copytree(trained, tmp_path / "run")
    with pytest.raises(InputError, match=r"train\.learning_rate was 0\.01 and is now 0\.02"):
        train(shards, copy, {"train.learning_rate": 0.02})
    assert train(shards, copy).history == stagejax.load_run(trained).history
    assert (copy / "results.json").exists()
    with pytest.raises(InputError, match="holds other files"):
        train(shards, tmp_path)


def test_fine_tuning_to_other_classes(shards, trained, tmp_path):
    settings = {
        "classes": 3,
        "train.init_from": trained,
        "train.freeze": "unet",
        "data.split_seed": 5,
    }
    source, tuned = stagejax.load_run(trained), train(shards, tmp_path / "a", settings)
    assert_trees_close(tuned.variables["params"]["unet"], source.variables["params"]["unet"])
    assert tuned.info.normalization == source.info.normalization
    with pytest.raises(InputError, match="no scored recording in the run's test split"):
        stagejax.evaluate(tuned)  # its one test person has taught the source
    assert np.shape(stagejax.evaluate(tuned, split="all")["pooled"]["confusion"]) == (3, 3)
    with pytest.raises(InputError, match="has a different network"):
        train(shards, tmp_path / "b", {**settings, "model.width": 5})
    with pytest.raises(InputError, match="no module 'unit'"):
        train(shards, tmp_path / "c", {"train.freeze": "unit"})


def test_a_profiler_trace(shards, tmp_path):
    train(shards, tmp_path, {"train.profile_steps": (2, 2), "train.max_steps": 3})
    assert list((tmp_path / "profile").rglob("*.xplane.pb"))
