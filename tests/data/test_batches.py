import pathlib

import numpy as np
import pytest

from stagejax.data.cohort import open_cohort
from stagejax.data.pipeline import TrainingBatches
from stagejax.data.segments import Pattern
from stagejax.features import valid_epochs
from tests.tiny import tiny_config

SHARDS = pathlib.Path(__file__).parents[1] / "release/stored/1/shards"  # ready without TensorFlow


@pytest.mark.parametrize("sampling", ["balanced", "uniform", "shuffled"])
def test_a_batch_holds_training_people_with_their_own_labels_and_masks(monkeypatch, sampling):
    config = tiny_config({"segment.sampling": sampling, "data.validation_fraction": 0.0})
    cohort = open_cohort(SHARDS, config)
    cohort.shards.present[::5, 0] = False
    monkeypatch.setattr(cohort.shards, "read", lambda epochs: epochs)  # inputs tell their place
    batch = TrainingBatches(cohort, config, Pattern(16, context=2), 200, slice(None))[3]

    epochs, inside = batch.inputs, batch.inputs >= 0
    owners = np.searchsorted(cohort.shards.starts, epochs, side="right") - 1
    assert set(owners[inside]) == set(cohort.nights("train")) and not inside.all()
    assert all(len(set(row[row >= 0])) == 1 for row in owners)
    assert all((np.diff(row[row >= 0]) == 1).all() for row in epochs)
    np.testing.assert_array_equal(batch.labels, np.append(cohort.labels, -1)[epochs[:, 2:-2]])
    np.testing.assert_array_equal(batch.present[inside], cohort.shards.present[epochs[inside]])
    assert not batch.present[~inside].any()


def test_an_epoch_needs_all_inputs_or_any():
    present = np.array([[True, True], [True, False], [False, False]])
    assert valid_epochs(present, "all").tolist() == [True, False, False]
    assert valid_epochs(present, "any").tolist() == [True, True, False]
    assert valid_epochs(present[None], "any").tolist() == [[True, True, False]]
