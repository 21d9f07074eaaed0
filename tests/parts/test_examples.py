"""Everything in examples/ runs, and so does the manual's swapped classifier."""

import json
import pathlib
import re
import runpy

import edfio
import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import stagejax
from stagejax.config import make_grid
from stagejax.config.grids import load_grid
from stagejax.data.shards import Shards
from stagejax.experiments.train import check_system
from stagejax.training.step import Learner, state_shapes
from tests.tiny import tiny_config

ROOT = pathlib.Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"


@pytest.fixture(scope="module")
def swept(shards, tmp_path_factory):
    """The example grid's attention point, shrunk, with the focal loss."""
    grid = runpy.run_path(str(EXAMPLES / "attention_grid.py"))["get_config"]()
    settings = grid.axes["network"]["attention"] | {
        "model.name": f"{EXAMPLES}/attention.py:Attention",
        "model.options.blocks": 1,
        "model.options.features": 8,
        "segment.epochs": 16,
        "train.batch_size": 2,
        "train.max_steps": 4,
        "train.loss": f"{EXAMPLES}/focal.py:focal",
    }
    grid = make_grid(tiny_config(settings), {"train.options.gamma": (0.5,)}, seeds=(0, 1))
    folder = tmp_path_factory.mktemp("sweep")
    found = stagejax.sweep(grid, shards, folder, devices=1)
    assert set(stagejax.sweep(grid, shards, folder, dry_run=True, devices=1).jobs.values()) == {
        "done"
    }
    return found


def test_the_grid_is_sound_from_any_folder(write):
    for point in load_grid(EXAMPLES / "attention_grid.py").points:
        check_system(point.config, 1)
    assert point.config.model.name.startswith("attention.py:Attention@")


def test_a_sweep_as_tables(swept):
    (row,) = swept.to_frame().itertuples()
    assert (row.point, row.runs, row.kappa) == ("gamma=0.5", 2, swept.summary[0]["kappa"])
    nights = swept.to_frame("night")
    assert set(nights.seed) == {0, 1} and nights.epochs.sum() == 2 * row.epochs


def test_predict_gives_what_it_writes(swept, manifest, tmp_path):
    run = stagejax.load_run(swept.path / next(iter(swept.jobs)), devices=1)
    files = [manifest.with_name(f"sim0-000{n}.edf") for n in (0, 1)]
    kept = stagejax.predict(files, run)
    written = stagejax.predict(files, run, tmp_path, picture=False)
    pd.testing.assert_frame_equal(kept.to_frame("night"), written.to_frame("night"))
    second = kept.to_frame().set_index("recording").loc["sim0-0001"].reset_index(drop=True)
    stored = pd.read_csv(tmp_path / "sim0-0001.csv")
    pd.testing.assert_frame_equal(second, stored, check_dtype=False, atol=1e-6)


def test_the_notebook(swept, manifest, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pathlib.Path("demo").mkdir()
    pathlib.Path("demo/run").symlink_to(swept.path / next(iter(swept.jobs)))
    pathlib.Path("demo/cohort").symlink_to(manifest.parent)
    cells = json.loads((EXAMPLES / "restore.ipynb").read_text())["cells"]
    pathlib.Path("cells.py").write_text(
        "\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "code")
    )
    names = runpy.run_path("cells.py")
    assert (
        names["run"].step == 4 and names["saliency"].shape == (120, 22) and names["saliency"].any()
    )
    assert len(plt.get_fignums()) >= 3
    plt.close("all")


def test_the_focal_loss_by_hand():
    focal = runpy.run_path(str(EXAMPLES / "focal.py"))["focal"]
    logits = np.log([[0.5, 0.5], [0.9, 0.1]])
    wanted = [-0.25 * np.log(0.5), -0.81 * np.log(0.1)]
    np.testing.assert_allclose(focal(logits, np.array([0, 1])), wanted, rtol=1e-5)
    certain = jax.grad(lambda x: focal(x, np.array([0]), 0.5).sum())(np.array([[99.0, 0.0]]))
    assert np.isfinite(certain).all()


def test_the_front_end_by_hand(write):
    percent = np.repeat([98.0, 92.0, 0.0, 95.0], 30)
    signal = edfio.EdfSignal(
        percent, 1, label="SaO2", physical_range=(0, 255), digital_range=(0, 255)
    )
    edfio.Edf([signal]).write("night.edf")
    settings = {
        "frontend.inputs": f"{EXAMPLES}/oximetry.py:oximetry",
        "frontend.options.channel": "SaO2",
    }
    assert stagejax.prepare("night.edf", tiny_config(settings), "shards", workers=0).kept
    features = Shards("shards").features(0)
    assert features.present[:, 0].tolist() == [True, True, False, True]
    np.testing.assert_allclose(features.inputs[:, 0, 0], [[1, 0], [-1, 2], [0, 0], [0, 1]])


def test_a_swapped_stage_keeps_the_others_weights(write):
    write(
        "swap.py", re.search(r"```python\n(.*?)```", (ROOT / "docs/parts.md").read_text(), re.S)[1]
    )
    own = tiny_config({"model.name": "swap.py:MaxPooled", "model.options.hidden": 3})
    check_system(own, 1)
    built_in = tiny_config()
    ours, theirs = (
        state_shapes(Learner.from_config(c)).variables["params"] for c in (built_in, own)
    )
    assert theirs["unet"] == ours["unet"] and theirs["classifier"]["kernel"].shape == (3, 4)
