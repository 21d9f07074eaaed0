"""Says when a recording is unlike the whole nights that models learn from."""

from ml_collections import ConfigDict

from stagejax.features import Prediction
from stagejax.readers.parsing.clocks import later
from stagejax.recording import Recording
from stagejax.stages import EPOCH_S

_SHORTEST_H = 3
_LONGEST_H = 14
_DAYTIME = range(9, 21)


def cautions(recording: Recording, prediction: Prediction, config: ConfigDict) -> list[str]:
    hours = len(prediction.valid) * EPOCH_S / 3600
    found = []
    if hours < _SHORTEST_H:
        found.append(
            f"is only {60 * hours:.0f} min long: stages are less sure than in a whole night"
        )
    if hours > _LONGEST_H:
        found.append(
            f"is {hours:.0f} h long, and quiet waking hours may be taken for sleep: "
            "choose the night with --start and --end"
        )
    elif recording.start is not None:
        middle = later(recording.start, prediction.onset_s + 1800 * hours)
        if middle.hour in _DAYTIME:
            found.append(f"is centred on {middle:%H:%M} by the file's clock: daytime, not a night")
    # A model for sparse recordings expects only one epoch in `spacing`.
    if prediction.valid.mean() * config.segment.spacing < 0.5:
        found.append(f"is mostly missing: only {prediction.valid.mean():.0%} could be scored")
    return found
