"""A run's mesh: which rows of the batch, and which part of their time, each device holds."""

from typing import NamedTuple

from ml_collections import ConfigDict

from stagejax.errors import InputError


class Mesh(NamedTuple):
    """The batch's rows are cut into `data` shards, and each of those into `time` shards.

    pmap has one axis, which runs through the mesh in the order [data, replica, time]. All hosts
    must take the step, with as many devices each. Where that makes more `devices` than shards, the
    extra ones are replicas, which repeat the work.
    """

    batch_size: int
    data: int
    time: int
    devices: int
    hosts: int

    @classmethod
    def best(cls, train: ConfigDict, devices: int, hosts: int, most_time_shards: int) -> "Mesh":
        """Returns the mesh that keeps most devices busy and, of those, exchanges least."""
        size = batch_size(train, devices)
        powers = [2**n for n in range(most_time_shards.bit_length())]
        possible = [
            cls(size, data, time, taking_part, hosts)
            for taking_part in range(hosts, devices + 1, hosts)
            for data in range(1, taking_part + 1)
            if size % (data * train.accumulate) == 0
            for time in powers
            if taking_part % (data * time) == 0
        ]
        return max(possible, key=lambda mesh: (mesh.busy, mesh.data, -mesh.devices))

    @property
    def busy(self) -> int:
        """The number of devices that are no replica of another."""
        return self.data * self.time

    @property
    def rows(self) -> int:
        """The number of segments in a data shard."""
        return self.batch_size // self.data

    @property
    def devices_per_data_shard(self) -> int:
        return self.devices // self.data

    def shards(self, host: int, epochs: int) -> list[tuple[range, range]]:
        """Returns the rows and the epochs that each of a host's devices is sent.

        Time shards are equally long, so the last may reach beyond the segment's `epochs`.
        """
        local, length = self.devices // self.hosts, -(-epochs // self.time)
        firsts = (
            (device // self.devices_per_data_shard * self.rows, device % self.time * length)
            for device in range(host * local, (host + 1) * local)
        )
        return [(range(row, row + self.rows), range(at, at + length)) for row, at in firsts]


def batch_size(train: ConfigDict, devices: int) -> int:
    """Returns the number of segments a step that the config's `train` section asks for."""
    size = train.batch_per_device * devices if train.batch_per_device else train.batch_size
    if size % train.accumulate:
        raise InputError(
            "config.train.accumulate",
            f"a batch of {size} cannot be taken in {train.accumulate} equal parts",
            "Use a number that divides the batch",
        )
    return size


def describe(devices: int, idle: int, time_shards: int, kind: str) -> str:
    """Returns a phrase such as "6 x TPU v4 (2 more stand idle)"."""
    notes = [f"each segment in {time_shards} time shards"] if time_shards > 1 else []
    notes += [f"{idle} more stand{'s' * (idle == 1)} idle"] if idle else []
    return f"{devices} x {kind}" + (f" ({'; '.join(notes)})" if notes else "")
