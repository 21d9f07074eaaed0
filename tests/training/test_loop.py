"""What the loop promises about calls, devices, checkpoints in the background, and time."""

import pathlib
import re
import subprocess
import sys
import threading
import time
from unittest.mock import Mock

import orbax.checkpoint as ocp
import pytest

import stagejax
from stagejax.cli import main
from stagejax.data.shards import Shards
from stagejax.runtime.mesh import Mesh
from stagejax.store.checkpoints import Checkpoints
from stagejax.store.history import TIMES, input_advice
from stagejax.system.paths import as_path
from stagejax.training.step import Learner
from stagejax.training.stepper import Stepper, steps_per_call
from tests.failures.two_hosts import at_step
from tests.tiny import assert_trees_close, tiny_config, tiny_flags, untimed

GENTLE = {"train.learning_rate": 1e-3, "train.checkpoint_every": 11, "train.validate_every": 10}
GENTLE |= {"train.max_steps": 21, "train.log_every": 1, "segment.epochs": 43, "augment.gain": 0.2}


def train(shards, folder, overrides=None, devices=1):
    return stagejax.train(tiny_config(overrides), shards, folder, devices=devices)


@pytest.fixture(scope="module")
def plainly(shards, tmp_path_factory):
    folder = tmp_path_factory.mktemp("plainly")
    return untimed(train(shards, folder, {**GENTLE, "train.steps_per_call": 1}).path)


@pytest.mark.parametrize(("devices", "length"), [(1, 8), (4, 1), (4, 8), (8, 1), (8, 8)])
def test_losses_agree_on_any_devices_and_steps_a_call(shards, plainly, tmp_path, devices, length):
    flags = tiny_flags({**GENTLE, "train.steps_per_call": length})
    command = ["train", *flags, f"--data={shards}", f"--workdir={tmp_path}", f"--devices={devices}"]
    if devices == 8:  # This process has four.
        done = subprocess.run([sys.executable, "-m", "stagejax", *command], capture_output=True)
        assert done.returncode == 0 and b"in 2 time shards" in done.stderr
    else:
        assert main(command) == 0
    for row, expected in zip(untimed(tmp_path), plainly, strict=True):
        assert row == pytest.approx(expected, rel=1e-4)


def test_a_run_resumes_with_other_steps_a_call(shards, trained, tmp_path, monkeypatch):
    train(shards, tmp_path, {"train.max_steps": 2, "train.steps_per_call": 1})
    advance, calls = Stepper.advance, []

    def noting(self, block, first, rates, *flags, **named):
        calls.append((first, len(rates)))
        return advance(self, block, first, rates, *flags, **named)

    monkeypatch.setattr(Stepper, "advance", noting)
    run = train(shards, tmp_path)
    # Blocks of steps 3 to 10 and 11 to 12, cut at checkpoints (3, 6, 9) and validations (4, 8).
    assert calls == [(0, 1), (1, 1), (2, 2), (4, 2), (6, 1), (7, 1), (0, 2)]
    assert_trees_close(run.variables, stagejax.load_run(trained).variables, 1e-6)
    for row, expected in zip(untimed(tmp_path)[2:], untimed(trained)[2:], strict=True):
        assert row == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("rows", "platform", "expected"), [(1, "tpu", 8), (4, "tpu", 2), (16, "gpu", 1), (1, "cpu", 1)]
)
def test_a_call_has_fewer_steps_where_they_are_long(rows, platform, expected):
    config, mesh = stagejax.get_config("olsen"), Mesh(rows, 1, 1, 1, 1)
    assert steps_per_call(config.train, Learner.from_config(config), mesh, platform) == expected


def test_the_loop_goes_on_while_a_write_hangs(shards, trained, tmp_path, monkeypatch):
    finalize, last_call, written = ocp.PyTreeCheckpointHandler.finalize, threading.Event(), []

    def hanging(handler, folder):
        written.append(last_call.wait(60))
        finalize(handler, folder)

    monkeypatch.setattr(ocp.PyTreeCheckpointHandler, "finalize", hanging)
    with at_step(12, last_call.set):
        train(shards, tmp_path)
    assert all(written)
    assert Checkpoints(as_path(tmp_path)).steps == Checkpoints(as_path(trained)).steps
    assert (tmp_path / "model.npz").read_bytes() == (trained / "model.npz").read_bytes()


def test_checkpoints_fall_due_by_the_clock(shards, tmp_path):
    never = {"train.checkpoint_every": 99, "train.validate_every": 99, "train.max_steps": 20}
    settings = {**never, "train.keep_checkpoints": 9}
    # The first call's flag is read once the second is under way.
    for seconds, expected in ((1e-6, [16, 20]), (1e6, [20])):
        run = train(
            shards, tmp_path / str(seconds), {**settings, "train.checkpoint_every_s": seconds}
        )
        assert Checkpoints(run.path).steps == expected


def test_plain_orbax_restores_a_checkpoint(trained):
    state = ocp.StandardCheckpointer().restore(trained / "checkpoints/12/state")
    assert_trees_close(state["variables"], stagejax.load_run(trained, 12).variables)


def test_an_unreadable_shard_stops_the_run_and_keeps_its_steps(shards, trained, tmp_path):
    def fail(*_, **__):
        raise stagejax.InputError("a shard", "cannot be read", "Try again")

    with (
        pytest.MonkeyPatch.context() as patch,
        at_step(1, lambda: patch.setattr(Shards, "read", fail)),
    ):
        settings = {
            "train.max_steps": 999,
            "train.validate_every": 999,
            "train.checkpoint_every": 999,
        }
        with pytest.raises(stagejax.InputError, match="a shard: cannot be read"):
            train(shards, tmp_path, settings)
    (step,) = Checkpoints(as_path(tmp_path)).steps
    assert step % 8 == 0 and step == untimed(tmp_path)[-1]["step"] < 999


def test_the_history_and_the_report_say_where_the_time_went(shards, tmp_path, monkeypatch):
    def validate(_variables):
        time.sleep(0.2)
        return {"loss": 1.0, "accuracy": 0.0, "kappa": 0.0}

    read = Shards.read
    monkeypatch.setattr("stagejax.experiments.networks.validator", lambda *_: validate)
    monkeypatch.setattr(Shards, "read", lambda *a, **k: time.sleep(1) or read(*a, **k))
    monkeypatch.setattr("stagejax.store.history._LONG_WAIT_S", 0.5)
    monkeypatch.setattr("stagejax.store.history._LONG_WAIT_SHARE", 0.01)
    monkeypatch.setattr("stagejax.training.recorder.logger.warning", warning := Mock())
    began, settings = time.monotonic(), {"train.balance": 0.5}  # which no other test has compiled
    first = train(shards, tmp_path, {**settings, "train.max_steps": 8}).history[-1]
    seconds = {kind: first[f"seconds_{kind}"] for kind in TIMES}
    assert min(seconds.values()) > 0 and sum(seconds.values()) < time.monotonic() - began
    assert seconds["validation"] >= 0.4 and seconds["input"] >= 1
    working_s = sum(seconds.values()) - seconds["compiling"]
    assert first["epochs_per_second"] == pytest.approx(8 * 4 * 16 / working_s, rel=0.01)
    assert warning.call_count == 1 and "have waited for input" in warning.call_args.args[1]

    last = train(shards, tmp_path, settings).history[-1]
    assert last["seconds_validation"] >= first["seconds_validation"] + 0.2
    page = stagejax.write_report(tmp_path).read_text()
    assert "Waiting for input" in page and "epochs a second" in page and "local disk" in page


def test_only_a_long_and_large_wait_for_input_is_mentioned():
    assert "for 25% of" in input_advice(
        {"seconds_input": 40, "seconds_steps": 120, "seconds_compiling": 900}
    )
    assert not input_advice({"seconds_input": 40, "seconds_steps": 200})
    assert not input_advice({"seconds_input": 20, "seconds_steps": 1})


def test_the_package_patches_no_library_but_for_loopback():
    patches = r"unittest|\b_src\b|unraisablehook|showwarning|sys\.modules\.get\(.jax"
    package = pathlib.Path(stagejax.__file__).parent
    found = [path.name for path in package.rglob("*.py") if re.search(patches, path.read_text())]
    assert found == ["loopback.py"]
