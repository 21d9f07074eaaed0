import dataclasses
import datetime
import json
import weakref

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

from stagejax.errors import InputError
from stagejax.evaluation.nights import Night, load_night
from stagejax.evaluation.previews import make_previews, read_previews
from stagejax.evaluation.results import write_results
from stagejax.report.text import format_results
from stagejax.stages import Event, Hypnogram, Stage
from stagejax.system.paths import as_path
from tests.evaluation.made_up import certain, made_up_night, scored_labels


def test_results_are_stored_as_returned_and_printed(tmp_path):
    nights = [made_up_night(seed) for seed in range(3)]
    unscored = dataclasses.replace(made_up_night(3), reference=None)
    results = write_results(tmp_path, [*nights, unscored], {"simulated": True})
    assert results == json.loads((tmp_path / "results.json").read_text())
    kappa = cohen_kappa_score(*scored_labels(nights, 4))
    assert results["pooled"]["kappa"] == pytest.approx(kappa)
    assert (results["recordings"], results["nights"][3]["kappa"]) == (3, None)
    assert f"{kappa:.3f}" in format_results(results)
    assert "(simulated)" in format_results(results)
    assert "none with a reference" in format_results(write_results(tmp_path, [unscored], {}))


def test_a_stored_night_comes_back(tmp_path):
    start = datetime.datetime(2024, 3, 1, 23, 5, tzinfo=datetime.UTC)
    reference = Hypnogram(np.array(list(Stage)), -30.0, (Event(1.5, 10.0, "hypopnea"),))
    write_results(tmp_path, [Night("a/b", "s", "c", reference, certain([0, 1], start=start))], {})
    (path,) = as_path(tmp_path / "predictions").glob("*.csv")
    night = load_night(path)
    assert (night.recording, night.subject, night.cohort) == ("a/b", "s", "c")
    assert night.prediction.start == start
    assert night.reference.stages.tolist() == list(Stage)
    assert (night.reference.onset_s, night.reference.events) == (-30, reference.events)


def test_nights_are_let_go_as_they_are_written(tmp_path):
    alive = []

    def nights():
        for seed in range(5):
            assert sum(ref() is not None for ref in alive) <= 2
            night = made_up_night(seed, shape=(2, 8, 1))
            alive.extend([weakref.ref(night.inputs), weakref.ref(night.prediction.probabilities)])
            yield night

    assert write_results(tmp_path, nights(), {})["recordings"] == 5
    preview = read_previews(as_path(tmp_path / "previews" / "night0004.npz"))
    assert preview["signal 0"].shape == (8, 240)


def test_a_new_evaluation_replaces_the_old_and_an_interrupted_one_is_not_finished(tmp_path):
    write_results(tmp_path, [made_up_night(0, shape=(1, 1, 1))], {})
    (tmp_path / "predictions" / "notes.csv").write_text("mine")
    write_results(tmp_path, [made_up_night(1)], {})
    names = {path.name for path in tmp_path.glob("*/*")}
    assert names == {"night0001.csv", "night0001.measures.json", "notes.csv"}
    with pytest.raises(InputError, match="names two recordings"):
        write_results(tmp_path, [made_up_night(1), made_up_night(1)], {})
    assert not (tmp_path / "results.json").exists()


@pytest.mark.parametrize(
    ("shape", "expected"),
    [((30, 64, 2), [(64, 1000)] * 2), ((6, 1, 3), [(2, 1000)] * 3), ((1, 1, 370), [(64, 1000)])],
)
def test_a_preview_is_small_and_keeps_its_place_in_time(shape, expected):
    inputs = np.zeros((2000, *shape), np.float16)
    inputs[1500:] = 3
    previews = make_previews(inputs, (), np.ones(2000, bool)).values()
    assert [preview.shape for preview in previews] == expected
    assert all(np.argmax(preview[0] > 0) == 750 for preview in previews)


def test_a_signal_among_many_features_keeps_its_own_trace():
    inputs = np.arange(4 * 2 * 8.0).reshape(4, 2, 1, 8)
    previews = make_previews(inputs, ("a", "hr", *"cdefgh"), np.ones(4, bool))
    assert previews["hr"].tolist() == [[1, 17, 33, 49], [9, 25, 41, 57]]
    assert len(previews) == 2
