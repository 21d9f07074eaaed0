"""TPU slices that are not there. libtpu compiles for them on any Linux machine."""

import dataclasses
import importlib.util
import os
import re
from typing import Any, NamedTuple

import jax
from jax.experimental import topologies

from stagejax.errors import InputError


class Chip(NamedTuple):
    clock_hz: float  # the published peak rate, over the operations of a cycle
    memory_bytes: int
    cores: int  # which Google's names count; two act as one device
    axes: int  # of a slice's topology


_CHIPS = {
    "v4": Chip(1.05e9, 32 * 2**30, cores=2, axes=3),
    "v5e": Chip(1.5e9, 16 * 2**30, cores=1, axes=2),
    "v5p": Chip(1.75e9, 95 * 2**30, cores=2, axes=3),
    "v6e": Chip(1.75e9, 32 * 2**30, cores=1, axes=2),
}
_MOST_CHIPS = 256
# Without these libtpu asks the cloud's metadata server what machine it is on.
_ALONE = {
    "TPU_SKIP_MDS_QUERY": "1",
    "TPU_ACCELERATOR_TYPE": "v5litepod-4",
    "TPU_WORKER_HOSTNAMES": "localhost",
    "TPU_WORKER_ID": "0",
    "ALLOW_MULTIPLE_LIBTPU_LOAD": "1",
}


@dataclasses.dataclass(frozen=True)
class Target:
    generation: str
    chips: int

    @classmethod
    def named(cls, name: str) -> "Target":
        """As gcloud names a slice: `v5e-8` (or `v5litepod-8`) has 8 chips, and `v4-8` has 4."""
        generation, _, count = name.lower().replace("v5litepod", "v5e").partition("-")
        if generation not in _CHIPS:
            remedy = f"Name one of {', '.join(_CHIPS)} and a size, such as v5e-8"
            raise InputError("--target", f"cannot be {name!r}", remedy)
        cores = _CHIPS[generation].cores
        sizes = [str(cores << n) for n in range(_MOST_CHIPS.bit_length())]
        if count not in sizes:
            remedy = f"Use {generation}- and one of {', '.join(sizes)}"
            raise InputError("--target", f"cannot be {name!r}", remedy)
        return cls(generation, int(count) // cores)

    @property
    def chip(self) -> Chip:
        return _CHIPS[self.generation]

    @property
    def hosts(self) -> int:
        """Of four chips each, except that eight of a v5e or v6e share one."""
        return 1 if self.chips <= 8 // self.chip.cores else self.chips // 4

    @property
    def topology(self) -> str:
        """Of the slice or, if it is less than a host, of the host."""
        sides = [2, 2, 1][: self.chip.axes]
        for _ in range(self.chips.bit_length() - 3):
            shortest = len(sides) - 1 - sides[::-1].index(min(sides))
            sides[shortest] *= 2
        return f"{self.generation}:{'x'.join(map(str, sides))}"

    def devices(self) -> list[Any]:
        """Loads libtpu as a compiler only, so call it in a process that will not use a real TPU."""
        if not _has_compiler():
            remedy = 'Run pip install ".[tpu]" in a clone, or else pip install "jax[tpu]"'
            raise InputError("--target", "needs the TPU's compiler, of the tpu extra", remedy)
        os.environ.update(_ALONE)
        jax.config.update("jax_platforms", "cpu")
        options = {"chip_config_name": "megacore"} if self.chip.cores == 2 else {}
        found = topologies.get_topology_desc(self.topology, "tpu", **options).devices
        return found[: self.chips]


def _has_compiler() -> bool:
    return bool(importlib.util.find_spec("libtpu")) or "TPU_LIBRARY_PATH" in os.environ


def memory_shortage(error: Exception) -> str | None:
    """The compiler's own sentence, if it ran out of a chip's memory."""
    found = re.match(r"RESOURCE_EXHAUSTED: *(.*)", str(error))
    return found[1].rstrip(". ") if found else None
