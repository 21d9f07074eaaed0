"""What `predict` leaves for a night."""

import io

import numpy as np

from stagejax.evaluation.days import night_table, regularity
from stagejax.evaluation.nights import Night, night_path, store_night
from stagejax.evaluation.spreadsheets import write_csv
from stagejax.features import Prediction
from stagejax.report.night_figure import draw_night
from stagejax.stages import EPOCH_S, Hypnogram, Stage
from stagejax.system.paths import Path, PathLike, as_path, write_atomic, write_json

EDF_SUFFIX = ".hypnogram.edf"
NIGHTS_SUFFIX, REGULARITY_SUFFIX = ".nights.csv", ".regularity.json"

# The EDF+ standard's texts where it has one for the stage.
_ANNOTATIONS = {
    Stage.UNSCORED: "Sleep stage ?",
    Stage.W: "Sleep stage W",
    Stage.N1: "Sleep stage N1",
    Stage.N2: "Sleep stage N2",
    Stage.N3: "Sleep stage N3",
    Stage.REM: "Sleep stage R",
    Stage.LIGHT: "Sleep stage light",
    Stage.NREM: "Sleep stage N",
    Stage.SLEEP: "Sleep",
}


def write_night(
    folder: PathLike,
    name: str,
    prediction: Prediction,
    *,
    reference: Hypnogram | None = None,
    subject: str = "",
    cohort: str = "",
    weights: str = "",
    picture: bool = True,
    edf: bool = False,
) -> dict[str, float]:
    """Writes `<name>.csv`, `.measures.json`, `.png` and `.hypnogram.edf`; returns the measures."""
    folder = as_path(folder)
    night = Night(name, subject or name, cohort, reference, prediction, weights=weights)
    store_night(folder, night)
    if picture:
        write_atomic(night_path(folder, name, ".png"), draw_night(night, {}).png())
    if edf:
        write_atomic(night_path(folder, name, EDF_SUFFIX), _edf(prediction.hypnogram))
    return night.measures()


def write_days(folder: Path, name: str, days: Prediction | None) -> None:
    """Writes `<name>.nights.csv` and `.regularity.json`, or removes those that no longer hold."""
    table, spread = (night_path(folder, name, end) for end in (NIGHTS_SUFFIX, REGULARITY_SUFFIX))
    rows = night_table(days) if days else []
    if rows:
        write_csv(table, rows)
    elif table.exists() and table.read_bytes().startswith(b"night,onset,"):
        table.unlink()
    if days and len(rows) > 1:
        write_json(spread, regularity(days))
    else:
        spread.unlink(missing_ok=True)


def _edf(hypnogram: Hypnogram) -> bytes:
    """An EDF+ file of annotations alone, one for each run of a stage."""
    import edfio

    stages = hypnogram.stages if len(hypnogram.stages) else np.array([Stage.UNSCORED])
    firsts = [0, *(np.flatnonzero(np.diff(stages)) + 1).tolist()]
    annotations = [
        edfio.EdfAnnotation(
            hypnogram.onset_s + EPOCH_S * first,
            EPOCH_S * (end - first),
            _ANNOTATIONS[Stage(stages[first])],
        )
        for first, end in zip(firsts, [*firsts[1:], len(stages)], strict=True)
    ]
    start = hypnogram.start
    dated = start is not None and 1985 <= start.year <= 2084  # all that the header can hold
    file = edfio.Edf(
        [],
        recording=edfio.Recording(startdate=start.date() if start and dated else None),
        starttime=start.time() if start else None,
        annotations=annotations,
    )
    buffer = io.BytesIO()
    file.write(buffer)
    return buffer.getvalue()
