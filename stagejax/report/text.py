"""Results as text for a terminal."""

from collections.abc import Mapping, Sequence
from typing import Any

from stagejax.report import tables
from stagejax.report.style import count, label, printable, scope


def format_results(results: tables.Results) -> str:
    """The main figures of `results.json`."""
    if not results["pooled"]["epochs"]:
        return f"{count(len(results['nights']), 'night')}, none with a reference scoring"
    return "\n\n".join(
        [
            scope(results),
            _columns(tables.overall_table(results)),
            _columns(tables.class_table(results), limit=7),
            _columns(tables.confusion_table(results)),
            _columns(tables.subset_table(results), limit=5),
        ]
    )


def format_comparison(results: tables.Results) -> str:
    measures = _columns(tables.measure_table(results, "Other"), limit=6)
    return f"{format_results(results)}\n\n{measures}"


def format_summary(rows: Sequence[Mapping[str, Any]]) -> str:
    """The rows that `write_tables` returns."""
    split = next((row["split"] for row in rows if row.get("split")), "held-out")
    heading = f"Pooled over the {split} nights of all folds"
    if any(row["seeds"] > 1 for row in rows):
        heading += "; mean ± SD over seeds"
    if any(row.get("simulated") for row in rows):
        heading += " (simulated)"
    return f"{heading}\n\n{_columns(tables.summary_table(rows))}"


def format_paired_tests(rows: Sequence[Mapping[str, Any]]) -> str:
    heading = (
        f"{label(rows[0]['metric'])} by subject; p is Bonferroni-corrected for "
        f"{count(rows[0]['comparisons'], 'comparison')}"
    )
    return f"{heading}\n\n{_columns(tables.paired_table(rows))}"


def _columns(table: tables.Table, limit: int | None = None) -> str:
    """The first `limit` columns: names flush left and numbers flush right."""
    rows = [[printable(cell) for cell in row[:limit]] for row in (table.header, *table.cells)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if i < table.name_columns else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )
