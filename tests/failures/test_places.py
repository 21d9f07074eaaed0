"""Buckets, played by local folders behind TensorFlow's file API, and paths with odd names."""

import shutil
from unittest import mock

import numpy as np
import pytest
from etils.epath import backend

import stagejax
from stagejax import InputError
from stagejax.cli import main
from stagejax.data import shards as reader
from stagejax.data.tf_import import tensorflow
from stagejax.evaluation.results import write_results
from stagejax.store.progress import Progress
from stagejax.system.paths import Path, as_path
from tests.evaluation.made_up import made_up_night
from tests.tiny import save_checkpoints, tiny_config, tiny_flags

ANSWER = "Error executing an HTTP request: HTTP response code 403 with body '{\n  ...\n}'"


@pytest.fixture
def bucket(monkeypatch):
    """Sends every path the way that etils sends a bucket's; can make a gfile function fail."""
    tf = tensorflow()
    monkeypatch.setattr(type(Path()), "_backend", backend.tf_backend)
    monkeypatch.setattr(reader, "is_local", lambda _: False)

    def fail(function, kind):
        error = getattr(tf.errors, kind)(None, None, ANSWER)
        monkeypatch.setattr(tf.io.gfile, function, mock.Mock(side_effect=error))

    return fail


@pytest.mark.usefixtures("bucket")
def test_a_run_through_tensorflows_files_equals_a_local_one(manifest, trained, tmp_path):
    stagejax.prepare(manifest, tiny_config(), tmp_path / "shards", workers=0)
    for steps in (6, 12):
        config = tiny_config({"train.max_steps": steps})
        run = stagejax.train(config, tmp_path / "shards", tmp_path / "run", devices=1)
    assert stagejax.evaluate(run)["pooled"]["epochs"]
    assert (tmp_path / "run/model.npz").read_bytes() == (trained / "model.npz").read_bytes()


@pytest.mark.parametrize(
    ("function", "kind"),
    [
        ("exists", "PermissionDeniedError"),
        ("exists", "UnauthenticatedError"),
        ("GFile", "PermissionDeniedError"),
        ("makedirs", "NotFoundError"),  # there is no such bucket
    ],
)
def test_a_bucket_that_refuses_is_one_message(shards, tmp_path, bucket, function, kind, capsys):
    bucket(function, kind)
    words = ["train", *tiny_flags(), f"--data={shards}", f"--workdir={tmp_path}", "--devices=1"]
    assert main(words) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("stagejax: error: ") and "403" in line


def test_a_shard_that_may_not_be_read_is_not_called_damaged(shards, bucket):
    opened = reader.Shards(shards)
    bucket("GFile", "PermissionDeniedError")
    with pytest.raises(InputError, match=r"tfrecord-00000: cannot be read .*403"):
        opened.features(0)


@pytest.mark.parametrize(
    ("path", "message"),
    [("file:///tmp/run", "kind of address"), ("/gs/home/run", "mistaken for the bucket")],
)
def test_paths_that_etils_would_misread_are_refused(path, message):
    with pytest.raises(InputError, match=message):
        as_path(path)


@pytest.mark.parametrize("name", ["runs[1]", "a\\b"])
def test_training_refuses_a_folder_where_orbax_would_lose_its_checkpoints(shards, tmp_path, name):
    with pytest.raises(InputError, match="where Orbax cannot write checkpoints"):
        stagejax.train(tiny_config(), shards, tmp_path / name, devices=1)


def test_checkpoints_survive_other_odd_names(tmp_path):
    checkpoints = save_checkpoints(tmp_path / "50%25 #?*é:|{[", {"a": np.arange(3)}, Progress(1, 1))
    assert checkpoints.restore(1)[0]["a"].tolist() == [0, 1, 2]


def test_results_are_found_in_a_folder_named_like_a_pattern(tmp_path):
    first, second = tmp_path / "a[1]", tmp_path / "b[2]"
    write_results(first, map(made_up_night, range(3)), {})
    write_results(first, map(made_up_night, range(2)), {})
    assert len(list((first / "predictions").iterdir())) == 2 * 2
    shutil.copytree(first, second / "point" / "seed0")
    assert stagejax.compare_runs([first, second])[0]["subjects"] == 2
