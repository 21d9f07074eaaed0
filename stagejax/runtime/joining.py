"""Joins several processes into one run, through JAX's distributed runtime."""

import contextlib
import logging
import os
import socket
import uuid
from typing import Any

import jax

from stagejax.errors import InputError
from stagejax.runtime import cpu, hosts, loopback
from stagejax.runtime.compilation_cache import cache_folder, switch_cache
from stagejax.runtime.slices import start_tpu
from stagejax.system.paths import Path, storage_errors, write_atomic

logger = logging.getLogger(__name__)

_SHUTDOWN_TIMEOUT_S = 30  # a host that has failed should not wait long for those that have not


def join_cluster() -> None:
    """Joins the hosts that JAX detects: a TPU slice's, or a Slurm job's."""
    try:
        _join()
    except ValueError as error:
        cause = f"found no TPU slice or Slurm step ({error})"
        remedy = "Start it with a script from launch/, or give --coordinator instead"
        raise InputError("--distributed", cause, remedy) from error


def join_processes(coordinator: str, processes: int, process_id: int) -> None:
    """Joins the given processes, detecting nothing and asking nobody else."""
    host, _, port = coordinator.rpartition(":")
    host = host.strip("[]")
    if not host or not port.isdecimal() or not 0 < int(port) < 2**16:
        raise InputError("--coordinator", f"cannot be {coordinator!r}", "Give HOST:PORT")
    if processes < 1:
        raise InputError("--num-processes", f"cannot be {processes}", "Give 1 or more")
    if not 0 <= process_id < processes:
        raise InputError("--process-id", f"cannot be {process_id}", f"Give 0 to {processes - 1}")
    confined = loopback.confine_if_loopback(host)
    if process_id == 0:
        _require_free(host if confined else "", int(port))
        logger.info("waiting for %d processes at %s", processes, coordinator)
    _join(
        coordinator_address=coordinator,
        num_processes=processes,
        process_id=process_id,
        cluster_detection_method="deactivate",
        # Left alone, the coordinator listens on every interface.
        coordinator_bind_address=coordinator if confined else None,
    )


def require_joined() -> None:
    """A TPU slice's hosts see each other unasked, and each would take itself for the primary."""
    start_tpu()
    if not jax.distributed.is_initialized() and jax.process_count() > 1:
        cause = f"is not given, but this is one of {jax.process_count()} hosts"
        remedy = "Add it on every host; in Python, call jax.distributed.initialize() first"
        raise InputError("--distributed", cause, remedy)


def _join(**options: Any) -> None:
    # The loop has its own SIGTERM handler, which works for one host as for many.
    if "jax_enable_preemption_service" in jax.config.values:
        jax.config.update("jax_enable_preemption_service", False)
    jax.distributed.initialize(shutdown_timeout_seconds=_SHUTDOWN_TIMEOUT_S, **options)
    caching = jax.config.values["jax_enable_compilation_cache"]
    switch_cache(False)
    if jax.devices()[0].platform == "cpu":
        caching &= cpu.connect_processes()
    # Only process 0 writes the cache. If it alone found a program there, the others would compile
    # without it, and on GPUs wait 24 hours for its share of the autotuning.
    if _all_see(cache_folder() if caching else None):
        switch_cache(True)
    elif caching and hosts.is_primary():
        logger.info("compiling without a cache, as JAX_COMPILATION_CACHE_DIR names no shared one")


def _all_see(folder: str | None) -> bool:
    """Tells whether every host's `folder` is the same one, which the primary can write to."""
    name, seen = hosts.all_gather(f".{uuid.uuid4().hex}")[0], False
    with contextlib.suppress(InputError):
        if folder and hosts.is_primary():
            write_atomic(Path(folder) / name, b"")
    hosts.all_gather()
    with contextlib.suppress(*storage_errors()):
        seen = bool(folder and (Path(folder) / name).exists())
    answers = hosts.all_gather(seen)
    if folder and seen and hosts.is_primary():
        (Path(folder) / name).unlink()
    return all(answers)


def _require_free(host: str, port: int) -> None:
    """gRPC would share the port with another run's coordinator, and wreck both runs."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        cause = f"cannot listen on port {port} ({os.strerror(error.errno or 0)})"
        raise InputError("--coordinator", cause, "Choose another port") from error
