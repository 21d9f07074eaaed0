"""Named arrays with a little JSON beside them, in one checksummed file."""

import io
import json
import zipfile

import numpy as np

from stagejax.errors import InputError
from stagejax.paths import Path, to_json, write_atomic


def write_arrays(path: Path, about: dict, arrays: dict[str, np.ndarray]) -> None:
    """An .npz file whose member `about` is JSON, so that nothing needs pickle."""
    buffer = io.BytesIO()
    text = np.frombuffer(to_json(about, indent=None).encode(), np.uint8)
    np.savez(buffer, about=text, allow_pickle=False, **arrays)
    write_atomic(path, buffer.getvalue())


def read_arrays(path: Path) -> tuple[dict, dict[str, np.ndarray]]:
    try:
        with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as archive:
            arrays = dict(archive)
        return json.loads(arrays.pop("about").tobytes()), arrays
    except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile) as error:
        raise InputError(
            path, f"is missing or damaged ({error})", "Restore it from a copy, or make it again"
        ) from error
