import pathlib

import numpy as np
import pytest
from sklearn.metrics import accuracy_score, cohen_kappa_score, log_loss

from stagejax.data.cohort import open_cohort
from stagejax.experiments.validation import validator
from stagejax.runs.inference import Scorer
from tests.tiny import tiny_config

SHARDS = pathlib.Path(__file__).parents[1] / "release/stored/1/shards"  # ready without TensorFlow


@pytest.mark.parametrize("balance", [0.0, 0.9])
def test_validation_scores_the_validation_people_as_scikit_learn_does(monkeypatch, balance):
    config = tiny_config({"train.balance": balance})
    cohort = open_cohort(SHARDS, config)
    cohort.labels[::7] = -1
    nights = cohort.nights("validation")
    assert {cohort.shards.recordings[night].subject for night in nights} == {
        *cohort.splits.validation
    }
    labels = [cohort.labels[cohort.shards.span(night)] for night in nights]
    random = np.random.default_rng(0)
    given = [(np.eye(4)[y] + 4 * random.dirichlet(np.ones(4), len(y))) / 5 for y in labels]
    monkeypatch.setattr(Scorer, "score", lambda *_: iter(given))

    found = validator(config, cohort, None)({})
    truth, probabilities = np.concatenate(labels), np.concatenate(given)
    truth, probabilities = truth[truth >= 0], probabilities[truth >= 0]
    in_a_batch = np.bincount(truth)[truth] / len(truth) * 4 * 16
    weights = (1 - balance) / (1 - balance**in_a_batch)
    loss = log_loss(truth, probabilities, sample_weight=weights, labels=range(4)) * weights.mean()
    assert found["loss"] == pytest.approx(loss, rel=1e-4)
    assert found["accuracy"] == pytest.approx(accuracy_score(truth, probabilities.argmax(axis=1)))
    assert found["kappa"] == pytest.approx(cohen_kappa_score(truth, probabilities.argmax(axis=1)))


def test_without_validation_people_there_is_no_validation():
    config = tiny_config({"data.validation_fraction": 0.0})
    assert validator(config, open_cohort(SHARDS, config), None) is None
