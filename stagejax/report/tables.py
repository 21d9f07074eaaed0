"""The analysis as tables, for the terminal, the page and CSV alike."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from stagejax.evaluation.agreement import CLASS_METRICS
from stagejax.report.style import interval, label, mean_sd, number, p_value

Results = Mapping[str, Any]
_OVERALL = ("accuracy", "kappa", "kappa_quadratic", "macro_f1", "weighted_f1")


@dataclasses.dataclass(frozen=True)
class Table:
    """`cells` are for reading, and `records` hold the same and more as numbers.

    `quoted` numbers the rows that are somebody else's results.
    """

    header: list[str]
    cells: list[list[str]]
    records: Sequence[Mapping[str, Any]]
    name_columns: int = 1
    quoted: frozenset[int] = frozenset()


def overall_table(results: Results) -> Table:
    header = ["", "Pooled", "95% interval", "Nights: mean ± SD", "Median"]
    records = [_metric_record(results, metric) for metric in _OVERALL]
    cells = [
        [
            label(row["metric"]),
            number(row["pooled"]),
            interval([row["pooled_low"], row["pooled_high"]]),
            mean_sd(row["night_mean"], row["night_sd"]),
            number(row["night_median"]),
        ]
        for row in records
    ]
    for name, value in results["pooled"].get("own_metrics", {}).items():
        cells.append([name.removeprefix("metric_"), number(value), "", "", ""])
        records.append(dict.fromkeys(records[0]) | {"metric": name, "pooled": value})
    width = len(header) if results["recordings"] > 1 else 2
    return Table(header[:width], [row[:width] for row in cells], records)


def class_table(results: Results) -> Table:
    header = ["", "Epochs", *map(label, CLASS_METRICS)]
    if several := results["recordings"] > 1:
        header += ["F1 95% interval", "F1 of nights: mean ± SD", "Nights"]
    cells, records = [], []
    for name, counts in zip(results["class_names"], results["pooled"]["confusion"], strict=True):
        scores = [number(results["pooled"][metric][name]) for metric in CLASS_METRICS]
        cells.append([label(name), f"{sum(counts):,}", *scores])
        if several:
            nights, ends = results["per_night"]["f1"][name], results["intervals"]["f1"][name]
            cells[-1] += [interval(ends), mean_sd(nights["mean"], nights["sd"]), str(nights["n"])]
        records += [{"class": name} | _metric_record(results, m, name) for m in CLASS_METRICS]
    return Table(header, cells, records)


def confusion_table(results: Results) -> Table:
    names = results["class_names"]
    rows = list(zip(names, results["pooled"]["confusion"], strict=True))
    return Table(
        ["Reference (rows)", *map(label, names)],
        [[label(name), *map(str, counts)] for name, counts in rows],
        [{"reference": name} | dict(zip(names, counts, strict=True)) for name, counts in rows],
    )


def subset_table(results: Results) -> Table:
    """The same nights at coarser classes, over the sleep period and by cohort."""
    subsets = {f"{results['classes']} classes": results}
    subsets |= {f"{n} classes": block for n, block in results["coarser"].items()}
    subsets["Sleep period only"] = results["sleep_period"]
    if len(results["cohorts"]) > 1:
        subsets |= {f"Cohort {name}": block for name, block in results["cohorts"].items()}
    return blocks_table(subsets, several=results["recordings"] > 1)


def blocks_table(subsets: Mapping[str, Results], *, several: bool) -> Table:
    """A row for each block of results; `several` adds what needs more than one night."""
    header = ["", "Epochs", "Accuracy", "Kappa"]
    if several:
        header += ["Kappa 95% interval", "Kappa of nights: mean ± SD", "Nights"]
    cells, records = [], []
    for name, block in subsets.items():
        pooled, nights = block["pooled"], block["per_night"]["kappa"]
        cells.append([name, f"{pooled['epochs']:,}", *(number(pooled[m]) for m in _OVERALL[:2])])
        if several:
            spread = mean_sd(nights["mean"], nights["sd"])
            cells[-1] += [interval(block["intervals"]["kappa"]), spread, str(block["recordings"])]
        about = {"subset": name, "epochs": pooled["epochs"], "subjects": block["subjects"]}
        records += [about | _metric_record(block, metric) for metric in _OVERALL]
        records += [
            about | {"class": c} | _metric_record(block, metric, c)
            for metric in CLASS_METRICS
            for c in pooled[metric]
        ]
    return Table(header, cells, records)


def measure_table(results: Results, other: str) -> Table:
    """Each sleep measure on both sides, and the error of `other`."""
    header = ["", "Reference", other, "Bias", "Limits of agreement", "RMSE", "Nights"]
    header += ["Bias 95% interval", "Wilcoxon p", "Slope", "Slope p"]
    cells, records = [], []
    for name, error in results["measures"].items():
        line = error["proportional_bias"]
        cells.append(
            [
                label(name),
                *(mean_sd(error[s]["mean"], error[s]["sd"], 1) for s in ("reference", "other")),
                number(error["bias"], 1),
                interval(error["limits"], 1),
                number(error["rmse"], 1),
                str(error["n"]),
                interval(error["bias_interval"], 1),
                p_value(error.get("wilcoxon_p")),
                number(line["slope"], 2),
                p_value(line["p"]),
            ]
        )
        records.append({"measure": name} | _flat(error))
    width = len(header) if results["recordings"] > 1 else 4
    return Table(header[:width], [row[:width] for row in cells], records)


def cohort_error_table(results: Results, measures: Sequence[str]) -> Table:
    """The root mean squared error of each measure in each cohort."""
    cells, records = [], []
    for name, block in results["cohorts"].items():
        errors = {key: block["measures"][key] for key in measures}
        cells.append([name, *(number(error["rmse"], 1) for error in errors.values())])
        records += [{"cohort": name, "measure": key} | _flat(e) for key, e in errors.items()]
    return Table(["Cohort", *map(label, measures)], cells, records)


def summary_table(rows: Sequence[Mapping[str, Any]]) -> Table:
    """Of a sweep's `summary_rows`."""
    columns = {"accuracy": "Accuracy", "kappa": "Kappa", "macro_f1": "Macro F1"}
    columns |= {f"kappa_{n}_classes": f"{n}-class kappa" for n in (4, 3, 2)}
    columns = {key: title for key, title in columns.items() if any(key in row for row in rows)}
    own = (key for row in rows for key in row if key.startswith("metric_") and f"{key}_sd" in row)
    columns |= {key: f"{key.removeprefix('metric_')} (mean of folds)" for key in own}
    # Beside finer points, a point's own kappa belongs in the column of its classes too.
    filled: list[dict[str, Any]] = [
        {f"kappa_{row['classes']}_classes{sd}": row.get(f"kappa{sd}") for sd in ("", "_sd")}
        | dict(row)
        for row in rows
    ]
    cells = [
        [
            row["point"],
            f"{row['runs']} of {row['runs'] + row['missing_runs']}",
            str(row["classes"] or ""),
            *(mean_sd(row[key], row[f"{key}_sd"]) if key in row else "" for key in columns),
        ]
        for row in filled
    ]
    return Table(["Point", "Runs", "Classes", *columns.values()], cells, rows)


def paired_table(rows: Sequence[Mapping[str, Any]]) -> Table:
    """Of `paired_tests`."""
    header = ["First", "Second", "Classes", "Subjects", "First mean", "Second mean", "Difference"]
    cells = [
        [
            *(str(row[key]) for key in ("first", "second", "classes", "subjects")),
            *(number(row[key]) for key in ("first_mean", "second_mean", "difference")),
            *(p_value(row[key]) for key in ("t_p_bonferroni", "wilcoxon_p_bonferroni")),
        ]
        for row in rows
    ]
    header += ["t-test p", "Wilcoxon p"]
    if not any("cohort" in row for row in rows):
        return Table(header, cells, rows, name_columns=2)
    cells = [[row["cohort"], *rest] for row, rest in zip(rows, cells, strict=True)]
    return Table(["Cohort", *header], cells, rows, name_columns=3)


def _metric_record(block: Results, metric: str, class_name: str | None = None) -> dict[str, Any]:
    pooled, (low, high), nights = (
        block[part][metric][class_name] if class_name else block[part][metric]
        for part in ("pooled", "intervals", "per_night")
    )
    record = {"metric": metric, "pooled": pooled, "pooled_low": low, "pooled_high": high}
    return record | _flat({"night": nights})


def _flat(nested: Mapping[str, Any]) -> dict[str, Any]:
    """Joins the keys of inner mappings to the outer, and splits an interval into its ends."""
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        if isinstance(value, list):
            value = dict(zip(("low", "high"), value, strict=True))
        if isinstance(value, Mapping):
            flat |= {f"{key}_{inner}": item for inner, item in _flat(value).items()}
        else:
            flat[key] = value
    return flat
