"""`stagejax demo`: the whole path on simulated nights."""

import argparse
import logging
import os

from stagejax.cli import flags

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--workdir", default="demo", metavar="DIR", help="for all its files (default: demo)"
    )
    parser.add_argument(
        "--nights", type=int, default=24, metavar="N", help="simulated people (default: 24)"
    )
    parser.add_argument(
        "--hours", type=float, default=3.0, metavar="H", help="of each night (default: 3)"
    )
    flags.add_devices(parser)
    parser.set_defaults(config="demo")
    parser.epilog = "--config.KEY=VALUE overrides a setting of the demo preset."


def run(args: argparse.Namespace) -> None:
    flags.start_devices(args)
    import stagejax
    from stagejax.report.text import format_results
    from stagejax.simulation import write_cohort

    config = stagejax.get_config(args.config, args.overrides)
    cohort, shards, workdir = (
        os.path.join(args.workdir, name) for name in ("cohort", "shards", "run")
    )
    manifest = os.path.join(cohort, "manifest.csv")
    if os.path.exists(manifest):
        logger.info("1/5 keeping the nights that are in %s", cohort)
    else:
        logger.info("1/5 simulating %d nights in %s", args.nights, cohort)
        write_cohort(cohort, nights=args.nights, hours=args.hours, seed=0)
    logger.info("2/5 preparing %s", shards)
    # The simulator drops signal on purpose, which is not worth a warning for every night.
    logging.getLogger("stagejax.data.preparation").setLevel(logging.ERROR)
    logger.info("%s", stagejax.prepare(manifest, config, shards))
    logger.info("3/5 training %s", workdir)
    trained = stagejax.train(config, shards, workdir, devices=args.devices)
    logger.info("4/5 scoring people whom the model never saw")
    print(format_results(stagejax.evaluate(trained)))
    logger.info("5/5 writing the report")
    print(f"\nreport: {stagejax.write_report(workdir)}")
