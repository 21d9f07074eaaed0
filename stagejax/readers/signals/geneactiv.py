"""GENEActiv's .bin: a header of text, then pages of 300 samples in hexadecimal.

actfast is not used here: it refuses accented names, misreads decimal commas, decodes a page that
has lost a digit, and ends the process if the count of pages is damaged.
"""

import contextlib
import datetime
import re

import numpy as np

from stagejax.readers.parsing import limits
from stagejax.readers.parsing.channels import in_g
from stagejax.readers.parsing.source import Source
from stagejax.readers.signals.regrid import regrid
from stagejax.recording import Recording

_PAGE_SAMPLES = 300
_PAGE = re.compile(
    rb"Page Time:(\d{4})-(\d\d?)-(\d\d?) (\d\d?):(\d\d):(\d\d)[:.](\d{3})[ \0\r]*\n"
    rb"(?:[^\n:]{1,40}:[^\n]{0,80}\n){0,8}?"
    rb"Measurement Frequency:(?P<rate>\d{1,4}(?:[.,]\d+)?)[ Hz\0\r]*\n"
    rb"(?P<samples>[0-9A-Fa-f]{3600})(?![^\s\0])"
)


def read(source: Source) -> Recording:
    content = source.head(-1)
    gains, offsets = (_calibration(source, content[: 2**16], what) for what in ("gain", "offset"))
    starts, rates_hz, packed = [], [], bytearray()
    for page in _PAGE.finditer(content):
        year, month, day, hour, minute, second, millisecond = map(int, page.groups()[:7])
        with contextlib.suppress(ValueError):
            starts.append(
                datetime.datetime(year, month, day, hour, minute, second, 1000 * millisecond)
            )
            rates_hz.append(float(page["rate"].replace(b",", b".")))
            packed += bytes.fromhex(page["samples"].decode())
    if not starts:
        raise source.error("holds no acceleration that can be decoded", "Download the device again")
    if (damaged := content.count(b"Recorded Data") - len(starts)) > 0:
        source.warn(f"{damaged} of its pages are damaged, and count as missing")
    del content

    start, rate_hz = min(starts), float(np.median(rates_hz))
    limits.check_signal(source, 0, rate_hz)
    pages_s = np.array([(page_start - start).total_seconds() for page_start in starts])
    times_s = (pages_s[:, None] + np.arange(_PAGE_SAMPLES) / rate_hz).ravel()
    values = in_g(source, (_unpacked(packed) * np.float32(100) - offsets) / gains, "g")
    acc = regrid(source, "acc", times_s, values, "X,Y,Z")
    return Recording(acc=acc, start=start, format="GENEActiv BIN")


def _calibration(source: Source, header: bytes, what: str) -> np.ndarray:
    """float32[axis]."""
    number = r"[1-9]\d{0,8}" if what == "gain" else r"-?\d{1,9}"
    found = [re.search(rf"\n{axis} {what}:({number})[ \0\r]*\n".encode(), header) for axis in "xyz"]
    if not all(found):
        raise source.error(f"its header lacks the {what} of an axis", "Download the device again")
    return np.array([int(match[1]) for match in found if match], np.float32)


def _unpacked(packed: bytearray) -> np.ndarray:
    """int16[sample, axis] from six bytes a sample: signed 12-bit x, y and z, then the light."""
    first, second, third = np.frombuffer(packed, ">u2").reshape(-1, 3).astype(np.uint16).T
    # Each value goes to the top of 16 bits, so that shifting it back extends its sign.
    axes = [first, first << 12 | second >> 4, second << 8 | third >> 8]
    return np.stack(axes, axis=1).view(np.int16) >> 4
