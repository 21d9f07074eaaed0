"""Which columns of a table hold which signals, where their names say so and where they do not."""

import re

import numpy as np

from stagejax.readers.parsing import columns, people
from stagejax.readers.parsing.channels import bare, choose_channels, kind_of, listed
from stagejax.readers.parsing.source import STAGES, UNKNOWN
from stagejax.readers.parsing.tables import Table
from stagejax.readers.parsing.text import parse_number
from stagejax.readers.parsing.timing import find_time
from stagejax.readers.signals.quality import HR_RANGE_BPM
from stagejax.recording import FURTHER

_NO_NAME = r"(column|values?|signal|data|sample|raw|amplitude|ch|channel)\d*"
_VALUE = r"value|avg|average|mean"
_ASIDE = ("date", "end", "offset", "device")
# Files without a header whose names say what they hold.
_NAMED_FILES = {
    r"(^|_)hr\.|(^|[-_ ])heart[-_ ]?rate(?![-_ ]?(var|zone))": "hr",
    r"(^|_)counts\.": "counts",
    r"(^|_)(acc|acceleration|motion)\.": "acc",
}


def signal_columns(table: Table) -> tuple[int | None, dict[str, list[int]]]:
    """The column of times, and those of each kind of signal."""
    source = table.source
    names = [table.name(i) for i in range(table.width)]
    time = find_time(table)
    chosen = choose_channels(source, names)
    taken = {i for found in chosen.values() for i in found}
    unnamed = not table.header and table.width in (2, 4)
    if time is None and 0 not in taken and (unnamed or ":" in table.sample[0][0]):
        time = 0
    rest = [i for i in range(table.width) if i != time and (names[i] or not table.header)]
    aside = [*people.person_columns(table), *(columns.find(table.header, r) for r in _ASIDE)]
    rest = [i for i in rest if i not in aside]
    if any(source.picks.get(kind) for kind in source.picks if kind != STAGES):
        return time, chosen
    said = [kind for kind in source.picks if kind not in (STAGES, UNKNOWN)]
    if len(rest) == 1 and "hr" not in said and _is_pulse_wave(table, rest[0]):
        source.warn(f"{names[rest[0]]} is too high for a heart rate, and was read as PPG")
        return time, {"ppg": rest} if "ppg" in source.kinds else {}
    if any(map(kind_of, names)) or any(kind.startswith(FURTHER) for kind in chosen):
        return time, chosen
    named = (
        k for pattern, k in _NAMED_FILES.items() if re.search(pattern, source.path.name.lower())
    )
    kind = said[0] if said else next(named, "")
    values = [i for i in rest if re.fullmatch(_VALUE, bare(names[i]))]
    rest = values if kind in ("hr", "counts") and len(values) == 1 else rest
    nameless = f"{_NO_NAME}|{_VALUE}" if kind else _NO_NAME
    kind = kind or ("acc" if len(rest) == 3 else "ppg")
    # A name that means nothing here may mean something else, such as a temperature.
    guessable = bool(said) or all(re.fullmatch(nameless, bare(names[i])) for i in rest)
    if len(rest) != (3 if kind == "acc" else 1) or len(said) > 1 or not guessable:
        raise source.error(
            f"has no column that stagejax knows as {' or '.join(said) or 'a signal or a stage'}: "
            f"{listed(names)}",
            "Name the columns (time, ppg, x, y, z, hr, counts, stage), or pick one: FILE#NAME",
        )
    if not said:
        source.warn(f"its columns do not say what they hold, and were read as {kind}; see --signal")
    return time, {kind: rest} if kind in source.kinds else {}


def _is_pulse_wave(table: Table, column: int) -> bool:
    """Some tools call a raw pulse wave "hr". No heart beats that fast."""
    if kind_of(table.name(column)) != "hr":
        return False
    values = [parse_number(row[column], table.decimal) or 0.0 for row in table.sample]
    return bool(np.median(np.nan_to_num(values)) > HR_RANGE_BPM[1] + 5)  # 255 is "no reading"
