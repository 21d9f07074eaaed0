"""Places arrays and programs on devices. The only file that knows pmap."""

import contextlib
import contextvars
import copy
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from stagejax.errors import InputError
from stagejax.runtime import hosts
from stagejax.runtime.compilation_cache import cache_compilations
from stagejax.runtime.slices import start_tpu

AXIS = "devices"
_CONFINED: contextvars.ContextVar[tuple] = contextvars.ContextVar("confined", default=())


def request_devices(count: int | None) -> None:
    """Has a CPU show `count` devices, if JAX has not started yet."""
    if count is not None and count < 1:
        raise InputError("--devices", f"cannot be {count}", "Give 1 or more")
    if count is not None and count > max(jax.config.values["jax_num_cpu_devices"], 1):
        try:
            jax.config.update("jax_num_cpu_devices", count)
        except RuntimeError:
            return  # `Devices` says so if that leaves too few


@contextlib.contextmanager
def confined_to(devices: Sequence[Any]) -> Iterator[None]:
    """Within it, this thread has only these of the host's devices, and no other host."""
    token = _CONFINED.set(tuple(devices))
    try:
        with hosts.apart(), jax.default_device(devices[0]):
            yield
    finally:
        _CONFINED.reset(token)


class Devices:
    """`count` of this host's devices, by default all, and as many on every other host.

    Attributes:
        local: Those on this host.
        everywhere: Those on all hosts, host by host.
    """

    def __init__(self, count: int | None = None) -> None:
        request_devices(count)
        cache_compilations()
        start_tpu()
        found, shared = _CONFINED.get() or jax.local_devices(), hosts.count() > 1
        if count is not None and (count > len(found) or (shared and count != len(found))):
            raise InputError(
                "--devices",
                f"is {count}, but JAX sees {len(found)} on this host",
                "Leave it out to use them all; on a CPU, ask for more before JAX first computes",
            )
        self.local = tuple(found[:count])
        by_host = sorted(jax.devices(), key=lambda device: device.process_index)
        self.everywhere = tuple(by_host) if shared else self.local

    def first(self, count: int) -> "Devices":
        """The first of each host's devices, `count` in all."""
        each, fewer = count // hosts.count(), copy.copy(self)
        kept = (n for n in range(self.total) if n % len(self.local) < each)
        fewer.local, fewer.everywhere = self.local[:each], tuple(self.everywhere[n] for n in kept)
        return fewer

    @property
    def total(self) -> int:
        return len(self.everywhere)

    @property
    def platform(self) -> str:
        return self.local[0].platform

    def replicate(self, tree: Any) -> Any:
        sharding, leaves = _sharding(self.local), jax.tree.leaves(tree)
        placed = all(getattr(leaf, "sharding", None) == sharding for leaf in leaves)
        return tree if placed else jax.device_put(tree, sharding)

    def shard(self, tree: Any) -> Any:
        """Shards the first axis over this host's devices."""
        return jax.device_put(tree, _sharding(self.local, AXIS))

    def stack(self, trees: Sequence[Any]) -> Any:
        """Sends each of this host's devices its own tree, and returns them as `[device, ...]`."""

        def place(*shards: np.ndarray) -> jax.Array:
            placed = jax.device_put([shard[None] for shard in shards], list(self.local))
            shape, sharding = (len(shards), *shards[0].shape), _sharding(self.local, AXIS)
            return jax.make_array_from_single_device_arrays(shape, sharding, placed)

        return jax.tree.map(place, *trees)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Devices) and self.everywhere == other.everywhere

    def __hash__(self) -> int:
        return hash(self.everywhere)


@functools.cache
def _sharding(devices: tuple, *axes: str) -> NamedSharding:
    return NamedSharding(Mesh(np.array(devices), (AXIS,)), PartitionSpec(*axes))


def map_rows(function: Callable, devices: Sequence[Any]) -> Callable:
    """Compiles `function(shared, rows)` to run on each device's shard of the rows.

    Unlike `map_steps`, it involves no other host.
    """
    shared, rows = _sharding(tuple(devices)), _sharding(tuple(devices), AXIS)
    specs = shared.spec, rows.spec
    mapped = jax.shard_map(
        function, mesh=rows.mesh, in_specs=specs, out_specs=rows.spec, check_vma=False
    )
    return jax.jit(mapped, in_shardings=(shared, rows))


def map_steps(steps: Callable, devices: Sequence[Any] | None = None) -> Callable:
    """Compiles `steps(state, block, controls, span, flags)`, by default for all hosts' devices.

    The state has no device axis, so a checkpoint fits any number of devices, and it is donated.
    """
    axes = (None, 0, None, None, 0)
    return jax.pmap(steps, AXIS, in_axes=axes, out_axes=None, donate_argnums=0, devices=devices)
