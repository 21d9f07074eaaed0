"""`stagejax importance RUN`: which inputs a classical model goes by, for each class."""

import argparse

from stagejax.cli import flags

_SHOWN = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="RUN", help="a run of a linear or a tree model")
    flags.add_people(parser, "whose epochs to explain (default: test)")
    parser.add_argument(
        "--epochs", type=int, default=200, metavar="N", help="how many to draw (default: 200)"
    )
    parser.add_argument(
        "--out", metavar="DIR", help="for importance.csv and importance.png (default: the run)"
    )
    flags.add_trust_code(parser)


def run(args: argparse.Namespace) -> None:
    from stagejax.evaluation.spreadsheets import write_csv
    from stagejax.experiments.classical.importance import importance
    from stagejax.report.training_figures import write_importance_plot
    from stagejax.runs.loading import load_run
    from stagejax.system.paths import as_path

    loaded = load_run(args.folder, trust_code=args.trust_code)
    found = importance(loaded, args.data, split=args.split, epochs=args.epochs)
    out, rows = as_path(args.out or args.folder), found.rows()
    write_csv(out / "importance.csv", rows)
    write_importance_plot(out / "importance.png", found.values, found.channels)
    print(f"Mean absolute SHAP value over {found.epochs:,} epochs, summed over the classes\n")
    for row in rows[:_SHOWN]:
        print(f"{row['total']:>9.3g}  {row['channel']}")
    print(f"\nSee {out / 'importance.csv'} and importance.png")
