"""The one layer for everything stagejax writes, so that a bucket works as a folder does."""

import hashlib
import json
import math
import os
import re
import uuid
from collections.abc import Mapping
from typing import Any

from etils.epath import Path

from stagejax.errors import InputError

PathLike = str | os.PathLike[str]


def is_local(path: PathLike) -> bool:
    return "://" not in os.fspath(path)


def as_path(path: PathLike) -> Path:
    """An absolute path, which Orbax insists on."""
    return Path(os.path.abspath(os.path.expanduser(path)) if is_local(path) else path)


def write_atomic(path: Path, content: bytes | str) -> None:
    """Writes all of `content` or leaves what was there, even if the process is killed."""
    partial = path.parent / f".{uuid.uuid4().hex}.partial"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(content.encode() if isinstance(content, str) else content)
        partial.replace(path)
    except OSError as error:
        if partial.exists():
            partial.unlink()
        raise InputError(
            path,
            f"cannot be written ({error.strerror or error})",
            "Free some space or choose a folder that you may write to, and run the command again",
        ) from error


def to_json(value: Any, indent: int | None = 2) -> str:
    """Strict JSON: NumPy values become plain ones, and an undefined number becomes null."""
    return json.dumps(_plain(value), indent=indent, allow_nan=False)


def write_json(path: Path, value: Any) -> None:
    write_atomic(path, to_json(value) + "\n")


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(
            path, f"cannot be read as JSON ({error})", "Restore it from a copy, or make it again"
        ) from error


def check_version(path: Path, found: object, supported: int) -> None:
    """Refuses a stored format that this release does not know."""
    if not isinstance(found, int):
        raise InputError(path, "has no stagejax format version", "Check that it is the right path")
    if found > supported:
        raise InputError(
            path,
            f"has format version {found}, and this stagejax reads up to version {supported}",
            "Upgrade stagejax",
        )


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
