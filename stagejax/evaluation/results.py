"""What an evaluation leaves in a run: `predictions/`, `previews/` and, last, `results.json`."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from stagejax.errors import InputError
from stagejax.evaluation.agreement import metrics
from stagejax.evaluation.analysis import summarise
from stagejax.evaluation.nights import MEASURES_SUFFIX, Night, night_path, store_night
from stagejax.evaluation.own_metrics import labelled, measure
from stagejax.evaluation.previews import make_previews, write_previews
from stagejax.parts import Call
from stagejax.store.state import is_run, why_outdated
from stagejax.system.paths import (
    Path,
    PathLike,
    as_path,
    children,
    read_versioned,
    to_json,
    write_json,
)

_FORMAT_VERSION = 1


def write_results(
    folder: PathLike,
    nights: Iterable[Night],
    about: Mapping[str, Any],
    own_metrics: Mapping[str, Call] | None = None,
) -> dict[str, Any]:
    """Stores and scores `nights` one at a time, in place of any earlier evaluation in `folder`.

    Returns the content of `results.json`, with `about` at its top level. An undefined number is
    None.
    """
    run = as_path(folder)
    scores, classes, scored = [], 0, []
    stems: set[str] = set()
    for night in nights:
        stem = night_path(run, night.recording).stem
        if stem in stems:
            raise InputError(night.recording, "names two recordings", "Give each its own name")
        if not stems:
            # From here on it would describe other predictions than those beside it.
            (run / "results.json").unlink(missing_ok=True)
        stems.add(stem)
        store_night(run / "predictions", night)
        preview = run / "previews" / f"{stem}.npz"
        if night.inputs is None:
            preview.unlink(missing_ok=True)
        else:
            valid = night.prediction.valid
            write_previews(preview, make_previews(night.inputs, night.channels, valid))
        scores.append(night.score())
        classes = night.prediction.classes
        scored += [labelled(night)] if own_metrics else []
    if not scores:
        raise InputError(run, "has no recordings to evaluate", "Check the data and its splits")
    _remove_other_nights(run, stems)
    results = {"format_version": _FORMAT_VERSION, **about, **summarise(scores, classes)}
    if own_metrics:
        results["pooled"]["own_metrics"] = measure(own_metrics, scored)
        for row, pair in zip(results["nights"], scored, strict=True):
            row["own_metrics"] = measure(own_metrics, [pair])
    write_json(run / "results.json", results)
    return as_stored(results)


def as_stored(results: Mapping[str, Any]) -> dict[str, Any]:
    """What reading `results` back from a file would give."""
    return json.loads(to_json(results, indent=None))


def read_results(folder: Path) -> dict[str, Any]:
    return read_versioned(folder / "results.json", _FORMAT_VERSION)


def outdated_notice(folder: Path) -> str:
    """Returns a warning if a folder's results or predictions are not those of the final weights."""
    run = folder.parent if folder.name == "predictions" else folder
    if (run / "results.json").exists():
        why = why_outdated(run, read_results(run))
    else:  # Training deletes it, and so does an evaluation until it has written all predictions.
        why = "No finished evaluation vouches for them." * (run != folder and is_run(run))
    remedy = "Let the run finish, and evaluate it again."
    return why and f"These are not the results of the run's final weights. {why} {remedy}"


def prediction_paths(folder: Path, results: Mapping[str, Any]) -> list[Path]:
    return [night_path(folder / "predictions", night["recording"]) for night in results["nights"]]


def sources(results: Mapping[str, Any]) -> dict[str, str]:
    """Returns the digests of the weights and the shards that results came from, where known."""
    data = results.get("data", {}).get("fingerprint", "")
    return {"weights": results.get("weights", ""), "data": data}


def night_rows(results: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The `nights` of `results` as flat rows, for a table."""
    found = metrics(np.array([night["confusion"] for night in results["nights"]]))
    return [
        {key: night[key] for key in ("recording", "subject", "cohort", "epochs")}
        | {f"trait_{name}": value for name, value in night.get("traits", {}).items()}
        | {"classes": results["classes"]}
        | {name: float(values[i]) for name, values in found.items()}
        | night.get("own_metrics", {})
        | {
            f"{side}_{name}": value
            for side, measures in night["measures"].items()
            for name, value in measures.items()
        }
        for i, night in enumerate(results["nights"])
    ]


def _remove_other_nights(folder: Path, stems: set[str]) -> None:
    for path in children(folder / "predictions"):
        stem = path.name.removesuffix(MEASURES_SUFFIX)
        if stem != path.name and stem not in stems:
            (folder / "predictions" / f"{stem}.csv").unlink(missing_ok=True)
            (folder / "previews" / f"{stem}.npz").unlink(missing_ok=True)
            path.unlink()
