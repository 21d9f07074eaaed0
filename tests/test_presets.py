"""Every paper's system, shrunk, from files to a hypnogram."""

import dataclasses
import functools

import numpy as np
import pytest

import stagejax
from stagejax.config import flatten
from stagejax.config.loading import PRESETS
from stagejax.data.segments import Pattern
from stagejax.frontends import compute_features
from stagejax.runs.inference import Scorer
from tests.tiny import assert_trees_close

# The preset with its variants: its classes and devices here.
CASES = {
    "demo": (4, 1),
    "olsen:acc_lowres": (2, 1),
    "olsen:acc_raw": (3, 1),
    "olsen:acc_stft": (5, 1),
    "olsen:acc_features": (4, 2),
    "olsen:ppg_raw": (2, 1),
    "olsen:ppg_stft": (3, 1),
    "olsen:ppg_surrogate": (5, 1),
    "olsen:ppg_features": (4, 1),
    "watch": (3, 1),
    "wrist": (4, 1),
    "korkalainen": (5, 2),
    "quino:c05": (4, 2),
    "quino:baseline": (4, 1),
    "zhai": (3, 2),
    "zhai:counts_hr,cnn_task3": (4, 4),
    "zhai:hrv,random_forest": (4, 1),
    "zhai:sadeh": (2, 1),
}


def shrunk(preset, classes):
    config = stagejax.get_config(preset, {"classes": classes, "members": 1})
    epochs = min(config.segment.epochs, 4)
    settings = {
        "segment.epochs": epochs,
        "segment.hop": config.segment.hop and 1,
        "model.width": 2,
        "model.depth": 2 if config.model.name == "window_cnn" else 1,
        "model.kernel": 3,
        "model.momentum": 0.0,
        # These two are most of the compiling, and `demo` takes the U-Net down the CPU's kernels.
        "model.convolution": "plain" if preset.startswith(("olsen", "quino")) else "auto",
        "train.batch_size": 4,
        "train.max_steps": 2,
        "train.validate_every": 2,
    }
    return stagejax.get_config(config, settings)


@pytest.fixture(scope="module")
def run_of(manifest, tmp_path_factory):
    @functools.cache
    def train(preset):
        (classes, devices), folder = CASES[preset], tmp_path_factory.mktemp("preset")
        config = shrunk(preset, classes)
        assert not stagejax.prepare(manifest, config, folder / "shards", workers=0).refused
        return stagejax.train(config, folder / "shards", folder / "run", devices=devices)

    return train


@pytest.fixture(scope="module")
def night(manifest):
    return stagejax.read_recording(manifest.parent / "sim0-0000.edf")


def test_no_preset_is_left_out():
    presets = {path.stem for path in PRESETS.glob("*.py")} - {"base"}
    assert {case.partition(":")[0] for case in CASES} == presets


@pytest.mark.parametrize("preset", CASES)
def test_prepare_train_restore_and_predict(run_of, night, preset):
    (classes, devices), trained = CASES[preset], run_of(preset)
    restored = stagejax.load_run(trained.path, "latest", devices=devices)
    assert_trees_close(restored.variables, trained.variables)
    if trained.info.kind == "network":
        assert [row["step"] for row in restored.history] == [1, 2]
        assert all(0 < row["loss"] < np.inf for row in restored.history)

    prediction = restored.predict(night)
    assert prediction.probabilities.shape == (120, classes) and prediction.valid.mean() > 0.8
    scored = prediction.probabilities[prediction.valid]
    np.testing.assert_allclose(scored.sum(axis=1), 1, atol=1e-5)
    assert np.ptp(scored, axis=0).max() > 0
    (stored,) = trained.predict_stored(None, ["sim0-0000"])
    np.testing.assert_allclose(prediction.probabilities, stored.probabilities, atol=1e-5)


def test_c05_scores_a_recording_of_30_s_in_every_15_minutes(run_of, night):
    values = night.ppg.values.reshape(120, -1).copy()
    values[np.arange(120) % 30 != 7] = np.nan
    sparse = stagejax.Recording(ppg=dataclasses.replace(night.ppg, values=values.ravel()))
    run = run_of("quino:c05")
    prediction = run.predict(sparse)
    assert np.flatnonzero(prediction.valid).tolist() == [7, 37, 67, 97]
    assert not any("missing" in warning for warning in prediction.warnings)
    features = compute_features(sparse, run.config.frontend.inputs)
    assert run.scorer.segments(features).tolist() == [[7, 37, 67, 97]]


@pytest.mark.parametrize("combine", ["mean", "max"])
def test_an_ensemble_over_different_front_ends(run_of, night, tmp_path, combine):
    members = [run_of(p) for p in ("quino:c05", "quino:baseline", "zhai:hrv,random_forest")]
    stagejax.ensemble([member.path for member in members], tmp_path, combine=combine)
    joined = stagejax.load_run(tmp_path, devices=2)
    each = np.stack([member.predict(night).probabilities for member in members])
    expected = getattr(each, combine)(axis=0)
    expected /= expected.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(joined.predict(night).probabilities, expected, atol=1e-6)
    results = stagejax.evaluate(joined)
    assert [n["subject"] for n in results["nights"]] == list(members[0].info.splits.test)


def test_zhais_long_segments_score_as_single_windows_do(run_of, night):
    run = run_of("zhai")
    assert run.scorer.pattern == Pattern(256, context=25)
    singly = run.with_settings({"evaluate.segment_epochs": 1}).predict(night)
    np.testing.assert_allclose(run.predict(night).probabilities, singly.probabilities, atol=1e-5)


@pytest.mark.parametrize(
    ("variant", "first_two"),
    [("c04", [[0, 1], [2, 3]]), ("c05", [[0, 30, 60, 90], [1, 31, 61, 91]])],
)
def test_quinos_training_windows(variant, first_two):
    config = stagejax.get_config(f"quino:{variant}")
    pattern = Scorer.from_config(config).pattern
    starts = pattern.starts(1200, config.segment.hop)
    assert pattern.index(starts[:2], 1200).tolist() == first_two
    assert len(starts) == {"c04": 600, "c05": 1200 - 90}[variant]


def test_zhais_modality_and_model_combine_in_either_order():
    forest = stagejax.get_config("zhai:random_forest,both")
    assert forest.frontend.inputs == ("count_features", "hrv_features")
    assert flatten(forest) == flatten(stagejax.get_config("zhai:both,random_forest"))
    assert stagejax.get_config("zhai:cnn_21,hrv").frontend.inputs == ("hrv_selected",)
