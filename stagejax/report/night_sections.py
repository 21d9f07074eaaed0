"""The sections of a report that follow from a list of nights."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from stagejax.evaluation.analysis import NightScore, paired_measures, summarise
from stagejax.evaluation.nights import Night
from stagejax.evaluation.results import night_rows
from stagejax.evaluation.significance import with_bias_tests
from stagejax.evaluation.statistics import describe
from stagejax.report import agreement_figures as figures
from stagejax.report import tables
from stagejax.report.cohort_tables import Described, add_cohort, add_subgroups
from stagejax.report.drawing import Drawing
from stagejax.report.page import Page
from stagejax.report.style import count, interval, label, mean_sd, number, scope
from stagejax.system.bars import progress_bar

_FULL_SIZE_NIGHTS = 150
_PLOTTED = (
    "total_sleep_min",
    "sleep_efficiency_percent",
    "sleep_onset_latency_min",
    "wake_after_onset_min",
    "rem_latency_min",
)
_LISTED = {
    "total_sleep_min": "Sleep (min)",
    "sleep_efficiency_percent": "Efficiency (%)",
    "sleep_onset_latency_min": "Onset latency (min)",
    "wake_after_onset_min": "Wake after onset (min)",
    "unscored_min": "Unscored (min)",
}
_DEFINITIONS = (
    "A night runs from its first scored epoch to its last. Sleep onset is the first epoch of any "
    "sleep, and REM latency counts from there. Wake after sleep onset ends at the last epoch of "
    "sleep; what follows is final wake. Efficiency is sleep over scored time. Unscored time is "
    "neither sleep nor wake, but elapses during a latency."
)


@dataclasses.dataclass(frozen=True)
class Nights:
    """What a report keeps of its nights; their pictures are already in the page."""

    scores: list[NightScore]
    measures: list[dict[str, float]]  # of the prediction or other scoring alone
    results: dict[str, Any]
    other: str


def add_nights(
    page: Page,
    sources: Sequence[Any],
    load: Callable[[Any], tuple[Night, NightScore, Drawing]],
    other: str,
) -> Nights:
    """Loads, draws and lets go of one night at a time."""
    scores, measures = [], []
    for source in progress_bar(sources, "report", "night", delay=2):
        night, score, drawing = load(source)
        page.night(night.recording, drawing, one_of_many=len(sources) > _FULL_SIZE_NIGHTS)
        scores.append(score)
        measures.append(night.measures())
    results = with_bias_tests(summarise(scores, len(scores[0].confusion)), scores)
    return Nights(scores, measures, results, other)


def add_analysis(page: Page, nights: Nights) -> None:
    results = nights.results
    if results["pooled"]["epochs"]:
        _agreement(page, results, nights.other)
        if results["calibration"]:
            _calibration(page, results["calibration"])
        _measure_errors(page, nights)
        _people(page, nights)
    else:
        _measures_alone(page, nights)
    _night_list(page, nights)


def _agreement(page: Page, results: dict[str, Any], other: str) -> None:
    pooled, several = results["pooled"], results["recordings"] > 1
    page.section("Agreement")
    page.headline(
        {
            f"Pooled kappa, {results['classes']} classes": number(pooled["kappa"]),
            "Pooled accuracy": number(pooled["accuracy"]),
        }
        | (
            {"Median kappa of nights": number(results["per_night"]["kappa"]["median"])}
            if several
            else {}
        )
    )
    page.text(f"{scope(results)}. An epoch counts only if both scorings give it a class.")
    if left_out := len(results["nights"]) - results["recordings"]:
        page.note(f"Left out for want of any such epoch: {count(left_out, 'night')}.")
    page.table(
        "agreement",
        tables.overall_table(results),
        "Pooled values count all epochs together. Intervals are of the pooled value, by bootstrap "
        "over subjects.",
    )
    page.table(
        "classes",
        tables.class_table(results),
        "Each class against the rest, pooled. A night whose reference lacks a class has no F1 for "
        "it, and is not among that class's nights.",
    )
    confusions = {f"{results['classes']} classes": np.array(pooled["confusion"])}
    for n, block in results["coarser"].items():
        confusions[f"{n} classes"] = np.array(block["pooled"]["confusion"])
    page.figure(
        "confusion",
        figures.confusion_figure(confusions, other),
        "Each cell gives its share of the reference's row, and its number of epochs.",
    )
    page.csv("confusion", tables.confusion_table(results).records)
    page.table(
        "subsets",
        tables.subset_table(results),
        "Coarser classes merge both scorings. The sleep period runs from the reference's first "
        "epoch of sleep to its last.",
    )
    if several:
        page.figure(
            "spread_over_nights",
            figures.night_spread_figure(results),
            "A dot is a night. The box spans the quartiles, and its bar is the median.",
        )


def _calibration(page: Page, calibration: dict[str, Any]) -> None:
    page.section("Calibration")
    page.figure(
        "calibration",
        figures.calibration_figure(calibration),
        "Confidence is the probability of the predicted class; below the diagonal the model is too "
        f"sure. Expected calibration error {number(calibration['expected_error'])}, Brier score "
        f"{number(calibration['brier'])}, log loss {number(calibration['log_loss'])}.",
    )
    page.csv("calibration", calibration["bins"])


def _measure_errors(page: Page, nights: Nights) -> None:
    results, errors = nights.results, nights.results["measures"]
    page.section("Sleep measures")
    page.text(f"{_DEFINITIONS} An epoch that either scoring leaves out is unscored in both.")
    page.table(
        "sleep_measures",
        tables.measure_table(results, nights.other),
        f"Mean ± SD over the nights on which both are defined. Bias is {nights.other.lower()} "
        "minus reference; for a stage's minutes it is the time deviation. Limits are bias ± 1.96 "
        "SD. The slope, of the difference on the mean, is the proportional bias. No p is corrected "
        "for the number of measures.",
    )
    if len(results["cohorts"]) > 1:
        table = tables.cohort_error_table(results, _PLOTTED[:4])
        page.table("errors_by_cohort", table, "Root mean squared error over each cohort's nights.")
    pairs = paired_measures([score for score in nights.scores if score.confusion.any()])
    stages = [f"{name}_min" for name in results["class_names"] if name != "sleep"]
    groups = {
        "bland_altman": (
            [*_PLOTTED, *stages],
            "Bland-Altman plots. A dot is a night, the solid line the bias and the dashed lines "
            "the limits of agreement. A dotted line is a proportional bias with p < 0.05.",
        ),
        "bland_altman_ahi": (
            [name for name in pairs if name.endswith("_per_h")],
            "The reference's respiratory events, counted in each scoring's own sleep. The "
            "recording-time AHI uses no staging, and is set against the reference's AHI.",
        ),
    }
    for name, (wanted, caption) in groups.items():
        shown = {key: pairs[key] for key in wanted if key in pairs and errors[key]["n"] > 1}
        if shown:
            page.figure(name, figures.bland_altman_figure(shown, errors, nights.other), caption)


def _people(page: Page, nights: Nights) -> None:
    scores = [score for score in nights.scores if score.confusion.any()]
    if not any(score.traits for score in scores):
        return
    groups: dict[str, list[Described]] = {"All": []}
    for score in scores:
        for name in ("All", f"Cohort {score.cohort}")[: 1 + (len(nights.results["cohorts"]) > 1)]:
            night = Described(score.subject, score.traits, score.reference_measures)
            groups.setdefault(name, []).append(night)
    page.section("People")
    add_cohort(page, groups)
    add_subgroups(page, nights.results)


def _measures_alone(page: Page, nights: Nights) -> None:
    page.section("Sleep measures")
    page.text(f"{count(len(nights.scores), 'night')} without a reference scoring. {_DEFINITIONS}")
    records, cells = [], []
    for name in nights.measures[0]:
        values = np.array([night.get(name, np.nan) for night in nights.measures])
        row, defined = describe(values), values[np.isfinite(values)]
        ends = [defined.min(), defined.max()] if len(defined) else [np.nan, np.nan]
        records.append({"measure": name} | row | {"min": ends[0], "max": ends[1]})
        spread = [mean_sd(row["mean"], row["sd"], 1), number(row["median"], 1), interval(ends, 1)]
        cells.append([label(name), *spread, str(row["n"])])
    table = tables.Table(["", "Mean ± SD", "Median", "Range", "Nights"], cells, records)
    page.table("sleep_measures", table, "Over the nights on which a measure is defined.")


def _night_list(page: Page, nights: Nights) -> None:
    rows = night_rows(nights.results)
    scored = bool(nights.results["pooled"]["epochs"])
    names = ["recording"]
    if any(row["subject"] != row["recording"] for row in rows):
        names.append("subject")
    if len({row["cohort"] for row in rows}) > 1:
        names.append("cohort")
    metrics = ["kappa", "accuracy"] if scored else []
    cells = [
        [row[key] for key in names]
        + [number(row[key]) for key in metrics]
        + [number(measures[key], 1) for key in _LISTED]
        for row, measures in zip(rows, nights.measures, strict=True)
    ]
    records = [
        (row if scored else {key: row[key] for key in ("recording", "subject", "cohort")}) | alone
        for row, alone in zip(rows, nights.measures, strict=True)
    ]
    header = [*map(label, names + metrics), *_LISTED.values()]
    page.section("Nights")
    page.night_viewer()
    page.table(
        "nights",
        tables.Table(header, cells, records, len(names)),
        "Click a row to see that night, or a heading to sort. The sleep measures are those of the "
        f"{nights.other.lower()} scoring alone. Every picture is also in nights/.",
    )
