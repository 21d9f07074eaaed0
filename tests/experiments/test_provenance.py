"""A run says what made it, and can be made again."""

import json
import pathlib
import shutil
import socket
import subprocess
import sys

import jax
import pytest

import stagejax
from stagejax import InputError
from stagejax.cli import main
from stagejax.config import flatten
from stagejax.parts import registry
from stagejax.store import provenance
from tests.tiny import tiny_config, tiny_flags

FOCAL = pathlib.Path(__file__).parents[2] / "examples" / "focal.py"


def train(shards, folder, overrides=None):
    flags = [*tiny_flags(overrides), f"--data={shards}", f"--workdir={folder}", "--devices=1"]
    assert main(["train", *flags]) == 0


def inspected(folder, capsys):
    capsys.readouterr()
    assert main(["inspect", str(folder), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_each_start_is_recorded_and_other_versions_warn(shards, tmp_path, monkeypatch, capsys):
    def git(*words):
        identity = ["-c", "user.name=a", "-c", "user.email=a@example.org"]
        return subprocess.check_output(["git", *identity, *words], text=True).strip()

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["/bin/stagejax", "train", "a b"])
    (notes := tmp_path / "notes").write_text("one")
    git("init", "-q"), git("add", "notes"), git("commit", "-qm", "Begin")
    train(shards, "run", {"train.max_steps": 4})
    notes.write_text("two")
    versions = provenance.versions()
    monkeypatch.setattr(provenance, "versions", lambda: versions | {"flax": "99"})
    train(shards, "run")
    assert f"flax {versions['flax']} is now 99" in capsys.readouterr().err
    train(shards, "run")  # It has finished, so this is no start.

    found, head = inspected("run", capsys), git("rev-parse", "HEAD")
    first, second = found["starts"]
    assert (found["state"], found["weights"]) == ("finished", stagejax.load_run("run").weights)
    assert first["command"] == "stagejax train 'a b'" and first["devices"] == "1 x cpu"
    assert first["versions"]["jax"] == jax.__version__ and first["date"] <= second["date"]
    assert [(s["step"], s["outcome"]) for s in (first, second)] == [
        (0, "finished"),
        (4, "finished"),
    ]
    assert [s["user_commit"] for s in (first, second)] == [
        {"commit": head, "dirty": dirty} for dirty in (False, True)
    ]
    assert f"{head[:12]} with uncommitted changes" in stagejax.write_report("run").read_text()


def test_a_failed_start_is_the_runs_state(shards, tmp_path, capsys):
    with pytest.raises(InputError, match="not finite"):
        stagejax.train(tiny_config({"train.learning_rate": 1e38}), shards, tmp_path, devices=1)
    assert inspected(tmp_path, capsys)["state"] == "failed"
    assert "not finished (failed" in stagejax.write_report(tmp_path).read_text()


def test_fine_tuning_keeps_what_its_source_held(shards, trained, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["stagejax", f"--workdir={tmp_path}"])
    source, run = shutil.copytree(trained, tmp_path / "source"), tmp_path / "run"
    held, settings = stagejax.load_run(source), {"train.init_from": source, "data.split_seed": 5}
    train(shards, run, {**settings, "train.max_steps": 2})
    shutil.rmtree(source)
    train(shards, run, settings)
    assert stagejax.load_run(run).info.normalization == held.info.normalization
    assert [start["init_from"] for start in inspected(run, capsys)["starts"]] == [
        {"path": str(source), "weights": held.weights, "step": held.step, "finished": True},
        None,
    ]

    export = pathlib.Path(stagejax.export(run, tmp_path / "export", stablehlo=False))
    assert inspected(export, capsys)["starts"][0]["init_from"]["weights"] == held.weights
    text = "".join(path.read_text() for path in export.iterdir() if path.suffix != ".npz")
    assert not any(word in text for word in (str(tmp_path.parent), f'"{socket.gethostname()}'))


@pytest.mark.parametrize("name", ["", "config.json"])
def test_a_run_is_repeated_from_its_config(shards, trained, tmp_path, name):
    flags = [f"--config={trained / name}", f"--data={shards}", f"--workdir={tmp_path}"]
    assert main(["train", *flags, "--devices=1"]) == 0
    assert (tmp_path / "model.npz").read_bytes() == (trained / "model.npz").read_bytes()


def test_other_json_is_not_taken_for_a_config(trained):
    with pytest.raises(InputError, match=r"results\.json: is no run's config"):
        stagejax.get_config(trained / "results.json")


def test_a_runs_config_brings_its_batch_and_its_code(shards, tmp_path, monkeypatch):
    settings = {"train.loss": f"{FOCAL}:focal", "train.batch_per_device": 4, "train.max_steps": 1}
    run = stagejax.train(tiny_config(settings), shards, tmp_path / "run", devices=1)
    monkeypatch.setattr(registry, "_ADMITTED", {})
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "somebody else"))
    with pytest.raises(InputError, match="would run code that you have not trained with"):
        stagejax.get_config(run.path)
    config = stagejax.get_config(run.path, trust_code=True)
    assert flatten(config) == flatten(run.config) | {"train.batch_per_device": None}
    assert stagejax.train(config, shards, tmp_path / "again", devices=1).weights == run.weights
