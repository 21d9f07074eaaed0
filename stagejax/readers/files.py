"""One file, of any format, read into a recording."""

import dataclasses
import os
import pathlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from stagejax.errors import InputError
from stagejax.readers import formats
from stagejax.readers.parsing.clocks import localize
from stagejax.readers.parsing.options import ReadOptions
from stagejax.readers.parsing.selection import Selector, Several, cut_to_period
from stagejax.readers.parsing.source import PACKED_SUFFIX, STAGES, UNKNOWN, Source, split_pick
from stagejax.readers.scorings.nights import warn_if_absurd
from stagejax.readers.signals.quality import screened
from stagejax.recording import FURTHER, SIGNAL_KINDS, Recording, Signal, as_fields
from stagejax.stages import Hypnogram
from stagejax.system.paths import PathLike

_parsed: dict[str, tuple[Source, list[str], Selector]] = {}
"""The last two files that are read part by part, so that years of nights cost one parsing."""


def read_hypnogram(path: PathLike, **options: Any) -> Hypnogram:
    """The scoring in a file, in 30 s epochs.

    Args:
        path: The file; `scores.csv#scorer_2` picks a column.
        **options: Fields of `ReadOptions`, such as `coding` for stages that are bare integers.
    """
    file, pick = split_pick(os.fspath(path))
    source = Source(file, frozenset([STAGES]), {STAGES: pick}, ReadOptions(**options))
    recording = read_file(source)
    assert recording.hypnogram is not None
    return dataclasses.replace(recording.hypnogram, warnings=recording.warnings)


def wanted_kinds(kinds: Iterable[str] | None) -> frozenset[str]:
    wanted = frozenset(
        SIGNAL_KINDS if kinds is None else [kinds] if isinstance(kinds, str) else kinds
    )
    if unknown := sorted(k for k in wanted - set(SIGNAL_KINDS) if k[:1] != FURTHER or not k[1:]):
        remedy = f"Use {', '.join(SIGNAL_KINDS)}, or #NAME for another channel"
        raise InputError("kinds", f"{unknown[0]!r} is unknown", remedy)
    return wanted | {STAGES}


def recording_name(path: pathlib.Path) -> str:
    path = pathlib.Path(os.path.abspath(path))
    return path.name if os.path.isdir(path) else pathlib.Path(PACKED_SUFFIX.sub("", path.name)).stem


def read_file(source: Source) -> Recording:
    """What is wanted of one file, on its own clock. What it is said to hold must be there."""
    if UNKNOWN in source.picks or not source.picks:
        pick, said = source.picks.get(UNKNOWN, ""), source.options.signal
        picks = {"beats" if said in ("rr", "ecg") else said: pick} if said else source.picks
        source = dataclasses.replace(source, picks=picks)
    with np.errstate(over="ignore", invalid="ignore"):  # what overflows is screened or refused
        source, recording = _read_part(source)
    signals: dict[str, Any] = dict.fromkeys(SIGNAL_KINDS)
    for kind, signal in recording.signals.items():
        if kind in source.kinds:
            with source.attempt(kind):
                signals[kind] = (
                    screened(source, kind, signal) if isinstance(signal, Signal) else signal
                )
    start = recording.start
    hypnogram = recording.hypnogram and dataclasses.replace(recording.hypnogram, start=start)
    if hypnogram is not None:
        warn_if_absurd(source, hypnogram)
    found = {kind for kind, part in {**signals, STAGES: hypnogram}.items() if part is not None}
    if source.skipped and not found:
        raise source.skipped[0]
    for kind in sorted(source.kinds.intersection(source.picks) - found):
        others = f", only {' and '.join(sorted(found))}" if found else ""
        raise source.error(
            f"has no {'sleep stages' if kind == STAGES else kind} that stagejax recognises{others}",
            "See what it has with `stagejax inspect`, and pick a channel like this: FILE#NAME",
        )
    return dataclasses.replace(
        recording,
        name=recording_name(source.path),
        hypnogram=hypnogram,
        warnings=tuple(source.warnings),
        **as_fields(signals),
    )


def _read_part(source: Source) -> tuple[Source, Recording]:
    """The person and period that the options name, and the source that has their warnings."""
    options, key = source.options, _identity(source)
    if key in _parsed:
        source, warnings, select = _parsed[key]
        source.warnings[:], source.skipped[:] = warnings, []
        recording = select(options)
    elif isinstance(found := formats.read(source), Recording):
        recording = found
    else:
        _parsed[key] = source, list(source.warnings), found
        for stale in list(_parsed)[:-2]:
            del _parsed[stale]
        is_whole = not (options.only_person or options.only_period)
        try:
            recording = found(options)
        except Several:
            is_whole = False
            raise
        finally:
            if is_whole:
                _parsed.pop(key, None)
    start = recording.start and localize(recording.start, options.zone)
    part = cut_to_period(dataclasses.replace(recording, start=start), options)
    if (recording.signals or recording.hypnogram) and not (part.signals or part.hypnogram):
        raise source.error(
            f"has nothing in the period {options.only_period}; it begins at {start}",
            "Choose a period that it covers",
        )
    return source, part


def _identity(source: Source) -> str:
    options = dataclasses.replace(source.options, only_person=None, only_period=None)
    try:
        stat = source.path.stat()
        version = stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns
    except (OSError, ValueError):
        version = None
    return repr(
        (os.path.abspath(source.path), version, sorted(source.kinds), source.picks, options)
    )
