import json
import shutil

import numpy as np
import pytest

import stagejax
from stagejax import InputError
from stagejax.cli import main
from stagejax.data.cohort import open_cohort
from stagejax.data.normalization import normalize
from stagejax.data.pipeline import TrainingBatches
from stagejax.data.preparation import Prepared
from stagejax.data.segments import Pattern
from stagejax.data.shards import Shards
from stagejax.data.sources import list_sources
from stagejax.data.tf_import import tensorflow_datasets
from stagejax.frontends import compute_features
from stagejax.readers import list_recordings
from tests.tiny import tiny_config, tiny_flags


def assert_tfds_agrees(folder):
    tfds, opened = tensorflow_datasets(), Shards(folder)
    builder = tfds.builder_from_directory(str(folder))
    assert builder.info.metadata["frontend"] == {"inputs": list(opened.inputs)}
    examples = {e["recording"].decode(): e for e in tfds.as_numpy(builder.as_dataset("nights"))}
    assert sorted(examples) == sorted(recording.name for recording in opened.recordings)
    for number, recording in enumerate(opened.recordings):
        np.testing.assert_array_equal(
            examples[recording.name]["inputs"], opened.features(number).inputs
        )
        np.testing.assert_array_equal(
            examples[recording.name]["stages"], opened.hypnogram(number).stages
        )


def test_shards_hold_what_the_front_end_gives(manifest, shards):
    recording, opened = list_recordings(manifest)[3].read(), Shards(shards)
    expected = compute_features(recording, opened.inputs)
    np.testing.assert_array_equal(opened.features(3).inputs, expected.inputs)
    np.testing.assert_array_equal(opened.features(3).present, expected.present)
    np.testing.assert_array_equal(opened.hypnogram(3).stages, recording.stages)
    assert_tfds_agrees(shards)


def test_any_epochs_can_be_read(shards):
    opened = Shards(shards)
    whole = np.concatenate([opened.features(number).inputs for number in range(6)])
    epochs = np.array([[118, 119, 120, 121], [-1, 5, 6, -1], [700, 3, 3, 2]])
    np.testing.assert_array_equal(
        opened.read(epochs), whole[epochs] * (epochs >= 0)[..., None, None, None]
    )


def test_one_bad_file_costs_only_itself(manifest, tmp_path, capsys):
    cohort, out = shutil.copytree(manifest.parent, tmp_path / "cohort"), tmp_path / "shards"
    (cohort / "sim0-0002.edf").write_text("<html>Not found</html>")
    command = [
        "prepare",
        str(cohort / "manifest.csv"),
        *tiny_flags(),
        "--out",
        str(out),
        "--workers=0",
    ]
    assert main(command) == 2
    printed = capsys.readouterr()
    assert "kept 5 recordings" in printed.out
    assert "refused sim0-0002: " in printed.err
    assert_tfds_agrees(out)

    written = (out / "stagejax-nights.tfrecord-00001").stat().st_mtime_ns
    shutil.copy(manifest.parent / "sim0-0002.edf", cohort)
    assert main(command) == 0
    assert len(Shards(out).recordings) == 6
    assert (out / "stagejax-nights.tfrecord-00001").stat().st_mtime_ns == written


def test_wrong_folders_are_refused(manifest, shards, tmp_path):
    with pytest.raises(InputError, match="was prepared with the inputs watch_hr, watch_counts"):
        open_cohort(shards, stagejax.get_config("olsen"))
    with pytest.raises(InputError, match="holds shards of"):
        stagejax.prepare(manifest, "olsen", shards)
    with pytest.raises(InputError, match="holds other files"):
        stagejax.prepare(manifest, "olsen", manifest.parent)
    newer = shutil.copytree(shards, tmp_path / "newer")
    metadata = json.loads((newer / "metadata.json").read_text())
    (newer / "metadata.json").write_text(json.dumps({**metadata, "format_version": 99}))
    with pytest.raises(InputError, match=r"format version 99.*Upgrade"):
        Shards(newer)


def test_recordings_that_share_names_stay_apart(manifest, tmp_path):
    other = shutil.copytree(manifest.parent, tmp_path / "other") / "manifest.csv"
    with pytest.raises(InputError, match="2 recordings are named"):
        list_sources([manifest, other])
    other.write_text(other.read_text().replace("simulated", "twin"))
    entries = list_sources([manifest, other])
    assert [entry.recording for entry in entries[::6]] == ["simulated-sim0-0000", "twin-sim0-0000"]


def test_normalization_is_the_training_sets(shards):
    cohort = open_cohort(shards, tiny_config({"data.without": "hr_change"}))
    nights = [cohort.shards.features(night) for night in cohort.nights("train")]
    raw = np.concatenate([night.inputs[night.present[:, 0], ..., 0] for night in nights])
    assert cohort.normalization.mean[0] == pytest.approx(raw.mean(), abs=1e-5)
    assert cohort.normalization.scale[0] == pytest.approx(1 / raw.std(), rel=1e-5)
    present = np.array([[True, False]] * 120)
    scaled = normalize(
        nights[0].inputs, present, cohort.normalization.arrays(), cohort.shards.inputs
    )
    assert scaled[..., 0].any() and not scaled[..., 1].any() and not scaled[..., -4:].any()


def test_batches_depend_on_seed_and_step_alone(shards):
    def batches(seed=0):
        config = tiny_config({"seed": seed})
        return TrainingBatches(open_cohort(shards, config), config, Pattern(16), 4)

    drawn = batches()
    in_order = [drawn.epochs(step) for step in range(9)]
    np.testing.assert_array_equal(batches().epochs(7, slice(2, 4)), in_order[7][2:])
    assert not np.array_equal(batches(seed=1).epochs(7), in_order[7])
    assert not np.array_equal(in_order[6], in_order[7])


def test_a_batch_pads_and_masks_and_holds_only_training_people(shards):
    config = tiny_config()
    cohort = open_cohort(shards, config)
    batches = TrainingBatches(cohort, config, Pattern(130, context=2), 32)
    ((batch,),) = batches.blocks(range(1), 1, [(range(32), range(134))])
    assert (batch.labels[:, 120:] == -1).all() and not batch.present[:, :2].any()
    known = {cohort.shards.features(n).inputs.tobytes(): n for n in cohort.nights("train")}
    for inputs, labels in zip(batch.inputs, batch.labels, strict=True):
        night = known[inputs[2:122].tobytes()]
        np.testing.assert_array_equal(labels[:120], cohort.labels[cohort.shards.span(night)])


def test_shuffled_labels_leave_the_test_set_alone(shards):
    true, shuffled = (
        open_cohort(shards, tiny_config({"data.shuffle_labels": x})) for x in (False, True)
    )
    test = true.shards.span(true.nights("test")[0])
    np.testing.assert_array_equal(true.labels[test], shuffled.labels[test])
    np.testing.assert_array_equal(np.sort(true.labels), np.sort(shuffled.labels))
    assert (true.labels != shuffled.labels).mean() > 0.3


def test_shards_with_nothing_to_learn_from_say_what_to_do():
    some = Prepared("shards", {"a": (10, 10), "b": (10, 1)}, {}, 0)
    none = Prepared("shards", {"a": (10, 10), "b": (10, 10)}, {}, 0)
    assert str(some).splitlines()[1:] == ["mostly masked: a (10 of 10 epochs)"]
    (advice,) = str(none).splitlines()[1:]
    assert "data.require=any" in advice
