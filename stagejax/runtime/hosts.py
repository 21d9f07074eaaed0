"""Several processes as one run, through JAX's distributed runtime.

Hosts meet in `sum_over_hosts`, `from_primary` and at the end of `together`. Every meeting begins
with the same exchange, so a host that has failed can attend whichever one the others are at.
"""

import contextlib
import contextvars
import functools
import ipaddress
import json
import logging
import os
import socket
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from typing import Any, NoReturn

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

from stagejax.errors import InputError
from stagejax.runtime.compilation_cache import cache_folder, switch_cache
from stagejax.runtime.slices import start_tpu
from stagejax.system.muting import STDOUT, muted
from stagejax.system.paths import Path, storage_errors, to_json

logger = logging.getLogger(__name__)

_SHUTDOWN_TIMEOUT_S = 30  # a host that has failed should not wait long for those that have not
_VISIBLE_WITHIN_S = 90  # NFS remembers for up to a minute that a file was not there
_MESSAGE_BYTES = 4096
_APART = contextvars.ContextVar("apart", default=False)


def join_cluster() -> None:
    """Joins the hosts that JAX detects: a TPU slice's, or a Slurm job's."""
    try:
        _join()
    except ValueError as error:
        raise InputError(
            "--distributed",
            f"found no TPU slice or Slurm step ({error})",
            "Start it with a script from launch/, or give --coordinator instead",
        ) from error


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
    loopback = _is_loopback(host)
    if process_id == 0:
        _require_free(host if loopback else "", int(port))
        logger.info("waiting for %d processes at %s", processes, coordinator)
    if loopback:
        _confine_to(host)
    _join(
        coordinator_address=coordinator,
        num_processes=processes,
        process_id=process_id,
        cluster_detection_method="deactivate",
        # Left alone, the coordinator listens on every interface.
        coordinator_bind_address=coordinator if loopback else None,
    )


def require_joined() -> None:
    """A TPU slice's hosts see each other unasked, and each would take itself for the primary."""
    start_tpu()
    if not jax.distributed.is_initialized() and jax.process_count() > 1:
        raise InputError(
            "--distributed",
            f"is not given, but this is one of {jax.process_count()} hosts",
            "Add it on every host; in Python, call jax.distributed.initialize() first",
        )


def count() -> int:
    """The hosts that share the work at hand. Use it in place of `jax.process_count()`."""
    return 1 if _alone() else jax.process_count()


def index() -> int:
    """This host's place among them."""
    return 0 if _alone() else jax.process_index()


def is_primary() -> bool:
    """Whether this is the one host that writes."""
    return index() == 0


@contextlib.contextmanager
def apart() -> Iterator[None]:
    """Within it, this thread works as if there were no other host."""
    token = _APART.set(True)
    try:
        yield
    finally:
        _APART.reset(token)


@contextlib.contextmanager
def together() -> Iterator[None]:
    """A block that all hosts leave together, and that fails on all if it fails on one."""
    try:
        yield
    except Exception as error:
        if not getattr(error, "known_to_all_hosts", False):
            _meet(failure=error)
        raise
    _meet()


def on_primary(action: Callable[[], object]) -> None:
    """Runs `action` on one host while the others wait."""
    with together():
        if is_primary():
            action()


def from_primary(action: Callable[[], Any]) -> Any:
    """Gives all hosts what `action` returns on one: a small value that JSON can hold."""
    with together():
        value = action() if is_primary() else None
    return _meet(value)[0]


def sum_over_hosts(values: np.ndarray) -> np.ndarray:
    _meet()
    return values if _alone() else _add_up(values)


def require_same(value: Any, source: object, what: str) -> None:
    values = _meet(value)
    if other := next((n for n, theirs in enumerate(values) if theirs != values[0]), None):
        raise InputError(
            source,
            f"processes 0 and {other} differ in {what}",
            "Run the same command on every host, with the same files",
        )


def require_visible(path: Path) -> None:
    """Waits until every host sees a file that one of them has written."""
    deadline = time.monotonic() + _VISIBLE_WITHIN_S
    with together():
        while not (_alone() or path.exists()):
            if time.monotonic() > deadline:
                raise InputError(
                    path,
                    "was written by another process, but is not there on this host",
                    "Give a folder that all hosts share: a bucket or a network file system",
                )
            time.sleep(0.5)


def _all_see(folder: str | None) -> bool:
    """Whether every host's `folder` is the same one, which the primary can write to."""
    name, seen = _meet(f".{uuid.uuid4().hex}")[0], False
    mark = Path(folder) / name if folder else None
    with contextlib.suppress(*storage_errors()):
        if mark and is_primary():
            mark.parent.mkdir(parents=True, exist_ok=True)
            mark.write_bytes(b"")
    _meet()
    with contextlib.suppress(*storage_errors()):
        seen = bool(mark and mark.exists())
    answers = _meet(seen)
    with contextlib.suppress(*storage_errors()):
        if mark and is_primary():
            mark.unlink()
    return all(answers)


def _alone() -> bool:
    """Starts no backend, so that a CPU can still be asked for more devices afterwards."""
    return _APART.get() or not jax.distributed.is_initialized() or jax.process_count() == 1


def _meet(value: Any = None, *, failure: Exception | None = None) -> list[Any]:
    """Every host's value. Raises another host's failure; one's own is for the caller to raise."""
    if _alone():
        return [value]
    said = to_json([value, failure and _describe(failure)], indent=None).encode()
    rows = np.zeros((jax.process_count(), _MESSAGE_BYTES), np.int32)
    rows[jax.process_index()] = list(said.ljust(_MESSAGE_BYTES))
    heard = [json.loads(bytes(row.tolist())) for row in _add_up(rows, failure)]
    for number, (_, described) in enumerate(heard):
        if described:
            source, cause, remedy = described
            error = failure or InputError(f"process {number}: {source}", cause, remedy)
            error.known_to_all_hosts = True  # type: ignore[attr-defined]
            if failure is None:
                raise error
    return [value for value, _ in heard]


def _describe(error: Exception) -> list[str]:
    parts = [type(error).__name__, str(error), "See that process's output"]
    if isinstance(error, InputError):
        parts = [error.source, error.cause, error.remedy]
    while len(json.dumps(parts)) > _MESSAGE_BYTES - len("[null, ]"):
        parts = [part[: max(map(len, parts)) // 2] for part in parts]
    return parts


def _add_up(values: np.ndarray, failure: Exception | None = None) -> np.ndarray:
    """Over all devices, as in the train step, so that both use the connections made on joining."""
    sharding, add = _adder()
    local = np.zeros((jax.local_device_count(), *values.shape), values.dtype)
    local[0] = values
    try:
        return np.asarray(add(jax.make_array_from_process_local_data(sharding, local)))
    except (RuntimeError, ValueError) as error:
        abandon(failure or error)


@functools.cache
def _adder() -> tuple[NamedSharding, Callable]:
    mesh = jax.sharding.Mesh(np.array(jax.devices()), ("devices",))
    add = jax.jit(lambda rows: rows.sum(axis=0), out_shardings=NamedSharding(mesh, PartitionSpec()))
    return NamedSharding(mesh, PartitionSpec("devices")), add


def abandon(error: Exception) -> NoReturn:
    """Without a host the runtime cannot even shut down: it would wait, and then abort."""
    logger.error(
        "process %d has lost touch with another (%s). Run the same command again on every host; "
        "it resumes from the last checkpoint.",
        jax.process_index(),
        str(error).partition("\n")[0][-160:],
    )
    sys.stderr.flush()
    os._exit(1)


def _join(**options: Any) -> None:
    # The loop has its own SIGTERM handler, which works for one host as for many.
    _switch_off("jax_enable_preemption_service")
    jax.distributed.initialize(shutdown_timeout_seconds=_SHUTDOWN_TIMEOUT_S, **options)
    caching = jax.config.values["jax_enable_compilation_cache"]
    switch_cache(False)
    if jax.devices()[0].platform == "cpu" and jax.__version_info__ >= (0, 11):
        # With 0.12, Gloo waits for ever unless all processes run the very same program, down to
        # the paths and lines of source that it records. One from the cache is not the same either,
        # and only process 0 would find any: a CPU's keys differ between processes.
        jax.config.update("jax_traceback_in_locations_limit", 0)
        caching = False
    # Gloo connects on first use and then waits only 30 s, less than compiling can set hosts apart.
    # It announces its connections on stdout, which would spoil `--json`.
    sys.stdout.flush()
    with muted(STDOUT):
        _meet()
        _connect_local_devices()
    # Only process 0 writes the cache. If it alone found a program there, the others would compile
    # without it, and on GPUs wait 24 hours for its share of the autotuning.
    if _all_see(cache_folder() if caching else None):
        switch_cache(True)
    elif caching and is_primary():
        logger.info("compiling without a cache, as JAX_COMPILATION_CACHE_DIR names no shared one")


def _connect_local_devices() -> None:
    """Gloo joins even a process's own CPU devices, which score together or share a sweep's job."""
    local = jax.local_devices()
    if local[0].platform == "cpu" and len(local) > 1:
        mesh = jax.sharding.Mesh(np.array(local), ("devices",))
        rows = NamedSharding(mesh, PartitionSpec("devices"))
        jax.device_put(np.zeros(len(local)), rows).sum().block_until_ready()


def _switch_off(option: str) -> None:
    """For options that JAX does not promise to keep, and that a run can do without."""
    if option in jax.config.values:
        jax.config.update(option, False)


def _confine_to(host: str) -> None:
    """Keeps a run on one machine off the network."""
    os.environ["no_grpc_proxy"] = host  # noqa: SIM112 (gRPC's spelling)
    _switch_off("jax_check_proxy_envs")
    # Gloo listens wherever the machine's name points, and only this private function can be told
    # otherwise. It is compiled, so its signature is in its docstring.
    private: Any = sys.modules.get("jaxlib._jax")
    make: Any = getattr(private, "make_gloo_tcp_collectives", None)
    if "hostname" in str(make.__doc__):
        private.make_gloo_tcp_collectives = functools.partial(make, hostname=host)
    else:
        logger.warning("with JAX %s, CPU processes may listen beyond loopback", jax.__version__)


def _require_free(host: str, port: int) -> None:
    """gRPC would share the port with another run's coordinator, and wreck both runs."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        raise InputError(
            "--coordinator",
            f"cannot listen on port {port} ({os.strerror(error.errno or 0)})",
            "Choose another port",
        ) from error


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
