"""Fits the numbers of `stagejax.days.finder.Finder`. `benchmarks.days` runs it, fold by fold."""

import dataclasses
import itertools
import pathlib

import numpy as np
from sklearn.linear_model import LogisticRegression

import stagejax
from stagejax.days import heart
from stagejax.days.finder import Finder
from stagejax.days.minutes import Minutes
from stagejax.days.outline import Outline
from stagejax.days.wear import worn
from stagejax.readers.diary import Diary
from stagejax.simulation.thinning import thinned

PACES_S = (5, 60, 300)
NAP = slice(330, 405)  # minutes from the start of a recording
_EDGE_MIN = 120


@dataclasses.dataclass
class Person:
    """`bed` is from the first lights-off to the last rising, in minutes; None in a laboratory."""

    subject: str
    cohort: str
    slow: stagejax.Recording
    bed: tuple[int, int] | None
    by_pace: dict[int, Minutes]

    def alone(self, signal: str, pace_s: int = 5) -> Minutes:
        minutes = self.by_pace[pace_s]
        nothing = np.full(len(minutes), np.nan)
        return worn(
            dataclasses.replace(minutes, **{"counts" if signal == "hr" else "bpm": nothing})
        )[0]


def read_people(folders: list[pathlib.Path]) -> list[Person]:
    people, rng = [], np.random.default_rng(0)
    for entry in (entry for folder in folders for entry in stagejax.list_recordings(folder)):
        slow, bed = Outline(entry.read()).slow, None
        if entry.cohort == "mmash":
            try:
                spans = Diary(entry.files[0].with_name("sleep.csv")).spans(slow)
            except stagejax.InputError:
                continue
            bed = round(spans[0][0] / 60), round(min(spans[-1][1], slow.end_s) / 60)
        rates = (stagejax.from_arrays(hr=thinned(slow.hr, s, rng)).hr for s in PACES_S)
        copies = (dataclasses.replace(slow, hr=hr) for hr in rates)
        by_pace = {s: Minutes.of(c, slow.grid) for s, c in zip(PACES_S, copies, strict=True)}
        people.append(Person(entry.subject, entry.cohort, slow, bed, by_pace))
    return people


def fit(people: list[Person]) -> Finder:
    days = [person for person in people if person.bed]
    finder = Finder(_edge(days, 0), _edge(days, 1), _judging(people), 0.3, 2.0)
    finder = _best(
        [dataclasses.replace(finder, nap_odds=odds) for odds in (1.5, 2.0, 3.0)], days, "hr"
    )
    return _best(
        [dataclasses.replace(finder, moving_share=s) for s in (0.25, 0.3, 0.4)], days, "counts"
    )


def with_nap(person: Person, minutes: Minutes) -> Minutes:
    """MMASH notes no naps, so a copy of early sleep is put into the afternoon."""
    index = np.arange(len(minutes))
    index[NAP] = person.bed[0] + 60 + np.arange(NAP.stop - NAP.start)
    return Minutes(*(values[index] for values in vars(minutes).values()))


def in_periods(finder: Finder, minutes: Minutes) -> np.ndarray:
    inside = np.zeros(len(minutes), bool)
    for period in finder.find(minutes):
        inside[period.first : period.last] = True
    return inside


def _best(finders: list[Finder], days: list[Person], signal: str) -> Finder:
    """Fewest minutes on the wrong side of the time in bed. Those outside it count twice."""

    def wrong(finder: Finder, person: Person, minutes: Minutes) -> int:
        in_bed = np.zeros(len(minutes), bool)
        in_bed[slice(*person.bed)] = in_bed[NAP] = True
        return (2 - in_bed)[(in_periods(finder, minutes) != in_bed) & minutes.recorded].sum()

    cases = [(person, with_nap(person, person.alone(signal))) for person in days]
    return min(finders, key=lambda finder: sum(wrong(finder, *case) for case in cases))


def _edge(days: list[Person], side: int) -> tuple[float, ...]:
    rows, in_bed = [], []
    for person, pace_s in itertools.product(days, (5, 60, *PACES_S)):
        features = heart.minute_features(person.by_pace[pace_s])
        near = person.bed[side] + np.arange(-_EDGE_MIN, _EDGE_MIN)
        near = near[near < len(features)]
        rows.append(features[near])
        in_bed.append((near >= person.bed[0]) & (near < person.bed[1]))
    return _regression(np.concatenate(rows), np.concatenate(in_bed), 0.02)


def _judging(people: list[Person]) -> tuple[float, ...]:
    """Bouts of 30 min to 8 h, in bed or at least an hour from it."""
    rows, asleep, rng = [], [], np.random.default_rng(0)
    for person, pace_s in itertools.product(people, PACES_S):
        minutes = person.by_pace[pace_s]
        kinds = [(0, len(minutes), True)]
        if person.bed:
            kinds = [(*person.bed, True), *[(0, person.bed[0] - 60, False)] * 4]
        for first, last, label in kinds * 10:
            length = min(int(np.exp(rng.uniform(np.log(30), np.log(480)))), last - first)
            begin = rng.integers(first, last - length + 1)
            bout = minutes[begin : begin + length]
            # Other people's hearts are slower and faster than these.
            bout = dataclasses.replace(bout, bpm=bout.bpm * rng.lognormal(0, 0.1))
            rows.append(heart.bout_features(bout))
            asleep.append(label)
    return _regression(np.array(rows), np.array(asleep), 0.05)


def _regression(rows: np.ndarray, labels: np.ndarray, freedom: float) -> tuple[float, ...]:
    known = np.isfinite(rows).all(axis=1)
    mean, sd = rows[known].mean(axis=0), rows[known].std(axis=0)
    model = LogisticRegression(C=freedom, class_weight="balanced")
    weights = model.fit((rows[known] - mean) / sd, labels[known]).coef_[0] / sd
    return tuple(np.append(weights, model.intercept_[0] - weights @ mean).round(3).tolist())
