"""Sleep staging from wearable signals.

The public names are imported on first use, so that `import stagejax` is instant.
"""

import importlib
from typing import Any

__version__ = "0.2.0"

_HOMES = {
    "Beats": "recording",
    "Hypnogram": "stages",
    "InputError": "errors",
    "Interrupted": "errors",
    "Prediction": "features",
    "Recording": "recording",
    "Signal": "recording",
    "Stage": "stages",
    "compare": "evaluation.comparison",
    "compare_runs": "evaluation.significance",
    "detect_pulses": "signals.pulses",
    "ensemble": "experiments.ensemble",
    "evaluate": "experiments.evaluate",
    "export": "experiments.export",
    "from_arrays": "readers",
    "get_config": "config",
    "import_weights": "experiments.import_weights",
    "list_recordings": "readers",
    "load_run": "runs.loading",
    "predict": "experiments.predict",
    "prepare": "data.preparation",
    "read_hypnogram": "readers",
    "read_recording": "readers",
    "reproduce": "experiments.reproduce",
    "sweep": "experiments.sweep",
    "train": "experiments.train",
    "tune_allocator": "runtime.allocator",
    "write_report": "report.reports",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'stagejax' has no attribute {name!r}")
    return getattr(importlib.import_module(f"stagejax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
