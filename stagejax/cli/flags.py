"""Flags that several commands share."""

import argparse
import logging
import os


def add_config(parser: argparse.ArgumentParser, what: str = "PRESET") -> None:
    parser.add_argument(
        "--config",
        required=True,
        metavar=what,
        help="a built-in name or a Python file, with an optional :variant, or a run to repeat; "
        "--config.KEY=VALUE overrides a setting",
    )
    add_trust_code(parser)


def allow_overrides(parser: argparse.ArgumentParser) -> None:
    """For a command whose config comes from a run."""
    parser.set_defaults(config=None)
    parser.epilog = (
        "--config.KEY=VALUE changes how the run scores: evaluate.overlap, evaluate.segment_epochs, "
        "evaluate.temperature, evaluate.metrics, data.require, data.without, model.convolution, "
        "model.dtype, model.precision, predict.whole_days."
    )


def add_people(parser: argparse.ArgumentParser, split_help: str) -> None:
    """`--data` and `--split`: whose nights a finished run is applied to."""
    parser.add_argument("--data", metavar="DIR", help="shards (default: those it was trained from)")
    splits = ("test", "validation", "train", "all")
    parser.add_argument("--split", default="test", choices=splits, help=split_help)


def add_trust_code(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--trust-code",
        action="store_true",
        help="let somebody else's run execute the Python files that it names",
    )


def add_step(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--step",
        default="best",
        type=lambda text: int(text) if text.isdecimal() else text,
        help="best (the default), latest, or the number of a kept checkpoint",
    )


def add_shard(parser: argparse.ArgumentParser, what: str) -> None:
    def shard(text: str) -> tuple[int, int]:
        machine, machines = text.split("/")
        return int(machine), int(machines)

    parser.add_argument(
        "--shard",
        type=shard,
        default=(0, 1),
        metavar="I/N",
        help=f"as machine I of N, counted from 0 or from 1, take only every N-th {what}",
    )


def add_at_once(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument(
        "--at-once",
        type=int,
        metavar="N",
        help=f"run at most N {what}s side by side (default: as many as there is room for); "
        "1 gives each all devices and hosts",
    )


def add_devices(parser: argparse.ArgumentParser, *, hosts: bool = False) -> None:
    group = parser.add_argument_group("devices")
    group.add_argument(
        "--devices",
        type=int,
        metavar="N",
        help="use N devices on this host (default: all); on a CPU, make N host devices",
    )
    parser.set_defaults(distributed=False, coordinator=None, num_processes=None, process_id=None)
    if hosts:
        group.add_argument(
            "--distributed",
            action="store_true",
            help="join the TPU slice or Slurm job that JAX detects",
        )
        group.add_argument("--coordinator", metavar="HOST:PORT", help="or join process 0 there")
        group.add_argument("--num-processes", type=int, metavar="N", help="with --coordinator")
        group.add_argument("--process-id", type=int, metavar="I", help="with --coordinator, from 0")


def start_devices(args: argparse.Namespace) -> bool:
    """Sets JAX up as the flags say, and tells whether this is the process that prints."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")  # XLA's C++ logs obey it too
    from stagejax.errors import InputError
    from stagejax.runtime import allocator, compilation_cache, devices, hosts, joining
    from stagejax.system.paths import as_path, is_local

    if allocator.will_compute_on_cpu():
        allocator.tune_allocator()
    devices.request_devices(args.devices)
    given = [value is not None for value in (args.coordinator, args.num_processes, args.process_id)]
    if any(given) and (args.distributed or not all(given)):
        raise InputError(
            "--coordinator",
            "goes with --num-processes and --process-id",
            "Give all three, or --distributed alone",
        )
    workdir, joins = getattr(args, "workdir", None), args.distributed or all(given)
    if workdir and (joins or not is_local(workdir)) and not getattr(args, "dry_run", False):
        compilation_cache.keep_beside(as_path(workdir))
    if all(given):
        joining.join_processes(args.coordinator, args.num_processes, args.process_id)
    elif args.distributed:
        joining.join_cluster()
    for handler in logging.getLogger("stagejax").handlers:
        # Asked each time, since a host is the primary of the jobs that it runs apart.
        handler.addFilter(lambda record: record.levelno >= logging.ERROR or hosts.is_primary())
    return hosts.is_primary()
