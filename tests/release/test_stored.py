import json
import pathlib
import shutil

import numpy as np
import pytest

import stagejax
from stagejax.cli import main
from stagejax.evaluation.results import read_results
from stagejax.system.paths import as_path
from tests.release.store import night
from tests.release.store_sweep import sweep

SWEEPS = pathlib.Path(__file__).with_name("sweeps")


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


def test_a_stored_run_has_finished_and_its_results_are_current(stored, capsys):
    assert main(["inspect", str(stored / "run"), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["state"], found["step"], found["results"]["outdated"]) == ("finished", 2, None)
    assert "other settings" not in stagejax.write_report(stored / "run").read_text()
    assert stagejax.get_config(stored / "run").train.max_steps == 2


@pytest.mark.parametrize("name", sorted(path.name for path in SWEEPS.iterdir()))
def test_a_stored_sweep_has_finished(name, tmp_path):
    shards = SWEEPS.with_name("stored") / name / "shards"
    folder = shutil.copytree(SWEEPS / name, tmp_path / "sweep")
    (results,) = folder.glob("runs/*/*/results.json")
    before, kappa = results.read_bytes(), json.loads(results.read_text())["pooled"]["kappa"]
    assert f"{kappa:.3f}".lstrip("-") in stagejax.write_report(folder).read_text()
    assert list(sweep(shards, folder, dry_run=True).jobs.values()) == ["done"]
    assert sweep(shards, folder).summary[0]["kappa"] == pytest.approx(kappa)
    assert results.read_bytes() == before
