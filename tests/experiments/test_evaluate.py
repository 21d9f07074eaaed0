import csv
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

import stagejax
from stagejax import InputError
from stagejax.data.shards import Shards
from stagejax.readers import list_recordings
from stagejax.simulation import write_cohort
from stagejax.stages import to_classes
from tests.tiny import tiny_config


def test_results_equal_scikit_learn_on_the_files(manifest, trained, tmp_path):
    run = stagejax.load_run(trained, devices=1)
    results = stagejax.evaluate(run, split="all", out=tmp_path, segment_epochs=[1, 16])
    recordings = [entry.read() for entry in list_recordings(manifest)]
    true = np.concatenate([to_classes(recording.stages, 4) for recording in recordings])
    predicted = np.concatenate([run.predict(recording).labels for recording in recordings])
    both = (true >= 0) & (predicted >= 0)
    assert results["simulated"] and results["pooled"]["epochs"] == both.sum()
    assert results["pooled"]["kappa"] == pytest.approx(
        cohen_kappa_score(true[both], predicted[both])
    )
    with open(tmp_path / "segment_sizes.csv") as file:
        kappas = {row["segment_epochs"]: float(row["kappa"]) for row in csv.DictReader(file)}
    assert kappas["1"] != kappas["16"] == pytest.approx(results["pooled"]["kappa"], abs=1e-4)


def test_only_unseen_people_are_tested(manifest, trained, tmp_path):
    run = stagejax.load_run(trained, devices=1)
    subjects = lambda results: {night["subject"] for night in results["nights"]}  # noqa: E731
    assert subjects(stagejax.evaluate(run, out=tmp_path / "own")) == set(run.info.splits.test)
    strangers = write_cohort(tmp_path / "strangers", nights=1, hours=0.5, seed=1)
    stagejax.prepare([manifest, strangers], tiny_config(), tmp_path / "both", workers=0)
    results = stagejax.evaluate(run, tmp_path / "both", out=tmp_path / "other")
    assert subjects(results) == {*run.info.splits.test, "sim1-0000"}


def test_the_best_weights_come_from_the_checkpoints_too(trained, tmp_path):
    copy = shutil.copytree(trained, tmp_path / "run")
    (copy / "model.npz").unlink()
    assert stagejax.load_run(copy).step == stagejax.load_run(trained).step
    text = (copy / "config.json").read_text()
    (copy / "config.json").write_text(text.replace('"format_version": 1', '"format_version": 7'))
    with pytest.raises(InputError, match=r"config\.json: has format version 7"):
        stagejax.load_run(copy)


def test_a_fresh_process_evaluates_on_the_devices_that_it_asks_for(trained, tmp_path):
    code = (
        "import sys, jax, stagejax; stagejax.evaluate(sys.argv[1], out=sys.argv[2], devices=2); "
        "print(jax.device_count())"
    )
    environment = {k: v for k, v in os.environ.items() if k != "JAX_NUM_CPU_DEVICES"}
    command = [sys.executable, "-c", code, trained, tmp_path]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.stdout == "2\n", done.stderr


def count_reads(monkeypatch):
    read, features = [], Shards.features
    monkeypatch.setattr(Shards, "features", lambda s, n: read.append(n) or features(s, n))
    return read


@pytest.mark.parametrize("devices", [1, 4])
def test_kept_checkpoints_are_scored_in_one_pass(trained, tmp_path, monkeypatch, devices):
    options = {"split": "all", "out": tmp_path, "devices": devices}
    steps = sorted(int(path.name) for path in (trained / "checkpoints").iterdir())
    alone = [stagejax.evaluate(trained, step=step, **options)["pooled"]["kappa"] for step in steps]
    read = count_reads(monkeypatch)
    rows = stagejax.evaluate(trained, checkpoints="all", **options)["checkpoints"]
    assert [row["step"] for row in rows] == steps and len(set(alone)) > 1
    assert [row["kappa"] for row in rows] == pytest.approx(alone)
    assert sorted(read) == sorted(2 * list(range(6)))  # the second time is for the previews
    assert "Choosing among them" in stagejax.write_report(tmp_path).read_text()
    with pytest.raises(InputError, match="no checkpoint of step 1"):
        stagejax.evaluate(trained, checkpoints=[1], **options)
    assert "checkpoints" not in stagejax.evaluate(trained, **options)
    assert not (tmp_path / "checkpoints.csv").exists()


def test_members_of_one_shape_share_a_pass(shards, trained, tmp_path, monkeypatch):
    other = {"data.split_seed": 3, "train.max_steps": 2}  # and so another normalisation
    runs = [trained, tmp_path / "other", tmp_path / "wider"]
    stagejax.train(tiny_config(other), shards, runs[1], devices=1)
    stagejax.train(tiny_config({**other, "model.width": 5}), shards, runs[2], devices=1)
    both, options = stagejax.ensemble(runs, tmp_path / "all"), {"split": "all", "out": tmp_path}
    each = [next(member.predict_stored(None, ["sim0-0002"])) for member in both.members]
    (found,) = both.predict_stored(None, ["sim0-0002"])
    expected = np.mean([prediction.probabilities for prediction in each], axis=0)
    np.testing.assert_allclose(found.probabilities, expected, atol=1e-6)
    alone = [stagejax.evaluate(run, **options)["pooled"]["kappa"] for run in runs]
    read = count_reads(monkeypatch)
    assert [row["kappa"] for row in stagejax.evaluate(both, **options)["members"]] == alone
    assert len(read) == 3 * 6  # a pass for each shape, and one for the previews
