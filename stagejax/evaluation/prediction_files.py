"""A prediction as CSV: `onset,duration,stage,p_<class>...`, a row an epoch."""

import csv

import numpy as np

from stagejax.errors import InputError
from stagejax.features import Prediction
from stagejax.stages import EPOCH_S, MASKED, class_names
from stagejax.system.paths import Path, PathLike, as_path, write_atomic

_OPENING = "onset,duration,stage,p_"
_REMEDY = "Give a file as `stagejax predict` wrote it"


def write_prediction(path: PathLike, prediction: Prediction) -> None:
    """Writes `prediction`, replacing an earlier one but never another kind of file."""
    file = as_path(path)
    if file.exists() and not is_prediction(file):
        raise InputError(file, "exists and is not a prediction", "Choose another output folder")
    names = prediction.class_names
    scored = ",".join(["%.6f"] * len(names))
    lines = [",".join(_header(len(names)))]
    rows = zip(prediction.labels.tolist(), prediction.probabilities.tolist(), strict=True)
    for epoch, (label, row) in enumerate(rows):
        onset = f"{prediction.onset_s + EPOCH_S * epoch:.6f}".rstrip("0").rstrip(".")
        if label == MASKED:
            lines.append(f"{onset},{EPOCH_S:g},unscored" + "," * len(names))
        else:
            lines.append(f"{onset},{EPOCH_S:g},{names[label]},{scored % tuple(row)}")
    write_atomic(file, "\n".join(lines) + "\n")


def is_prediction(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(64).decode("utf-8-sig", "replace").startswith(_OPENING)
    except OSError:
        return False


def read_prediction(path: PathLike) -> Prediction:
    file = as_path(path)
    try:
        header, *rows = filter(None, csv.reader(file.read_text("utf-8-sig").splitlines()))
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(file, f"cannot be read as a prediction ({error})", _REMEDY) from error
    classes = len(header) - 3
    if not 2 <= classes <= 5 or header != _header(classes):
        raise InputError(file, f"has the columns {', '.join(header[:9])}", _REMEDY)

    codes = {name: label for label, name in enumerate(class_names(classes))} | {"unscored": MASKED}
    try:
        labels = np.array([codes[row[2]] for row in rows], int)
        numbers = np.array([[float(cell or "nan") for cell in row[:2] + row[3:]] for row in rows])
        numbers = numbers.reshape(len(rows), classes + 2)
    except (KeyError, IndexError, ValueError) as error:
        raise InputError(file, f"has a damaged row ({error})", _REMEDY) from error
    onsets_s = numbers[:, 0]
    if not (np.abs(np.append(np.diff(onsets_s), numbers[:, 1]) - EPOCH_S) < 1e-3).all():
        raise InputError(file, "has rows that are not consecutive 30 s epochs", _REMEDY)

    probabilities = numbers[:, 2:].astype(np.float32)
    probabilities[labels == MASKED] = np.nan
    scored = np.flatnonzero(labels != MASKED)
    chosen = probabilities[scored, labels[scored]]
    if not (chosen >= probabilities[scored].max(axis=1)).all():
        raise InputError(file, "has a stage that is not the likeliest class of its row", _REMEDY)
    # Rounding can tie two classes, and the stage column knows which of them was ahead.
    tied = scored[probabilities[scored].argmax(axis=1) != labels[scored]]
    probabilities[tied, labels[tied]] += 1e-7
    return Prediction(probabilities, float(onsets_s[0]) if rows else 0.0)


def _header(classes: int) -> list[str]:
    return ["onset", "duration", "stage", *(f"p_{name}" for name in class_names(classes))]
