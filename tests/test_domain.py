import pickle
import sys

import numpy as np
import pytest
from sklearn.metrics import accuracy_score, cohen_kappa_score

from stagejax import Hypnogram, InputError, Prediction, Recording, Signal, Stage
from stagejax.evaluation.confusion import accuracy, confusion_matrix, kappa
from stagejax.stages import finest_classes, to_classes, to_stages
from stagejax.system.bars import progress_bar
from stagejax.system.paths import as_path, safe_name, to_json, write_atomic
from stagejax.system.shares import share_of

EVERY_STAGE = [
    Stage[name] for name in ["W", "N1", "N2", "N3", "REM", "LIGHT", "NREM", "SLEEP", "UNSCORED"]
]


@pytest.mark.parametrize(
    ("classes", "labels"),
    [
        (2, [0, 1, 1, 1, 1, 1, 1, 1, -1]),
        (3, [0, 1, 1, 1, 2, 1, 1, -1, -1]),
        (4, [0, 1, 1, 2, 3, 1, -1, -1, -1]),
        (5, [0, 1, 2, 3, 4, -1, -1, -1, -1]),
    ],
)
def test_stages_merge_into_classes(classes, labels):
    assert to_classes(np.array(EVERY_STAGE), classes).tolist() == labels
    stages = to_stages(np.array(labels), classes)
    assert to_classes(stages, classes).tolist() == labels
    assert finest_classes(stages) == classes


def test_stages_meet_signals_by_time():
    scoring = Hypnogram([Stage.W, Stage.N2, Stage.REM], onset_s=70)
    recording = Recording(hr=Signal(np.full(200, 60), 1.0), hypnogram=scoring)
    assert (recording.grid.onset_s, recording.grid.epochs) == (10, 6)
    assert recording.stages.tolist() == [-1, -1, 0, 2, 4, -1]
    later = recording.between(95, 165)
    assert (later.grid.onset_s, later.hr.onset_s) == (100, 95)
    assert later.stages.tolist() == [2, 4]


def test_a_prediction_moves_to_another_grid():
    prediction = Prediction(np.array([[1, 0], [0, 1]], np.float32), onset_s=60)
    assert Prediction(prediction.on_grid(30, 4)).labels.tolist() == [-1, 0, 1, -1]
    # Half an epoch out of step, it takes the same side as its hypnogram does.
    assert Prediction(prediction.on_grid(75, 2)).labels.tolist() == [1, -1]
    assert prediction.hypnogram.on_grid(75, 2).tolist() == [Stage.SLEEP, Stage.UNSCORED]


@pytest.mark.parametrize("seed", range(5))
def test_kappa_and_accuracy_are_scikit_learns(seed):
    reference, other = np.random.default_rng(seed).integers(-1, 4, (2, 300))
    both = (reference >= 0) & (other >= 0)
    counts, pairs = confusion_matrix(reference, other, 4), (reference[both], other[both])
    assert accuracy(counts) == pytest.approx(accuracy_score(*pairs))
    assert kappa(counts) == pytest.approx(cohen_kappa_score(*pairs))
    assert kappa(counts, quadratic=True) == pytest.approx(
        cohen_kappa_score(*pairs, weights="quadratic")
    )


def test_safe_names_stay_apart_and_inside():
    names = ["../x", "..\\x", "__x", "x", "=x", ".x", "", "..", "a" * 300, "a" * 301]
    safe = [safe_name(name) for name in names]
    assert len(set(safe)) == len(names)
    assert all(0 < len(name) < 80 and "/" not in name and name[0] not in ".=-" for name in safe)
    assert safe_name("mesa-sleep-0001") == "mesa-sleep-0001"


def test_json_is_strict():
    assert to_json({"a": np.array([1.0, np.nan])}, indent=None) == '{"a": [1.0, null]}'


def test_a_failed_write_is_named(tmp_path):
    (tmp_path / "file").write_text("kept")
    with pytest.raises(InputError, match="file/below: cannot be written"):
        write_atomic(as_path(tmp_path / "file" / "below"), "new")
    assert (tmp_path / "file").read_text() == "kept"


@pytest.mark.parametrize("machines", [(0, 1, 2), (1, 2, 3)])
def test_shares_cover_every_job_once(machines):
    assert sorted(job for i in machines for job in share_of(10, (i, 3))) == list(range(10))


def test_an_error_crosses_processes():
    error = pickle.loads(pickle.dumps(InputError("a.edf", "is empty", "Export it again")))
    assert str(error) == "a.edf: is empty. Export it again."


def test_in_a_log_file_each_drawing_of_a_bar_has_its_own_line(capsys):
    for _ in progress_bar(range(2), "prepare", "recording"):
        print("warning: flat", file=sys.stderr)
    starts = [line[:13] for line in capsys.readouterr().err.split("\n")]
    assert starts == ["prepare:   0%", "warning: flat", "warning: flat", "prepare: 100%", ""]
