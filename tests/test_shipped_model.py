import csv

import numpy as np
import pytest

import stagejax
from stagejax.cli import main
from stagejax.config import flatten
from stagejax.evaluation.confusion import confusion_matrix, kappa
from stagejax.runs.loading import SHIPPED_MODEL
from stagejax.stages import to_classes


@pytest.fixture(scope="module")
def model():
    return stagejax.load_run(devices=1)


def test_it_is_small_and_is_the_preset(model):
    assert sum(path.stat().st_size for path in SHIPPED_MODEL.rglob("*")) < 3e6
    assert flatten(model.config) == flatten(stagejax.get_config("watch:shipped"))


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


def test_the_weights_still_fit_the_front_end(model, real_data):
    """These nights were trained on, so this guards against drift and measures no accuracy."""
    nights = [entry.read() for entry in stagejax.list_recordings(real_data / "sleep-accel")[:5]]
    counts = sum(
        confusion_matrix(to_classes(n.stages, 4), model.predict(n).labels, 4) for n in nights
    )
    assert kappa(counts) > 0.6
