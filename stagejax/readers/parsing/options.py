"""What a user can say about a file that the file does not say itself."""

import dataclasses
import datetime
import math
import zoneinfo
from collections.abc import Mapping
from typing import Any

from stagejax.errors import InputError
from stagejax.readers.parsing.text import parse_number

SECONDS_PER = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
G_PER = {"g": 1.0, "mg": 1e-3, "m/s2": 1 / 9.80665, "g/64": 1 / 64, "g/256": 1 / 256}


def _option(summary: str, kind: type = str, choices: tuple[str, ...] | None = None) -> Any:
    metadata = {"help": summary, "type": kind, "choices": choices}
    return dataclasses.field(default=None, metadata=metadata)


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """Each field is a keyword of the readers, a manifest column and a flag; None means unsaid."""

    signal: str | None = _option(
        "what an unnamed or picked channel holds",
        choices=("ppg", "acc", "counts", "hr", "beats", "rr", "ecg"),
    )
    rate_hz: float | None = _option("samples a second of a table without times", float)
    time_unit: str | None = _option("unit of a table's times", choices=tuple(SECONDS_PER))
    time_zone: str | None = _option("zone of clock times that name none, such as Europe/Paris")
    date_order: str | None = _option("how to read 01/02/2024", choices=("dmy", "mdy", "ymd"))
    acc_unit: str | None = _option("unit of acceleration", choices=tuple(G_PER))
    counts_scale: str | None = _option(
        "whose activity counts a table holds", choices=("actigraph", "actiware", "walch")
    )
    ppg_polarity: str | None = _option(
        "'inverted' turns over a PPG whose pulses point down", choices=("upright", "inverted")
    )
    coding: str | None = _option(
        "meaning of integer stages: aasm (4 is REM), rk (5 is REM), ucddb, or 0=W,1=light,..."
    )
    epoch_s: float | None = _option("epoch length of a scoring without times (30)", float)
    encoding: str | None = _option("code page of text that is not Unicode, such as cp1250")
    time_format: str | None = _option("strptime pattern of a table's times, such as %Y%m%d%H%M%S")
    only_person: str | None = _option("whose rows to read, in a table of several people")
    only_period: str | None = _option(
        "the night from noon on a date, like 2024-05-14, or 2024-05-14T23:00/2024-05-15T07:00"
    )
    only_source: str | None = _option("which device or app of an export, or sheet of a workbook")

    def __repr__(self) -> str:
        """It tells `prepare` what to read again, so later options appear only when they are set."""
        shown = [
            f"{name}={value!r}"
            for name, value in vars(self).items()
            if value is not None or not name.startswith(("time_format", "only_"))
        ]
        return f"ReadOptions({', '.join(shown)})"

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value, choices = getattr(self, field.name), field.metadata["choices"]
            if value is None:
                continue
            if choices and value not in choices:
                raise InputError(field.name, f"cannot be {value!r}", f"Use {', '.join(choices)}")
            if field.metadata["type"] is float and not 0 < value < math.inf:
                raise InputError(field.name, f"cannot be {value}", "Give a positive number")
        try:
            _ = self.zone
        except (KeyError, ValueError, OSError):
            raise InputError(
                "time_zone", f"{self.time_zone!r} is unknown", "Give UTC or one like Europe/Paris"
            ) from None
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(
                "encoding", f"{self.encoding!r} is unknown", "Give one like cp1252 or shift_jis"
            ) from None
        try:
            _ = self.period
        except (ValueError, OverflowError):
            raise InputError(
                "only_period",
                f"{self.only_period!r} is not a period",
                "Give a date like 2024-05-14, or 2024-05-14T23:00/2024-05-15T07:00",
            ) from None

    @property
    def period(self) -> tuple[datetime.datetime, datetime.datetime] | None:
        """The start and end of `only_period`. A bare date stands for the night from its noon."""
        if self.only_period is None:
            return None
        texts = [text.strip() for text in self.only_period.split("/")]
        first, last = (datetime.datetime.fromisoformat(texts[i]) for i in (0, -1))
        first += datetime.timedelta(hours=12 * (len(texts[0]) <= 10))
        last += datetime.timedelta(hours=36 * (len(texts[-1]) <= 10))
        if len(texts) > 2 or last.replace(tzinfo=None) <= first.replace(tzinfo=None):
            raise ValueError
        return first, last

    @property
    def zone(self) -> zoneinfo.ZoneInfo | None:
        return zoneinfo.ZoneInfo(self.time_zone) if self.time_zone else None

    def with_cells(self, cells: Mapping[str, str]) -> "ReadOptions":
        """These options, overridden by those that a row of a manifest fills in."""
        changes: dict[str, Any] = {}
        for field in dataclasses.fields(self):
            text = cells.get(field.name)
            if text and field.metadata["type"] is float:
                changes[field.name] = parse_number(text)
                if changes[field.name] is None:
                    raise InputError(field.name, f"cannot be {text!r}", "Give a plain number")
            elif text:
                changes[field.name] = text.lower() if field.metadata["choices"] else text
        return dataclasses.replace(self, **changes)

    def with_defaults(self, **defaults: Any) -> "ReadOptions":
        """These options, with what a cohort's documentation says where the user said nothing."""
        unsaid = {name: value for name, value in defaults.items() if getattr(self, name) is None}
        return dataclasses.replace(self, **unsaid)
