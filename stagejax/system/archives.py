"""Named arrays with a little JSON beside them, in one checksummed file."""

import io
import json
import zipfile
import zlib

import numpy as np

from stagejax.errors import Damaged
from stagejax.system.paths import RESTORE, Path, read_bytes, to_json, write_atomic

_DAMAGE = (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)


def write_arrays(
    path: Path, about: dict, arrays: dict[str, np.ndarray], *, compress: bool = False
) -> None:
    """An .npz file whose member `about` is JSON, so that nothing needs pickle."""
    buffer = io.BytesIO()
    text = np.frombuffer(to_json(about, indent=None).encode(), np.uint8)
    save = np.savez_compressed if compress else np.savez
    save(buffer, about=text, allow_pickle=False, **arrays)
    write_atomic(path, buffer.getvalue())


def read_arrays(path: Path) -> tuple[dict, dict[str, np.ndarray]]:
    content = read_bytes(path)
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            arrays = dict(archive)
        return json.loads(arrays.pop("about").tobytes()), arrays
    except _DAMAGE as error:
        raise Damaged(path, f"is damaged ({error})", RESTORE) from error
