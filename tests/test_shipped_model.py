import csv
import hashlib
import shutil

import numpy as np
import pytest

import stagejax
from stagejax.cli import main
from stagejax.config import flatten
from stagejax.evaluation.confusion import confusion_matrix, kappa
from stagejax.runs.loading import PRETRAINED
from stagejax.stages import to_classes


@pytest.fixture(scope="module")
def model():
    return stagejax.load_run(devices=1)


@pytest.mark.parametrize("name", ["wrist", "watch"])
def test_they_are_small_and_are_their_presets(name):
    assert sum(path.stat().st_size for path in PRETRAINED.rglob("*")) < 3e6
    run = stagejax.load_run(name, devices=1)
    preset = stagejax.get_config(f"{name}:shipped", {"predict.whole_days": name == "wrist"})
    assert flatten(run.config) == flatten(preset)


def test_a_copy_of_the_default_model_scores_as_the_original(model, manifest, tmp_path):
    copy = stagejax.load_run(shutil.copytree(PRETRAINED / "wrist", tmp_path / "copy"), devices=1)
    ours, theirs = (run.predict(manifest.parent / "sim0-0000.edf") for run in (copy, model))
    np.testing.assert_array_equal(ours.probabilities, theirs.probabilities)
    assert ours.periods == theirs.periods and ours.expected == theirs.expected != ""


def test_the_released_model_is_as_it_was():
    weights = (PRETRAINED / "watch/model.npz").read_bytes()
    assert hashlib.sha256(weights).hexdigest().startswith("cc14e548718a5966")


def test_evaluating_it_writes_nothing_into_the_package(manifest, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = set(PRETRAINED.rglob("*"))
    (row := tmp_path / "one.csv").write_text(
        f"recording,ppg,stages\na,{manifest.parent}/sim0-0000.edf,{manifest.parent}/sim0-0000-stages.csv"
    )
    stagejax.prepare(row, "wrist", "shards", workers=0)
    stagejax.evaluate(None, "shards", devices=1)
    assert (tmp_path / "evaluation/results.json").exists() and set(PRETRAINED.rglob("*")) == before


def test_a_heart_rate_table_at_any_rate(tmp_path, capsys):
    seconds = np.arange(4 * 3600)
    bpm = 58 + 4 * np.sin(seconds / 900) + 3 * np.sin(seconds / 45) * (np.sin(seconds / 800) > 0.5)
    stages = []
    for step in (1, 5):
        rows = "".join(f"{t},{bpm[t]:.1f}\n" for t in seconds[::step])
        (tmp_path / "night.csv").write_text("time,heart_rate\n" + rows)
        assert (
            main(["predict", f"{tmp_path}/night.csv", f"--out={tmp_path}/out", "--devices=1"]) == 0
        )
        with open(tmp_path / "out/night.csv") as file:
            stages.append([row["stage"] for row in csv.DictReader(file)])
    assert "watch_counts needs" in capsys.readouterr().err
    assert len(stages[0]) == 480 and len(set(stages[0])) > 1
    assert np.mean(np.array(stages[0]) == stages[1]) > 0.95


def test_raw_signals_of_a_simulated_night(model, manifest):
    prediction = model.predict(manifest.parent / "sim0-0000.edf")
    assert prediction.valid.mean() > 0.9
    assert [warning for warning in prediction.warnings if "only 60 min" in warning]


def test_the_empatica_export(model, real_data):
    prediction = model.predict(next((real_data / "empatica").glob("*.zip")))
    assert len(prediction.labels) > 100 and prediction.valid.mean() > 0.9


@pytest.mark.parametrize("name", ["wrist", "watch"])
def test_the_weights_still_fit_the_front_end(name, real_data):
    """These nights were trained on, so this guards against drift and measures no accuracy."""
    model = stagejax.load_run(name, devices=1)
    nights = [entry.read() for entry in stagejax.list_recordings(real_data / "sleep-accel")[:5]]
    counts = sum(
        confusion_matrix(to_classes(n.stages, 4), model.predict(n).labels, 4) for n in nights
    )
    assert kappa(counts) > 0.6
