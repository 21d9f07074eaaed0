"""The one layer for everything stagejax writes, so that a bucket works as a folder does."""

import contextlib
import hashlib
import json
import math
import os
import re
import sys
import uuid
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from etils.epath import Path

from stagejax.errors import InputError

PathLike = str | os.PathLike[str]

RESTORE = "Restore it from a copy, or make it again"
UNFINISHED = ".unfinished"


def is_local(path: PathLike) -> bool:
    return "://" not in os.fspath(path)


def as_path(path: PathLike) -> Path:
    """An absolute path, which Orbax insists on."""
    if not is_local(path):
        if not os.fspath(path).startswith("gs://"):
            remedy = "Give a local path, or one in Google Cloud Storage"
            raise InputError(path, "is a kind of address that stagejax cannot open", remedy)
        return Path(path)
    absolute = os.path.abspath(os.path.expanduser(path))
    if not is_local(found := Path(absolute)):  # etils spells gs://name as /gs/name inside
        remedy = "Reach the folder through a symbolic link, and give that by its absolute path"
        raise InputError(absolute, f"would be mistaken for the bucket {found}", remedy)
    return found


def storage_errors() -> tuple[type[Exception], ...]:
    """What a file operation can raise. etils opens buckets with TensorFlow, which has its own."""
    errors = getattr(sys.modules.get("tensorflow"), "errors", None)
    return (OSError, errors.OpError) if errors else (OSError,)


def failure_reason(error: Exception) -> str:
    """One line: a bucket's refusal goes on to quote the server's whole answer."""
    text = getattr(error, "strerror", None) or str(error).strip() or type(error).__name__
    return text.splitlines()[0][:200]


def children(folder: Path) -> list[Path]:
    """Sorted, and none if it is no folder. `glob` would take `runs[1]` itself for a pattern."""
    try:  # not `is_dir`, which on a bucket is also False if the request fails
        return sorted(folder.iterdir()) if folder.exists() else []
    except NotADirectoryError:
        return []


@contextlib.contextmanager
def filling(folder: Path) -> Iterator[None]:
    """Claims a new or empty folder, or one that an earlier attempt left half written."""
    if (mark := folder / UNFINISHED).exists():
        for path in (path for path in children(folder) if path.name != UNFINISHED):
            path.rmtree() if path.is_dir() else path.unlink()
    elif folder.exists() and (not folder.is_dir() or children(folder)):
        raise InputError(folder, "is not an empty folder", "Give a new one as --out")
    else:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            mark.write_bytes(b"")
        except storage_errors() as error:
            raise _unwritable(folder, error) from error
    yield
    mark.unlink()


def write_atomic(path: Path, content: bytes | str | Iterable[bytes]) -> None:
    """Writes all of `content` or leaves what was there, even if the process is killed."""
    partial = path.parent / f".{uuid.uuid4().hex}.partial"
    content = content.encode() if isinstance(content, str) else content
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            for piece in [content] if isinstance(content, bytes) else content:
                file.write(piece)
        partial.replace(path)
    except storage_errors() as error:
        with contextlib.suppress(*storage_errors()):
            partial.unlink()
        raise _unwritable(path, error) from error


def _unwritable(path: Path, error: Exception) -> InputError:
    remedy = "Free some space or choose a folder that you may write to, and run the command again"
    return InputError(path, f"cannot be written ({failure_reason(error)})", remedy)


def to_json(value: Any, indent: int | None = 2) -> str:
    """Strict JSON: NumPy values become plain ones, and an undefined number becomes null."""
    return json.dumps(_plain(value), indent=indent, allow_nan=False)


def write_json(path: Path, value: Any) -> None:
    write_atomic(path, to_json(value) + "\n")


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError as error:
        raise InputError(path, "is missing", RESTORE) from error
    except storage_errors() as error:
        raise unreadable(path, error) from error


def unreadable(path: PathLike, error: Exception) -> InputError:
    """For a file that may well be whole."""
    remedy = "Check that you may read it, and run the command again"
    return InputError(path, f"cannot be read ({failure_reason(error)})", remedy)


def read_json(path: Path) -> Any:
    content = read_bytes(path)
    try:
        return json.loads(content)
    except ValueError as error:
        raise InputError(path, f"cannot be read as JSON ({error})", RESTORE) from error


def read_versioned(path: Path, supported: int) -> dict[str, Any]:
    """A JSON file of ours, unless it is in a format that this release does not know."""
    stored = read_json(path)
    found = stored.get("format_version") if isinstance(stored, dict) else None
    if not isinstance(found, int):
        raise InputError(path, "has no stagejax format version", "Check that it is the right path")
    if found > supported:
        raise InputError(
            path,
            f"has format version {found}, and this stagejax reads up to version {supported}",
            "Upgrade stagejax",
        )
    return stored


def safe_name(name: str) -> str:
    """A file name for `name` that stays inside its folder. Different names stay different."""
    clean = re.sub(r"[^\w.+=,-]", "_", name).lstrip(".-=+")[:60]
    if clean and clean == name:
        return name
    return f"{clean}-{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:8]}".lstrip("-")


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
