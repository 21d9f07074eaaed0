"""Says when a recording is unlike the whole nights that models learn from."""

from ml_collections import ConfigDict

from stagejax.features import Prediction
from stagejax.readers.parsing.clocks import later
from stagejax.recording import Recording
from stagejax.signals.readings import usual_pace_s
from stagejax.stages import EPOCH_S

_SHORTEST_H = 3
_LONGEST_H = 14
_DAYTIME = range(9, 21)
_FAST_S = 25


def cautions(
    recording: Recording, prediction: Prediction, config: ConfigDict, is_found: bool = False
) -> list[str]:
    """If the sleep `is_found` by its signals, the time of day is no cause for doubt."""
    hours = len(prediction.valid) * EPOCH_S / 3600
    found = []
    if hours < _SHORTEST_H:
        found.append(
            f"is only {60 * hours:.0f} min long: stages are less sure than in a whole night"
        )
    if hours > _LONGEST_H:
        found.append(
            f"is {hours:.0f} h long, and quiet waking hours may be taken for sleep: "
            "choose the night with --start and --end, or give --find-sleep"
        )
    elif recording.start is not None and not is_found:
        middle = later(recording.start, prediction.onset_s + 1800 * hours)
        if middle.hour in _DAYTIME:
            found.append(f"is centred on {middle:%H:%M} by the file's clock: daytime, not a night")
    if "watch_hr" in config.frontend.inputs and (every_s := usual_pace_s(recording.hr)) > _FAST_S:
        found.append(
            f"has a heart rate only every {every_s:.0f} s, and this model's input is made for one "
            "every 5 s: the default model serves slower rates"
        )
    # A model for sparse recordings expects only one epoch in `spacing`.
    if prediction.valid.mean() * config.segment.spacing < 0.5:
        found.append(f"is mostly missing: only {prediction.valid.mean():.0%} could be scored")
    return found
