"""The two XML scorings of the NSRR: its own, and Compumedics Profusion's."""

import dataclasses
import datetime
import re
from xml.etree.ElementTree import Element

import defusedxml
import defusedxml.ElementTree
import numpy as np

from stagejax.readers.parsing.clocks import UNDATED
from stagejax.readers.parsing.source import Source
from stagejax.readers.parsing.text import parse_number
from stagejax.readers.parsing.vocabulary import decode_stages, event_named, stage_named
from stagejax.readers.scorings.epochs import from_intervals, from_sequence, respiratory_events
from stagejax.recording import Recording
from stagejax.stages import EPOCH_S, Event


def read(source: Source) -> Recording:
    with source.parsing("XML"):
        try:
            root = defusedxml.ElementTree.fromstring(source.document().lstrip())
        except defusedxml.DefusedXmlException:
            raise source.error(
                "declares XML entities, which no scoring needs and which can expand without end",
                "Export it again",
            ) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]  # without its namespace
    if root.tag == "PSGAnnotation":
        return _nsrr(source, root)
    if root.tag == "CMPStudyConfig":
        return _profusion(source, root)
    raise source.error(
        f"is XML of a kind that stagejax does not read (<{root.tag[:40]}>)",
        "Export the scoring as NSRR or Profusion XML, EDF+ or CSV",
    )


def _nsrr(source: Source, root: Element) -> Recording:
    staged, labels, start = [], [], None
    for element in root.iter("ScoredEvent"):
        concept = element.findtext("EventConcept", "").strip()
        kind = element.findtext("EventType", "").strip().lower()
        name, _, code = concept.partition("|")
        if kind.startswith("stages") or (not kind and code.isdecimal()):
            staged.append(element)
            labels.append(name if stage_named(name) is not None else code or name)
        clock = re.search(
            r"([01]?\d|2[0-3])[.:]([0-5]\d)[.:]([0-5]\d)\s*$", element.findtext("ClockTime", "")
        )
        if clock and name == "Recording Start Time":
            hour, minute, second = map(int, clock.groups())
            start = datetime.datetime.combine(UNDATED, datetime.time(hour, minute, second))
    stage_of = decode_stages(source, labels, "nsrr")
    hypnogram = from_intervals(
        source,
        _seconds(source, staged, "Start"),
        _seconds(source, staged, "Duration"),
        [stage_of[label] for label in labels],
        _events(source, root, "EventConcept"),
    )
    return Recording(hypnogram=hypnogram, start=start, format="NSRR XML")


def _profusion(source: Source, root: Element) -> Recording:
    labels = [(element.text or "").strip() for element in root.iter("SleepStage")]
    epoch_s = (
        EPOCH_S if root.find("EpochLength") is None else _seconds(source, [root], "EpochLength")[0]
    )
    if epoch_s <= 0:
        raise source.error(f"has an epoch length of {epoch_s:g}", "Export it again")
    hypnogram = from_sequence(source, labels, "nsrr", epoch_s)
    hypnogram = dataclasses.replace(hypnogram, events=_events(source, root, "Name"))
    return Recording(hypnogram=hypnogram, format="Profusion XML")


def _events(source: Source, root: Element, tag: str) -> tuple[Event, ...]:
    """Empty rather than None if there are none, since these files cover breathing."""
    elements, labels = [], []
    for element in root.iter("ScoredEvent"):
        label = element.findtext(tag, "").strip()
        # MESA's scorers used this key for hypopnoeas with a larger fall in airflow.
        if label.startswith("Unsure") and source.path.name.lower().startswith("mesa"):
            label = "Hypopnea"
        if event_named(label):
            elements.append(element)
            labels.append(label)
    onsets_s, durations_s = (_seconds(source, elements, name) for name in ("Start", "Duration"))
    return respiratory_events(onsets_s, durations_s, labels) or ()


def _seconds(source: Source, elements: list[Element], tag: str) -> np.ndarray:
    texts = [element.findtext(tag, "") for element in elements]
    seconds = np.array([parse_number(text) for text in texts], float)
    if not np.isfinite(seconds).all():
        text = texts[int(np.isfinite(seconds).argmin())]
        raise source.error(f"has {text[:40]!r} in a <{tag}>, not seconds", "Export it again")
    return seconds
