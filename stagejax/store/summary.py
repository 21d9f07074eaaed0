"""What `stagejax inspect RUN` and the report say of a run."""

from collections.abc import Mapping
from typing import Any

from stagejax.store.provenance import describe_start, read_starts
from stagejax.store.run_files import CONFIG, RESULTS
from stagejax.store.state import RunState, name_weights, why_outdated
from stagejax.system.paths import Path, read_json


def summarize_run(run: Path) -> dict[str, Any]:
    """Returns the run's state, its data, the standing of its results, and its starts."""
    stored, state = read_json(run / CONFIG), RunState.read(run)
    results = read_json(run / RESULTS) if (run / RESULTS).exists() else None
    return {
        "format": f"{stored['kind']} run, written by stagejax {stored['stagejax_version']}",
        "state": state.name,
        "state_in_words": str(state),
        "weights": state.weights,
        "step": state.step,
        "data": {key: stored["data"].get(key) for key in ("path", "fingerprint", "cohorts")},
        "results": results
        and {
            **{key: results.get(key) for key in ("weights", "step", "split")},
            "outdated": why_outdated(run, results) or None,
        },
        "starts": read_starts(run),
    }


def summary_lines(summary: Mapping[str, Any]) -> list[str]:
    data, results = summary["data"], summary["results"]
    rows = [("format", summary["format"]), ("state", summary["state_in_words"])]
    if data["fingerprint"]:
        rows.append(("data", f"{data['path']}, fingerprint {data['fingerprint']}"))
    if results:
        current = f"{name_weights(results['weights'], results['step'])}, {results['split']} split"
        rows.append(("results", f"outdated. {why}" if (why := results["outdated"]) else current))
    for start in summary["starts"]:
        rows += [("", ""), *describe_start(start).items()]
    return [f"{title:<16}{text}".rstrip() for title, text in rows]
