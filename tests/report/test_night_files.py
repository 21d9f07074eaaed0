import datetime
import json
import subprocess
import sys

import mne
import numpy as np
import pytest
from PIL import Image, ImageColor

from stagejax.report.night_files import write_night
from stagejax.report.style import CLASS_COLOURS, MASK
from tests.evaluation.made_up import certain


def test_mne_opens_the_hypnogram(tmp_path):
    start = datetime.datetime(2024, 3, 1, 23, 5, 7)
    prediction = certain([0, 0, 1, 2, -1, 3], onset_s=15.0, start=start)
    measures = write_night(tmp_path, "a", prediction, edf=True)
    found = mne.read_annotations(tmp_path / "a.hypnogram.edf")
    assert found.onset.tolist() == [15, 75, 105, 135, 165]
    assert found.duration.tolist() == [60, 30, 30, 30, 30]
    assert [text.split()[-1] for text in found.description] == ["W", "light", "N3", "?", "R"]
    assert (tmp_path / "a.hypnogram.edf").read_bytes()[168:184] == b"01.03.2423.05.07"
    stored = json.loads((tmp_path / "a.measures.json").read_text())
    assert stored["measures"]["total_sleep_min"] == measures["total_sleep_min"] == 1.5


def test_the_picture_shows_each_stage_at_its_time(tmp_path):
    write_night(tmp_path, "a", certain(np.repeat([0, 2, -1, 3], 50)))
    pixels = np.array(Image.open(tmp_path / "a.png"))
    colours = [CLASS_COLOURS["wake"], CLASS_COLOURS["deep"], MASK, CLASS_COLOURS["rem"]]
    for quarter, colour in enumerate(colours):
        columns = np.nonzero((pixels == ImageColor.getrgb(colour)).all(axis=-1))[1]
        assert np.median(columns) / pixels.shape[1] == pytest.approx((quarter + 0.5) / 4, abs=0.05)


@pytest.mark.parametrize("labels", [[], [-1, -1], [1], [0, 1] * 20_000], ids=len)
def test_any_length_of_night_is_written(tmp_path, labels):
    write_night(tmp_path / "out", "../x", certain(labels, classes=2), edf=True)
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert [path.parent.name for path in files] == ["out"] * 4


def test_no_heavy_library_is_imported(tmp_path):
    code = (
        "import sys, numpy, stagejax; from stagejax.report.night_files import write_night\n"
        "write_night(sys.argv[1], 'a', stagejax.Prediction(numpy.eye(4)))\n"
        "print({'matplotlib', 'pandas', 'scipy', 'jax'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code, tmp_path], capture_output=True, text=True)
    assert done.stdout == "set()\n", done.stderr
