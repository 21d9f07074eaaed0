"""A predicted night, and its two files in a folder of predictions.

`<name>.csv` has the epochs. `<name>.measures.json` has the sleep measures and what the CSV has no
place for: whose night it is, its clock time and its reference scoring.
"""

import dataclasses
import datetime
from typing import Any

import numpy as np

from stagejax.errors import InputError
from stagejax.evaluation.analysis import NightScore, score_night
from stagejax.evaluation.days import period_rows
from stagejax.evaluation.measures import OF_ONE_NIGHT, apnea_indices, sleep_measures
from stagejax.evaluation.prediction_files import read_prediction, write_prediction
from stagejax.features import Prediction, SleepPeriod
from stagejax.stages import Event, Hypnogram
from stagejax.system.paths import Path, read_versioned, safe_name, write_json

MEASURES_SUFFIX = ".measures.json"
_FORMAT_VERSION = 1
_LETTERS = "W123RLNS?"  # indexed by `Stage`; UNSCORED, being -1, reads the last


@dataclasses.dataclass(frozen=True, eq=False)
class Night:
    """A model's scoring of a recording, beside what it should have said and what it was given.

    Attributes:
        inputs: [epoch, step, bin, channel] on the prediction's epochs, for the report's picture.
        channels: The names of the input's channels.
        traits: The further columns of its manifest.
        weights: The digest of the weights that made the prediction, if it is known.
    """

    recording: str
    subject: str
    cohort: str
    reference: Hypnogram | None
    prediction: Prediction
    inputs: np.ndarray | None = None
    channels: tuple[str, ...] = ()
    traits: dict[str, str] = dataclasses.field(default_factory=dict)
    weights: str = ""

    def measures(self) -> dict[str, float]:
        """The sleep measures of the prediction alone, over every epoch that it scores.

        Where it has sleep periods, what only a night defines is the mean over the main ones.
        """
        labels, classes = self.prediction.labels, self.prediction.classes
        found = sleep_measures(labels, classes)
        if self.prediction.periods:
            rows = period_rows(self.prediction)
            rows = [row for row in rows if row["kind"] == "main"] or rows
            for key in found.keys() & OF_ONE_NIGHT:
                defined = [row[key] for row in rows if not np.isnan(row[key])]
                found[key] = float(np.mean(defined)) if defined else np.nan
        if self.reference is not None and self.reference.events is not None:
            found |= apnea_indices(labels, classes, self.reference.events, self.prediction.onset_s)
        return found

    def score(self) -> NightScore:
        """Its agreement with the reference; without one, a score of no epochs."""
        return score_night(
            self.reference or Hypnogram(np.zeros(0, np.int8)),
            self.prediction,
            self.prediction.classes,
            recording=self.recording,
            subject=self.subject,
            cohort=self.cohort,
            traits=self.traits,
        )


def night_path(folder: Path, recording: str, suffix: str = ".csv") -> Path:
    return folder / (safe_name(recording) + suffix)


def store_night(folder: Path, night: Night) -> None:
    start = night.prediction.start
    write_prediction(night_path(folder, night.recording), night.prediction)
    details = {
        "format_version": _FORMAT_VERSION,
        "recording": night.recording,
        "subject": night.subject,
        "cohort": night.cohort,
        **({"traits": night.traits} if night.traits else {}),
        **({"weights": night.weights} if night.weights else {}),
        "start": start and start.isoformat(),
        "measures": night.measures(),
        **({} if night.prediction.periods is None else {"periods": period_rows(night.prediction)}),
        **({"expected": night.prediction.expected} if night.prediction.expected else {}),
        "warnings": night.prediction.warnings,
        "reference": night.reference and _encode(night.reference),
    }
    write_json(night_path(folder, night.recording, MEASURES_SUFFIX), details)


def load_night(path: Path) -> Night:
    """The night of a prediction's CSV file, which may have been copied without its JSON."""
    prediction = read_prediction(path)
    beside = path.parent / (path.stem + MEASURES_SUFFIX)
    if not beside.exists():
        return Night(path.stem, path.stem, "", None, prediction)
    details = read_versioned(beside, _FORMAT_VERSION)
    try:
        start = details["start"] and datetime.datetime.fromisoformat(details["start"])
        if "periods" in details:
            periods = (
                SleepPeriod(row["in_bed_s"], row["out_of_bed_s"], row["kind"] == "main")
                for row in details["periods"]
            )
            prediction = dataclasses.replace(prediction, periods=tuple(periods))
        prediction = dataclasses.replace(prediction, expected=details.get("expected", ""))
        return Night(
            details["recording"],
            details["subject"],
            details["cohort"],
            details["reference"] and _decode(details["reference"], start),
            dataclasses.replace(prediction, start=start, warnings=tuple(details["warnings"])),
            traits=details.get("traits", {}),
            weights=details.get("weights", ""),
        )
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            beside, f"is damaged ({error!r})", "Delete it, or make it again"
        ) from error


def _encode(reference: Hypnogram) -> dict[str, Any]:
    events = reference.events
    return {
        "onset_s": reference.onset_s,
        "stages": "".join(_LETTERS[stage] for stage in reference.stages.tolist()),
        "events": None if events is None else [dataclasses.astuple(event) for event in events],
    }


def _decode(stored: dict[str, Any], start: datetime.datetime | None) -> Hypnogram:
    stages = np.array([_LETTERS.index(letter) for letter in stored["stages"]], np.int8)
    stages[stages == len(_LETTERS) - 1] = -1
    events = None if stored["events"] is None else tuple(Event(*row) for row in stored["events"])
    return Hypnogram(stages, stored["onset_s"], events, start)
