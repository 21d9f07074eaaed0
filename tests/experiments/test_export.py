import jax
import numpy as np
import pytest

import stagejax
from stagejax.frontends import compute_features
from tests.tiny import assert_trees_close, tiny_config


@pytest.fixture(scope="module")
def night(manifest):
    return stagejax.read_recording(manifest.parent / "sim0-0001.edf")


@pytest.fixture(scope="module")
def pair(shards, tmp_path_factory):
    config = tiny_config({"members": 2, "train.max_steps": 2})
    return stagejax.train(config, shards, tmp_path_factory.mktemp("pair"), devices=1)


def test_members_are_other_seeds_averaged(pair, night):
    one, other = (member.predict(night).probabilities for member in pair.members)
    assert not np.allclose(one, other, equal_nan=True)
    np.testing.assert_allclose(pair.predict(night).probabilities, (one + other) / 2, atol=1e-6)


@pytest.mark.parametrize("which", ["trained", "pair"])
def test_the_export_and_its_stablehlo_give_the_runs_probabilities(which, night, request, tmp_path):
    run = request.getfixturevalue(which)
    run = stagejax.load_run(run, devices=1) if which == "trained" else run
    expected = run.predict(night)
    stagejax.export(run, tmp_path)
    exported = stagejax.load_run(tmp_path, devices=1)
    np.testing.assert_array_equal(exported.predict(night).probabilities, expected.probabilities)

    features = compute_features(night, run.config.frontend.inputs)
    program = jax.export.deserialize(bytearray((tmp_path / "model.stablehlo").read_bytes()))
    found = np.asarray(program.call(features.inputs[16:32], features.present[16:32]))
    valid = expected.valid[16:32]
    assert valid.any() and program.platforms == ("cpu", "cuda", "tpu")
    np.testing.assert_allclose(found[valid], expected.probabilities[16:32][valid], atol=1e-5)

    stored = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert b"sim0-" not in stored and str(tmp_path.parent).encode() not in stored
    assert b"inference.py" not in stored
    assert "3 people of simulated" in (tmp_path / "README.md").read_text()


def test_an_ensemble_is_made_again_in_its_own_folder_only(trained, pair, tmp_path):
    runs = [trained, pair.members[0].path]
    stagejax.ensemble(runs, tmp_path)
    (tmp_path / "results.json").write_text("of the mean")
    (tmp_path / "members/1/model.npz").unlink()  # as if it had been killed
    again = stagejax.ensemble(runs, tmp_path, combine="max")
    assert again.info.combine == "max" and not (tmp_path / "results.json").exists()
    assert_trees_close(again.members[1].variables, pair.members[0].variables)
    for others, folder in ((runs[::-1], tmp_path), (runs, pair.path)):
        with pytest.raises(stagejax.InputError, match="other than an ensemble of these runs"):
            stagejax.ensemble(others, folder)


def test_the_card_quotes_only_results_of_the_exported_settings(trained, tmp_path):
    run = stagejax.load_run(trained)
    for name, settings in (("same", {}), ("other", {"data.without": "watch_hr"})):
        stagejax.export(run.with_settings(settings), tmp_path / name, stablehlo=False)
        assert ("pooled kappa" in (tmp_path / name / "README.md").read_text()) == (name == "same")
