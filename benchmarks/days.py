"""The figures of docs/days.md: finding sleep in MMASH's days, cross-validated by person.

python -m benchmarks.days --mmash DIR --sleep-accel DIR --slpdb DIR --galaxy DIR [--write FILE]

`--write` takes the finder that is fitted to everybody, as stagejax/pretrained/finder.json has it.
"""

import argparse
import dataclasses
import json
import pathlib
from collections.abc import Callable

import numpy as np

import stagejax
from benchmarks.finder_fit import NAP, PACES_S, Person, fit, in_periods, read_people, with_nap
from stagejax.days.finder import Finder
from stagejax.days.minutes import Minutes
from stagejax.days.outline import Outline
from stagejax.days.wear import worn
from stagejax.evaluation.days import night_table
from stagejax.runs.whole_days import score_recording
from stagejax.simulation.thinning import thinned

_GALAXY = ("GalaxyWatch/HR.csv", "GalaxyWatch/PPG.csv", "E4/ACC.csv", "PolarH10/IBI.csv")


def whole_day(run, finder: Finder, person: Person, given: stagejax.Recording) -> list[float]:
    """Minutes asleep far from bed, the errors of the main sleep's ends, and its share of bed."""
    prediction = score_recording(run, Outline(given), True, finder=finder)
    first, last = (2 * minute - round(prediction.onset_s / 30) for minute in person.bed)
    labels, nights = prediction.labels, night_table(prediction)
    outside = ((labels[: first - 60] > 0).sum() + (labels[last + 60 :] > 0).sum()) / 2
    ends_s = [np.inf, np.inf]
    if nights:
        main = max(nights, key=lambda night: night["total_sleep_min"])
        ends_s = [main["onset_s"], main["offset_s"]]
    in_bed = labels[first:last]
    errors = np.abs(np.divide(ends_s, 60) - person.bed)
    return [outside, *errors, 100 * (in_bed > 0).sum() / (in_bed >= 0).sum()]


def print_days(days: list[Person], finder_for: Callable[[Person], Finder]) -> None:
    run, rng = stagejax.load_run(), np.random.default_rng(1)

    def thin(every_s: int) -> Callable:
        return lambda p: {
            "counts": None,
            "hr": stagejax.from_arrays(hr=thinned(p.slow.hr, every_s, rng)).hr,
        }

    cases = {
        "heart rate": lambda person: {"counts": None},
        "heart rate, 60 s": thin(60),
        "heart rate, 300 s": thin(300),
        "counts": lambda person: {"hr": None},
        "both": lambda person: {},
    }
    print(f"{len(days)} days: minutes outside, error at the start, at the end, % of bed asleep")
    for title, changes in cases.items():
        rows = [
            whole_day(run, finder_for(p), p, dataclasses.replace(p.slow, **changes(p)))
            for p in days
        ]
        print(
            f"{title:<20} median {np.median(rows, 0).round(1)}, most {np.max(rows, 0).round()}",
            flush=True,
        )


def print_parts(people: list[Person], finder_for: Callable[[Person], Finder]) -> None:
    """Of the finder alone: in how many it takes over half of a bout for time in bed."""
    for signal, pace_s in [*(("hr", pace_s) for pace_s in PACES_S), ("counts", 5)]:
        shares: dict[str, list[float]] = {}
        for person in people:
            minutes, finder = person.alone(signal, pace_s), finder_for(person)
            parts = [(f"cut night of {person.cohort}", minutes, slice(None))]
            if person.bed:
                parts = [
                    ("nap", with_nap(person, minutes), NAP),
                    ("9 h awake", minutes[60:600], slice(None)),
                ]
                parts += [
                    ("hour awake", minutes[m : m + 60], slice(None)) for m in range(0, 720, 60)
                ]
                parts += [
                    (
                        "evening before a cut night",
                        minutes[person.bed[0] - 180 : person.bed[1]],
                        slice(150),
                    )
                ]
            elif person.cohort == "sleep-accel":
                parts += [("hour asleep", minutes[m : m + 60], slice(None)) for m in (60, 150)]
            for title, part, judged in parts:
                if (recorded := part.recorded[judged]).sum() >= 40:
                    shares.setdefault(title, []).append(
                        in_periods(finder, part)[judged][recorded].mean()
                    )
        print(f"{signal}, {pace_s} s:")
        for title, found in shares.items():
            mostly, wholly = np.greater(found, 0.5).sum(), np.equal(found, 1).sum()
            print(f"  {title}: {mostly} of {len(found)}, {wholly} whole")


def print_galaxy(folder: pathlib.Path, finder: Finder) -> None:
    for path in (person / file for person in sorted(folder.glob("P*")) for file in _GALAXY):
        recording = stagejax.read_recording(path)
        hour = worn(Minutes.of(Outline(recording).slow, recording.grid))[0]
        tiled = (Minutes(*(np.tile(v, n) for v in vars(hour).values())) for n in (1, 8, 24))
        shares = ", ".join(f"{in_periods(finder, minutes).mean():.0%}" for minutes in tiled)
        print(f"{path.relative_to(folder)}: in bed once, 8 and 24 times over: {shares}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for flag in ("--mmash", "--sleep-accel", "--slpdb", "--galaxy", "--write"):
        parser.add_argument(flag, type=pathlib.Path, required=flag != "--write")
    args = parser.parse_args()
    people = read_people([args.mmash, args.sleep_accel, args.slpdb])
    folds = {name: i % 5 for i, name in enumerate(dict.fromkeys(p.subject for p in people))}
    finders = [fit([p for p in people if folds[p.subject] != fold]) for fold in range(5)]
    print("thresholds by fold:", [(f.moving_share, f.nap_odds) for f in finders])
    print(everybody := fit(people))
    if args.write:
        args.write.write_text(json.dumps(dataclasses.asdict(everybody)) + "\n")
    print_days([p for p in people if p.bed], lambda person: finders[folds[person.subject]])
    print_parts(people, lambda person: finders[folds[person.subject]])
    print_galaxy(args.galaxy, everybody)


if __name__ == "__main__":
    main()
