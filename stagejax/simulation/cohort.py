"""A simulated cohort as files: EDF signals, CSV scorings and a manifest."""

import io

import numpy as np

from stagejax.errors import InputError
from stagejax.recording import Recording
from stagejax.simulation.night import ACC_RATE_HZ, PPG_RATE_HZ, check_settings, simulate_night
from stagejax.stages import EPOCH_S, Stage
from stagejax.system import paths
from stagejax.system.bars import progress_bar

_SETTINGS_FILE = "simulation.json"


def write_cohort(
    folder: paths.PathLike,
    *,
    nights: int,
    hours: float,
    seed: int,
    ppg_rate_hz: int = PPG_RATE_HZ,
    acc_rate_hz: int = ACC_RATE_HZ,
) -> paths.Path:
    """Writes one night for each of `nights` people, and returns the manifest's path.

    The same call again writes only the files that are missing. A folder in which any other file
    would be replaced is refused.
    """
    check_settings(seed, hours, ppg_rate_hz, acc_rate_hz)
    if nights < 1:
        raise InputError("nights", f"is {nights}", "Give 1 or more")
    root = paths.as_path(folder)
    manifest = root / "manifest.csv"
    # The seed is in the name so that people of two cohorts are never taken for the same.
    names = [f"sim{seed}-{night:04d}" for night in range(nights)]
    files = [(root / f"{name}.edf", root / f"{name}-stages.csv") for name in names]
    rates = {"ppg_rate_hz": ppg_rate_hz, "acc_rate_hz": acc_rate_hz}
    settings = {"nights": nights, "hours": hours, "seed": seed, **rates}
    _claim(root, settings, [manifest, *(path for pair in files for path in pair)])

    rows = ["recording,subject,cohort,ppg,acc,stages"]
    for night in progress_bar(range(nights), "simulate", "night", delay=2, leave=False):
        name, (edf, scoring) = names[night], files[night]
        if not (edf.exists() and scoring.exists()):
            recording = simulate_night((seed << 32) + night, hours, **rates)
            _write_new(edf, _edf(recording))
            _write_new(scoring, _scoring(recording))
        rows.append(f"{name},{name},simulated,{edf.name},{edf.name},{scoring.name}")
    _write_new(manifest, "\n".join(rows) + "\n")
    return manifest


def _claim(folder: paths.Path, settings: dict, targets: list[paths.Path]) -> None:
    marker = folder / _SETTINGS_FILE
    if folder.exists() and not folder.is_dir():
        raise InputError(folder, "is a file", "Name a folder")
    if marker.exists():
        if paths.read_json(marker) != settings:
            raise InputError(
                folder,
                f"holds a simulation with other settings (see {_SETTINGS_FILE})",
                "Choose another folder, or delete this one",
            )
        return
    for target in targets:
        if target.exists():
            raise InputError(target, "would be overwritten", "Choose another folder")
    paths.write_json(marker, settings)


def _write_new(path: paths.Path, content: bytes | str) -> None:
    if not path.exists():
        paths.write_atomic(path, content)


def _edf(recording: Recording) -> bytes:
    import edfio

    ppg, acc = recording.ppg, recording.acc
    assert ppg is not None and acc is not None
    # EDF has no mark for a lost sample: like a real device, this one writes a flat line.
    pleth = np.nan_to_num(ppg.values).astype(np.float64)
    signals = [edfio.EdfSignal(pleth, ppg.rate_hz, label="Pleth")]
    for axis, values in zip("XYZ", acc.values.T, strict=True):
        signals.append(
            edfio.EdfSignal(
                values.astype(np.float64),
                acc.rate_hz,
                label=f"Acc {axis}",
                physical_dimension="g",
                physical_range=(-8, 8),
            )
        )
    buffer = io.BytesIO()
    edfio.Edf(signals).write(buffer)
    return buffer.getvalue()


def _scoring(recording: Recording) -> str:
    rows = (
        f"{epoch * EPOCH_S:.0f},{EPOCH_S:.0f},{Stage(stage).name}\n"
        for epoch, stage in enumerate(recording.stages)
    )
    return "onset,duration,stage\n" + "".join(rows)
