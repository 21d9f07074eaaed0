"""The colours and words that every figure and table shares."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from stagejax.store.state import name_weights

INK, MUTED, RULE, MASK = "#1c2430", "#5b6573", "#d5d9df", "#e2e2e2"

# Yellow and vermilion against three blues. Neighbours also differ in lightness, so they stay apart
# under each kind of colour blindness.
CLASS_COLOURS = {
    "wake": "#f0c040",
    "rem": "#d55e00",
    "n1": "#9fd4f3",
    "n2": "#4a9fdc",
    "n3": "#12356b",
    "light": "#4a9fdc",
    "deep": "#12356b",
    "nrem": "#2a72b5",
    "sleep": "#2a72b5",
}
SERIES_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000")

_UNITS = {"_min": "min", "_percent": "%", "_per_h": "/h"}
_WORDS = {
    "rem": "REM",
    "sd": "SD",
    "nrem": "NREM",
    "ahi": "AHI",
    "f1": "F1",
    "n1": "N1",
    "n2": "N2",
    "n3": "N3",
}
_PHRASES = {
    "total_sleep": "total sleep time",
    "wake_after_onset": "wake after sleep onset",
    "recording_ahi": "recording-time AHI",
    "kappa_quadratic": "quadratic kappa",
}


def label(key: str) -> str:
    """A stored name as a reader would write it: `rem_latency_min` is "REM latency (min)"."""
    suffix = next((suffix for suffix in _UNITS if key.endswith(suffix)), "")
    stem = key.removesuffix(suffix)
    words = _PHRASES.get(stem) or " ".join(_WORDS.get(word, word) for word in stem.split("_"))
    unit = "% of sleep" if suffix == "_percent" and stem in CLASS_COLOURS else _UNITS.get(suffix)
    return words[:1].upper() + words[1:] + (f" ({unit})" if unit else "")


def is_defined(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def number(value: float | None, digits: int = 3) -> str:
    return f"{value:z.{digits}f}" if is_defined(value) else "n/a"


def mean_sd(mean: float | None, sd: float | None, digits: int = 3) -> str:
    return number(mean, digits) + (f" ± {number(sd, digits)}" if is_defined(sd) else "")


def interval(ends: Sequence[float | None], digits: int = 3) -> str:
    if not all(map(is_defined, ends)):
        return "n/a"
    return " to ".join(number(end, digits) for end in ends)


def p_value(p: float | None) -> str:
    return "<0.001" if p is not None and p < 0.001 else number(p)


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}" + ("" if n == 1 else "s")


def printable(text: str, width: int = 200) -> str:
    """A name from a file without its control characters, and shortened in the middle."""
    text = "".join(letter if letter.isprintable() else "?" for letter in text)
    return text if len(text) <= width else f"{text[: width // 2 - 1]}…{text[-(width // 2) :]}"


def made_from(results: Mapping[str, Any]) -> str:
    """Returns a sentence, without its stop, on the weights and data that results came from."""
    weights = name_weights(results.get("weights"), results.get("step"))
    return f"Scored with {weights}, on the shards {results['data']['fingerprint']}"


def scope(results: Mapping[str, Any]) -> str:
    """What the figures in `results` were measured on."""
    split = results.get("split")
    people = count(results["subjects"], f"{split} subject" if split else "subject")
    return (
        f"{count(results['recordings'], 'night')} of {people}, "
        f"{count(results['pooled']['epochs'], 'epoch')}, {results['classes']} classes"
    ) + (" (simulated)" if results.get("simulated") else "")
