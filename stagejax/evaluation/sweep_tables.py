"""A sweep's finished runs as two tables: `results.csv` by night and `summary.csv` by point."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from stagejax.config import get_config
from stagejax.config.grids import job_config
from stagejax.config.stored import restore_config
from stagejax.evaluation.agreement import merge_confusion, metrics
from stagejax.evaluation.common_epochs import CommonEpochs
from stagejax.evaluation.nights import Night, load_night
from stagejax.evaluation.results import night_rows, prediction_paths, read_results, sources
from stagejax.evaluation.spreadsheets import write_csv
from stagejax.evaluation.statistics import describe
from stagejax.store.run_files import RunInfo, config_changes, member_folder, scoring_changes
from stagejax.store.state import RunState, is_run, why_outdated
from stagejax.system.paths import Path, PathLike, as_path, read_versioned

PLAN = "sweep.json"
TABLES = "results.csv", "summary.csv"
FORMAT_VERSION = 1
_BY_FOLD = ("accuracy", "kappa", "weighted_f1", "macro_f1")


@dataclasses.dataclass(frozen=True)
class FinishedRun:
    fold: int | None
    seed: int
    folder: Path
    results: dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Point:
    """One combination of settings, and what has come of it so far."""

    name: str
    settings: dict[str, Any]
    runs: list[FinishedRun]
    missing_seeds: list[int]  # one entry for each unfinished run
    common: CommonEpochs | None = None  # what its results were cut down to

    @property
    def complete(self) -> bool:
        """Whether some seed has all its folds."""
        return any(run.seed not in self.missing_seeds for run in self.runs)

    @property
    def classes(self) -> int:
        return self.runs[0].results["classes"]

    def by_seed(self) -> dict[int, list[FinishedRun]]:
        """The seeds that have all their folds or, until one has, every seed begun.

        A seed that lacks a fold was tested on other people, so it does not belong in their mean.
        """
        complete = [run for run in self.runs if run.seed not in self.missing_seeds]
        seeds: dict[int, list[FinishedRun]] = {}
        for run in complete or self.runs:
            seeds.setdefault(run.seed, []).append(run)
        return seeds

    def nights(self) -> list[dict[str, Any]]:
        runs = [run for folds in self.by_seed().values() for run in folds]
        return [night for run in runs for night in run.results["nights"]]

    def prediction_paths(self) -> list[Path]:
        """Of the first seed's held-out nights."""
        folds = next(iter(self.by_seed().values()))
        paths = [path for run in folds for path in prediction_paths(run.folder, run.results)]
        return sorted(paths, key=lambda path: path.name)

    def load_night(self, path: Path) -> Night:
        night = load_night(path)
        return self.common.restrict(night) if self.common else night

    def confusions(self) -> np.ndarray:
        """[seed, class, class], pooled over the folds."""
        seeds = self.by_seed().values()
        return np.array([sum(np.array(r.results["pooled"]["confusion"]) for r in s) for s in seeds])

    def own_metrics(self) -> dict[str, np.ndarray]:
        """[seed] of those that every run has. Only their code could pool folds, so it is a mean."""
        seeds = [
            [run.results["pooled"].get("own_metrics", {}) for run in runs]
            for runs in self.by_seed().values()
        ]
        return {
            name: np.array([np.array([fold[name] for fold in s], float).mean() for s in seeds])
            for name in seeds[0][0]
            if all(name in fold for folds in seeds for fold in folds)
        }

    def fold_confusions(self) -> np.ndarray:
        """[fold, class, class], pooled over the seeds."""
        folds: dict[int | None, Any] = {}
        for run in (run for runs in self.by_seed().values() for run in runs):
            folds[run.fold] = folds.get(run.fold, 0) + np.array(run.results["pooled"]["confusion"])
        return np.array(list(folds.values()))


def read_points(folder: Path) -> list[Point]:
    """On the epochs that all of them have, if the grid asks for that."""
    points = own_points(folder)
    common = read_versioned(folder / PLAN, FORMAT_VERSION).get("common_epochs")
    return on_common_epochs(points) if common else points


def on_common_epochs(points: Sequence[Point]) -> list[Point]:
    """A point that still lacks folds takes no night from the others."""
    common = CommonEpochs()
    for point in points:
        for run in point.runs:
            common.add(run.folder, run.results)
    for point in points:
        if point.complete:
            common.keep_only(night["recording"] for night in point.nights())

    def rescored(run: FinishedRun) -> FinishedRun:
        return dataclasses.replace(run, results=common.rescore(run.folder, run.results))

    return [dataclasses.replace(p, runs=[*map(rescored, p.runs)], common=common) for p in points]


def own_points(folder: Path) -> list[Point]:
    """Returns each point on all the epochs that it scores. Only current results count."""
    sweep = read_versioned(folder / PLAN, FORMAT_VERSION)
    points = {p["name"]: Point(p["name"], p["settings"], [], []) for p in sweep["points"]}
    configs = {
        point["name"]: restore_config(get_config("base"), point, folder / PLAN)
        for point in sweep["points"]
        if "config" in point  # which releases 0.1 and 0.2 did not write down
    }
    for job in sweep["jobs"]:
        run, point = folder / job["path"], points[job["point"]]
        config = configs.get(point.name)
        config = config and job_config(config, job["fold"], job["seed"])
        if results := current_results(run, config, sweep.get("split")):
            point.runs.append(FinishedRun(job["fold"], job["seed"], run, results))
        else:
            point.missing_seeds.append(job["seed"])
    return list(points.values())


def current_results(run: Path, config: ConfigDict | None, split: str | None) -> dict[str, Any]:
    """Returns a job's results if they are of its final weights, under this config and split."""
    if not (run / "results.json").exists() or why_outdated(run, results := read_results(run)):
        return {}
    if not is_run(run):
        return results
    info = RunInfo.read(run)
    if config is None:  # An ensemble of copies is outdated once their originals have moved on.
        copied = enumerate(map(as_path, info.data.get("runs", ())))
        states = (
            (RunState.read(p), RunState.read(member_folder(run, n))) for n, p in copied if is_run(p)
        )
        return results if all(source == copy for source, copy in states) else {}
    if config.train.batch_per_device:
        config.train.batch_size = info.config.train.batch_size
    differs = config_changes(info.config, config, extending=False) or scoring_changes(
        results, config
    )
    scored = results["split"], results["data"]["fingerprint"]
    return results if not differs and scored == (split, info.data["fingerprint"]) else {}


def write_tables(sweep_folder: PathLike) -> list[dict[str, Any]]:
    """Writes both tables, and returns the rows of the summary."""
    folder = as_path(sweep_folder)
    points = read_points(folder)
    summary = summary_rows(points)
    for name, rows in zip(TABLES, (result_rows(points), summary), strict=True):
        write_csv(folder / name, rows)
    return summary


def result_rows(points: Sequence[Point]) -> list[dict[str, Any]]:
    """A row for each point, fold, seed and recording."""
    return [
        _with_settings(point, {"fold": run.fold, "seed": run.seed} | night | sources(run.results))
        for point in points
        for run in point.runs
        for night in night_rows(run.results)
    ]


def summary_rows(points: Sequence[Point]) -> list[dict[str, Any]]:
    """Out-of-fold results: pooled over the folds of each seed, then the mean and SD over seeds."""
    rows = []
    for point in points:
        row: dict[str, Any] = {
            "runs": len(point.runs),
            "missing_runs": len(point.missing_seeds),
            "seeds": len(point.by_seed()),
            "classes": None,
        }
        if point.runs:
            confusions = point.confusions()
            row |= {
                "classes": point.classes,
                "recordings": len({n["recording"] for n in point.nights() if n["epochs"]}),
                "epochs": round(confusions.sum() / len(confusions)),
                "split": point.runs[0].results.get("split"),
                "simulated": any(run.results.get("simulated") for run in point.runs),
                "common_epochs": point.common is not None,
            }
            found = {
                name: values
                for name, values in metrics(confusions).items()
                if not name.startswith(("precision", "recall", "specificity"))
            }
            for n in range(point.classes - 1, 1, -1):
                merged = metrics(merge_confusion(confusions, n))
                found |= {f"{name}_{n}_classes": merged[name] for name in ("accuracy", "kappa")}
            found |= point.own_metrics()
            for name, values in found.items():
                spread = describe(values)
                row |= {name: spread["mean"], f"{name}_sd": spread["sd"]}
            if len(folds := point.fold_confusions()) > 1:
                by_fold = metrics(folds)
                for name in _BY_FOLD:
                    spread = describe(by_fold[name])
                    row |= {f"{name}_fold_mean": spread["mean"], f"{name}_fold_sd": spread["sd"]}
            named = [sources(run.results) for runs in point.by_seed().values() for run in runs]
            row |= {key: " ".join(dict.fromkeys(n[key] for n in named)).strip() for key in named[0]}
        rows.append(_with_settings(point, row))
    return rows


def _with_settings(point: Point, row: dict[str, Any]) -> dict[str, Any]:
    """A setting that is named like one of the row's columns gives way to it."""
    settings = {
        f"setting_{name}" if name in row or name == "point" else name: value
        for name, value in point.settings.items()
    }
    return {"point": point.name} | settings | row
