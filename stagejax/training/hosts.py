"""Several processes as one run, through JAX's distributed runtime."""

import ipaddress
from collections.abc import Callable

import jax
import numpy as np
from jax.experimental import multihost_utils

from stagejax.errors import InputError

_SHUTDOWN_TIMEOUT_S = 30  # a host that has failed should not wait long for those that have not


def join_cluster() -> None:
    """Joins the hosts that JAX detects: a TPU slice's, or a Slurm job's."""
    _leave_sigterm_alone()
    jax.distributed.initialize(shutdown_timeout_seconds=_SHUTDOWN_TIMEOUT_S)


def join_processes(coordinator: str, processes: int, process_id: int) -> None:
    """Joins the given processes, detecting nothing and asking nobody else."""
    host, _, port = coordinator.rpartition(":")
    if not host or not port.isdecimal():
        raise InputError("--coordinator", f"cannot be {coordinator!r}", "Give HOST:PORT")
    if not 0 <= process_id < processes:
        raise InputError("--process-id", f"cannot be {process_id}", f"Give 0 to {processes - 1}")
    _leave_sigterm_alone()
    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        cluster_detection_method="deactivate",
        # Left alone, the coordinator listens on every interface.
        coordinator_bind_address=coordinator if _is_loopback(host) else None,
        shutdown_timeout_seconds=_SHUTDOWN_TIMEOUT_S,
    )


def is_primary() -> bool:
    """Whether this is the one host that writes."""
    return jax.process_index() == 0


def on_primary(action: Callable[[], object]) -> None:
    """Runs `action` on one host while the others wait, and fails on all if it fails there."""
    failure = None
    if is_primary():
        try:
            action()
        except Exception as error:
            failure = error
    failed = sum_over_hosts(np.array([failure is not None], np.int32))[0]
    if failure is not None:
        raise failure
    if failed:
        raise InputError("process 0", "has failed", "See its message")


def sum_over_hosts(values: np.ndarray) -> np.ndarray:
    """Also a barrier."""
    if jax.process_count() == 1:
        return values
    return multihost_utils.process_allgather(values).sum(axis=0)


def _leave_sigterm_alone() -> None:
    """The loop has its own handler, which works for one host as for many."""
    jax.config.update("jax_enable_preemption_service", False)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"
