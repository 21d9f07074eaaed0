"""Set-up of the process that the networks' speed on a CPU depends on."""

import ctypes
import functools
import os
import platform

# From glibc's malloc.h.
_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8


@functools.cache
def configure_process() -> None:
    """Has the C library keep freed memory for reuse. Call it before JAX first computes.

    XLA asks for a program's scratch memory, gigabytes for a train step, anew at every call. By
    default glibc maps and unmaps it each time, and the kernel has to zero every page again. Nothing
    is changed with another C library, or if the user has tuned this one.
    """
    tuned = any(name.startswith("MALLOC_") or name == "GLIBC_TUNABLES" for name in os.environ)
    if tuned or platform.system() != "Linux" or platform.libc_ver()[0] != "glibc":
        return
    mallopt = ctypes.CDLL(None).mallopt
    mallopt(_ARENA_MAX, 1)  # Other threads' arenas map large blocks whatever the settings.
    mallopt(_MMAP_MAX, 0)
    mallopt(_TRIM_THRESHOLD, -1)
