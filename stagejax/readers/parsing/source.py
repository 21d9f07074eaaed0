"""One file being read: what is wanted of it, its bytes, and what there is to say about it."""

import bz2
import contextlib
import csv
import dataclasses
import gzip
import io
import lzma
import os
import pathlib
import re
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any

from stagejax.errors import InputError
from stagejax.readers.parsing import limits
from stagejax.readers.parsing.options import ReadOptions
from stagejax.readers.parsing.text import decode, looks_western, marked_encoding
from stagejax.recording import SIGNAL_KINDS

STAGES = "stages"
KINDS = (*SIGNAL_KINDS, STAGES)
UNKNOWN = ""
"""The kind of a channel that was picked without saying what it holds."""
PACKED_SUFFIX = re.compile(r"\.(gz|xz|bz2)$", re.IGNORECASE)
_PACKINGS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"\xfd7zXZ\0": lzma.open,
    rb"BZh\d1AY&SY": bz2.open,
}


@dataclasses.dataclass(frozen=True)
class Source:
    """What every format's `read` takes.

    Attributes:
        kinds: Which of `KINDS` to read, if the file has them.
        picks: The kinds that the file is said to hold, each with its channel or "". A pick of
            an `UNKNOWN` kind is entered under its kind once that is known.
        member: The name of a file inside the zip archive at `path`.
        content: What to read in place of the file's bytes, such as a sheet of it as CSV.
    """

    path: pathlib.Path
    kinds: frozenset[str] = frozenset(KINDS)
    picks: dict[str, str] = dataclasses.field(default_factory=dict)
    options: ReadOptions = dataclasses.field(default_factory=ReadOptions)
    member: str = ""
    warnings: list[str] = dataclasses.field(default_factory=list)
    skipped: list[InputError] = dataclasses.field(default_factory=list)
    content: bytes | None = None

    def __str__(self) -> str:
        return f"{self.path} ({self.member})" if self.member else str(self.path)

    def error(self, cause: str, remedy: str) -> InputError:
        return InputError(self, cause, remedy)

    def warn(self, message: str) -> None:
        message = f"{self.path.name}: {message}"
        if message not in self.warnings:
            self.warnings.append(message)

    @contextlib.contextmanager
    def attempt(self, kind: str) -> Iterator[None]:
        """Keeps a fault in a part that nobody named from costing the rest of the file."""
        try:
            yield
        except InputError as error:
            if kind in self.picks:
                raise
            self.skipped.append(error)
            self.warn(f"{kind} left out: {error.cause}. {error.remedy}")

    @contextlib.contextmanager
    def parsing(self, form: str) -> Iterator[None]:
        """Refuses by name whatever a library raises on a damaged file, which none documents."""
        try:
            yield
        except (InputError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in compiled code is no Exception
            detail = str(error)[:200] or type(error).__name__
            detail = f"{detail} is missing" if isinstance(error, KeyError) else detail
            raise self.error(
                f"cannot be read as {form} ({detail})", "Copy or export it again"
            ) from error

    @contextlib.contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The bytes, unpacked if they are in a zip archive or compressed."""
        if self.content is not None:
            yield io.BytesIO(self.content)
            return
        with contextlib.ExitStack() as stack:
            try:
                stream: Any = stack.enter_context(self.path.open("rb"))
            except OSError as error:
                raise self.error(
                    f"cannot be opened ({error.strerror})", "Check the path and its permissions"
                ) from error
            file = stream
            if self.member:
                with self.parsing("a zip archive"):
                    archive = stack.enter_context(zipfile.ZipFile(stream))
                    info = archive.getinfo(self.member)
                    limits.check_expansion(self, info.compress_size, info.file_size)
                    stream = stack.enter_context(archive.open(self.member))
                stream = io.BufferedReader(_Unpacked(self, stream, file))
            for signature, unpack in _PACKINGS.items():
                if re.match(signature, stream.peek(10), re.DOTALL):
                    stream = io.BufferedReader(_Unpacked(self, unpack(stream), file))
                    break
            yield stream

    @contextlib.contextmanager
    def as_file(self) -> Iterator[pathlib.Path]:
        """For libraries that take only a path: the file, or an unpacked copy of it."""
        with self.open() as stream, contextlib.ExitStack() as stack:
            path = self.path.absolute()
            if isinstance(getattr(stream, "raw", None), _Unpacked):
                path = pathlib.Path(stack.enter_context(tempfile.TemporaryDirectory()), "unpacked")
                with path.open("wb") as copy:
                    shutil.copyfileobj(stream, copy)
            yield path

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def holding(self, rows: Iterable[Iterable[object]]) -> "Source":
        """The same file, as if it were `rows` saved as text."""
        text = io.StringIO()
        csv.writer(text, delimiter="\t").writerows(rows)
        options = dataclasses.replace(self.options, encoding=None)
        content = text.getvalue().encode(errors="replace")
        return dataclasses.replace(self, content=content, options=options)

    def blocks(self) -> Iterator[str]:
        """The text, in blocks of whole lines."""
        with self.open() as stream:
            yield from decode(stream, self, self.options.encoding)

    def document(self) -> str:
        """All of the text, for formats that cannot be parsed in parts."""
        text = ""
        for block in self.blocks():
            text += block
            if len(text) > limits.MAX_DOCUMENT_BYTES:
                raise self.error(
                    f"is over the limit of {limits.MAX_DOCUMENT_BYTES >> 20} MiB for its format",
                    "Check that it is the right file",
                )
        return text

    def check_code_page(self) -> None:
        """For files whose names matter, which the wrong code page would garble."""
        content = self.head(limits.MAX_DOCUMENT_BYTES)
        is_utf8 = "\ufffd" not in content.decode(errors="replace")
        if not (
            is_utf8 or self.options.encoding or marked_encoding(content) or looks_western(content)
        ):
            raise self.error(
                "is in a code page that is neither Unicode nor Western European",
                "Save it with the encoding UTF-8",
            )

    def archived(self) -> list[str]:
        """The paths of the files in a zip archive."""
        with self.parsing("a zip archive"), zipfile.ZipFile(self.path) as archive:
            return [name for name in archive.namelist() if not name.endswith("/")]

    def members(self) -> dict[str, "Source"]:
        """The files of a folder or a zip archive, by lower-case name."""
        if self.path.is_dir():
            paths = sorted(self.path.iterdir())
            return {path.name.lower(): dataclasses.replace(self, path=path) for path in paths}
        found = {}
        for name in self.archived():
            short = name.rpartition("/")[2].lower()
            if short.startswith("."):
                continue
            if short in found:
                raise self.error(f"holds {short} more than once", "Unpack it and give the folder")
            found[short] = dataclasses.replace(self, member=name)
        return found


class _Unpacked(io.RawIOBase):
    """Counts what comes out of a decompressor, since a header can lie about it."""

    def __init__(self, source: Source, stream: Any, file: IO[bytes]) -> None:
        self._source, self._stream, self._file = source, stream, file
        self._bytes = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        with self._source.parsing("compressed data"):
            data = self._stream.read(min(len(buffer), 2**22))
        self._bytes += len(data)
        limits.check_expansion(self._source, self._file.tell(), self._bytes)
        buffer[: len(data)] = data
        return len(data)


def split_pick(text: str, folder: pathlib.Path = pathlib.Path()) -> tuple[pathlib.Path, str]:
    """`night.edf#Pleth` as a path and a channel. A # in the name of a file that exists is kept."""
    cuts = [len(text), *(i for i in reversed(range(len(text))) if text[i] == "#")]
    choices = [(folder / os.path.expanduser(text[:i].strip()), text[i + 1 :].strip()) for i in cuts]
    return next((c for c in choices if os.path.exists(c[0])), choices[min(1, len(cuts) - 1)])
