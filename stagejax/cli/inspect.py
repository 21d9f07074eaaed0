"""`stagejax inspect`: what the readers see in a file, or a run's state and provenance."""

import argparse
from typing import Any

from stagejax.cli.reading import add_reading_arguments, reading_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        help="a recording or a scoring (FILE#NAME picks a channel), a manifest, a folder or a run",
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    add_reading_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from stagejax.readers.summary import inspect
    from stagejax.store.state import is_run
    from stagejax.store.summary import summarize_run, summary_lines
    from stagejax.system.paths import as_path, to_json

    if is_run(path := as_path(args.file)):
        lines = summary_lines(summary := summarize_run(path))
    else:
        lines = _lines(summary := inspect(args.file, **reading_options(args)))
    print(to_json(summary) if args.json else "\n".join(lines))


def _lines(summary: dict[str, Any]) -> list[str]:
    rows = [("format", summary["format"]), ("start", summary.get("start"))]
    for kind, signal in summary["signals"].items():
        pace = f"{signal['count']} beats" if kind == "beats" else f"{signal['rate_hz']:.6g} Hz"
        text = f"{signal['channel']}: {pace}, {_duration(signal['seconds'])}"
        if abs(signal["onset_s"]) >= 1:
            text += f" from {signal['onset_s']:.0f} s"
        if signal["missing_seconds"]:
            text += f", {_duration(signal['missing_seconds'])} missing"
        rows.append((kind, text))
    if stages := summary["stages"]:
        counts = ", ".join(f"{name} {count}" for name, count in stages.items())
        onset = f" from {summary['stages_onset_s']:g} s" if summary["stages_onset_s"] else ""
        rows.append(("stages", f"{sum(stages.values())} epochs{onset}: {counts}"))
    if summary.get("respiratory_events") is not None:
        rows.append(("events", f"{summary['respiratory_events']} respiratory"))
    for key in ("people", "nights"):
        if found := summary.get(key):
            shown = found if len(found) <= 12 else [*found[:3], "...", *found[-3:]]
            rows.append((key, f"{len(found)}: {', '.join(shown)}"))
    for entry in summary.get("recordings", ()):
        who = "/".join(filter(None, (entry["cohort"], entry["subject"])))
        rows.append(("recording", f"{entry['recording']} of {who}: {', '.join(entry['files'])}"))
    rows += [("warning", warning) for warning in summary["warnings"]]
    return [f"{name:<10} {text}" for name, text in rows if text]


def _duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"
