"""Dividing a list of jobs among machines."""

from stagejax.errors import InputError


def share_of(jobs: int, shard: tuple[int, int]) -> range:
    """The jobs of machine i of n. Machines may count from 0 or from 1: n/n is 0/n."""
    machine, machines = shard
    if machines < 1 or not 0 <= machine <= machines:
        raise InputError("--shard", f"cannot be {machine}/{machines}", "Give i/n with i up to n")
    return range(machine % machines, jobs, machines)
