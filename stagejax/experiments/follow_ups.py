"""What the papers do with their finished runs. Each returns why any of its parts failed."""

import functools
import itertools
import logging
from collections.abc import Callable, Sequence

from stagejax.errors import InputError
from stagejax.evaluation import reproduction
from stagejax.evaluation.sweep_tables import FORMAT_VERSION, PLAN, FinishedRun, Point
from stagejax.experiments.classical.importance import importance
from stagejax.experiments.ensemble import ensemble
from stagejax.experiments.evaluate import evaluate
from stagejax.runs.loading import load_run
from stagejax.store.run_files import RESULTS
from stagejax.system.paths import Path, read_json, write_json

logger = logging.getLogger(__name__)

_EXPLAINED_EPOCHS = 200

Task = tuple[Path, Sequence[FinishedRun], Callable[[], object]]
"""A file, the runs that it is made from, and what writes it."""


def score_other_splits(
    points: Sequence[Point], folder: Path, devices: int | None
) -> dict[str, str]:
    """Korkalainen also gives the agreement on the training and the validation people."""
    tasks: list[Task] = []
    for point, split in itertools.product(points, ("train", "validation")):
        for run in point.runs[:1]:
            out = reproduction.split_folder(run.folder, split)
            score = functools.partial(evaluate, run.folder, split=split, out=out, devices=devices)
            tasks.append((out / RESULTS, [run], score))
    return _bring_up_to_date(tasks, folder)


def combine_networks(points: Sequence[Point], folder: Path, devices: int | None) -> dict[str, str]:
    """Zhai's mean and maximum over each task's networks, for every fold and seed that all have."""

    def make(members: Sequence[FinishedRun], out: Path, combine: str) -> None:
        ensemble([run.folder for run in members], out, combine=combine)
        evaluate(out, devices=devices)

    tasks: list[Task] = []
    listed, jobs, home = [], [], folder / reproduction.ENSEMBLES
    for networks in _richest(points, lambda model: model.startswith(("cnn", "lstm"))):
        runs = [{(run.fold, run.seed): run for run in point.runs} for point in networks]
        for combine in ("mean", "max") if len(networks) > 1 else ():
            settings = networks[0].settings | {"model": combine}
            name = ",".join(f"{key}={value}" for key, value in settings.items())
            listed.append({"name": name, "settings": settings})
            for fold, seed in dict.fromkeys(key for theirs in runs for key in theirs):
                members = [theirs[fold, seed] for theirs in runs if (fold, seed) in theirs]
                path = f"runs/{name}/{members[0].folder.name}"
                jobs.append({"point": name, "fold": fold, "seed": seed, "path": path})
                if len(members) == len(networks):
                    write = functools.partial(make, members, home / path, combine)
                    tasks.append((home / path / RESULTS, members, write))
                else:
                    (home / path / RESULTS).unlink(missing_ok=True)
    write_json(home / PLAN, {"format_version": FORMAT_VERSION, "points": listed, "jobs": jobs})
    return _bring_up_to_date(tasks, folder)


def explain_forests(points: Sequence[Point], folder: Path, devices: int | None) -> dict[str, str]:
    """Zhai's SHAP values of each task's random forest."""

    def explain(run: Path) -> None:
        found = importance(loaded := load_run(run), None, split="test", epochs=_EXPLAINED_EPOCHS)
        content = {"values": found.values.tolist(), "channels": found.channels}
        write_json(
            run / reproduction.IMPORTANCE,
            content | {"epochs": found.epochs, "weights": loaded.weights},
        )

    tasks: list[Task] = [
        (run.folder / reproduction.IMPORTANCE, [run], functools.partial(explain, run.folder))
        for (forest,) in _richest(points, lambda model: model == "random_forest")
        for run in forest.runs[:1]
    ]
    return _bring_up_to_date(tasks, folder)


def _richest(points: Sequence[Point], wanted: Callable[[str], bool]) -> list[list[Point]]:
    """For each task, the wanted models of the last modality that the recordings could serve."""
    tasks: dict[int, list[Point]] = {}
    for point in points:
        if wanted(point.settings["model"]):
            tasks.setdefault(point.settings["classes"], []).append(point)
    finished = {point.settings["modality"] for point in points if point.runs}
    served = [m for m in dict.fromkeys(p.settings["modality"] for p in points) if m in finished]
    return [
        [point for point in task if point.settings["modality"] == modality]
        for task in tasks.values()
        for modality in served[-1:]
    ]


def _bring_up_to_date(tasks: Sequence[Task], folder: Path) -> dict[str, str]:
    errors = {}
    for file, runs, write in tasks:
        name = str(file.relative_to(folder))
        stamp = file.with_name(f".{file.name}.sources")
        keys = "step", "data", "pooled", "weights"
        sources = [[r.results[key] for key in keys if key in r.results] for r in runs]
        if file.exists() and stamp.exists() and read_json(stamp) == sources:
            continue
        logger.info("making %s", name)
        file.unlink(missing_ok=True)
        try:
            write()
        except InputError as error:
            logger.error("%s failed: %s", name, error)
            errors[name] = str(error)
        else:
            write_json(stamp, sources)
    return errors
