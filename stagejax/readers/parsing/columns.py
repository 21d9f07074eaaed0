"""What the columns of a table are called, apart from those of signals."""

import functools
import re
from collections.abc import Sequence

import numpy as np

from stagejax.readers.parsing.channels import bare, kind_of
from stagejax.readers.parsing.tables import Block

_UNIT = r"(in)?(s|secs?|seconds|ms|msec|millis|milliseconds|us|ns|mins?|minutes|h|hrs?|hours)?"
_ZONE = r"(utc|gmt|unix|local|iso)?"
_OF = r"(sleep)?(stage|bout|level|event|segment|phase)?"
_LABEL = r"labels?|score|state|value"
# Patterns of folded names, the best first.
_ROLES = {
    "time": (
        rf"(onset|start|starttime|begin|debut|heurededebut|startzeit|anfangszeit|beginn){_UNIT}",
        rf"{_OF}{_ZONE}(start|begin)(time|datetime|timestamp|ts|at)?{_ZONE}{_UNIT}|from|von",
        rf"(unix|utc|local|iso|epoch)?(timestamps?|datetime|time)(utc|unix|local|iso)?{_UNIT}",
        rf"(t|ts|timer|elapsed|elapsedtime|clock|clocktime|linetime|unix|startdate){_UNIT}",
        r"heure|temps|zeit|uhrzeit|zeitstempel|horodatage|hora|tijd|ora|phonetimestamp",
        r"\w*timestamp(sync)?(unix)?cal|datetimestamp|dateandtime|datumuhrzeit|dateheure",
        r"seconds?|secs?|secondes|sekunden|secondselapsed|ms|millis|milliseconds",
    ),
    "date": (r"date|datum|fecha|data|startdate",),
    "duration": (rf"{_OF}(duration|dur|length|duree|dauer)({_UNIT}|(in)?epochs)",),
    "end": (
        rf"{_OF}{_ZONE}(end|stop|finish)(time|datetime|timestamp|ts|at)?{_ZONE}{_UNIT}",
        rf"(enddate|fin|heuredefin|endzeit|ende|to|until|bis){_UNIT}",
    ),
    "offset": (r"(utc|gmt|time|tz|zone|timezone)offset(in)?(s|seconds|min|minutes|ms)?|timezone",),
    "person": (
        r"(subject|subj|participant|patient|person|user|proband|sujet)(id|no|nr|number|code)?|pid",
    ),
    "night": (r"(night|visit|recording|session|nacht|nuit)(id|no|nr|number)?",),
    "id": (r"id|name|record|file|filename",),
    "device": (r"source|sourcename|datasource",),
    "epoch": (r"(epoch|epoche|epoque)(number|no|nr|index|idx|id)?",),
    "stage": (
        r"stagehum",
        r"(sleep)?(stages?|staging)(name|label)?|hypnogram(me?)?|(schlaf)?stadium|schlafphase",
        r"stade(desommeil)?|sleepstate|sleeplevel|scoring|psg(stage|label)?",
    ),
    "event": (
        r"events?|evenement|ereignis|annotations?|description|trialtype|eventname|eventtype",
        _LABEL,
    ),
    "label": (_LABEL,),
    # A device's own verdict is no reference, so it is read only when a scoring is asked for.
    "verdict": (r"sleeporawake|sleepwake|stageai|sleepanalysis",),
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
    """Whether a cell marks its row as the header. Words that titles use too do not."""
    roles = _ROLES.keys() - {"offset", "person", "night", "id", "device"}
    patterns = (pattern for role in roles for pattern in _ROLES[role])
    return bool(kind_of(name)) or any(re.fullmatch(pattern, bare(name)) for pattern in patterns)


def find(header: list[str], role: str) -> int | None:
    for pattern in _ROLES[role]:
        for i, name in enumerate(header):
            if re.fullmatch(pattern, bare(name)):
                return i
    return None
