"""Bytes to text, and cells of text to names and numbers, however they were saved."""

import codecs
import functools
import io
import math
import re
import unicodedata
from collections.abc import Iterator
from typing import IO

from stagejax.errors import InputError
from stagejax.readers.parsing.limits import MAX_LINE_CHARACTERS

MISSING = (
    *("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "---", "\\n", "<na>", "missing"),
    # What Excel, .NET (and so Actiware) and people write in other languages.
    *("#nv", "#n/b", "#n/d", "#i/t", "#saknas!", "#puuttuu!", "n. def.", "n.def.", "k.a.", "n.v."),
    *("neun", "non numérique", "non un numero reale", "nan (niet-een-getal)", "niet-een-getal"),
    *("nan (não é um número)", "nie jest liczbą", "není číslo", "epäluku", "не число", "非数字"),
    *("nan (非数値)", "kein wert", "fehlt", "fehlend", "manquant", "mancante", "ontbreekt", "n/d"),
    *("sin datos", "no data", "keine daten", "\u2013", "\u2014"),
)
_FIRST_BLOCK_BYTES = 2**18
_BLOCK_BYTES = 2**22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_SPACED = re.compile(r"[+-]?\d{1,3}([ '\u2019]\d{3})+([.,]\d*)?")


def _western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Text that is not UTF-8 is nearly always from a Western Windows machine. Digits and delimiters
# are the same in every code page, so a wrong guess can garble a name but never a value.
WESTERN = "stagejax.western"
codecs.register_error(WESTERN, _western)


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[:400:2].count(0), head[1:400:2].count(0)
    if max(even, odd) > 0.4 * len(head[:400]) and min(even, odd) == 0:
        return "utf-16-le" if odd else "utf-16-be"
    return None


def looks_western(content: bytes) -> bool:
    """Whether text in an unknown code page reads as Western words would."""
    text = content.decode("cp1252", "replace")
    return not re.search(r"[^\0-\x7f]{3}|[^\0-\x7fÀ-ÿŒœŠšŽž\xa0°µ\u2013\u2019€]", text)


def decode(stream: IO[bytes], source: object, encoding: str | None) -> Iterator[str]:
    """Blocks of whole lines with Unix line ends; the first is short, for a look at the file."""
    data = stream.read(_FIRST_BLOCK_BYTES)
    encoding = marked_encoding(data) or encoding or "utf-8"
    decoder = codecs.getincrementaldecoder(encoding)(WESTERN if encoding == "utf-8" else "replace")
    lines = io.IncrementalNewlineDecoder(decoder, translate=True)
    rest = ""
    while data:
        following = stream.read(_BLOCK_BYTES) if len(data) >= _FIRST_BLOCK_BYTES else b""
        try:
            text = rest + lines.decode(data, final=not following).replace("\ufeff", "")
        except UnicodeError:
            raise InputError(source, f"is not in {encoding}", "Check --encoding") from None
        if not following:
            text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
        if "\0" in text:
            raise InputError(
                source,
                "is neither text nor a binary format that stagejax reads",
                "Export it as EDF or CSV",
            )
        cut = text.rfind("\n") + 1 if following else len(text)
        rest = text[cut:]
        if len(rest) > MAX_LINE_CHARACTERS:
            raise InputError(source, "has a line without end", "Check that it is the right file")
        if cut:
            yield text[:cut]
        data = following


@functools.lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """A name without its case, accents, spaces and punctuation."""
    return "".join(c for c in unicodedata.normalize("NFKD", name.casefold()) if c.isalnum())


def tidy(name: str) -> str:
    """A person's or a night's name, the same however its accents and spaces were encoded."""
    return " ".join(unicodedata.normalize("NFC", name).split())


def parse_number(text: str, decimal: str = "") -> float | None:
    """The number in a cell, NaN if it marks a missing one, and None if it is something else.

    `decimal` is the file's decimal mark. Where that is unknown, 1,234 is not a number.
    """
    if "_" in text:
        return None
    if decimal != "," or "." not in text:
        try:
            return float(text)
        except ValueError:
            pass
    text = unicodedata.normalize("NFKC", text).strip().lstrip("'").replace("\u2212", "-")
    if text.lower() in MISSING or text == ".":
        return math.nan
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^\d.,+-]", "", text)
    if _GROUPED[decimal or "."].fullmatch(text):
        if not decimal and "." not in text and text.count(",") == 1:
            return None
        text = text.replace("." if decimal == "," else ",", "")
    try:
        return float(text if decimal == "." else text.replace(",", "."))
    except ValueError:
        return None


def may_be_grouped(text: str) -> bool:
    """Whether the dot in a number like 1.234 could separate thousands."""
    return bool(_GROUPED[","].fullmatch(text))


def is_number(text: str) -> bool:
    """Whether a cell holds a number under either decimal mark."""
    return any(c.isdigit() for c in text) and any(
        parse_number(text, mark) is not None for mark in ".,"
    )


def decimal_mark(cells: list[str]) -> str:
    """The decimal mark that `cells` prove, or "" if they could be read either way."""
    for mark, other in (",.", ".,"):
        shape = re.compile(rf"[+\u2212-]?[\d{other} \xa0\u202f]*[{mark}]\d+([eE][+-]?\d+)?")
        if any(shape.fullmatch(cell) and not _GROUPED[other].fullmatch(cell) for cell in cells):
            return mark
    return ""
