"""Cuts the bytes of a long file into small files of the same format, without decoding them."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from typing import IO

from stagejax.readers.parsing.text import marked_encoding
from stagejax.readers.signals import gt3x

PIECE_BYTES = 2**23
_EDF_RECORDS = slice(236, 244)
_CWA_HEADER_BYTES, _CWA_SECTOR_BYTES = 1024, 512
_PAGE = b"Recorded Data"
_HEAD_LINES = 200

Cutter = Callable[[IO[bytes]], Iterator[bytes]]
"""Gives nothing for a file that it cannot cut."""


def _edf(stream: IO[bytes]) -> Iterator[bytes]:
    header = stream.read(256)
    try:
        count = int(header[252:])
        header += stream.read(256 * max(count, 0))
        sizes = header[256 + 216 * count : 256 + 224 * count]
        samples = sum(int(sizes[i : i + 8]) for i in range(0, len(sizes), 8))
    except ValueError:
        return
    size = samples * (3 if header[0] == 255 else 2)
    if not 0 < size <= PIECE_BYTES:
        return
    while count := len(data := stream.read(PIECE_BYTES // size * size)) // size:
        yield header[: _EDF_RECORDS.start] + b"%-8d" % count + header[_EDF_RECORDS.stop :] + data


def _axivity(stream: IO[bytes]) -> Iterator[bytes]:
    header = stream.read(_CWA_HEADER_BYTES)
    while len(data := stream.read(PIECE_BYTES // 2)) >= _CWA_SECTOR_BYTES:
        yield header + data


def _geneactiv(stream: IO[bytes]) -> Iterator[bytes]:
    header, mark, rest = stream.read(PIECE_BYTES).partition(_PAGE)
    return _at_marks(stream, header, mark + rest, _PAGE) if mark else iter(())


def _gt3x(stream: IO[bytes]) -> Iterator[bytes]:
    """Between two consecutive seconds, so that no idle spell loses the sample that it holds."""
    with zipfile.ZipFile(stream) as archive:
        if not {"log.bin", "info.txt"} <= set(names := archive.namelist()):
            return
        beside = {
            name: archive.read(name) for name in {"info.txt", "calibration.json"} & set(names)
        }
        unfinished = re.sub(rb"(?i)last sample time.*", b"", beside["info.txt"])
        with archive.open("log.bin") as log:
            data = log.read(PIECE_BYTES)
            while more := log.read(PIECE_BYTES):
                cut = gt3x.last_seam(data)
                yield _zipped(beside | {"info.txt": unfinished, "log.bin": data[:cut]})
                data = data[cut:] + more
            yield _zipped(beside | {"log.bin": data})


def _zipped(files: dict[str, bytes]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def _table(stream: IO[bytes]) -> Iterator[bytes]:
    """Whatever stands above the first row that is like the later ones goes on top of each piece."""
    data = stream.read(PIECE_BYTES)
    lines = data.split(b"\n", _HEAD_LINES)[:-1]
    if len(lines) < _HEAD_LINES or marked_encoding(data) not in (None, "utf-8", "utf-8-sig"):
        return iter(())
    shapes = [re.sub(rb"[-+.\d]+", b"0", line.removeprefix(b"\xef\xbb\xbf")) for line in lines]
    if (above := shapes.index(shapes[-1])) and shapes[above - 1] in shapes[above:]:
        above = min(shapes.index(shape) for shape in set(shapes[above:]))
    header = b"".join(line + b"\n" for line in lines[:above])
    return _at_marks(stream, header, data[len(header) :], b"\n")


def _at_marks(stream: IO[bytes], header: bytes, data: bytes, mark: bytes) -> Iterator[bytes]:
    """A short rest joins the last piece, which alone might be too little to read."""
    while len(more := stream.read(PIECE_BYTES)) == PIECE_BYTES:
        cut = max(data.rfind(mark), 0) + (mark == b"\n")
        yield header + data[:cut]
        data = data[cut:] + more
    yield b"".join([header, data, more])


CUTTERS: dict[str, Cutter] = {
    "signals.edf": _edf,
    "signals.axivity": _axivity,
    "signals.geneactiv": _geneactiv,
    "signals.gt3x": _gt3x,
    "signals.actilife_csv": _table,
    "exports.tables": _table,
}
"""By the module that reads the format."""
