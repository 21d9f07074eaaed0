"""The default model: its card's figures by cross-validation, and its weights. Resumes when rerun.

python -m benchmarks.wrist --sleep-accel DIR --slpdb DIR --folds CSV --workdir DIR [STEP ...]

`mixed` cross-validates the recipe, and writes agreement.json. `single` does so for a model of each
pace alone. `ship` trains on every night, and exports into model/.
"""

import argparse
import dataclasses
import json
import pathlib

import numpy as np

import stagejax
from benchmarks.copies import MIXED, Copy, write_copies
from benchmarks.watch import confusions, print_details, print_row
from stagejax.evaluation.confusion import kappa
from stagejax.frontends import compute_features
from stagejax.stages import to_classes

PACES_S = (5, 60, 300, 600)
_DRAWS = 3  # of the moments at which a thinned night is read


def out_of_fold(runs: list, nights: dict, copy: Copy | None, seed: int = 0) -> dict:
    """Each subject's (labels, probabilities), over the epochs that have all the night's signals.

    Without a `copy`, from movement alone.
    """
    found, rng = {}, np.random.default_rng(100 + seed)
    for run in runs:
        for entry, night in nights.items():
            if entry.subject not in run.info.splits.test:
                continue
            present = compute_features(night, ("watch_hr", "watch_counts")).present
            true = np.where(present[:, present.any(axis=0)].all(axis=1), night.stages, -1)
            given = (
                dataclasses.replace(night, hr=None) if copy is None else _given(night, copy, rng)
            )
            p = run.stage(given).on_grid(night.grid.onset_s, len(true))
            kept = (true >= 0) & np.isfinite(p[:, 0])
            found.setdefault(entry.subject, []).append((to_classes(true[kept], 4), p[kept]))
    return {k: tuple(map(np.concatenate, zip(*parts, strict=True))) for k, parts in found.items()}


def _given(night: stagejax.Recording, copy: Copy, rng: np.random.Generator) -> stagejax.Recording:
    if copy.every_s > 5:
        night = dataclasses.replace(
            night, hr=stagejax.from_arrays(hr=copy.readings(night.hr, rng)).hr
        )
    if copy.late:
        lost = int(copy.late * np.flatnonzero(~night.hr.missing)[-1] / 30)
        night = night.between(night.grid.onset_s + 30 * lost, np.inf)
    return night if copy.counts else dataclasses.replace(night, counts=None)


def report(title: str, runs: list, nights: dict, copy: Copy | None) -> list[dict]:
    draws = _DRAWS if copy and copy.every_s > 5 else 1
    print_row(title, found := [out_of_fold(runs, nights, copy, seed) for seed in range(draws)])
    return found


def mean_kappa(draws: list[dict]) -> float:
    return round(float(np.mean([kappa(confusions(subjects).sum(0)) for subjects in draws])), 3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for flag in ("--sleep-accel", "--slpdb", "--folds", "--workdir"):
        parser.add_argument(flag, type=pathlib.Path, required=True)
    parser.add_argument("steps", nargs="*", default=["mixed", "single", "ship"], metavar="STEP")
    args = parser.parse_args()
    healthy, patients = map(stagejax.list_recordings, (args.sleep_accel, args.slpdb))
    nights = {entry: entry.read() for entry in healthy}
    more = [f"{name},{i % 5}" for i, name in enumerate(sorted({e.subject for e in patients}))]
    args.workdir.mkdir(parents=True, exist_ok=True)
    (folds := args.workdir / "folds.csv").write_text(
        "\n".join([args.folds.read_text().strip(), *more])
    )

    def shards(name: str, copies: tuple[Copy, ...]) -> pathlib.Path:
        manifest = write_copies(args.workdir / name / "copies", [*healthy, *patients], copies)
        prepared = stagejax.prepare(manifest, "wrist", args.workdir / name / "shards", workers=0)
        if prepared.refused:
            raise SystemExit(prepared.refused)
        return prepared.path

    def cross_validate(name: str, copies: tuple[Copy, ...], settings: dict) -> list:
        data, runs = shards(name, copies), []
        for fold in range(5):
            config = stagejax.get_config("wrist")
            config.update_from_flattened_dict(
                {"data.splits_file": str(folds), "data.fold": fold, **settings}
            )
            runs.append(stagejax.train(config, data, args.workdir / name / f"fold{fold}"))
        return runs

    if "mixed" in args.steps:
        runs = cross_validate("mixed", MIXED, {})
        kappas = {"movement": {5: mean_kappa(report("movement alone", runs, nights, None))}}
        for signals in ("both", "heart rate"):
            for pace_s in PACES_S:
                copy = Copy(pace_s, counts=signals == "both")
                draws = report(f"{signals}, {pace_s} s", runs, nights, copy)
                kappas.setdefault(signals, {})[pace_s] = mean_kappa(draws)
                if copy == Copy(counts=True):
                    print_details(draws)
        (args.workdir / "agreement.json").write_text(json.dumps(kappas) + "\n")
        report("heart rate, uneven 300 s", runs, nights, Copy(300, uneven=True))
        report("both, the last 60%", runs, nights, Copy(counts=True, late=0.4))
        report("slpdb", runs, {entry: entry.read() for entry in patients}, Copy())
    for pace_s in (60, 5, 300) if "single" in args.steps else ():
        copies = (Copy(pace_s),) * (1 if pace_s == 5 else 6)
        runs = cross_validate(f"only-{pace_s}", copies, {"train.max_steps": 700})
        report(f"trained for {pace_s} s only", runs, nights, Copy(pace_s))
    if "ship" in args.steps:
        run = stagejax.train("wrist:shipped", shards("mixed", MIXED), args.workdir / "shipped")
        stagejax.export(run, args.workdir / "model", stablehlo=False)


if __name__ == "__main__":
    main()
