"""Groups nights by the further columns of their manifest, such as age, sex or device."""

import bisect
import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

Traits = Mapping[str, str]

_CLINICAL_CUTS = {"ahi": [5.0, 15.0, 30.0], "bmi": [25.0, 30.0]}
_MAX_CODES = 5  # a column of so few numbers holds codes, not measurements
_MAX_LEVELS = 12  # a column of more words holds notes or identifiers


def numbers(name: str, values: Sequence[str]) -> list[float] | None:
    """The values of a column that measures something, or else None."""
    try:
        found = [float(value.replace(",", ".")) for value in values]
    except ValueError:
        return None
    measured = name.lower() in (*_CLINICAL_CUTS, "age") or len(set(found)) > _MAX_CODES
    return found if measured and all(map(math.isfinite, found)) else None


def subgroups(nights: Sequence[Traits]) -> dict[str, dict[str, list[int]]]:
    """For each column and each of its levels, the numbers of the nights that have it.

    AHI and BMI are cut at their clinical limits, and other measurements into thirds.
    """
    found = {}
    for name in dict.fromkeys(name for night in nights for name in night):
        members = [number for number, night in enumerate(nights) if name in night]
        values = [nights[number][name] for number in members]
        if (measured := numbers(name, values)) is None:
            levels = sorted(set(values))
        else:
            cuts = _CLINICAL_CUTS.get(name.lower()) or _thirds(measured)
            levels = _ranges(cuts)
            values = [levels[bisect.bisect_right(cuts, value)] for value in measured]
        groups: dict[str, list[int]] = {level: [] for level in levels}
        for number, value in zip(members, values, strict=True):
            groups[value].append(number)
        if len(levels) <= _MAX_LEVELS:
            found[name] = {level: group for level, group in groups.items() if group}
    return found


def _thirds(values: Sequence[float]) -> list[float]:
    return sorted(set(np.quantile(values, [1 / 3, 2 / 3], method="higher").tolist()))


def _ranges(cuts: Sequence[float]) -> list[str]:
    inner = [f"{low:g} to under {high:g}" for low, high in itertools.pairwise(cuts)]
    return [f"under {cuts[0]:g}", *inner, f"{cuts[-1]:g} and over"]
