"""What agreement to expect of a model, from these signals at this pace."""

import numpy as np

from stagejax.recording import Recording
from stagejax.signals.counts import scale_of
from stagejax.signals.readings import usual_pace_s
from stagejax.system.paths import Path, read_json

AGREEMENT = "agreement.json"
"""A model's cross-validated kappas by signals and pace, as `benchmarks/wrist.py` writes them."""


def expected_agreement(model: Path, night: Recording) -> str:
    """Returns a sentence on a staged period's slow signals, if the model's folder has figures."""
    if not (model / AGREEMENT).exists():
        return ""
    measured = read_json(model / AGREEMENT)
    moves = night.counts is not None and scale_of(night.counts) == "walch"
    pace_s = usual_pace_s(night.hr)
    if np.isnan(pace_s):
        return _sentence(measured["movement"]["5"], "movement alone") if moves else ""
    kappas = measured["both" if moves else "heart rate"]
    paces_s = np.array(list(kappas), float)
    kappa = np.interp(np.log(pace_s), np.log(paces_s), list(kappas.values()))
    every = f"{pace_s:.0f} s" if pace_s < 120 else f"{pace_s / 60:.0f} min"
    signals = f"heart rate every {every}{' and movement' if moves else ' alone'}"
    return _sentence(kappa, signals, "under" if pace_s > 1.2 * paces_s[-1] else "of about")


def _sentence(kappa: float, signals: str, relation: str = "of about") -> str:
    advice = ": trust sleep and wake more than the stages" * bool(kappa < 0.4)
    return (
        f"from {signals}, expect a 4-class kappa {relation} {kappa:.2f} against polysomnography "
        f"in healthy adults{advice}"
    )
