import numpy as np
import pytest

from stagejax.errors import InputError
from stagejax.evaluation.prediction_files import read_prediction, write_prediction
from stagejax.features import Prediction
from tests.evaluation.made_up import made_up_night

TEXT = """onset,duration,stage,p_wake,p_sleep
0,30,sleep,0.250000,0.750000
30,30,unscored,,
60,30,wake,1.000000,0.000000
"""


def test_the_layout(tmp_path):
    write_prediction(tmp_path / "a.csv", Prediction(np.array([[0.25, 0.75], [np.nan] * 2, [1, 0]])))
    assert (tmp_path / "a.csv").read_text() == TEXT


@pytest.mark.parametrize("classes", [2, 3, 4, 5])
@pytest.mark.parametrize("epochs", [0, 1, 240])
def test_a_prediction_comes_back(tmp_path, classes, epochs):
    rows = made_up_night(0, classes=classes).prediction.probabilities[:epochs]
    write_prediction(tmp_path / "a.csv", Prediction(rows, onset_s=-1000.125))
    found = read_prediction(tmp_path / "a.csv")
    np.testing.assert_allclose(found.probabilities, rows, atol=1e-6)
    assert found.onset_s == (-1000.125 if epochs else 0)


def test_rounding_never_changes_a_stage(tmp_path):
    write_prediction(tmp_path / "a.csv", Prediction(np.array([[0.4999999, 0.5000001]], np.float32)))
    assert read_prediction(tmp_path / "a.csv").labels.tolist() == [1]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("60,30", "90,30", "consecutive"),
        ("30,sleep", "30,wake", "likeliest"),
        ("30,sleep", "30,nap", "damaged"),
        (",0.000000", "", "damaged"),
        ("p_sleep", "p_rem", "columns"),
        (TEXT, "", "cannot be read"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, old, new, cause):
    (tmp_path / "a.csv").write_text(TEXT.replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_prediction(tmp_path / "a.csv")


def test_a_recording_of_the_same_name_is_not_overwritten(tmp_path):
    (tmp_path / "a.csv").write_text("time,ppg\n0,1\n")
    with pytest.raises(InputError, match="not a prediction"):
        write_prediction(tmp_path / "a.csv", made_up_night(0).prediction)
    assert (tmp_path / "a.csv").read_text() == "time,ppg\n0,1\n"
