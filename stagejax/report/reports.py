"""What goes in the report of a run, a sweep, a folder of predictions and a comparison."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from stagejax.errors import InputError, some_of
from stagejax.evaluation import reproduction
from stagejax.evaluation.analysis import NightScore
from stagejax.evaluation.comparison import Comparison, Pair
from stagejax.evaluation.confusion import kappa
from stagejax.evaluation.nights import Night, load_night
from stagejax.evaluation.prediction_files import is_prediction
from stagejax.evaluation.previews import read_previews
from stagejax.evaluation.results import outdated_notice, prediction_paths, read_results
from stagejax.evaluation.sweep_tables import PLAN, Point, read_points
from stagejax.report import sweep_sections
from stagejax.report.ablation_figures import trend_figure
from stagejax.report.day_sections import add_days
from stagejax.report.drawing import Drawing
from stagejax.report.night_figure import draw_night
from stagejax.report.night_sections import Nights, add_analysis, add_nights
from stagejax.report.page import Page
from stagejax.report.papers import PAPERS
from stagejax.report.papers.study import Study, add_standing
from stagejax.report.plotting import styled
from stagejax.report.style import made_from, number
from stagejax.report.tables import Table
from stagejax.report.training_figures import learning_figure
from stagejax.store.history import TIMES, input_advice, read_history
from stagejax.store.run_files import RunInfo, scoring_changes
from stagejax.store.state import RunState, is_run
from stagejax.store.summary import summarize_run, summary_lines
from stagejax.system.paths import Path, PathLike, as_path, children, read_json, to_json


def write_report(path: PathLike, out: PathLike | None = None, *, point: str | None = None) -> Path:
    """Writes the report of a run, a sweep, a reproduction or predictions, and returns its file.

    Args:
        out: An `.html` file, or a folder for `report.html`; by default `path`. The figures and
            tables go beside the file, in a folder of its name.
        point: The point of a sweep to analyse night by night; by default the best.
    """
    folder = as_path(path)
    if not folder.is_dir():
        raise InputError(path, "is not a folder", "Give a run, a sweep or a folder of predictions")
    file = _html_file(out or folder)
    with styled():
        if (folder / PLAN).exists():
            return _sweep(folder, file, point)
        if point is not None:
            raise InputError(path, "is not a sweep, so it has no points", "Leave out --point")
        if (folder / reproduction.PLAN).exists():
            return _reproduction(folder, file)
        if (
            (folder / "results.json").exists()
            or (folder / "metrics.jsonl").exists()
            or is_run(folder)
        ):
            return _run(folder, file)
        return _predictions(folder, file)


def write_comparison_report(comparison: Comparison, out: PathLike) -> Path:
    def load(pair: Pair) -> tuple[Night, NightScore, Drawing]:
        night = pair.as_night(comparison.classes)
        return night, pair.score(comparison.classes), draw_night(night, {}, predicted=False)

    with styled():
        title = " against ".join(_short(Path(s)) for s in (comparison.other, comparison.reference))
        simulated = any(pair.cohort == "simulated" for pair in comparison.pairs)
        page = Page(_html_file(out), title, simulated=simulated)
        for name, reason in comparison.refused.items():
            page.note(f"{name} is left out. {reason}")
        if comparison.warnings:
            page.listing(f"Warnings ({len(comparison.warnings)})", "\n".join(comparison.warnings))
        add_analysis(page, add_nights(page, comparison.pairs, load, "Other"))
        return page.write()


def _html_file(out: PathLike) -> Path:
    path = as_path(out)
    return path if path.suffix.lower() in (".html", ".htm") else path / "report.html"


def _short(path: Path) -> str:
    """Enough to tell which it is, in a file that gets passed around."""
    return "/".join(part for part in path.parts[-2:] if part != "/")


def _run(folder: Path, file: Path) -> Path:
    results = read_results(folder) if (folder / "results.json").exists() else {}
    page = Page(file, f"Run: {_short(folder)}", simulated=bool(results.get("simulated")))
    if results:
        _note_standing(page, folder, results)
        _note_split(page, results)
        add_analysis(page, _add_predictions(page, prediction_paths(folder, results)))
    else:
        state = f"It is {RunState.read(folder)}. " if is_run(folder) else ""
        page.note(f"This run has no results yet. {state}Evaluate it, and write the report again.")
    _segment_sizes(page, results.get("segment_sizes", []))
    _add_sets_of_weights(page, results)
    if history := read_history(folder):
        page.section("Training")
        page.figure("learning_curves", learning_figure(history), "The course of training, by step.")
        page.csv("history", history)
        _add_times(page, history[-1])
    if is_run(folder):
        page.section("Provenance")
        page.listing("State and starts", "\n".join(summary_lines(summarize_run(folder))))
    if (folder / "config.json").exists():
        page.section("Settings")
        page.listing("config.json", to_json(read_json(folder / "config.json").get("config")))
    return page.write()


def _sweep(folder: Path, file: Path, name: str | None) -> Path:
    points = read_points(folder)
    finished = [point for point in points if point.runs]
    if not finished:
        raise InputError(folder, "has no finished run", "Let `stagejax sweep` finish at least one")
    chosen = _choose(finished, name)
    runs = [run for point in finished for run in point.runs]
    simulated = any(run.results.get("simulated") for run in runs)
    page = Page(file, f"Sweep: {_short(folder)}", simulated=simulated)
    _note_split(page, runs[0].results)
    sweep_sections.add_summary(page, points)
    sweep_sections.add_ablation(page, finished)
    histories = {p.name: [read_history(run.folder) for run in p.runs] for p in finished}
    sweep_sections.add_learning(page, histories)

    seed = next(iter(chosen.by_seed()))
    page.section("One point in detail")
    page.text(f"The sections below are of {chosen.name}, seed {seed}, on its held-out nights.")
    if name is None and len(finished) > 1:
        page.note(
            "This point was chosen for its kappa on these same nights, so its figures are somewhat "
            "optimistic. To see another, write the report with --point NAME."
        )
    add_analysis(page, _add_predictions(page, chosen.prediction_paths(), chosen.load_night))
    return page.write()


def _reproduction(folder: Path, file: Path) -> Path:
    study = Study(folder)
    paper = PAPERS[study.plan.paper]
    simulated = any(run.results.get("simulated") for run in study.runs)
    page = Page(file, f"Reproducing {paper.title}", simulated=simulated)
    add_standing(page, study, paper)
    paper.add_results(page, study)
    page.section("Departures from the paper")
    page.bullets(paper.departures)
    page.text(
        "Each grid is an ordinary sweep in this folder, whose own report has its learning curves "
        f"and every night: {', '.join(study.grids)}."
    )
    return page.write()


def _note_standing(page: Page, folder: Path, results: Mapping[str, Any]) -> None:
    if notice := outdated_notice(folder):
        page.note(notice)
    if "data" in results:
        page.text(f"{made_from(results)}.")
    if is_run(folder) and (changed := scoring_changes(results, RunInfo.read(folder).config)):
        listed = ", ".join(f"{key}={value}" for key, value in changed.items())
        page.note(f"They were scored with other settings than the run's own: {listed}.")


def _note_split(page: Page, results: Mapping[str, Any]) -> None:
    if (split := results.get("split", "test")) != "test":
        page.note(f"These results are of the {split} split, not of the test subjects.")


def _choose(points: Sequence[Point], name: str | None) -> Point:
    if name is None:
        return max(points, key=_rank)
    for point in points:
        if point.name == name:
            return point
    names = "; ".join(point.name for point in points)
    raise InputError(name, "is not a finished point of this sweep", f"Choose one of: {names}")


def _rank(point: Point) -> tuple[bool, int, float]:
    """Kappa depends on the folds and rises as classes merge, so only like competes with like."""
    return point.complete, point.classes, np.nan_to_num(kappa(point.confusions())).mean()


def _predictions(folder: Path, file: Path) -> Path:
    paths = [path for path in children(folder) if path.suffix == ".csv" and is_prediction(path)]
    if not paths:
        raise InputError(
            folder,
            "holds no sweep.json, results.json or predictions",
            "Give a folder that `train`, `sweep` or `predict` wrote",
        )
    simulated = load_night(paths[0]).cohort == "simulated"
    page = Page(file, f"Predictions: {_short(folder)}", simulated=simulated)
    if notice := outdated_notice(folder):
        page.note(notice)
    if len(weights := {load_night(path).weights or "unknown" for path in paths}) > 1:
        page.note(f"These predictions are of several models, with the weights {some_of(weights)}.")
    elif weights != {"unknown"}:
        page.text(f"Predicted with the weights {some_of(weights)}.")
    nights = _add_predictions(page, paths)
    people: dict[tuple[str, str], list[Path]] = {}
    for path, score in zip(paths, nights.scores, strict=True):
        people.setdefault((score.cohort, score.subject), []).append(path)
    add_days(page, (list(map(load_night, found)) for found in people.values()))
    add_analysis(page, nights)
    return page.write()


def _add_predictions(
    page: Page, paths: Sequence[Path], read: Callable[[Path], Night] = load_night
) -> Nights:
    classes = read(paths[0]).prediction.classes

    def load(path: Path) -> tuple[Night, NightScore, Drawing]:
        night = read(path)
        if night.prediction.classes != classes:
            raise InputError(
                path,
                f"has {night.prediction.classes} classes and {paths[0].name} has {classes}",
                "Keep each model's predictions in a folder of their own",
            )
        previews = {}
        if path.parent.name == "predictions":
            previews = read_previews(path.parent.parent / "previews" / f"{path.stem}.npz")
        return night, night.score(), draw_night(night, previews)

    return add_nights(page, paths, load, "Predicted")


def _add_times(page: Page, last: Mapping[str, float]) -> None:
    if "epochs_per_second" not in last:  # releases 0.1 and 0.2 timed nothing
        return
    seconds = {title: last[f"seconds_{kind}"] for kind, title in TIMES.items()}
    total = sum(seconds.values())
    records = [{"part": k, "seconds": x, "share": x / total} for k, x in seconds.items()]
    cells = [[title, f"{x:,.1f}", f"{x / total:.0%}"] for title, x in seconds.items()]
    caption = (
        "Where the time went, over all starts. Counting everything but compiling, the last start "
        f"trained on {last['epochs_per_second']:,.0f} epochs a second."
    )
    page.table("time", Table(["", "Seconds", "Share"], cells, records), caption)
    if advice := input_advice(last):
        page.note(advice)


def _add_sets_of_weights(page: Page, results: Mapping[str, Any]) -> None:
    for name, key in (("checkpoints", "step"), ("members", "member")):
        if rows := results.get(name):
            cells = [[str(r[key]), number(r["accuracy"]), number(r["kappa"])] for r in rows]
            page.section(name.capitalize())
            caption = "Each on the same nights. Choosing among them by these figures inflates them."
            page.table(name, Table([key.capitalize(), "Accuracy", "Kappa"], cells, rows), caption)


def _segment_sizes(page: Page, stored: Sequence[Mapping[str, Any]]) -> None:
    rows = [{key: np.nan if x is None else x for key, x in row.items()} for row in stored]
    if rows:
        series = {"": [row | {"x": row["segment_epochs"]} for row in rows]}
        page.section("Segment size")
        page.figure(
            "segment_sizes",
            trend_figure("Segment size (epochs)", series),
            "One checkpoint, shown segments of each size. It was not retrained at each.",
        )
        page.csv("segment_sizes", rows)
