"""Korkalainen et al. 2020: Table 1, Figures 3 to 7, and the figures in the text."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from stagejax.data.shards import Shards
from stagejax.evaluation.analysis import paired_measures
from stagejax.evaluation.reproduction import split_folder
from stagejax.evaluation.results import outdated_notice, prediction_paths, read_results
from stagejax.evaluation.sweep_tables import Point
from stagejax.report import sweep_sections
from stagejax.report.agreement_figures import bland_altman_figure
from stagejax.report.page import Page
from stagejax.report.papers.beside import Row, Value, beside_table, published
from stagejax.report.papers.study import Paper, Study, add_people, analyse, shards_of
from stagejax.report.plotting import panels
from stagejax.report.style import CLASS_COLOURS, MUTED, label, printable
from stagejax.stages import EPOCH_S, class_names, to_classes

_SPLITS = ("train", "validation", "test")
_PLOTTED = ("total_sleep_min", "sleep_efficiency_percent")


def _add_results(page: Page, study: Study) -> None:
    if not (points := study.finished("korkalainen_classes")):
        return
    analyses = [analyse(point) for point in points]
    results = [found for _, found in analyses]
    page.section("Agreement (Figures 3 to 5)")
    _add_agreement(page, points, results)
    sweep_sections.add_confusions(page, points)
    page.section("PPG in each stage (Figure 6)")
    _add_examples(page, points[-1])
    page.section("Clinical parameters (Figure 7)")
    _add_measures(page, results)
    for scores, found in analyses:
        pairs, classes = paired_measures(scores), found["classes"]
        page.figure(
            f"bland_altman_{classes}_classes",
            bland_altman_figure(
                {key: pairs[key] for key in _PLOTTED}, found["measures"], "Predicted"
            ),
            f"The model of {classes} classes. A dot is a night, the solid line the bias and the "
            "dashed lines the limits of agreement.",
        )
    add_people(
        page, points[-1], by="split", caption="Compare the paper's Table 1, which gives medians."
    )


def _add_agreement(
    page: Page, points: Sequence[Point], results: Sequence[Mapping[str, Any]]
) -> None:
    keys = [(split, metric) for metric in ("accuracy", "kappa") for split in _SPLITS]
    overall, stages = [], []
    for point, tested in zip(points, results, strict=True):
        pooled = {"test": tested["pooled"]}
        for split in _SPLITS[:2]:
            folder = split_folder(point.runs[0].folder, split)
            if (folder / "results.json").exists() and not outdated_notice(folder):
                pooled[split] = read_results(folder)["pooled"]
        ours: dict[str, Value] = {f"{s}_{m}": (pooled[s][m], None) for s, m in keys if s in pooled}
        classes = point.classes
        overall.append(Row([classes], ours, published("korkalainen_agreement", classes=classes)))
        for stage in class_names(classes):
            ours = {key: (pooled["test"][key][stage], None) for key in ("precision", "recall")}
            theirs = published("korkalainen_stages", classes=classes, stage=stage)
            stages.append(Row([classes, label(stage)], ours, theirs))
    columns = {f"{split}_{metric}": (f"{label(metric)}: {split}", 3) for split, metric in keys}
    page.table("agreement", beside_table(["Classes"], columns, overall), "Pooled over epochs.")
    columns = {key: (label(key), 2) for key in ("precision", "recall")}
    table = beside_table(["Classes", "Stage"], columns, stages)
    page.table("stages", table, "Pooled over the test people's epochs.")


def _add_measures(page: Page, results: Sequence[Mapping[str, Any]]) -> None:
    rows = []
    for found in results:
        classes = found["classes"]
        shares = [f"{name}_of_recording_percent" for name in class_names(classes)]
        for name in (*_PLOTTED, *shares, "ahi_per_h", "recording_ahi_per_h"):
            if error := found["measures"].get(name):
                ours = {
                    "reference": (error["reference"]["mean"], error["reference"]["sd"]),
                    "difference": (error["bias"], error["sd"]),
                    "p": (error["wilcoxon_p"], None),
                }
                theirs = published("korkalainen_measures", classes=classes, measure=name)
                rows.append(Row([classes, label(name)], ours, theirs))
    columns = {"reference": ("Scored", 1), "difference": ("Difference", 1), "p": ("Wilcoxon p", 3)}
    page.table(
        "clinical_parameters",
        beside_table(["Classes", "Measure"], columns, rows),
        "Mean ± SD over the test nights. Our difference is predicted minus scored; the paper's "
        "signs are as printed. No p is corrected.",
    )
    if not any("ahi_per_h" in found["measures"] for found in results):
        page.text("The scorings have no respiratory events, so there is no apnea-hypopnea index.")


def _add_examples(page: Page, point: Point) -> None:
    if (shards := shards_of(point.runs[0].folder)) is None:
        page.note("The shards have gone or changed, so no signal can be shown.")
        return
    name, examples = surest_epochs(point, shards)
    page.figure(
        "ppg_by_stage",
        _examples_figure(examples, point.classes),
        f"For each stage, the correctly staged epoch that the model of {point.classes} classes was "
        f"surest of. All are of {printable(name, 60)}, the test night with the most such stages, "
        "and share one scale.",
    )


def surest_epochs(point: Point, shards: Shards) -> tuple[str, dict[int, np.ndarray]]:
    """A test night, and the signal of its surest correct epoch of each class that has one."""
    run = point.runs[0]
    right = [np.count_nonzero(np.diagonal(night["confusion"])) for night in run.results["nights"]]
    night = point.load_night(prediction_paths(run.folder, run.results)[int(np.argmax(right))])
    number = [recording.name for recording in shards.recordings].index(night.recording)
    truth = to_classes(shards.stages[shards.span(number)], point.classes)
    examples = {}
    for stage in range(point.classes):
        if len(epochs := np.flatnonzero((truth == stage) & (night.prediction.labels == stage))):
            epoch = epochs[night.prediction.probabilities[epochs, stage].argmax()]
            examples[stage] = shards.read(np.array([shards.starts[number] + epoch]))[0, :, 0, 0]
    return night.recording, examples


def _examples_figure(examples: Mapping[int, np.ndarray], classes: int) -> Figure:
    figure, axes = panels(classes, 1, 9, 1.15)
    for stage, (panel, name) in enumerate(zip(axes, class_names(classes), strict=True)):
        panel.sharey(axes[0])
        panel.set(ylabel=label(name), xlim=(0, EPOCH_S))
        if (values := examples.get(stage)) is None:
            text = "no epoch of this stage was staged correctly"
            panel.text(0.5, 0.5, text, transform=panel.transAxes, ha="center", color=MUTED)
        else:
            times_s = np.arange(len(values)) * EPOCH_S / len(values)
            panel.plot(times_s, values, color=CLASS_COLOURS[name], lw=1)
    axes[-1].set_xlabel("Seconds")
    return figure


PAPER = Paper(
    title="Korkalainen et al. 2020",
    data="894 patients with suspected sleep apnea in Brisbane, who are not public",
    cohorts=frozenset({"brisbane"}),
    people=894,
    add_results=_add_results,
    departures=(
        "The batch size is not given; ours is 32. The learning rate restarts once a pass.",
        "Training stops after 5 passes without a lower validation loss, where the paper can be "
        "read as stopping after one.",
        "Epochs in which the PPG is flat or lost for over half the time are not scored. The paper "
        "removes nothing.",
        "The GRU has 256 cells in each direction, and its dropout masks are fixed over a sequence.",
    ),
)
