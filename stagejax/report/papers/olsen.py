"""Olsen et al. 2023: Tables I and III, and Figures 2 to 4."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from stagejax.evaluation.significance import night_values
from stagejax.evaluation.statistics import describe
from stagejax.evaluation.sweep_tables import Point, summary_rows
from stagejax.report import sweep_sections, tables
from stagejax.report.page import Page
from stagejax.report.papers.beside import Row, Value, beside_table, published
from stagejax.report.papers.study import Paper, Study, add_people, folded
from stagejax.report.style import label
from stagejax.stages import class_names

_DATA_SETS = {folded(name): name for name in ("TBI", "STAGES PSG", "STAGES Arc", "Health")}
_ERRORS = (
    "total_sleep_min",
    "sleep_onset_latency_min",
    "wake_after_onset_min",
    "sleep_efficiency_percent",
)


def _add_results(page: Page, study: Study) -> None:
    modalities, frontends, segments, search = (
        study.finished(f"olsen_{name}")
        for name in ("modalities", "frontends", "segments", "search")
    )
    if modalities:
        page.section("Modalities (Table III, Figure 3)")
        _add_table_3(page, modalities)
        sweep_sections.add_confusions(page, modalities)
        sweep_sections.add_comparison(page, modalities, "_modalities")
    if frontends:
        page.section("Front ends (Figure 2)")
        page.text("In the paper the spectrogram is best for both signals, in every data set.")
        for signal in ("acc", "ppg"):
            if theirs := [p for p in frontends if p.settings["frontend"].startswith(signal)]:
                sweep_sections.add_comparison(page, theirs, f"_{signal}")
    if segments:
        page.section("Segment size (Figure 4)")
        page.text("In the paper every stage gains with size, and REM most from 32 to 256 epochs.")
        sweep_sections.add_trends(page, segments)
        page.table("segments", tables.summary_table(summary_rows(segments)), "Pooled over epochs.")
    if search:
        page.section("Kernel and width (section III.A)")
        page.table(
            "search",
            tables.summary_table(summary_rows(search)),
            "Pooled over the validation people. The paper chose a kernel of 16 and a width of 16.",
        )
    if main := modalities or frontends or segments:
        add_people(page, main[-1], by="cohort", caption="Compare the paper's Table I.")


def _add_table_3(page: Page, points: Sequence[Point]) -> None:
    classes = points[0].classes
    scores = [f"f1_{name}" for name in class_names(classes)] + ["accuracy", "kappa"]
    columns = {key: (label(key).replace("F1 ", "F1: "), 2) for key in scores}
    rows = []
    for cohort in sorted({night["cohort"] for night in points[0].nights() if night["epochs"]}):
        data_set = _DATA_SETS.get(folded(cohort), "Health")
        for point in points:
            nights = [n for n in point.nights() if n["cohort"] == cohort and n["epochs"]]
            modality = point.settings["modality"]
            theirs = published("olsen", cohort=data_set, modality=modality) if classes == 4 else {}
            if nights:
                ours = {key: _over_nights(nights, key, classes) for key in scores}
                ours |= {key: (_rmse(nights, key), None) for key in _ERRORS}
                names = cohort, modality, len({night["recording"] for night in nights})
                rows.append(Row(names, ours, theirs, f"paper: {data_set}"))
    headings = ["Cohort", "Input", "Nights"]
    page.table(
        "table_3",
        beside_table(headings, columns, rows),
        "Mean ± SD over the test nights. A cohort that is not named as one of the paper's is set "
        "beside Health, its hold-out set.",
    )
    page.table(
        "table_3_errors",
        beside_table(headings, {key: (label(key), 1) for key in _ERRORS}, rows),
        "Root mean squared error over the same nights.",
    )


def _over_nights(nights: Sequence[Mapping[str, Any]], metric: str, classes: int) -> Value:
    spread = describe(list(night_values(nights, metric, classes).values()))
    return spread["mean"], spread["sd"]


def _rmse(nights: Sequence[Mapping[str, Any]], measure: str) -> float:
    pairs = [
        [night["measures"][side][measure] for side in ("reference", "other")] for night in nights
    ]
    return math.sqrt(describe([(a - b) ** 2 for a, b in pairs if None not in (a, b)])["mean"])


PAPER = Paper(
    title="Olsen et al. 2023",
    data="301 people of TBI, STAGES (with two sources of PPG) and Amazfit Health",
    cohorts=frozenset(_DATA_SETS),
    people=301,
    add_results=_add_results,
    departures=(
        "The spectrogram of acceleration has 512 points, pooled by four, as the paper's 128 cannot "
        "hold its window. The logarithm is log(1 + power / floor), which is the authors' plus a "
        "constant, above the floor.",
        "Sliding quartiles are exact every 10 s, centre on the median, and have a floor.",
        "The 98 PPG features are our choice, since we lack the paper's supplement. Features, "
        "low-resolution acceleration and the PPG surrogates are z-scored by the training set.",
        "Front ends and modalities are scored on the epochs that all of them have.",
        "Up-sampling is the transposed convolution alone, and biases start at zero. The loss is "
        "divided by the batch's unmasked epochs.",
        "Wake after sleep onset ends at the last epoch of sleep; the paper gives no definition.",
        "The kernels and widths of the search are ours.",
    ),
)
