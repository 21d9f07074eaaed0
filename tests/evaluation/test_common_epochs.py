import dataclasses
import json

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score, precision_score, recall_score

from stagejax.evaluation.agreement import metrics
from stagejax.evaluation.confusion import confusion_matrix
from stagejax.evaluation.measures import sleep_measures
from stagejax.evaluation.results import write_results
from stagejax.evaluation.subgroups import subgroups
from stagejax.evaluation.sweep_tables import write_tables
from stagejax.features import Prediction
from tests.evaluation.made_up import made_up_sweep, scored_labels


def between(night, first, last):
    """The night as a front end has it whose signal covers only those epochs."""
    prediction = Prediction(night.prediction.probabilities[first:last], 30.0 * first)
    stages = night.reference.stages[first:last]
    reference = dataclasses.replace(night.reference, stages=stages, onset_s=30.0 * first)
    return dataclasses.replace(night, prediction=prediction, reference=reference)


def test_points_are_scored_on_the_epochs_and_nights_that_all_have(tmp_path):
    points = {"late": {}, "early": {}, "begun": {}}
    nights = made_up_sweep(tmp_path, points, seeds=(0,), unfinished=[("begun", 1, 0)])
    write_results(
        tmp_path / "p0/fold0-seed0", [between(n, 40, 240) for n in nights["late", 0, 0]], {}
    )
    shorter = [between(night, 0, 200) for night in nights["early", 0, 0][:2]]
    write_results(tmp_path / "p1/fold0-seed0", shorter, {})
    late, early, _ = write_tables(tmp_path)
    assert late["epochs"] != early["epochs"]

    plan = json.loads((tmp_path / "sweep.json").read_text())
    (tmp_path / "sweep.json").write_text(json.dumps(plan | {"common_epochs": True}))
    for row in write_tables(tmp_path)[:2]:
        first, second = (nights[row["point"], fold, 0] for fold in (0, 1))
        folds = [between(night, 40, 200) for night in first[:2]], second
        truth, other = scored_labels([*folds[0], *folds[1]], 4)
        assert (row["epochs"], row["recordings"]) == (len(truth), 5)
        assert row["kappa"] == pytest.approx(cohen_kappa_score(truth, other))
        kappas = [cohen_kappa_score(*scored_labels(fold, 4)) for fold in folds]
        assert row["kappa_fold_mean"] == pytest.approx(np.mean(kappas))
        assert row["kappa_fold_sd"] == pytest.approx(np.std(kappas, ddof=1))


def test_macro_averages_are_over_the_references_classes():
    truth, other = np.array([0, 0, 0, 1, 1, 3]), np.array([0, 1, 2, 1, 1, 0])
    found = metrics(confusion_matrix(truth, other, 4))
    options = {"labels": [0, 1, 3], "average": "macro", "zero_division": 0}
    assert found["macro_precision"] == pytest.approx(precision_score(truth, other, **options))
    assert found["macro_recall"] == pytest.approx(recall_score(truth, other, **options))
    assert found["macro_specificity"] == pytest.approx((2 / 3 + 3 / 4 + 1) / 3)


def test_shares_of_the_recording_count_wake():
    found = sleep_measures(np.array([0, 0, 1, -1, 1, 2]), 3)
    shares = [found[f"{name}_of_recording_percent"] for name in ("wake", "nrem", "rem")]
    assert shares == [40, 40, 20]


def test_measurements_are_cut_and_notes_ignored():
    nights = [{"age": str(20 + n), "sex": str(n % 2), "note": f"night {n}"} for n in range(15)]
    assert subgroups(nights) == {
        "age": {
            "under 25": [0, 1, 2, 3, 4],
            "25 to under 30": [5, 6, 7, 8, 9],
            "30 and over": [10, 11, 12, 13, 14],
        },
        "sex": {"0": list(range(0, 15, 2)), "1": list(range(1, 15, 2))},
    }
