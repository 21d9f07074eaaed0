"""Keeps compiled programs between processes."""

import contextlib
import functools
import os
import pathlib
import warnings
import zlib

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from stagejax.system.paths import Path, is_local

_CHECKED, _BESIDE = "checked", ".jax-cache"


def cache_compilations() -> None:
    """Gives a lone process the cache. Several get it on joining, if they all see the same one."""
    if not jax.distributed.is_initialized():
        cache_folder()


@functools.cache
def cache_folder() -> str | None:
    """Gives JAX a cache unless the user has, and says where it is."""
    if jax.config.values["jax_compilation_cache_dir"] is None:
        home = pathlib.Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser()
        try:
            (home / "stagejax").mkdir(parents=True, exist_ok=True)
        except OSError:
            return None  # a read-only home only costs time
        _use(str(home / "stagejax"))
    return jax.config.values["jax_compilation_cache_dir"]


def keep_beside(workdir: Path) -> None:
    """Puts the cache where all hosts see it and a preemption leaves it, unless the user has one."""
    if jax.config.values["jax_compilation_cache_dir"] is None:
        is_whole_bucket = not is_local(workdir) and str(workdir).rstrip("/").count("/") == 2
        _use(str(workdir / _BESIDE) if is_whole_bucket else f"{workdir}{_BESIDE}")


def switch_cache(on: bool) -> None:
    jax.config.update("jax_enable_compilation_cache", on)
    reset_cache()  # JAX looks at the option only when it first compiles


def _use(folder: str) -> None:
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    # JAX compiles what it cannot read or write here, and the user can do nothing about it.
    warnings.filterwarnings("ignore", r"Error \w+ persistent compilation cache entry")
    with contextlib.suppress(OSError):
        if is_local(folder):
            _remove_cut_entries(pathlib.Path(folder))


def _remove_cut_entries(folder: pathlib.Path) -> None:
    """A kill or a full disk can leave half an entry, which JAX would never replace."""
    mark = folder / _CHECKED
    since = mark.stat().st_mtime_ns if mark.exists() else 0
    mark.touch()
    for entry in folder.rglob("*-cache") if since else ():
        if entry.stat().st_mtime_ns >= since:
            try:
                if (content := entry.read_bytes())[:1] in b"x":  # zlib's, and not Zstandard's
                    zlib.decompress(content)
            except zlib.error:
                entry.unlink()
