"""From pairs of scorings to the numbers that a paper reports.

`score_night` keeps a few hundred bytes of each night, and `summarise` needs no more than those.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from stagejax.evaluation.agreement import agreement, by_class, merge_confusion, merging, metrics
from stagejax.evaluation.calibration import CalibrationSums, calibration, calibration_sums
from stagejax.evaluation.confusion import confusion_matrix
from stagejax.evaluation.measures import apnea_indices, sleep_measures, span
from stagejax.evaluation.statistics import Bootstrap, bland_altman, describe
from stagejax.evaluation.subgroups import Traits, subgroups
from stagejax.features import Prediction
from stagejax.stages import MASKED, Hypnogram, class_names, to_classes


@dataclasses.dataclass(frozen=True, eq=False)
class NightScore:
    """How two scorings of a night agree, over the epochs that both score.

    Attributes:
        sleep_period_confusion: From the reference's first epoch of sleep to its last.
    """

    recording: str
    subject: str
    cohort: str
    confusion: np.ndarray
    sleep_period_confusion: np.ndarray
    reference_measures: dict[str, float]
    other_measures: dict[str, float]
    calibration: CalibrationSums | None
    traits: Traits


def score_night(
    reference: Hypnogram,
    other: Hypnogram | Prediction,
    classes: int,
    *,
    recording: str,
    subject: str,
    cohort: str,
    traits: Traits | None = None,
) -> NightScore:
    """Scores `other` against `reference`. They share time zero but need not share a grid."""
    scoring = other.hypnogram if isinstance(other, Prediction) else other
    truth = to_classes(reference.on_grid(scoring.onset_s, len(scoring.stages)), classes)
    labels = to_classes(scoring.stages, classes)
    period = span(truth > 0)
    neither = (truth == MASKED) | (labels == MASKED)
    truth[neither] = labels[neither] = MASKED

    def measures(side: np.ndarray) -> dict[str, float]:
        found = sleep_measures(side, classes)
        if reference.events is not None:
            found |= apnea_indices(side, classes, reference.events, scoring.onset_s)
        return found

    sums = None
    if isinstance(other, Prediction):
        merged = other.probabilities @ merging(other.classes, classes)
        sums = calibration_sums(truth, labels, merged)
    return NightScore(
        recording,
        subject,
        cohort,
        confusion=confusion_matrix(truth, labels, classes),
        sleep_period_confusion=confusion_matrix(truth[period], labels[period], classes),
        reference_measures=measures(truth),
        other_measures=measures(labels),
        calibration=sums,
        traits=traits or {},
    )


def summarise(scores: Sequence[NightScore], classes: int) -> dict[str, Any]:
    """The whole analysis, in the layout of `results.json`."""
    counted = [score for score in scores if score.confusion.any()]
    bootstrap = Bootstrap([score.subject for score in counted])
    confusions = _stack([score.confusion for score in counted], classes)
    asleep = _stack([score.sleep_period_confusion for score in counted], classes)
    sums = [score.calibration for score in counted if score.calibration is not None]
    measures = _measure_errors(counted, bootstrap)
    return {
        "classes": classes,
        "class_names": list(class_names(classes)),
        **_agreement(confusions, bootstrap),
        "sleep_period": _agreement(asleep, bootstrap),
        "coarser": {
            str(n): _agreement(merge_confusion(confusions, n), bootstrap)
            for n in range(classes - 1, 1, -1)
        },
        "cohorts": _by_cohort(counted),
        "subgroups": {
            name: {level: _subset([counted[i] for i in group]) for level, group in levels.items()}
            for name, levels in subgroups([score.traits for score in counted]).items()
        },
        "calibration": calibration(sums) if sums else None,
        "measures": measures,
        "time_deviation_min": {
            name: measures[f"{name}_min"]["bias"] for name in class_names(classes) if counted
        },
        "nights": [_night(score) for score in scores],
    }


def paired_measures(scores: Sequence[NightScore]) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each measure, the reference's and the other's value on each night."""
    names = dict.fromkeys(name for score in scores for name in score.other_measures)
    pairs = {}
    for name in names:
        if name in ("recording_min", "unscored_min"):  # the same on both sides
            continue
        # Without any staging the index is per hour recorded; it too stands in for the scored one.
        truth = "ahi_per_h" if name == "recording_ahi_per_h" else name
        pairs[name] = (
            np.array([score.reference_measures.get(truth, np.nan) for score in scores]),
            np.array([score.other_measures.get(name, np.nan) for score in scores]),
        )
    return pairs


def _stack(confusions: list[np.ndarray], classes: int) -> np.ndarray:
    return np.array(confusions, np.int64).reshape(-1, classes, classes)


def _agreement(confusions: np.ndarray, bootstrap: Bootstrap) -> dict[str, Any]:
    resampled = metrics(bootstrap.sums(confusions))
    per_night = {
        name: describe(values) | {"interval": bootstrap.mean_interval(values)}
        for name, values in metrics(confusions).items()
    }
    return {
        "recordings": len(confusions),
        "subjects": bootstrap.people,
        "pooled": agreement(confusions.sum(axis=0)),
        "intervals": by_class({name: bootstrap.interval(v) for name, v in resampled.items()}),
        "per_night": by_class(per_night),
    }


def _by_cohort(scores: Sequence[NightScore]) -> dict[str, Any]:
    cohorts: dict[str, list[NightScore]] = {}
    for score in scores:
        cohorts.setdefault(score.cohort, []).append(score)
    return {name: _subset(members) for name, members in sorted(cohorts.items())}


def _subset(scores: Sequence[NightScore]) -> dict[str, Any]:
    bootstrap = Bootstrap([score.subject for score in scores])
    confusions = np.array([score.confusion for score in scores])
    return _agreement(confusions, bootstrap) | {"measures": _measure_errors(scores, bootstrap)}


def _measure_errors(scores: Sequence[NightScore], bootstrap: Bootstrap) -> dict[str, Any]:
    return {
        name: bland_altman(truth, other) | {"bias_interval": bootstrap.mean_interval(other - truth)}
        for name, (truth, other) in paired_measures(scores).items()
    }


def _night(score: NightScore) -> dict[str, Any]:
    return {
        "recording": score.recording,
        "subject": score.subject,
        "cohort": score.cohort,
        **({"traits": dict(score.traits)} if score.traits else {}),
        **agreement(score.confusion),
        "measures": {"reference": score.reference_measures, "other": score.other_measures},
    }
