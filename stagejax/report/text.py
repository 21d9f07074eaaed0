"""Results as text for a terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from stagejax.evaluation.agreement import CLASS_METRICS
from stagejax.report.style import count, interval, label, mean_sd, number, printable


def format_results(results: Mapping[str, Any]) -> str:
    """The main figures of `results.json`, or of a comparison."""
    pooled, names = results["pooled"], results["class_names"]
    if not pooled["epochs"]:
        return f"{count(len(results['nights']), 'night')}, none with a reference scoring"
    heading = (
        f"{count(results['recordings'], 'night')} of {count(results['subjects'], 'subject')}, "
        f"{count(pooled['epochs'], 'epoch')}, {results['classes']} classes"
    )
    if results.get("simulated"):
        heading += " (simulated)"
    overall = [["", "pooled", "95% interval", "mean ± SD of nights", "median"]]
    for metric in ("accuracy", "kappa", "macro_f1"):
        nights = results["per_night"][metric]
        overall.append(
            [
                label(metric),
                number(pooled[metric]),
                interval(results["intervals"][metric]),
                mean_sd(nights["mean"], nights["sd"]),
                number(nights["median"]),
            ]
        )
    if results["recordings"] == 1:
        overall = [row[:2] for row in overall[1:]]
    classes = [["reference \\ other", *map(label, names), *map(label, CLASS_METRICS)]]
    for name, row in zip(names, pooled["confusion"], strict=True):
        scores = [number(pooled[metric][name]) for metric in CLASS_METRICS]
        classes.append([label(name), *map(str, row), *scores])
    return "\n\n".join([heading, _columns(overall), _columns(classes)])


def _columns(rows: Sequence[Sequence[str]]) -> str:
    """The first column flush left and the others flush right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in cells
    )
