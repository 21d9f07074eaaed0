"""Which channel or column holds which signal, and acceleration brought to g."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from stagejax.readers.parsing.options import G_PER
from stagejax.readers.parsing.source import STAGES, UNKNOWN, Source
from stagejax.readers.parsing.text import fold
from stagejax.recording import FURTHER

_STATISTIC = r"(avg|average|mean|median|min|minimum|max|maximum)?"
_EXTREME = re.compile(r"(?<![/a-z])(?<!per )(min|max)(imum)?(?![a-z]|\W?[-\u207b])")
_ECG = r"(ecg|ekg)(lead)?(\d|i{1,3}|[lr]|raw|signal|[um]v)?(ecg\d|ekg\d)?"
_OTHER_ECG = r"(ecg|ekg)(v?\d|av[rlf]|[lr][al]|ch|chest|wave|form|data|value|filtered|lead|i)+"
# Patterns of folded names, the best first. "Pulse" alone is a rate.
_NAMES = {
    "ppg": (
        r"pleth|ppg|bvp|pulsewave(form)?|plethwv|pwf|pleth?masi[mn]o|plth|plesmo",
        r"(photo)?plethysmogra(m|mm|mme|ph|phy|phie)|bloodvolumepulse|pulskurve|ondedepouls",
        r"(spo2|sao2|ox|oxi|finger|wrist|raw|green|ir|red)?(pleth|ppg|bvp)"
        r"(raw|signal|wave|waveform|value|data|green|g|ir|red|nellcor|nonin|finger|wrist|ear|[lr])?\d?",
        r"(?!.*(tohr|ibi))\w*ppg(a\d+)?cal",  # Shimmer
    ),
    "hr": (
        r"hr|heartrate|(hr|heartrate)bpm|bpm|herzfrequenz|frequencecardiaque",
        rf"{_STATISTIC}(hr|heartrates?|heartratevalue|beatsperminute){_STATISTIC}(bpm)?",
        r"(pulse|pulserate|pr|puls|pouls)(bpm)?|dhr|ecghr|pulse\d+s",
    ),
    "counts": (
        r"(activity)?counts?|axis1",
        r"activity|activite|aktivitat|actividad|attivita|activiteit|atividade|pim",
    ),
    # From an ECG, by the names that only a lead has.
    "beats": (_ECG, r"(lead|ml)?ii|lead(i|iii|[123])", _OTHER_ECG),
}
_LEAD = r"(ml)?i{1,3}|v[1-6]?|av[rlf]|mcl\d"
_SENSOR = r"(?:raw|wrist)?(?:acc|accel|acceleration|accelerometer|accelerometre|acl|motion)"
_AXES = (
    r"\w*accel(?:ln|wr)([xyz])cal",  # Shimmer
    rf"{_SENSOR}(?:axis)?([xyz])(?:axis)?(?:m?g|ms2)?",
    rf"([xyz])(?:axis)?{_SENSOR}",
    r"(?:a|axis|axe)?([xyz])(?:axis|achse)?(?:m?g|ms2)?",
)
_UNIT_NAMES = {"g": "g", "mg": "mg", "millig": "mg", "ms2": "m/s2", "mss": "m/s2", "msec2": "m/s2"}


def bare(name: str) -> str:
    """A folded name without the unit in its brackets, or the package that Samsung puts first."""
    name = re.sub(r"^com\.samsung\.[\w.]*\.", "", unicodedata.normalize("NFKC", name[:200]))
    return fold(re.sub(r"[\[(].*?[\])]", "", name)) or fold(name)


def kind_of(name: str) -> str | None:
    if any(re.fullmatch(pattern, bare(name)) for pattern in _AXES):
        return "acc"
    matching = (k for k, ps in _NAMES.items() if any(re.fullmatch(p, bare(name)) for p in ps))
    return next(matching, None)


def is_lead(name: str) -> bool:
    """Whether a channel that is said to give beats is an ECG."""
    return kind_of(name) == "beats" or bool(re.fullmatch(_LEAD, bare(name)))


def choose_channels(source: Source, names: Sequence[str]) -> dict[str, list[int]]:
    """For each wanted kind of signal that `names` has, its channel, or its three axes."""
    chosen = {}
    for kind, pick in list(source.picks.items()):
        if pick and kind != STAGES:
            picked = find_picked(source, names, pick)
            if kind == UNKNOWN:
                kind = "acc" if len(picked) == 3 else kind_of(names[picked[0]]) or UNKNOWN
            if kind == UNKNOWN and is_lead(names[picked[0]]):
                kind = "beats"
            if kind == UNKNOWN:
                kind = "ppg"
                source.warn(f"{pick} was read as PPG; if it is something else, give --signal")
            if len(picked) != (3 if kind == "acc" else 1):
                raise source.error(
                    f"#{pick} does not name {'three axes' if kind == 'acc' else 'one channel'}",
                    "Pick like this: night.edf#Pleth, or night.edf#X,Y,Z for acceleration",
                )
            chosen[kind], source.picks[kind] = picked, pick
    taken = {i for picked in chosen.values() for i in picked}
    free = {i: bare(name) for i, name in enumerate(names) if i not in taken}
    extremes = {i for i in free if _EXTREME.search(_words(names[i])) and kind_of(names[i]) == "hr"}
    if any(kind_of(names[i]) == "hr" for i in free.keys() - extremes):
        free = {i: name for i, name in free.items() if i not in extremes}
    elif extremes and "hr" in source.kinds - chosen.keys():
        source.warn(f"it has no average heart rate, so {names[min(extremes)]} stands in for it")
    # Beside a PPG, an ECG must be asked for: a wearable's model is to be fed the wearable's pulse.
    kinds = source.kinds - chosen.keys()
    for kind, patterns in _NAMES.items():
        if kind == "beats" and "ppg" in chosen.keys() & source.kinds and kind not in source.picks:
            continue
        for pattern in patterns if kind in kinds else ():
            matches = [i for i, name in free.items() if re.fullmatch(pattern, name)]
            if len(matches) > 1:
                source.warn(
                    f"{len(matches)} channels could be {kind}; the first, {names[matches[0]]}, "
                    f"was read. Pick another with #{matches[1] + 1}"
                )
            if matches:
                chosen[kind] = matches[:1]
                break
    for pattern in _AXES if "acc" not in chosen else ():
        found = [(re.fullmatch(pattern, name), i) for i, name in reversed(free.items())]
        axes = {match[1]: i for match, i in found if match}
        if len(axes) == 3:
            chosen["acc"] = [axes[axis] for axis in "xyz"]
            break
    for kind in sorted(source.kinds - chosen.keys()):
        if kind.startswith(FURTHER) and _matching(names, kind[1:]):
            with source.attempt(kind):
                chosen[kind] = [_only_match(source, names, kind[1:])]
    return {kind: found for kind, found in chosen.items() if kind in source.kinds}


def _words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=HR)(?=[mM])", " ", name).lower()


def find_picked(source: Source, names: Sequence[str], pick: str) -> list[int]:
    """The channels that `pick` names or numbers from 1, separated by commas."""
    axes = [i for axis in "xyz" for i, name in enumerate(names) if bare(name) == fold(pick) + axis]
    if len(axes) == 3 and pick not in names:  # #Ankle for Ankle X, Ankle Y and Ankle Z
        return axes
    parts = [pick] if pick in names else [part.strip() for part in pick.split(",")]
    return [_only_match(source, names, part) for part in parts]


def _matching(names: Sequence[str], wanted: str) -> list[int]:
    return (
        [i for i, name in enumerate(names) if name == wanted]
        or [i for i, name in enumerate(names) if fold(name) == fold(wanted)]
        or [i for i, name in enumerate(names) if bare(name) == fold(wanted)]
    )


def _only_match(source: Source, names: Sequence[str], part: str) -> int:
    matches = _matching(names, part)
    if not matches and part.isdecimal() and len(part) < 6 and 0 < int(part) <= len(names):
        matches = [int(part) - 1]
    if not matches:
        raise source.error(f"has no channel {part!r}", f"Pick one of: {listed(names)}")
    if len(matches) > 1:
        numbers = " or ".join(f"#{i + 1}" for i in matches)
        raise source.error(f"has several channels {part!r}", f"Pick by number: {numbers}")
    return matches[0]


def listed(names: Sequence[str]) -> str:
    shown = ", ".join(name[:40] for name in names[:100])
    return shown + (", ..." if len(names) > 100 else "")


def common_unit(source: Source, name: str, units: Sequence[str]) -> str:
    """The unit that a header gives each of the axes `name`."""
    if len({unit.lower() for unit in units}) > 1:
        raise source.error(f"the axes {name} are in different units", "Export them in one")
    return units[0]


def in_g(source: Source, values: np.ndarray, label: str) -> np.ndarray:
    """Acceleration in g. `label` is its unit or a name that ends in it; gravity is the check."""
    sample = values[:: max(1, len(values) // 50_000)].astype(np.float64)
    sizes = np.linalg.norm(sample, axis=1)
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    size = float(np.median(sizes)) if len(sizes) else 1.0
    shown = next((unit for unit, g in G_PER.items() if 0.7 < size * g < 1.4), None)
    last_word = re.split(r"[\[( _]", label.strip(" ])"))[-1]
    unit = source.options.acc_unit or _UNIT_NAMES.get(fold(last_word))
    if unit and shown != unit and len(sizes):
        # Movement with gravity taken out may be of any size, but is not steady.
        is_steady = np.median(np.abs(sizes - size)) < 0.05 * size
        if shown and not source.options.acc_unit and (size * G_PER[unit] > 5 or is_steady):
            source.warn(f"acceleration is marked {unit}, but gravity shows it is in {shown}")
            unit = shown
        else:
            source.warn(f"acceleration is typically {size * G_PER[unit]:.3g} g, not gravity's 1 g")
    if not unit and not shown:
        raise source.error(
            f"acceleration has no unit, and its usual size, {size:.3g}, is not gravity's in any",
            f"Give --acc-unit ({', '.join(G_PER)})",
        )
    if not unit and shown != "g":
        source.warn(f"acceleration has no unit; gravity shows it is in {shown}")
    scale = G_PER[unit or shown or "g"]
    return values if scale == 1 else values * np.float32(scale)
