"""What the releases' manuals show goes on working. tests/test_tutorial.py has the tutorial."""

import json
import pathlib
import re
import runpy
import shutil

import numpy as np
import pytest

import stagejax
from stagejax.cli import main
from stagejax.config.grids import load_grid
from stagejax.simulation import write_cohort
from tests.release.meanings import commands, meanings

FOLDER = pathlib.Path(__file__).with_name("documented")
RELEASES = [path.stem.removeprefix("commands-") for path in sorted(FOLDER.glob("commands-*"))]
PROGRAMS = dict(
    re.findall(r"## (\w+)\n\n```python\n(.*?)```", (FOLDER / "programs.md").read_text(), re.S)
)
SMALL = ["model.depth=1", "model.width=2", "model.kernel=2", "segment.epochs=4"]
SMALL += ["train.max_steps=1", "train.warmup_steps=0", "model.convolution=xla"]
SMALL = [f"--config.{setting}" for setting in SMALL]


@pytest.mark.parametrize("release", RELEASES)
def test_every_command_means_what_it_did(release):
    then = json.loads((FOLDER / f"meanings-{release}.json").read_text())
    now = meanings(FOLDER / f"commands-{release}.txt")
    for name, settings in then.items():
        is_config = name not in ("base",) and "command" not in settings
        assert (now[name] if is_config else {key: now[name][key] for key in settings}) == settings


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    """A folder with the files that the manuals name, and what `stagejax demo` leaves."""
    folder = tmp_path_factory.mktemp("documented")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert main(["demo", "--nights=4", "--hours=0.25", "--devices=1", *SMALL]) == 0
        for name in ("mesa", "COHORT"):
            shutil.copytree("demo/cohort", name)
        shutil.copy("mesa/sim0-0000.edf", "night.edf")
        pathlib.Path("night.txt").write_text("W\nN1\nN2\n")
        for name in ("psg", "tracker"):
            pathlib.Path(name).mkdir()
            shutil.copy("mesa/sim0-0000-stages.csv", name)
        yield folder


def run_program(name, **names):
    pathlib.Path(f"{name}_example.py").write_text(PROGRAMS[name])
    return runpy.run_path(f"{name}_example.py", names)


def test_the_programs(work, monkeypatch):
    assert run_program("python")["probabilities"].shape == (4, 4)
    assert run_program("analysis")["results"]["kappa"] == 1
    arrays = {"wave": np.sin(np.arange(5760) / 10), "xyz": np.ones((2880, 3)) / 3**0.5}
    arrays |= {"bpm": 60 + np.arange(18) % 3, "times_s": 5.0 * np.arange(18)}
    assert len(run_program("data", **arrays)["night"].hypnogram.stages) == 3
    night = stagejax.read_recording("night.edf")
    assert run_program("frontends", recording=night)["features"].inputs.shape == (30, 30, 64, 2)
    assert run_program("training")["get_config"]().model.width == 8
    assert len(load_grid(run_program("grids")["get_config"]()).points) == 4
    monkeypatch.chdir("demo")
    assert len(list(run_program("formats")["nights"])) == 4


def test_the_readmes_commands(work):
    """They are the first five of either release."""
    first, second = (commands(FOLDER / f"commands-{release}.txt")[:5] for release in RELEASES[:2])
    assert first == second
    added = {"prepare": ["--workers=0"], "train": [*SMALL, "--devices=1"]}
    for words in first:
        assert main([*words, *added.get(words[0], [])]) == 0, words
    assert (work / "hypnograms/night.csv").exists() and (work / "runs/ppg/report.html").exists()


def test_shards_for_the_first_default_model_are_scored_by_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stagejax.prepare(
        write_cohort("cohort", nights=1, hours=0.5, seed=3), "watch", "shards", workers=0
    )
    unnamed = stagejax.load_run().with_settings({"evaluate.temperature": 2.0})
    results = stagejax.evaluate(unnamed, "shards")
    assert results["weights"] == stagejax.load_run("watch").weights
    assert results["settings"]["evaluate.temperature"] == 2 and results["pooled"]["epochs"] > 50
    with pytest.raises(stagejax.InputError, match="was prepared with the inputs watch_hr"):
        stagejax.evaluate(stagejax.load_run("wrist"), "shards")
