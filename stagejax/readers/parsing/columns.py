"""What the columns of a table are called, apart from those of signals."""

import functools
import re
from collections.abc import Sequence

import numpy as np

from stagejax.readers.parsing.channels import bare, kind_of
from stagejax.readers.parsing.tables import Block

_UNIT = r"(in)?(s|sec|secs|seconds|ms|msec|millis|milliseconds|us|ns|min|minutes|h|hours)?"
# Patterns of folded names, the best first.
_ROLES = {
    "time": (
        rf"(onset|start|starttime|begin|debut|heurededebut|startzeit|anfangszeit|beginn){_UNIT}",
        rf"(unix|utc|local|iso|epoch)?(timestamps?|datetime|time)(utc|unix|local|iso)?{_UNIT}",
        rf"(t|ts|timer|elapsed|elapsedtime|clock|clocktime|linetime|unix|startdate){_UNIT}",
        r"heure|temps|zeit|uhrzeit|zeitstempel|horodatage|hora|tijd|ora|phonetimestamp",
        r"seconds?|secs?|secondes|sekunden|secondselapsed|ms|millis|milliseconds",
    ),
    "date": (r"date|datum|fecha|data|startdate",),
    "duration": (rf"(duration|dur|length|duree|dauer){_UNIT}",),
    "end": (rf"(end|endtime|enddate|stop|stoptime|fin|heuredefin|endzeit|ende){_UNIT}",),
    "epoch": (r"(epoch|epoche|epoque)(number|no|nr|index|idx|id)?",),
    "stage": (
        r"stagehum",
        r"(sleep)?(stages?|staging)(name|label)?|hypnogram(me?)?|(schlaf)?stadium|schlafphase",
        r"stade(desommeil)?|sleepstate|scoring|psg(stage|label)?",
    ),
    "event": (
        r"events?|evenement|ereignis|annotations?|description|trialtype|eventname|eventtype",
        r"labels?|score|state|value",
    ),
    # A device's own verdict is no reference, so it is read only when a scoring is asked for.
    "verdict": (r"sleeporawake|sleepwake|stageai",),
    "beat": (rf"(beats?|beattimes?|rpeaks?|rpeaktimes?|peaks?|peaktimes?|rtimes?){_UNIT}",),
    "interval": (rf"(rr|rri|ibi|nn|nni|ppi|interbeat)(intervals?)?{_UNIT}",),
}


_EXCLUSION = r"offwrist(status)?|interval(status)?|statutdelintervalle|intervallstatus"


def exclusion_columns(header: list[str]) -> list[int]:
    """The columns in which Actiware marks epochs as off the wrist or excluded."""
    return [i for i, name in enumerate(header) if re.fullmatch(_EXCLUSION, bare(name))]


def excluded(block: Block, flags: Sequence[int]) -> np.ndarray:
    """bool[row], or a single False if there are no such columns."""
    marks = ("1", "1.0", "exclu", "ausge")
    rows = [[cell.strip().lower()[:5] in marks for cell in block[i]] for i in flags]
    return np.any(rows, axis=0)


@functools.lru_cache(maxsize=4096)
def is_known(name: str) -> bool:
    patterns = (pattern for patterns in _ROLES.values() for pattern in patterns)
    return bool(kind_of(name)) or any(re.fullmatch(pattern, bare(name)) for pattern in patterns)


def find(header: list[str], role: str) -> int | None:
    for pattern in _ROLES[role]:
        for i, name in enumerate(header):
            if re.fullmatch(pattern, bare(name)):
                return i
    return None
