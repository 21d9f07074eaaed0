"""The agreement of any two scorings, or of two collections of them."""

import contextlib
import dataclasses
import itertools
import logging
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from stagejax.errors import InputError
from stagejax.evaluation.alignment import align_clocks
from stagejax.evaluation.analysis import NightScore, score_night, summarise
from stagejax.evaluation.matching import Scoring, Source, match_sources
from stagejax.evaluation.nights import Night
from stagejax.evaluation.significance import with_bias_tests
from stagejax.features import Prediction
from stagejax.readers.scorings.nights import night_date, split_nights
from stagejax.stages import MASKED, Hypnogram, Stage, class_names, finest_classes, to_classes

logger = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Pair:
    """Two scorings of one night, counted from the same time zero."""

    recording: str
    subject: str
    cohort: str
    reference: Hypnogram
    other: Hypnogram | Prediction

    def score(self, classes: int) -> NightScore:
        return score_night(
            self.reference,
            self.other,
            classes,
            recording=self.recording,
            subject=self.subject,
            cohort=self.cohort,
        )

    def as_night(self, classes: int) -> Night:
        """With the other scoring as a prediction that is sure of every epoch."""
        other = _hypnogram(self.other)
        certain = np.vstack([np.eye(classes), np.full(classes, np.nan)])
        rows = certain[to_classes(other.stages, classes)]
        prediction = Prediction(rows, other.onset_s, other.start)
        return Night(self.recording, self.subject, self.cohort, self.reference, prediction)


@dataclasses.dataclass(frozen=True)
class Comparison:
    """The nights that two sources share, and why the others were left out."""

    reference: str
    other: str
    classes: int
    pairs: list[Pair]
    refused: dict[str, str]
    warnings: list[str]

    def results(self) -> dict[str, Any]:
        scores = [pair.score(self.classes) for pair in self.pairs]
        summary = with_bias_tests(summarise(scores, self.classes), scores)
        main = {key: summary["pooled"][key] for key in ("epochs", "accuracy", "kappa", "confusion")}
        return main | summary | {"refused": self.refused, "warnings": self.warnings}


def compare(
    reference: Source,
    other: Source | None = None,
    *,
    classes: int | None = None,
    align: str = "auto",
    other_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Epoch agreement and the errors in sleep measures, in the layout of a run's `results.json`.

    Args:
        reference: A `Hypnogram`, a `Prediction`, a scoring file, a folder of them, a run, a cohort
            folder or a manifest. The nights of two collections are matched by name.
        other: Likewise. Without it, `reference` is a table with the columns reference and device.
        classes: By default as many as both sides tell apart.
        align: "auto" goes by date and time if both scorings tell them, and otherwise as "start",
            which takes both to count from the same moment. "time-of-day" ignores the dates.
        other_options: Those of `options` that are different for `other`.
        **options: As for `read_hypnogram`, such as `coding` for stages that are bare integers.
    """
    return pair_scorings(
        reference, other, classes=classes, align=align, other_options=other_options, **options
    ).results()


def pair_scorings(
    reference: Source,
    other: Source | None = None,
    *,
    classes: int | None = None,
    align: str = "auto",
    other_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> Comparison:
    """Reads and aligns what `compare` scores. One bad night does not lose the others."""
    if classes is not None:
        class_names(classes)
    if other is None:
        if isinstance(reference, Hypnogram | Prediction):
            raise InputError("compare", "has one scoring", "Give another to compare it with")
        if not os.path.isfile(reference):
            raise InputError(
                reference, "is not a table of two scorings", "Give another to compare it with"
            )
        reference, other = f"{reference}#reference", f"{reference}#device"
    matches, warnings = match_sources(
        reference, other, options, {**options, **(other_options or {})}
    )
    pairs, finest, errors = [], [], {}
    for name, (read_reference, read_other) in matches.items():
        try:
            sides = read_reference(), read_other()
            nights, notes = _nights(name, *sides, align)
            for side in sides:
                notes += _check_fineness(side, classes) if classes else []
        except InputError as error:
            errors[name] = error
            continue
        pairs += nights
        finest += [min(map(_finest, sides))] * len(nights)
        warnings += [f"{name}: {note}" for note in dict.fromkeys(notes)]
    if not pairs:
        raise next(iter(errors.values()))
    if classes is None:
        classes = min(finest)
        if finest.count(classes) < len(finest) / 2:
            coarse = pairs[finest.index(classes)].recording
            warnings.append(
                f"{coarse} tells only {classes} classes apart, so every night is compared at "
                f"{classes}; ask for more with --classes"
            )
    for warning in [*warnings, *(f"left out {name}: {error}" for name, error in errors.items())]:
        logger.warning("%s", warning)
    titles = (
        "a scoring" if isinstance(source, Hypnogram | Prediction) else str(source)
        for source in (reference, other)
    )
    refused = {name: str(error) for name, error in errors.items()}
    return Comparison(next(titles), next(titles), classes, pairs, refused, warnings)


def _nights(
    name: str, reference: Scoring, other: Scoring, align: str
) -> tuple[list[Pair], list[str]]:
    """A pair for each night that both have, since sleep measures are a night's."""
    whole, notes = _pair(name, reference, other, align)
    others: list[Hypnogram | Prediction] = [whole.other]
    if isinstance(whole.other, Hypnogram):
        others = [*split_nights(whole.other)]
    references = split_nights(whole.reference)
    if len(references) == len(others) == 1:
        return [whole], notes
    pairs: dict[str, Pair] = {}
    notes = [*whole.reference.warnings, *whole.other.warnings]
    for truth, night in itertools.product(references, others):
        if night.onset_s < truth.end_s and truth.onset_s < _hypnogram(night).end_s:
            shorter = min(truth, _hypnogram(night), key=lambda side: len(side.stages))
            label = night_date(dataclasses.replace(shorter, start=truth.start)) or "night"
            label = name if name == label else f"{name}_{label}"
            label += f"_{len(pairs) + 1}" * (label in pairs or label.endswith("_night"))
            with contextlib.suppress(InputError):  # they meet only where one is unscored
                notes += align_clocks(truth, _hypnogram(night), "start", other.source)[1]
                pairs[label] = dataclasses.replace(
                    whole, recording=label, reference=truth, other=night
                )
    if len(pairs) < (most := max(len(references), len(others))):
        notes.append(f"only {len(pairs)} of {most} nights are in both scorings")
    return list(pairs.values()), notes


def _pair(name: str, reference: Scoring, other: Scoring, align: str) -> tuple[Pair, list[str]]:
    truth = _hypnogram(reference.stages)
    shift_s, notes = align_clocks(truth, _hypnogram(other.stages), align, other.source)
    moved = dataclasses.replace(
        other.stages,
        onset_s=other.stages.onset_s + shift_s,
        start=truth.start or other.stages.start,
    )
    known = reference if reference.subject else other
    pair = Pair(name, known.subject or name, known.cohort, truth, moved)
    return pair, [*truth.warnings, *moved.warnings, *notes]


def _hypnogram(stages: Hypnogram | Prediction) -> Hypnogram:
    return stages.hypnogram if isinstance(stages, Prediction) else stages


def _finest(scoring: Scoring) -> int:
    stages = scoring.stages
    return stages.classes if isinstance(stages, Prediction) else finest_classes(stages.stages)


def _check_fineness(scoring: Scoring, classes: int) -> list[str]:
    """A tracker may leave a little sleep unstaged. Leaving out much would bias the rest."""
    stages = _hypnogram(scoring.stages).stages
    asleep = stages[stages > Stage.W]
    coarse = int(np.count_nonzero(to_classes(asleep, classes) == MASKED))
    modelled = isinstance(scoring.stages, Prediction) and scoring.stages.classes < classes
    if coarse > len(asleep) / 10 or modelled:
        finest = _finest(scoring)
        raise InputError(
            scoring.source,
            f"tells {finest} classes apart, not {classes}",
            f"Compare with --classes {finest}",
        )
    return [f"{coarse} epochs are staged too coarsely for {classes} classes"] if coarse else []
