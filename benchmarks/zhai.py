"""Zhai's models and ensembles on real nights, cross-validated by subject.

python -m benchmarks.zhai --workdir DIR [--slpdb DIR] [--sleep-accel DIR [--folds CSV]]

Every model learns 4 classes, and the figures for 3 and 2 merge them. The settings are the preset's,
with early stopping. The same command again continues.
"""

import argparse
import json
import pathlib

import numpy as np

import stagejax
from stagejax.config import make_grid
from stagejax.evaluation.agreement import merge_confusion
from stagejax.evaluation.confusion import accuracy, kappa
from stagejax.evaluation.sweep_tables import Point, read_points

NETWORKS = ("cnn_21", "cnn_51", "cnn_101", "lstm_21", "lstm_51", "lstm_101")
MODELS = ("majority", "linear_svm", "logistic_regression", "perceptron", "random_forest", *NETWORKS)
RULES = ("cole_kripke", "sadeh")

# For each cohort, its modality and its models.
COHORTS = {"slpdb": ("hrv", MODELS), "sleep_accel": ("counts_hr", (*RULES, *MODELS))}


def cross_validate(
    modality: str, models: list[str], source: str, splits_file: str | None, folder: pathlib.Path
) -> dict[str, np.ndarray]:
    """Each system's confusion matrix, pooled over the folds."""
    systems = {
        # The modality comes last, so that the rules are scored on the same epochs as the rest.
        f"{modality},{model}": {"variant": f"{model},{modality}", **_settings(model)}
        for model in models
    }
    settings = {"data.splits_file": splits_file}
    grid = make_grid("zhai", {"system": systems}, settings=settings, folds="all")
    if errors := stagejax.sweep(grid, source, folder).errors:
        raise SystemExit(json.dumps(errors, indent=2))
    points = dict(zip(models, read_points(folder), strict=True))
    confusions = {model: point.confusions()[0] for model, point in points.items()}
    if set(NETWORKS) <= set(models):
        members = [points[network] for network in NETWORKS]
        for combine in ("mean", "max"):
            confusions[f"ensemble, {combine}"] = _ensemble(members, combine, folder / combine)
    return confusions


def _settings(model: str) -> dict[str, int]:
    # With so few people the validation loss is mostly lowest in the first passes.
    patience = {"train.stop_patience": 3} if model in NETWORKS else {}
    return {"classes": 2 if model in RULES else 4, **patience}


def _ensemble(members: list[Point], combine: str, folder: pathlib.Path) -> np.ndarray:
    confusions = []
    for runs in zip(*(member.runs for member in members), strict=True):
        out = folder / f"fold{runs[0].fold}"
        if not (out / "config.json").exists():
            stagejax.ensemble([run.folder for run in runs], out, combine=combine)
        confusions.append(stagejax.evaluate(out)["pooled"]["confusion"])
    return np.sum(confusions, axis=0)


def format_table(confusions: dict[str, np.ndarray]) -> str:
    lines = ["| System | Epochs | Accuracy | Kappa, 4 classes | 3 | 2 |", "|---" * 6 + "|"]
    for name, counts in confusions.items():
        kappas = [
            f"{kappa(merge_confusion(counts, n)):.2f}" if n <= len(counts) else ""
            for n in (4, 3, 2)
        ]
        correct = f"{accuracy(counts):.1%}" if len(counts) == 4 else ""
        lines.append(f"| {' | '.join([name, f'{counts.sum():,}', correct, *kappas])} |")
    return "\n".join(lines)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workdir", type=pathlib.Path, required=True)
    parser.add_argument("--slpdb", metavar="DIR")
    parser.add_argument("--sleep-accel", metavar="DIR")
    parser.add_argument("--folds", metavar="CSV", help="sleep-accel's; by default five are drawn")
    parser.add_argument("--models", nargs="+", choices=(*RULES, *MODELS), default=(*RULES, *MODELS))
    args = parser.parse_args(argv)
    if not (args.slpdb or args.sleep_accel):
        parser.error("give --slpdb, --sleep-accel or both")
    for cohort, (modality, listed) in COHORTS.items():
        models = [model for model in listed if model in args.models]
        if (source := getattr(args, cohort)) and models:
            splits_file, folder = (
                args.folds if cohort == "sleep_accel" else None,
                args.workdir / cohort,
            )
            confusions = cross_validate(modality, models, source, splits_file, folder)
            print(f"{cohort}, pooled over all held-out epochs\n\n{format_table(confusions)}\n")


if __name__ == "__main__":
    main()
