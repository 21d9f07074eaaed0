"""How a batch is dealt out to any number of devices."""

from typing import NamedTuple

import numpy as np
from ml_collections import ConfigDict

from stagejax.errors import InputError


class Mesh(NamedTuple):
    """The batch's rows are cut into `shares`, and each share's time into `stretches`.

    All hosts must take the step, with as many devices each. Where that makes more `devices` than
    there are pieces of work, the extra ones repeat their neighbours'.
    """

    batch_size: int
    data: int
    time: int
    devices: int
    hosts: int

    @classmethod
    def best(cls, train: ConfigDict, devices: int, hosts: int, most_time_shards: int) -> "Mesh":
        """The one that keeps most devices busy, and of those the one that exchanges least."""
        size = batch_size(train, devices)
        powers = [2**n for n in range(most_time_shards.bit_length())]
        possible = [
            cls(size, shares, stretches, taking_part, hosts)
            for taking_part in range(hosts, devices + 1, hosts)
            for shares in range(1, taking_part + 1)
            if size % (shares * train.accumulate) == 0
            for stretches in powers
            if taking_part % (shares * stretches) == 0
        ]
        return max(possible, key=lambda mesh: (mesh.busy, mesh.data, -mesh.devices))

    @property
    def busy(self) -> int:
        return self.data * self.time

    @property
    def holders(self) -> int:
        """How many devices in a row are given the same share."""
        return self.devices // self.data

    def held_by(self, host: int) -> np.ndarray:
        """The share of each of the host's devices."""
        return np.arange(self.devices).reshape(self.hosts, -1)[host] // self.holders

    def rows(self, host: int) -> slice:
        """Those of the batch that the host needs."""
        held, rows = self.held_by(host), self.batch_size // self.data
        return slice(int(held[0]) * rows, int(held[-1] + 1) * rows)

    def deal(self, rows: np.ndarray, host: int) -> np.ndarray:
        """The host's rows as [device, row, ...]."""
        held = self.held_by(host)
        shares = rows.reshape(held[-1] + 1 - held[0], -1, *rows.shape[1:])
        return shares if self.holders == 1 else shares[held - held[0]]


def batch_size(train: ConfigDict, devices: int) -> int:
    """The batch that the config's `train` section asks for."""
    size = train.batch_per_device * devices if train.batch_per_device else train.batch_size
    if size % train.accumulate:
        raise InputError(
            "config.train.accumulate",
            f"a batch of {size} cannot be taken in {train.accumulate} equal parts",
            "Use a number that divides the batch",
        )
    return size


def describe(devices: int, idle: int, stretches: int, kind: str) -> str:
    """Such as "6 x TPU v4 (2 more stand idle)"."""
    notes = [f"each segment divided among {stretches}"] if stretches > 1 else []
    notes += [f"{idle} more stand{'s' * (idle == 1)} idle"] if idle else []
    return f"{devices} x {kind}" + (f" ({'; '.join(notes)})" if notes else "")
