"""The examples of docs/data.md and docs/frontends.md, as they are written there."""

import shlex

import numpy as np

from stagejax.cli import main
from stagejax.readers import list_recordings
from stagejax.simulation import simulate_night
from tests.readers.writing import gravity, pulse_wave, write, write_nsrr_xml, write_ppg_edf
from tests.test_docs import ROOT, blocks

DATA, FRONTENDS = ROOT / "docs/data.md", ROOT / "docs/frontends.md"


def test_inspect_prints_what_is_shown(real_data, monkeypatch, capsys):
    monkeypatch.chdir(real_data / "edf")
    command, _, shown = blocks(DATA, "console")[0].partition("\n")
    assert main(shlex.split(command)[2:]) == 0
    assert capsys.readouterr().out == shown


def test_the_manifest(tmp_path):
    entries = list_recordings(write(tmp_path / "manifest.csv", *blocks(DATA, "csv")))
    found = [(e.subject, e.split, e.options.coding, len(e.files)) for e in entries]
    assert found == [
        ("ann", "train", None, 3),
        ("ann", "train", "aasm", 2),
        ("ben", "test", None, 3),
    ]


def test_reading_in_python(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_ppg_edf(tmp_path / "night.edf")
    write(tmp_path / "night.txt", 0, 4)
    write_ppg_edf(tmp_path / "mesa/mesa-sleep-0001.edf")
    write_nsrr_xml(tmp_path / "mesa/mesa-sleep-0001-nsrr.xml", ("Stages|Stages", "Wake|0", 0, 120))
    times_s = np.arange(0, 90, 5.0)
    names = {"wave": pulse_wave(90, 64), "xyz": gravity(2880), "bpm": 60 + times_s / 9}
    exec(*blocks(DATA, "python"), names := names | {"times_s": times_s})
    assert (names["scoring"].stages.tolist(), names["entry"].cohort) == ([0, 4], "mesa")
    assert list(names["night"].signals) == ["ppg", "acc", "hr"]
    assert names["night"].stages.tolist() == [0, 1, 2]


def test_computing_features():
    exec(*blocks(FRONTENDS, "python"), names := {"recording": simulate_night(0, 0.05)})
    inputs, present = names["features"].inputs, names["features"].present
    assert (inputs.dtype, inputs.shape, present.shape) == (np.float16, (6, 30, 64, 2), (6, 2))
