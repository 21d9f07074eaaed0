"""What only CPU devices need: Gloo's connections between processes, and one program at a time."""

import math
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from stagejax.runtime import hosts
from stagejax.runtime.allocator import release_old_scratch
from stagejax.system.muting import STDOUT, muted

_LONG_CALL_S = 1.0  # a shorter one has too little scratch memory to be worth releasing


def connect_processes() -> bool:
    """Has Gloo connect now, and tells whether the processes may share a compilation cache."""
    if picky := jax.__version_info__ >= (0, 11):
        # With 0.12, Gloo waits for ever unless all processes run the very same program, down to
        # the paths and lines of source that it records. One from the cache is not the same either,
        # and only process 0 would find any: a CPU's keys differ between processes.
        jax.config.update("jax_traceback_in_locations_limit", 0)
    # Gloo connects on first use and then waits only 30 s, less than compiling can set hosts apart.
    # It announces its connections on stdout, which would spoil `--json`.
    sys.stdout.flush()
    with muted(STDOUT):
        hosts.all_gather()
        for devices in (jax.devices(), jax.local_devices()):
            add = jax.pmap(lambda x: jax.lax.psum(x, "all"), "all", devices=devices)
            add(np.zeros(jax.local_device_count())).block_until_ready()
    return not picky


def one_call_at_a_time(program: Callable, *, across_hosts: bool = False) -> Callable:
    """Returns `program`, made to wait for its last call to end before it queues the next.

    A CPU takes a call's scratch memory, gigabytes for a large network, as the call is queued.
    """
    latest, queued_s = None, math.inf

    def call(*arguments: Any) -> Any:
        nonlocal latest, queued_s
        jax.block_until_ready(latest)
        previous_s, queued_s = queued_s, time.monotonic()
        if across_hosts and latest is None:
            with muted(STDOUT):  # where Gloo announces each group of devices that it connects
                results = jax.block_until_ready(program(*arguments))
        else:
            results = program(*arguments)
        latest = jax.tree.leaves(results)[-1]
        if queued_s - previous_s > _LONG_CALL_S:
            release_old_scratch()
        return results

    return call
