"""`stagejax evaluate RUN`: metrics and predictions."""

import argparse

from stagejax.cli import flags

_LINES = {
    "segment_sizes": "in segments of {segment_epochs:>4} epochs",
    "checkpoints": "at step {step:>6}",
    "members": "member {member}",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    def sizes(text: str) -> list[int]:
        return [int(size) for size in text.split(",")]

    def steps(text: str) -> list[int] | str:
        return text if text == "all" else sizes(text)

    parser.add_argument("folder", metavar="RUN", help="a run or an export")
    flags.add_people(parser, "whom to score; in other shards, test is all whom the run never saw")
    parser.add_argument(
        "--segment-epochs",
        type=sizes,
        default=[],
        metavar="1,8,32",
        help="also score the same weights at these segment sizes",
    )
    parser.add_argument(
        "--checkpoints",
        type=steps,
        default=[],
        metavar="all|STEP,STEP",
        help="also score these kept checkpoints, in the same pass over the data",
    )
    flags.add_step(parser)
    flags.add_trust_code(parser)
    parser.add_argument("--out", metavar="DIR", help="where the results go (default: into the run)")
    parser.add_argument("--json", action="store_true", help="print results.json")
    flags.add_devices(parser, hosts=True)
    flags.allow_overrides(parser)


def run(args: argparse.Namespace) -> None:
    primary = flags.start_devices(args)
    from stagejax.experiments.evaluate import evaluate
    from stagejax.report.style import made_from
    from stagejax.report.text import format_results
    from stagejax.system.paths import to_json

    results = evaluate(
        args.folder,
        args.data,
        split=args.split,
        segment_epochs=args.segment_epochs,
        checkpoints=args.checkpoints,
        step=args.step,
        overrides=args.overrides,
        out=args.out,
        devices=args.devices,
        trust_code=args.trust_code,
    )
    if primary:
        print(to_json(results) if args.json else format_results(results))
    if primary and not args.json:
        print(f"\n{made_from(results)}{'' if results['final'] else ': not the final weights'}")
        for table, line in _LINES.items():
            for row in results.get(table, ()):
                kappa = "undefined" if row["kappa"] is None else f"{row['kappa']:.3f}"
                print(f"{line.format(**row)}: kappa {kappa}")
