"""Tuning of the C library's allocator, which large networks' speed on a CPU depends on."""

import ctypes
import functools
import importlib.util
import mmap
import os
import pathlib
import platform
import time

import jax.monitoring

# From glibc's malloc.h.
_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8
_ROOM_BYTES = 2**29
_TAKEN_WITHIN_S = 0.05  # a program has its scratch memory by then
_COMPILED, _LONG_COMPILATION_S = "/jax/core/compile/backend_compile_duration", 0.5
_ACCELERATOR_FILES = ("accel*", "vfio/[0-9]*", "nvidia*", "kfd", "dxg")  # in /dev
_DEVICE_FOLDER = pathlib.Path("/dev")


@functools.cache
def tune_allocator() -> None:
    """Has glibc keep freed memory for reuse, on huge pages. Call it before JAX first computes.

    XLA asks for a program's scratch memory, gigabytes for a train step, anew at every call. By
    default glibc maps and unmaps it each time, and the kernel has to zero every page again.

    This lasts as long as the process, which then has one arena, gives little memory back, and
    reserves half the machine's memory as address space. Nothing is changed with another C library,
    or if the user has tuned this one.
    """
    if (libc := _untuned_glibc()) is None:
        return
    libc.mallopt(_ARENA_MAX, 1)  # Other threads' arenas map large blocks whatever the settings.
    libc.mallopt(_MMAP_MAX, 0)
    libc.mallopt(_TRIM_THRESHOLD, -1)
    if not _addresses_are_free():
        return

    def after_compiling(event: str, duration_secs: float, **_: object) -> None:
        # The compiler leaves up to a gigabyte of the heap in pieces too small to use.
        if event == _COMPILED and duration_secs > _LONG_COMPILATION_S:
            libc.malloc_trim(ctypes.c_size_t(0))
            _lay_out_heap(libc)

    _lay_out_heap(libc)
    jax.monitoring.register_event_duration_secs_listener(after_compiling)


def will_compute_on_cpu() -> bool:
    """Told without starting JAX, whose threads would keep the arenas that they begin with."""
    if platforms := jax.config.values["jax_platforms"]:
        return platforms.split(",")[0] == "cpu"
    plugin = any(map(importlib.util.find_spec, ("libtpu", "jax_plugins")))
    return not (plugin and any(any(_DEVICE_FOLDER.glob(name)) for name in _ACCELERATOR_FILES))


def release_old_scratch() -> None:
    """Call it just after queueing a long program.

    Now and then a program's scratch memory does not land where the last one's was, because aligning
    it left a crumb behind. The old place is then given back before the new one fills.
    """
    was_tuned = tune_allocator.cache_info().currsize
    if was_tuned and (libc := _untuned_glibc()) is not None:
        time.sleep(_TAKEN_WITHIN_S)
        libc.malloc_trim(ctypes.c_size_t(0))


@functools.cache
def _untuned_glibc() -> ctypes.CDLL | None:
    tuned = any(name.startswith("MALLOC_") or name == "GLIBC_TUNABLES" for name in os.environ)
    if tuned or platform.system() != "Linux" or platform.libc_ver()[0] != "glibc":
        return None
    return ctypes.CDLL(None)


def _addresses_are_free() -> bool:
    """Whether memory that is reserved and never touched counts against no limit."""
    import resource  # Only on Unix.

    limits = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    try:
        strict = pathlib.Path("/proc/sys/vm/overcommit_memory").read_text().strip() == "2"
    except OSError:
        return False
    return not strict and all(limit == resource.RLIM_INFINITY for limit in limits)


def _lay_out_heap(libc: ctypes.CDLL) -> None:
    """Grows the heap without touching it, marks it for huge pages, and fences off its start.

    Small blocks then come from the room before the fence, and scratch memory from after it. A small
    block that landed behind the scratch memory would leave a hole, which other small blocks would
    eat into until the next step no longer fitted, and the process would take twice the memory.
    """
    libc.malloc.restype = ctypes.c_void_p
    room = libc.malloc(ctypes.c_size_t(_ROOM_BYTES))
    libc.malloc(ctypes.c_size_t(2**26))  # The fence: larger than any gap, and never freed.
    size = os.sysconf("SC_PHYS_PAGES") // 2 * mmap.PAGESIZE
    rest = libc.malloc(ctypes.c_size_t(size))
    for start, length in ((room, _ROOM_BYTES), (rest, size)):
        if start:
            page = ctypes.c_void_p(start - start % mmap.PAGESIZE)
            libc.madvise(page, ctypes.c_size_t(length), mmap.MADV_HUGEPAGE)
            libc.free(ctypes.c_void_p(start))
