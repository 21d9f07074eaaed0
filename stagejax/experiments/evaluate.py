"""`evaluate`: scores held-out people, and writes a run's results."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from stagejax.data.cohort import labelled_nights
from stagejax.data.shards import Shards
from stagejax.data.sources import ROSTER_REMEDY
from stagejax.errors import InputError, some_of
from stagejax.evaluation import agreement
from stagejax.evaluation.confusion import confusion_matrix
from stagejax.evaluation.nights import Night
from stagejax.evaluation.own_metrics import check_metrics, own_metrics
from stagejax.evaluation.results import read_results, write_results
from stagejax.evaluation.spreadsheets import write_csv
from stagejax.features import Prediction
from stagejax.frontends import channel_names
from stagejax.runs.ensemble import predict_together
from stagejax.runs.loading import is_shipped, load_run, shipped_for
from stagejax.runs.network import NetworkRun
from stagejax.runs.run import Run
from stagejax.runs.seen import seen_by
from stagejax.runtime import hosts
from stagejax.runtime.joining import require_joined
from stagejax.stages import to_classes
from stagejax.store.run_files import RESULTS
from stagejax.system.bars import progress_bar
from stagejax.system.paths import Path, PathLike, as_path

logger = logging.getLogger(__name__)

SPLITS = ("test", "validation", "train", "all")


@hosts.together()
def evaluate(
    run: PathLike | Run | None,
    data: PathLike | None = None,
    *,
    split: str = "test",
    segment_epochs: Sequence[int] = (),
    checkpoints: Sequence[int] | Literal["all"] = (),
    step: int | str = "best",
    overrides: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    devices: int | None = None,
    trust_code: bool = False,
) -> dict[str, Any]:
    """Scores a run, writes `results.json` and `predictions/`, and returns the results.

    Args:
        data: Shards; by default those that the run was trained from.
        split: "test", "validation", "train" or "all". In other shards than the run's own, "test"
            is everybody whom the run has not seen.
        segment_epochs: Further segment sizes to score the same weights at.
        checkpoints: Steps of the run to score as well, in the same pass over the data, or "all".
        step: With `devices` and `trust_code`, how to load a `run` that is a path; see `load_run`.
        overrides: Settings for scoring, such as `{"evaluate.overlap": 0.5}`.
        out: Where to write; by default into the run, or for a shipped model into `evaluation`.
    """
    loaded = (
        run if isinstance(run, Run) else load_run(run, step, devices=devices, trust_code=trust_code)
    )
    folder = as_path(out or ("evaluation" if is_shipped(loaded) else loaded.path))
    if loaded.is_unnamed and data is not None:
        loaded = shipped_for(loaded, loaded.open_shards(data).inputs)
    changed = loaded.with_settings(overrides or {})
    return evaluate_run(changed, data, folder, split, segment_epochs, checkpoints)


def evaluate_run(
    run: Run,
    data: PathLike | None,
    out: Path,
    split: str,
    segment_epochs: Sequence[int],
    checkpoints: Sequence[int] | Literal["all"] = (),
) -> dict[str, Any]:
    """Writes and returns the results. Hosts divide the nights, and one of them writes."""
    require_joined()
    check_metrics(run.config)
    shards = run.open_shards(data)
    nights = choose_nights(run, shards, split)
    sized = [run.with_settings({"evaluate.segment_epochs": size}) for size in segment_epochs]
    saved, members = _at_checkpoints(run, checkpoints), getattr(run, "members", [])
    others = [*saved, *members, *sized]
    predictions, *theirs = _predict_all([run, *others], data, shards, nights)
    figures = {
        other: _figures(shards, nights, found) for other, found in zip(others, theirs, strict=True)
    }
    tables = {
        "segment_sizes": [
            {
                "segment_epochs": r.config.evaluate.segment_epochs,
                "weights": run.weights,
                **figures[r],
            }
            for r in sized
        ],
        "checkpoints": [{"step": r.step, "weights": r.weights, **figures[r]} for r in saved],
        "members": [
            {"member": n, "weights": r.weights, **figures[r]} for n, r in enumerate(members)
        ],
    }
    about = {
        "split": split,
        "data": {"path": str(shards.path), "fingerprint": shards.fingerprint},
        "settings": run.info.scoring_settings(),
        "step": run.step,
        "weights": run.weights,
        "final": run.weights == run.state.weights,
        **({} if out == run.path or is_shipped(run) else {"run": str(run.path)}),
        "simulated": any(shards.recordings[n].cohort.startswith("simulated") for n in nights),
        **{name: rows for name, rows in tables.items() if rows},
    }

    def write() -> None:
        (out / RESULTS).unlink(missing_ok=True)  # first, as it vouches for the tables
        for name, rows in tables.items():
            (out / f"{name}.csv").unlink(missing_ok=True)
            if rows:
                write_csv(out / f"{name}.csv", rows)
        write_results(
            out,
            _with_references(shards, nights, predictions, run.weights),
            about,
            own_metrics(run.config),
        )

    hosts.on_primary(write)
    hosts.require_visible(out / RESULTS)
    return read_results(out)


def choose_nights(run: Run, shards: Shards, split: str) -> list[int]:
    """In other shards than the run's own, "test" is everybody whom it has not seen.

    In its own too, nobody is tested whom it has met under another name or through another run.
    """
    if split not in SPLITS:
        raise InputError("--split", f"cannot be {split!r}", f"Choose from {', '.join(SPLITS)}")
    subjects = {recording.subject for recording in shards.recordings}
    own = shards.fingerprint == run.info.data.get("fingerprint")
    if split in ("train", "validation") or (split == "test" and own):
        subjects = set(getattr(run.info.splits, split))
    if split == "test":
        subjects -= _known(run, shards, subjects)
    labels = shards.labels(run.config.classes, run.config.data.require)
    if not (nights := labelled_nights(shards, labels, subjects)):
        raise InputError(
            shards.path,
            f"has no scored recording in the run's {split} split",
            "Give other --data, or another --split",
        )
    return nights


def _known(run: Run, shards: Shards, subjects: set[str]) -> set[str]:
    """Those of `subjects` whom the run has learnt from."""
    seen, cohorts = seen_by(run.path, shards), set(run.info.data["cohorts"])
    if not seen.names and (shared := cohorts & {r.cohort for r in shards.recordings}):
        logger.warning(
            "%s was trained on %s and, being an export, names nobody: its training people may be "
            "among those scored",
            *(run.path, some_of(shared) or "an unnamed cohort"),
        )
    if known := seen.among(shards.recordings) & subjects:
        elsewhere = {r.cohort for r in shards.recordings if r.subject in known} - cohorts
        logger.warning(
            "%d subjects are left out, as the run has met their names or their nights: %s%s",
            *(len(known), some_of(known)),
            f". Are those of {some_of(elsewhere)} other people? {ROSTER_REMEDY}" * bool(elsewhere),
        )
    return known


def _at_checkpoints(run: Run, steps: Sequence[int] | str) -> Sequence[Run]:
    if isinstance(steps, str) and steps != "all":
        raise InputError("--checkpoints", f"cannot be {steps!r}", "Give all, or a list of steps")
    if steps and not isinstance(run, NetworkRun):
        raise InputError(run.path, "is not a single network", "Leave out --checkpoints")
    if not (steps and isinstance(run, NetworkRun)):
        return []
    return run.checkpoints(None if isinstance(steps, str) else steps)


def _predict_all(
    runs: Sequence[Run], data: PathLike | None, shards: Shards, nights: list[int]
) -> list[list[Prediction]]:
    """Returns each run's prediction of every night on every host, though each computes a share."""
    mine = range(hosts.index(), len(nights), hosts.count())
    stored = [shards.recordings[night] for night in nights]
    ends = np.cumsum([recording.epochs for recording in stored])
    joined = np.zeros((len(runs), ends[-1], runs[0].config.classes), np.float32)
    predictions = predict_together(runs, data, [stored[number].name for number in mine])
    bar = progress_bar(
        predictions, "evaluate", "night", total=len(mine), delay=2, disable=not hosts.is_primary()
    )
    for found, number in zip(bar, mine, strict=True):
        onset_s, epochs = stored[number].onset_s, stored[number].epochs
        joined[:, ends[number] - epochs : ends[number]] = [
            p.on_grid(onset_s, epochs) for p in found
        ]
    parts = (np.split(hosts.sum_over_hosts(one), ends[:-1]) for one in joined)
    return [[Prediction(x, r.onset_s) for x, r in zip(p, stored, strict=True)] for p in parts]


def _with_references(
    shards: Shards, nights: list[int], predictions: list[Prediction], weights: str
) -> Iterator[Night]:
    channels = channel_names(shards.inputs)
    for night, prediction in zip(nights, predictions, strict=True):
        stored, reference = shards.recordings[night], shards.hypnogram(night)
        inputs = shards.features(night).inputs
        who = stored.name, stored.subject, stored.cohort
        yield Night(*who, reference, prediction, inputs, channels, stored.traits, weights)


def _figures(shards: Shards, nights: list[int], predictions: list[Prediction]) -> dict[str, Any]:
    classes = predictions[0].classes
    confusion = np.zeros((classes, classes), np.int64)
    for night, prediction in zip(nights, predictions, strict=True):
        labels = to_classes(shards.stages[shards.span(night)], classes)
        confusion += confusion_matrix(labels, prediction.labels, classes)
    figures = {name: float(value) for name, value in agreement.metrics(confusion).items()}
    return {**figures, "epochs": int(confusion.sum())}
