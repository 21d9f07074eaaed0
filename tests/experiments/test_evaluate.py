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
