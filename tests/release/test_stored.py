import pathlib
import shutil

import numpy as np
import pytest

import stagejax
from stagejax.evaluation.results import read_results
from stagejax.system.paths import as_path
from tests.release.store import night


@pytest.fixture(
    params=sorted(pathlib.Path(__file__).with_name("stored").iterdir()), ids=lambda p: p.name
)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


@pytest.mark.parametrize(
    ("folder", "step"), [("run", "best"), ("run", "latest"), ("export", "best")]
)
@pytest.mark.parametrize("kernels", ["tuned", "tpu", "xla"])
def test_stored_models_give_their_probabilities(stored, folder, step, kernels):
    run = stagejax.load_run(stored / folder, step, devices=1)
    found = run.with_settings({"model.convolution": kernels}).predict(night()).probabilities
    np.testing.assert_allclose(found, np.load(stored / "probabilities.npy"), atol=1e-4)


def test_a_stored_run_evaluates_and_resumes_on_its_shards(stored):
    run = stagejax.load_run(stored / "run", devices=1)
    before = read_results(as_path(stored / "run"))
    assert (
        stagejax.evaluate(run, stored / "shards")["pooled"]["confusion"]
        == before["pooled"]["confusion"]
    )
    longer = stagejax.get_config(run.config, {"train.max_steps": 4})
    resumed = stagejax.train(longer, stored / "shards", stored / "run", devices=1)
    assert [row["step"] for row in resumed.history] == [1, 2, 4]
