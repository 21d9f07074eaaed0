"""Keeps compiled programs between processes."""

import functools
import os
import pathlib
import re
import warnings
from typing import Any

import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache


def cache_compilations() -> None:
    """For one process. Several are given the cache on joining, if they all see the same one."""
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
        jax.config.update("jax_compilation_cache_dir", str(home / "stagejax"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
        _mend_cut_entries(home / "stagejax")
    return jax.config.values["jax_compilation_cache_dir"]


def switch_cache(on: bool) -> None:
    jax.config.update("jax_enable_compilation_cache", on)
    reset_cache()  # JAX looks at the option only when it first compiles


def _mend_cut_entries(folder: pathlib.Path) -> None:
    """A kill or a full disk can leave half an entry, which JAX would warn of for ever."""
    show = warnings.showwarning

    def mend(message: Warning | str, *where: Any, **options: Any) -> None:
        found = re.match(r"Error \w+ persistent compilation cache entry for '(\w+)", str(message))
        if not found:
            return show(message, *where, **options)
        for entry in folder.rglob(f"{found[1]}-*"):
            entry.unlink(missing_ok=True)

    warnings.showwarning = mend
