"""The figures of the shipped model's card: cross-validation on real nights. Resumes when rerun.

python -m benchmarks.watch --sleep-accel DIR --slpdb DIR --folds CSV --workdir DIR
"""

import argparse
import pathlib

import numpy as np

import stagejax
from stagejax.evaluation.agreement import merge_confusion
from stagejax.evaluation.confusion import accuracy, confusion_matrix, kappa
from stagejax.frontends import channel_names
from stagejax.stages import class_names


def out_of_fold(sweep: pathlib.Path, seed: int, cohort: str, without: str = "") -> dict:
    """Each subject's (labels, probabilities), over the epochs with all of the cohort's signals."""
    found: dict[str, list] = {}
    for folder in sorted(sweep.glob(f"runs/*/fold*-seed{seed}")):
        run = stagejax.load_run(folder).with_settings({"data.without": without})
        shards = run.open_shards(None)
        labels = shards.labels(4, "all" if cohort == "sleep-accel" else "any")
        nights = {
            r.name: (r.subject, labels[shards.span(number)])
            for number, r in enumerate(shards.recordings)
            if r.cohort == cohort and r.subject in run.info.splits.test
        }
        for (subject, true), predicted in zip(
            nights.values(), run.predict_stored(None, list(nights)), strict=True
        ):
            found.setdefault(subject, []).append(
                (true[true >= 0], predicted.probabilities[true >= 0])
            )
    return {
        subject: tuple(map(np.concatenate, zip(*parts, strict=True)))
        for subject, parts in found.items()
    }


def confusions(subjects: dict) -> np.ndarray:
    return np.array([confusion_matrix(true, p.argmax(1), 4) for true, p in subjects.values()])


def print_row(title: str, seeds: list[dict]) -> None:
    four = np.array([confusions(subjects).sum(0) for subjects in seeds])
    three, two = merge_confusion(four, 3), merge_confusion(four, 2)
    recalls = np.mean(np.diagonal(two, axis1=1, axis2=2) / two.sum(2), axis=0)
    print(
        f"{title:<24} {four[0].sum():,} epochs, kappa {kappa(four).mean():.3f} "
        f"{kappa(four).round(3)}, "
        f"3-class accuracy {accuracy(three).mean():.1%} and kappa {kappa(three).mean():.3f}, "
        f"sleep found {recalls[1]:.1%}, wake found {recalls[0]:.1%}",
        flush=True,
    )


def print_details(seeds: list[dict]) -> None:
    counts = np.array([confusions(subjects) for subjects in seeds])  # [seed, subject, class, class]
    each = kappa(counts).mean(0)
    print(f"kappa by subject: median {np.median(each):.2f}, {each.min():.2f} to {each.max():.2f}")
    minutes = (counts.sum(2) - counts.sum(3)) / 2
    for name, errors in zip(class_names(4), minutes.transpose(2, 0, 1), strict=True):
        print(f"{name}: bias {errors.mean():+.1f} min, SD {errors.std(axis=1, ddof=1).mean():.1f}")
    true, p = (np.concatenate([pair[i] for s in seeds for pair in s.values()]) for i in (0, 1))
    print(f"mean confidence {p.max(1).mean():.1%}, accuracy {(p.argmax(1) == true).mean():.1%}")
    temperatures = np.arange(0.7, 1.6, 0.05)
    powers = [p ** (1 / t) for t in temperatures]
    losses = [-np.log(q[np.arange(len(true)), true] / q.sum(1)).mean() for q in powers]
    print(
        f"log loss {losses[6]:.3f}; at best {min(losses):.3f}, "
        f"at temperature {temperatures[np.argmin(losses)]:.2f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for flag in ("--sleep-accel", "--slpdb", "--folds", "--workdir"):
        parser.add_argument(flag, type=pathlib.Path, required=True)
    args = parser.parse_args()

    def cross_validate(
        name: str, sources: list, folds: pathlib.Path, settings: dict
    ) -> pathlib.Path:
        shards = args.workdir / f"shards-{len(sources)}"
        stagejax.prepare(sources, "watch", shards)
        overrides = {"data.splits_file": folds, **settings}
        if errors := stagejax.sweep(
            "watch", shards, args.workdir / name, overrides=overrides
        ).errors:
            raise SystemExit(errors)
        return args.workdir / name

    alone = cross_validate("watch", [args.sleep_accel], args.folds, {"seeds": (0, 1, 2)})
    seeds = [out_of_fold(alone, seed, "sleep-accel") for seed in range(3)]
    print_row("both signals", seeds)
    print_details(seeds)
    for title, without in (("heart rate alone", "watch_counts"), ("movement alone", "watch_hr")):
        print_row(title, [out_of_fold(alone, seed, "sleep-accel", without) for seed in range(3)])

    patients = sorted({entry.subject for entry in stagejax.list_recordings(args.slpdb)})
    more = [f"{subject},{number % 5}" for number, subject in enumerate(patients)]
    (folds := args.workdir / "folds.csv").write_text(
        "\n".join([args.folds.read_text().strip(), *more])
    )
    both = cross_validate("with-slpdb", [args.sleep_accel, args.slpdb], folds, {})
    print_row("trained with slpdb too", [out_of_fold(both, 0, "sleep-accel")])
    print_row("slpdb", [slpdb := out_of_fold(both, 0, "slpdb")])
    print(dict(sorted(zip(slpdb, kappa(confusions(slpdb)).round(2).tolist(), strict=True))))

    channels = channel_names(stagejax.get_config("watch").frontend.inputs)
    signals = tuple(name for name in channels if not name.endswith(("_elapsed", "_early")))
    settings = {
        "data.without": signals,
        "model.towers": 1,
        "model.depth": 1,
        "train.max_steps": 300,
    }
    clock = cross_validate("clock", [args.sleep_accel], args.folds, settings)
    print_row("elapsed time alone", [out_of_fold(clock, 0, "sleep-accel")])


if __name__ == "__main__":
    main()
