"""Zhai et al. 2020: Tables 1 and 7 to 9, and Figures 5 to 7."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from stagejax.evaluation import reproduction
from stagejax.evaluation.by_person import person_means
from stagejax.evaluation.significance import paired_tests
from stagejax.evaluation.sweep_tables import PLAN, Point, on_common_epochs, own_points
from stagejax.report import sweep_sections, tables
from stagejax.report.page import Page
from stagejax.report.papers.beside import Row, beside_table, published
from stagejax.report.papers.study import Paper, Study, add_people
from stagejax.report.plotting import name_rows, panels
from stagejax.report.style import SERIES_COLOURS, label
from stagejax.report.training_figures import importance_figure
from stagejax.stages import class_names
from stagejax.store.run_files import RunInfo
from stagejax.system.paths import read_json

_ENSEMBLES = {"mean": "ensemble: mean", "max": "ensemble: maximum"}
_AVERAGED = ("specificity", "precision", "recall", "f1")
_PUBLISHED_SPLIT = (1395, 348)

Scores = Mapping[str, tuple[float, float]]


def _add_results(page: Page, study: Study) -> None:
    points = study.finished("zhai_tasks") + study.finished("zhai_baselines")
    if (study.folder / reproduction.ENSEMBLES / PLAN).exists():
        points += [
            point for point in own_points(study.folder / reproduction.ENSEMBLES) if point.runs
        ]
    if not (points := [p for p in on_common_epochs(points) if p.confusions().any()]):
        return
    _note_split(page, points[0])
    scores = {point.name: scores_of(point) for point in points}
    singles = [point for point in points if point.settings["model"] not in _ENSEMBLES]
    best = []
    for classes in sorted({point.classes for point in singles}):
        task = [point for point in points if point.classes == classes]
        rivals = [point for point in singles if point.classes == classes]
        best.append(max(rivals, key=lambda point: scores[point.name]["accuracy"][0]))
        page.section(f"Task {classes - 1}: {classes} classes")
        _add_table(page, task, scores)
        _add_ensemble_tests(page, task, best[-1])
        page.figure(
            f"models_task_{classes - 1}",
            _models_figure(task, scores),
            "Means over people, with 1.96 standard errors (the paper's Figure 6).",
        )
        _add_importance(page, task)
    page.section("Best single models (Figure 5)")
    page.text("Chosen for their accuracy on these same people, as in the paper, so optimistic.")
    sweep_sections.add_confusions(page, best)
    add_people(page, best[-1], by="split", caption="Compare the paper's Table 1.")


def scores_of(point: Point) -> Scores:
    """In the paper's terms: percent, of sleep or else over classes, and kappa weighted."""
    means = person_means(point.nights())
    names = {"accuracy": "accuracy", "kappa": "kappa_quadratic", "plain_kappa": "kappa"}
    names |= {key: f"{key}_sleep" if point.classes == 2 else f"macro_{key}" for key in _AVERAGED}
    percent = {key: (100 * means[name][0], 100 * means[name][1]) for key, name in names.items()}
    return percent | {key: value for key, value in means.items() if key.endswith("_min")}


def _note_split(page: Page, point: Point) -> None:
    info = RunInfo.read(point.runs[0].folder)
    sizes = len(info.splits.train + info.splits.validation), len(info.splits.test)
    if info.config.data.splits_file and sizes == _PUBLISHED_SPLIT:
        page.text("The split is from a file, and has the published sizes: 1,395 and 348 people.")
        return
    page.text(
        f"The split, of {sizes[0]:,} and {sizes[1]:,} people, is not the published one of 1,395 "
        "and 348. On MESA, give the authors' train_test_pid_split.csv as --config.data.splits_file."
    )


def _modality(point: Point) -> str:
    return point.settings.get("modality", "counts")


def _model(point: Point) -> str:
    return _ENSEMBLES.get(point.settings["model"], point.settings["model"])


def _add_table(page: Page, task: Sequence[Point], scores: Mapping[str, Scores]) -> None:
    classes = task[0].classes
    order = list(dict.fromkeys(map(_modality, task)))
    rows = [
        Row(
            (_modality(point), _model(point)),
            scores[point.name],
            published(
                "zhai", classes=classes, modality=_modality(point), model=point.settings["model"]
            ),
        )
        for point in sorted(task, key=lambda point: -order.index(_modality(point)))
    ]
    columns = {key: (label(key), 1) for key in ("accuracy", *_AVERAGED)}
    columns["kappa"] = ("Kappa" if classes == 2 else "Quadratic kappa", 1)
    if classes > 2:
        columns["plain_kappa"] = ("Plain kappa", 1)
    averaged = "of sleep" if classes == 2 else "means over the classes that a person has"
    names, stem = ["Input", "Model"], f"task_{classes - 1}"
    page.table(
        stem,
        beside_table(names, columns, rows),
        f"Percent: the mean over people ± 1.96 standard errors, on the epochs that all have. "
        f"Specificity, precision, recall and F1 are {averaged}. The paper's Tables 7 to 9 give its "
        "best three networks, the forest and the ensembles, and are quoted as printed.",
    )
    stages = class_names(classes)[classes == 2 :]
    page.table(
        f"{stem}_time_deviation",
        beside_table(names, {f"{name}_min": (label(name), 1) for name in stages}, rows),
        "Time deviation: predicted less scored minutes, as the mean over people ± 1.96 standard "
        "errors.",
    )


def _add_ensemble_tests(page: Page, task: Sequence[Point], best: Point) -> None:
    ensembles = [point for point in task if point.settings["model"] in _ENSEMBLES]
    if ensembles:
        groups = {f"{_modality(p)}, {_model(p)}": p.nights() for p in (best, *ensembles)}
        page.table(
            f"task_{best.classes - 1}_ensemble_tests",
            tables.paired_table(paired_tests(groups, metric="accuracy")),
            "Accuracy of the ensembles and of the best single model, in paired tests over people. "
            "Both p are Bonferroni-corrected.",
        )


def _add_importance(page: Page, task: Sequence[Point]) -> None:
    files = {p.name: p.runs[0].folder / reproduction.IMPORTANCE for p in task}
    for name in [name for name, file in files.items() if file.exists()][-1:]:
        found = read_json(files[name])
        page.figure(
            f"importance_task_{task[0].classes - 1}",
            importance_figure(np.array(found["values"]), found["channels"]),
            f"What {name} goes by, over {found['epochs']} test epochs (the paper's Figure 7).",
        )


def _models_figure(task: Sequence[Point], scores: Mapping[str, Scores]) -> Figure:
    models, modalities = (list(dict.fromkeys(map(key, task))) for key in (_model, _modality))
    figure, axes = panels(2, 2, 4.6, 1.1 + 0.3 * len(models))
    for panel, key in zip(axes, ("accuracy", "f1"), strict=True):
        for place, modality in enumerate(modalities):
            theirs = [point for point in task if _modality(point) == modality]
            means, errors = zip(*(scores[point.name][key] for point in theirs), strict=True)
            shift = 0.2 * (place - (len(modalities) - 1) / 2)
            rows = [models.index(_model(point)) + shift for point in theirs]
            mark, colour = "osD"[place % 3], SERIES_COLOURS[place]
            panel.errorbar(means, rows, xerr=errors, fmt=mark, color=colour, lw=0.8, label=modality)
        name_rows(panel, models if panel is axes[0] else [""] * len(models))
        panel.set_xlabel(f"{label(key)} (%)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


PAPER = Paper(
    title="Zhai et al. 2020",
    data="1,743 people of MESA, with Actiwatch counts and beats from ECG",
    cohorts=frozenset({"mesa"}),
    people=sum(_PUBLISHED_SPLIT),
    add_results=_add_results,
    departures=(
        "All models are scored on the epochs that all of them have, but each trains on all of its "
        "own. The authors intersect the modalities first.",
        "A fifth of the training people validate, and no model is fitted on them. Classical models "
        "take the paper's chosen settings, without its search by cross-validation.",
        "Convolutions are unpadded, without pooling. Batches of 128 and 20 passes come from the "
        "authors' instructions.",
        "The paper says Cohen's kappa, but the authors' code weights it quadratically.",
        "A mean over classes leaves out those that a person's reference lacks.",
        "The search over deeper networks (Table 13) is not run, and Tables 10 and 12 are not set "
        "beside ours: the grid's own report has the sleep measures and the sleep period.",
    ),
)
