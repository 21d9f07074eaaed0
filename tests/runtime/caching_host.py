"""Joins another process, and prints whether a program that both compile was cached.

python -m tests.runtime.caching_host PORT PROCESS
"""

import sys

import jax
import numpy as np

from stagejax.runtime import hosts, joining
from stagejax.runtime.devices import Devices

if __name__ == "__main__":
    events = []
    jax.monitoring.register_event_listener(lambda event, **_: events.append(event))
    joining.join_processes(f"127.0.0.1:{sys.argv[1]}", 2, int(sys.argv[2]))
    Devices()
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    for _ in range(2):  # the second time is a resumed run's
        jax.clear_caches()
        with hosts.together():
            jax.jit(lambda x: 2 * x + 1)(np.ones(3))
    print("/jax/compilation_cache/cache_hits" in events)
