"""Set-up of the process that the networks' speed on a CPU depends on."""

import ctypes
import functools
import mmap
import os
import pathlib
import platform

# From glibc's malloc.h.
_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8


@functools.cache
def configure_process() -> None:
    """Has the C library keep freed memory for reuse, on huge pages. Call it before threads start.

    XLA asks for a program's scratch memory, gigabytes for a train step, anew at every call. By
    default glibc maps and unmaps it each time, and the kernel has to zero every page again. Nothing
    is changed with another C library, or if the user has tuned this one.
    """
    tuned = any(name.startswith("MALLOC_") or name == "GLIBC_TUNABLES" for name in os.environ)
    if tuned or platform.system() != "Linux" or platform.libc_ver()[0] != "glibc":
        return
    libc = ctypes.CDLL(None)
    libc.mallopt(_ARENA_MAX, 1)  # Other threads' arenas map large blocks whatever the settings.
    libc.mallopt(_MMAP_MAX, 0)
    libc.mallopt(_TRIM_THRESHOLD, -1)
    if _addresses_are_free():
        _ask_for_huge_pages(libc)


def _addresses_are_free() -> bool:
    """Whether memory that is reserved and never touched counts against no limit."""
    import resource  # Only on Unix.

    limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    try:
        strict = pathlib.Path("/proc/sys/vm/overcommit_memory").read_text().strip() == "2"
    except OSError:
        return False
    return not strict and all(limit == resource.RLIM_INFINITY for limit in limits)


def _ask_for_huge_pages(libc: ctypes.CDLL) -> None:
    """Grows the heap without touching it, and marks the new part; later blocks come from there."""
    size = os.sysconf("SC_PHYS_PAGES") // 2 * mmap.PAGESIZE
    libc.malloc.restype = ctypes.c_void_p
    if start := libc.malloc(ctypes.c_size_t(size)):
        page = ctypes.c_void_p(start - start % mmap.PAGESIZE)
        libc.madvise(page, ctypes.c_size_t(size), mmap.MADV_HUGEPAGE)
        libc.free(ctypes.c_void_p(start))
