"""What scorers and their programs call the stages and the respiratory events."""

import functools
import re
from collections.abc import Iterable, Mapping

from stagejax.errors import InputError
from stagejax.readers.parsing.source import Source
from stagejax.readers.parsing.text import fold, parse_number
from stagejax.stages import Stage

W, N1, N2, N3, REM, UNSCORED = Stage.W, Stage.N1, Stage.N2, Stage.N3, Stage.REM, Stage.UNSCORED

_WORDS = {
    W: "w wake wakefulness awake wk s0 n0 eveil veille wach wachzustand vigilia veglia restless",
    N1: "n1 s1 nrem1 nonrem1",
    N2: "n2 s2 nrem2 nonrem2",
    N3: "n3 s3 nrem3 nonrem3 n4 s4 nrem4 nonrem4 deep sws slowwave profond lentprofond tief",
    REM: "r rem paradoxal sp traum",
    Stage.LIGHT: "light core leger lentleger leicht",
    Stage.NREM: "nrem nonrem nr n",
    Stage.SLEEP: "s sleep asleep sommeil schlaf unspecified",
    UNSCORED: "unscored notscored unstaged unknown undefined no none nan na u uns missing p m mt "
    "movement movementtime mvt a art artefact artifact indeterminate mouvement bewegung "
    "bewegungszeit artefakt nonscore noncote inconnu unbekannt nichtbewertet unmeasurable",
}
_STAGE_OF = {word: stage for stage, words in _WORDS.items() for word in words.split()}
_NUMBERED = {"0": W, "1": N1, "2": N2, "3": N3, "4": N3, "i": N1, "ii": N2, "iii": N3, "iv": N3}
_FILLER = re.compile(r"asleep|sleep|stages?|stadium|stade|schlaf|(de)?sommeil")
# In a list of all kinds of events these are notes, not stages.
_NOTES = {"awake", "movement", "mouvement", "bewegung", "artefact", "artifact", "artefakt", "art"}
_NOTES |= {"light", "sleep", "asleep", "none", "no", "unknown", "missing", "a", "p", "s", "n", "m"}
_NOTES |= {"restless", "unspecified"}

_AASM = {0: W, 1: N1, 2: N2, 3: N3, 4: REM, **dict.fromkeys((-2, -1, 8, 9), UNSCORED)}
_RK = {0: W, 1: N1, 2: N2, 3: N3, 4: N3, 5: REM, **dict.fromkeys((-1, 6, 7, 8, 9), UNSCORED)}
CODINGS = {
    "aasm": _AASM,
    "rk": _RK,
    "ucddb": {0: W, 1: REM, 2: N1, 3: N2, 4: N3, 5: N3, **dict.fromkeys((6, 7, 8), UNSCORED)},
    "bidsleep": _AASM | {5: UNSCORED},
    "boas": _AASM,
    "dod": _AASM,
    "nsrr": _RK,
    "sleep-accel": _RK,
    "menghini": {0: W, 1: Stage.LIGHT, 2: N3, 3: REM},
    "samsung": {40001: W, 40002: Stage.LIGHT, 40003: N3, 40004: REM},
}
# Files whose names give their cohort, and so its coding, away.
_CODED_FILES = {
    r"_(cleaned_psg\.out|labeled_sleep\.txt)$": "sleep-accel",
    r"/ucddb\d+_stage\.txt$": "ucddb",
    r"/scorer_\d/[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}\.json$": "dod",
}
_EVENTS = (
    (r"hypopn", "hypopnea"),
    (r"(?=.*apn[eo]).*obstru[ck]t", "obstructive apnea"),
    (r"(?=.*apn[eo]).*[cz]entral", "central apnea"),
    (r"(?=.*apn[eo]).*(mixed|mixte|gemischt)", "mixed apnea"),
    (r"^apn(ea|oea|ee|oe)$", "apnea"),
)


@functools.lru_cache(maxsize=4096)
def stage_named(label: str) -> Stage | None:
    """The stage that `label` spells out. A bare integer spells none."""
    label = label.partition("|")[0].strip()
    word = fold(label)
    if not word:
        return UNSCORED if label in ("", "?", "??", "-", "--") else None
    word = word.removeprefix("hkcategoryvaluesleepanalysis")
    core = _FILLER.sub("", word)
    if label.endswith("?") and not core:
        return UNSCORED
    if core != word and core in _NUMBERED:
        return _NUMBERED[core]
    return _STAGE_OF.get(word, _STAGE_OF.get(core))


@functools.lru_cache(maxsize=4096)
def is_in_bed(label: str) -> bool:
    """Trackers note the time in bed beside the stages, and on top of them."""
    return fold(label).endswith(("inbed", "outofbed"))


def stage_among_events(label: str) -> Stage | None:
    return None if not label or fold(label) in _NOTES else stage_named(label)


@functools.lru_cache(maxsize=4096)
def event_named(label: str) -> str | None:
    """The `Event.kind` of a respiratory event."""
    word = fold(label.partition("|")[0][:200])
    return next((kind for pattern, kind in _EVENTS if re.search(pattern, word)), None)


def code_of(label: str) -> int | None:
    number = parse_number(label)
    return int(number) if number is not None and number.is_integer() else None


def decode_stages(
    source: Source, labels: Iterable[str], coding: str | None = None, is_fixed: bool = False
) -> dict[str, Stage]:
    """The stage of each distinct label. `coding` is what the format says of bare integers.

    `is_fixed`: a maker's own coding, which a --coding meant for the other file must not override.
    """
    distinct = list(dict.fromkeys(labels))
    codes = {label: code for label in distinct if (code := code_of(label)) is not None}
    coding = coding if is_fixed and coding else source.options.coding or coding
    legend = _legend(coding) if coding else {}
    stages = {}
    for label in distinct:
        stage = None if label in codes else legend.get(fold(label), stage_named(label))
        if stage is not None:
            stages[label] = stage
        elif label not in codes:
            raise source.error(
                f"{label[:40]!r} is not a sleep stage that stagejax knows",
                "Use W, N1, N2, N3, REM and ?, or explain it with --coding NAME=N2,...",
            )
    if codes and not coding:
        coding = _evident_coding(source, set(codes.values()), set(stages.values()))
        legend = _legend(coding)
    for label, code in codes.items():
        if str(code) not in legend:
            raise source.error(
                f"has the stage {code}, which the coding {coding} lacks",
                "Give the right --coding, or spell it out like 0=W,1=N1,2=N2,3=N3,4=REM,7=?",
            )
        stages[label] = legend[str(code)]
    return stages


def _evident_coding(source: Source, codes: set[int], named: set[Stage]) -> str:
    if (REM in named or W in named) and codes <= ({1, 2, 3, 4} if REM in named else {1, 2, 3}):
        return "rk"  # with wake and REM spelt out, the numbers are those of the stages
    if codes <= CODINGS["samsung"].keys():
        return "samsung"
    for pattern, coding in _CODED_FILES.items():
        if re.search(pattern, source.path.absolute().as_posix()):
            source.warn(f"its name is one of the {coding} cohort's, so that coding was used")
            return coding
    shown = ", ".join(map(str, sorted(codes)[:12]))
    raise source.error(
        f"its stages are bare integers ({shown}), whose coding is ambiguous: 4 is REM in some "
        "cohorts and deep sleep in others",
        "Give --coding aasm (4 is REM), rk (5 is REM), ucddb (1 is REM), or one like "
        "0=W,1=light,2=deep,3=REM",
    )


def stages_in_coding(coding: str | None) -> dict[str, Stage]:
    """The stages of the names, folded, that a coding explains."""
    legend = _legend(coding) if coding else {}
    return {name: stage for name, stage in legend.items() if code_of(name) is None}


def _legend(coding: str) -> Mapping[str, Stage]:
    if coding.lower() in CODINGS:
        return {str(code): stage for code, stage in CODINGS[coding.lower()].items()}
    legend = {}
    for pair in re.split(r"[,;]", coding):
        label, _, name = (part.strip() for part in pair.partition("="))
        stage = stage_named(name) if name else None
        if stage is None:
            raise InputError(
                "coding",
                f"{pair!r} is neither a known coding nor like 4=REM",
                f"Use {', '.join(CODINGS)}, or one like 0=W,1=light,2=deep,3=REM",
            )
        legend[fold(label) if code_of(label) is None else str(code_of(label))] = stage
    return legend
