"""Where one scoring's time zero lies on the clock of another."""

import numpy as np

from stagejax.errors import InputError
from stagejax.readers.parsing.clocks import DAY_S, seconds_between
from stagejax.stages import EPOCH_S, Hypnogram, Stage

_ALIGNMENTS = ("auto", "time-of-day", "start")
_OTHER_EPOCHS_S = (15, 20, 10, 5, 4, 1)


def align_clocks(
    reference: Hypnogram, other: Hypnogram, align: str, source: str
) -> tuple[float, list[str]]:
    """The seconds to add to the times of `other`, read from `source`, and what was assumed."""
    if align not in _ALIGNMENTS:
        raise InputError("align", f"cannot be {align!r}", f"Choose from {', '.join(_ALIGNMENTS)}")
    first, second = reference.start, other.start
    shift_s, notes, remedy = 0.0, [], "Check that both are scorings of the same night"
    if first and second and align != "start":
        shift_s = seconds_between(first, second, source)
        if align == "time-of-day":
            apart_s = shift_s + (other.onset_s + other.end_s) / 2
            apart_s -= (reference.onset_s + reference.end_s) / 2
            shift_s -= DAY_S * round(apart_s / DAY_S)
        remedy = (
            f"It counts from {second:%Y-%m-%d %H:%M:%S} and the reference from "
            f"{first:%Y-%m-%d %H:%M:%S}. If a date is anonymised use --align time-of-day; if both "
            "count from the same moment, --align start"
        )
    elif align == "time-of-day":
        raise InputError(source, "or its reference tells no clock time", "Use --align start")
    elif (first or second) and align == "auto":
        notes.append("only one scoring tells the clock time, so both count from the same moment")

    onset_s = other.onset_s + shift_s
    scored = other.stages != Stage.UNSCORED
    shared = np.sum(scored & (reference.on_grid(onset_s, len(scored)) != Stage.UNSCORED))
    if not shared:
        raise InputError(source, "shares no scored epoch with its reference", remedy)
    longer = max(scored.sum(), np.sum(reference.stages != Stage.UNSCORED))
    if shared < 0.8 * longer:
        notes.append(f"only {shared} of {longer} scored epochs are in both scorings")
    notes += _epoch_hint(len(reference.stages), len(other.stages))
    phase_s = abs((onset_s - reference.onset_s + EPOCH_S / 2) % EPOCH_S - EPOCH_S / 2)
    if phase_s >= 1:
        notes.append(f"the epochs are {phase_s:.0f} s out of step; each meets its nearest")
    return shift_s, notes


def _epoch_hint(reference: int, other: int) -> list[str]:
    """Epochs of another length, read as 30 s, make one scoring a neat multiple of the other."""
    for epoch_s in _OTHER_EPOCHS_S if min(reference, other) >= 100 else ():
        for side, flags, ratio in (
            ("other", f"--other-epoch-s {epoch_s}", other / reference),
            ("reference", f"--epoch-s {epoch_s} --other-epoch-s 30", reference / other),
        ):
            if abs(ratio * epoch_s / EPOCH_S - 1) < 0.005:
                return [
                    f"the {side} scoring is {ratio:.3g} times as long as its partner; if its "
                    f"epochs last {epoch_s} s, give {flags}"
                    + (", or if its partner's last 60 s, say that" if epoch_s == 15 else "")
                ]
    return []
