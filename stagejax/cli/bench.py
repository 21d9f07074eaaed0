"""`stagejax bench --config=PRESET`: the real train step and inference, timed or estimated."""

import argparse
import os
from typing import Any

from stagejax.cli import flags
from stagejax.errors import InputError

_HOST_STEPS = 300


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_config(parser)
    parser.add_argument(
        "--steps",
        type=int,
        default=5,
        metavar="N",
        help=f"timed runs, each of {_HOST_STEPS} steps with --host (default: 5)",
    )
    parser.add_argument(
        "--target",
        metavar="SLICE",
        help="time nothing, but compile for a TPU slice that is not there: v5e-1, v5e-8, v4-8, "
        "v5p-8, v6e-4, ...",
    )
    parser.add_argument("--dump", metavar="FILE", help="with --target: the optimised train step")
    parser.add_argument(
        "--host",
        action="store_true",
        help="time the loop of `train` with a step that computes nothing; with --target, as one "
        "host of that slice",
    )
    parser.add_argument("--data", metavar="DIR", help="with --host: shards from `prepare`")
    parser.add_argument(
        "--workdir",
        dest="scratch",
        metavar="DIR",
        help="with --host: where to try checkpoints (default: TMPDIR)",
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    flags.add_devices(parser, hosts=True)


def run(args: argparse.Namespace) -> None:
    if args.dump and args.target is None:
        raise InputError("--dump", "goes with --target", "Add --target v5e-1, say")
    if args.host != bool(args.data) or (args.scratch and not args.host):
        raise InputError("--host", "goes with --data, and --workdir with both", "Give both")
    if args.target is not None:
        if args.devices or args.distributed or args.coordinator:
            remedy = "Leave the other device flags out"
            raise InputError("--target", "names the devices itself", remedy)
        os.environ["JAX_PLATFORMS"] = "cpu"  # On a TPU host, a running job keeps the chips.
    primary = flags.start_devices(args)
    from stagejax.config import get_config
    from stagejax.system.paths import to_json

    config = get_config(args.config, args.overrides, trust_code=args.trust_code)
    asked = [_host] * args.host + [_estimate] * (args.target is not None)
    measured = [measure(config, args) for measure in asked or [_time]]
    found = {name: value for figures, _ in measured for name, value in figures.items()}
    texts = [text for _, text in measured]
    if len(asked) == 2:
        ratio = found["host_step_seconds"] / found["estimated_step_seconds"]
        verdict = "can feed the slice" if ratio <= 1 else "would keep the chips waiting"
        texts.append(f"This host {verdict}: it takes {ratio:.2g} times the chips' estimated step.")
    if primary:
        print(to_json(found) if args.json else "\n".join(texts))


def _time(config: Any, args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    from stagejax.experiments.bench import bench

    found = bench(config, steps=args.steps, devices=args.devices)
    return found, (
        "{parameters:,} parameters on {where}\n"
        "compile      {compile_seconds:.1f} s\n"
        "train step   {train_step_seconds:.3g} s for {batch_size} x {segment_epochs} epochs "
        "({epochs_per_second:,.0f} epochs a second)\n"
        "one segment  {predict_seconds:.3g} s\n"
        "peak memory  {gigabytes:.2f} GB"
    ).format(**found, where=_where(found), gigabytes=found["peak_memory_bytes"] / 1e9)


def _host(config: Any, args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    from stagejax.experiments.bench_host import bench_host

    options = {"devices": args.devices, "target": args.target, "workdir": args.scratch}
    found = bench_host(config, args.data, steps=_HOST_STEPS * args.steps, **options)
    return found, (
        f"the host's loop for {_where(found)}, {found['steps_per_call']} steps a call\n"
        f"  a step       {1000 * found['host_step_seconds']:.3g} ms "
        f"({found['host_epochs_per_second']:,.0f} epochs a second)\n"
        f"  a checkpoint {1000 * found['checkpoint_stall_seconds']:.3g} ms of waiting"
    )


def _estimate(config: Any, args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    from stagejax.experiments.estimate import estimate

    found = estimate(config, args.target, dump=args.dump)
    return found, (
        "{parameters:,} parameters on {where}, of {gibibytes:.0f} GiB each\n"
        "These are the compiler's estimates, not timings.\n"
        "train step, {batch_size} x {segment_epochs} epochs\n{step}\n"
        "inference, {inference[segments]} x {inference[segment_epochs]} epochs a chip\n{scoring}"
    ).format(
        **found,
        where=_where(found),
        gibibytes=found["chip_memory_bytes"] / 2**30,
        step=_figures(found),
        scoring=_figures(found["inference"]),
    )


def _where(found: dict[str, Any]) -> str:
    from stagejax.runtime.mesh import describe

    keys = "devices", "idle_devices", "time_shards", "device_kind"
    return describe(*(found[key] for key in keys))


def _figures(found: dict[str, Any]) -> str:
    left_out = ", ".join(f"{n:,} x {kind}" for kind, n in found["unestimated_operations"].items())
    return (
        f"  time         {1000 * found['estimated_step_seconds']:.3g} ms "
        f"({found['estimated_cycles'] / 1e6:,.1f} million cycles)\n"
        f"  not counted  {left_out or 'nothing'}\n"
        f"  peak memory  {found['peak_memory_bytes'] / 1e9:.2f} GB a chip\n"
        f"  compile      {found['compile_seconds']:.0f} s"
    )
