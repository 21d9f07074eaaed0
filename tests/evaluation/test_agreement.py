import dataclasses

import numpy as np
import pytest
from sklearn import calibration as sk_calibration
from sklearn import metrics as sk

from stagejax.evaluation.agreement import agreement
from stagejax.evaluation.analysis import score_night, summarise
from stagejax.evaluation.confusion import confusion_matrix
from stagejax.stages import Hypnogram, Stage, class_names
from tests.evaluation.made_up import certain, dod_scorings, made_up_night, scored_labels

MERGED = {5: [0, 1, 2, 3, 4], 4: [0, 1, 1, 2, 3], 3: [0, 1, 1, 1, 2], 2: [0, 1, 1, 1, 1]}


def score(reference, other, classes=5, name="night", cohort=""):
    other = Hypnogram(np.array(other)) if isinstance(other, list | np.ndarray) else other
    names = {"recording": name, "subject": name, "cohort": cohort}
    return score_night(Hypnogram(np.array(reference)), other, classes, **names)


def assert_equals_sklearn(found, first, second, classes):
    both = (first >= 0) & (second >= 0)
    truth, other = (np.array(MERGED[classes])[side[both]] for side in (first, second))
    labels, present = list(range(classes)), np.unique(truth)
    assert found["confusion"] == sk.confusion_matrix(truth, other, labels=labels).tolist()
    expected = {
        "epochs": len(truth),
        "accuracy": sk.accuracy_score(truth, other),
        "kappa": sk.cohen_kappa_score(truth, other),
        "kappa_quadratic": sk.cohen_kappa_score(truth, other, labels=labels, weights="quadratic"),
        "macro_f1": sk.f1_score(truth, other, labels=present, average="macro"),
        "weighted_f1": sk.f1_score(truth, other, average="weighted"),
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected)
    precision, recall, f1, support = sk.precision_recall_fscore_support(
        truth, other, labels=labels, zero_division=np.nan
    )
    tn, fp = sk.multilabel_confusion_matrix(truth, other, labels=labels)[:, 0].T
    by_class = {"precision": precision, "recall": recall, "specificity": tn / (tn + fp)}
    for metric, values in (by_class | {"f1": np.where(support, f1, np.nan)}).items():
        np.testing.assert_allclose([found[metric][name] for name in class_names(classes)], values)


def test_two_real_scorers_agree_as_scikit_learn_says(real_data):
    firsts, seconds = dod_scorings(real_data, 1), dod_scorings(real_data, 2)
    nights = list(zip(firsts, seconds, strict=True))
    scores = [score(a, b, name=str(i), cohort="ab"[i < 10]) for i, (a, b) in enumerate(nights)]
    found = summarise(scores, 5)

    for night, sides in zip(found["nights"], nights, strict=True):
        assert_equals_sklearn(night, *sides, 5)
    assert_equals_sklearn(found["pooled"], *np.hstack(nights), 5)
    for classes in (4, 3, 2):
        assert_equals_sklearn(found["coarser"][str(classes)]["pooled"], *np.hstack(nights), classes)
    assert_equals_sklearn(found["cohorts"]["b"]["pooled"], *np.hstack(nights[:10]), 5)
    periods = [
        np.array(n)[:, np.argmax(n[0] > 0) : np.nonzero(n[0] > 0)[0][-1] + 1] for n in nights
    ]
    assert_equals_sklearn(found["sleep_period"]["pooled"], *np.hstack(periods), 5)
    kappas = [night["kappa"] for night in found["nights"]]
    assert [found["per_night"]["kappa"][key] for key in ("mean", "sd", "median")] == pytest.approx(
        [np.mean(kappas), np.std(kappas, ddof=1), np.median(kappas)]
    )


def test_a_class_that_a_night_lacks_is_undefined_and_lowers_no_mean():
    without = score([0, 2, 2, 2], [0, 2, 2, 4], 3, "without")
    found = summarise([without, score([0, 2, 4, 4], [0, 2, 4, 4], 3, "with")], 3)
    night = found["nights"][0]
    assert np.isnan([night["f1"]["rem"], night["recall"]["rem"]]).all()
    assert (night["precision"]["rem"], night["specificity"]["rem"]) == (0, 0.75)
    assert night["macro_f1"] == pytest.approx((1 + 0.8) / 2)
    assert (found["per_night"]["f1"]["rem"]["n"], found["per_night"]["f1"]["rem"]["mean"]) == (1, 1)


def test_an_all_wake_night_has_an_accuracy_but_no_kappa():
    found = agreement(score([0] * 4, [0] * 4).confusion)
    assert found["accuracy"] == 1
    assert np.isnan(found["kappa"])


def test_scorings_meet_by_time_and_not_by_row():
    late = certain([1, 2, 3, 3], onset_s=60.0)
    assert score([0, 0, 2, 3, 4], late, 4).confusion.tolist() == np.diag([0, 1, 1, 1]).tolist()


def test_sleep_that_is_staged_too_coarsely_is_masked():
    tracker = [Stage.W, Stage.SLEEP, Stage.LIGHT]
    assert [score([0, 2, 2], tracker, n).confusion.sum() for n in (5, 4, 2)] == [1, 2, 3]


def test_calibration_equals_scikit_learn():
    nights = [made_up_night(seed) for seed in range(3)]
    found = summarise([night.score() for night in nights], 4)["calibration"]
    truth, other = scored_labels(nights, 4)
    rows = np.vstack(
        [n.prediction.probabilities[n.prediction.valid & (n.reference.stages >= 0)] for n in nights]
    )
    right, sure = sk_calibration.calibration_curve(truth == other, rows.max(axis=1), n_bins=10)
    np.testing.assert_allclose([b["accuracy"] for b in found["bins"]], right)
    np.testing.assert_allclose([b["confidence"] for b in found["bins"]], sure, rtol=1e-6)
    weights = [b["epochs"] for b in found["bins"]]
    assert found["expected_error"] == pytest.approx(np.average(abs(right - sure), weights=weights))
    assert found["brier"] == pytest.approx(sk.brier_score_loss(truth, rows), rel=1e-5)
    assert found["log_loss"] == pytest.approx(sk.log_loss(truth, rows), rel=1e-5)


def test_repeating_a_persons_nights_does_not_narrow_an_interval():
    scores = [made_up_night(seed).score() for seed in range(6)]
    once, thrice = summarise(scores, 4), summarise(scores * 3, 4)
    assert thrice["intervals"]["kappa"] == pytest.approx(once["intervals"]["kappa"])

    elsewhere = [dataclasses.replace(s, cohort=cohort) for s in scores for cohort in "abc"]
    assert summarise(elsewhere, 4)["subjects"] == 6
    renamed = [dataclasses.replace(s, subject=s.cohort + s.subject) for s in elsewhere]
    others = summarise(renamed, 4)
    assert others["subjects"] == 18
    assert np.ptp(others["intervals"]["kappa"]) < 0.7 * np.ptp(once["intervals"]["kappa"])


def test_an_epoch_that_either_side_masks_is_not_counted():
    found = confusion_matrix(np.array([1, 1, -1, 0]), np.array([1, -1, 1, 1]), 2)
    assert found.tolist() == [[0, 1], [0, 1]]


def test_the_sleep_period_runs_from_the_first_sleep_of_any_kind_to_the_last():
    found = score([0, 1, 0, 2, 1, 0], [0, 0, 0, 0, 0, 0]).sleep_period_confusion
    assert found[:, 0].tolist() == [1, 2, 1, 0, 0]
