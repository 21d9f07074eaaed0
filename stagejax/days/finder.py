"""Finds the sleep periods of a recording, without its clock.

Candidates are the bouts in which the heart is slowest and calmest, and the wrist stillest, for
that person's day. Every recording has such bouts, so each is then judged by itself: does it
look like sleep in anybody? `benchmarks/days.py` fits the numbers of both steps.
"""

import dataclasses
import functools
import itertools
import json
import pathlib

import numpy as np

from stagejax.days import heart
from stagejax.days.minutes import DAY, Minutes
from stagejax.signals.gaps import runs

SHIPPED_FINDER = pathlib.Path(__file__).parents[1] / "pretrained" / "finder.json"
LONGEST_NIGHT_MIN = 14 * 60
_SHORTEST_MAIN_MIN, _SHORTEST_NAP_MIN = 180, 20
_LONGEST_GAP_MIN = 240
_SWITCH_COST = 20.0
_MOVEMENT_ODDS = 18  # of a bout, for each share of its minutes that is still
_SURE = 2.0  # log odds
_LENIENCE = 0.5  # or an hour of REM sleep would end a night
_REACH_MIN = 120
_ALIKE_MIN = 8  # neighbouring minutes share their features, and count as one

Bout = tuple[int, int]


@dataclasses.dataclass(frozen=True)
class Found:
    """Minutes `first` up to `last`; `doubtful` if they might as well be rest."""

    first: int
    last: int
    main: bool
    doubtful: bool = False


@dataclasses.dataclass(frozen=True)
class Finder:
    """Three logistic regressions, each with its intercept last, and two thresholds.

    Attributes:
        falling: Of a minute's features: in bed, near the start of a night.
        rising: The same near its end, when the heart is slow but no longer calm.
        judging: Of a bout's features: sleep.
        moving_share: The share of minutes with movement at which sleep is as likely as wake.
        nap_odds: The log odds that any sleep but a day's longest must reach.
    """

    falling: tuple[float, ...]
    rising: tuple[float, ...]
    judging: tuple[float, ...]
    moving_share: float
    nap_odds: float

    @classmethod
    @functools.cache
    def shipped(cls) -> "Finder":
        return cls(**json.loads(SHIPPED_FINDER.read_text()))

    def find(self, minutes: Minutes) -> list[Found]:
        search = _Search(self, minutes)
        found = [period for block in _blocks(minutes.recorded) for period in search.block(*block)]
        return with_mains(found)


class _Search:
    def __init__(self, finder: Finder, minutes: Minutes) -> None:
        self.finder, self.minutes, self.recorded = finder, minutes, minutes.recorded
        self.stillness = finder.moving_share - minutes.moving()
        features = heart.minute_features(minutes)
        by_heart = np.isnan(self.stillness) & self.recorded
        weight = np.where(by_heart, 1, 0.5)
        self.falling, self.rising = (
            np.nansum([weight * _odds(features, model).clip(-_SURE, _SURE), 4 * self.stillness], 0)
            for model in (finder.falling, finder.rising)
        )
        self.either = (self.falling + self.rising) / 2 + _LENIENCE * by_heart

    def block(self, first: int, last: int) -> list[Found]:
        """The periods from one long gap in the recording to the next."""
        candidates = [self._with_ends(*c, first, last) for c in self._candidates(first, last)]
        candidates = self._merged(candidates)
        # Hours of calm that somebody has cut out are a night, even a patient's restless one.
        needed = float(np.interp(last - first, (60, 180), (1.0, -0.5)))
        if last - first <= LONGEST_NIGHT_MIN and self.verdict(first, last) > needed:
            begin, end = (candidates[0][0], candidates[-1][1]) if candidates else (first, last)
            is_up = functools.partial(self._is_up, self.verdict(begin, end))
            begin = begin if is_up(first, begin) else first
            end = end if is_up(end, last) else last
            if not any(is_up(a[1], b[0]) for a, b in itertools.pairwise(candidates)):
                return [Found(begin, end, True, self.verdict(begin, end) < 0.5)]
        found = []
        for begin, end in candidates:
            verdict = self.verdict(begin, end)
            needed = float(np.interp(end - begin, (90, 240), (self.finder.nap_odds, 0.0)))
            if self._is_the_days_sleep(begin, end, candidates):
                needed = -_SURE
            if verdict > needed and end - begin >= _SHORTEST_NAP_MIN:
                found.append(Found(begin, end, False, verdict < 0 or self._is_lifeless(begin, end)))
        return found

    def verdict(self, first: int, last: int) -> float:
        """The log odds that a bout is sleep. Movement counts for more than the heart."""
        hearts = _odds(heart.bout_features(self.minutes[first:last]), self.finder.judging)
        stillness = self.stillness[first:last]
        known = np.isfinite(stillness)
        share = known.sum() / max(self.recorded[first:last].sum(), 1)
        moves = _MOVEMENT_ODDS * stillness[known].mean() * share if known.any() else 0.0
        return float(moves + (1 - share / 2) * np.nan_to_num(hearts).clip(-4, 4))

    def _candidates(self, first: int, last: int, doubt: float = 0.0) -> list[Bout]:
        """What is too long for a night, as with a device on the hip, is searched more strictly."""
        odds = self.either[first:last] - doubt * self.recorded[first:last]
        found = []
        for begin, end in self._merged((first + runs(_likeliest(odds))).tolist()):
            too_long = end - begin > LONGEST_NIGHT_MIN and doubt < 0.7
            found += self._candidates(begin, end, doubt + 0.25) if too_long else [(begin, end)]
        return found

    def _is_lifeless(self, first: int, last: int) -> bool:
        """Without a pulse, and with hardly a twitch, the device may have lain on a table."""
        has_pulse = np.isfinite(self.minutes.bpm[first:last]).any()
        return not has_pulse and bool((self.stillness[first:last] < 0).mean() < 0.02)

    def _is_up(self, asleep: float, first: int, last: int) -> bool:
        """Whether a bout is out of bed, beside a night whose verdict is `asleep`."""
        minutes = self.recorded[first:last].sum()
        bound = min(np.interp(minutes, (60, 150), (-_SURE, -0.2)), asleep - 1.5)
        return bool(minutes >= 60 and self.verdict(first, last) < bound)

    def _is_the_days_sleep(self, first: int, last: int, candidates: list[Bout]) -> bool:
        """People sleep every day, so a whole day's best candidate has the benefit of the doubt."""
        middle = (first + last) // 2
        begin = max(min(middle - DAY // 2, len(self.recorded) - DAY), 0)
        rivals = [(a, b) for a, b in candidates if abs((a + b) // 2 - middle) < DAY // 2]
        return bool(
            last - first >= _SHORTEST_MAIN_MIN
            and self.verdict(first, last) > self.verdict(begin, begin + DAY) + 1
            and self.recorded[begin : begin + DAY].sum() > LONGEST_NIGHT_MIN
            and max(rivals, key=lambda c: self.either[c[0] : c[1]].sum()) == (first, last)
        )

    def _merged(self, bouts: list) -> list[Bout]:
        """An awakening does not end a night, and two long sleeps may have a longer one between."""
        merged: list[Bout] = []
        for first, last in bouts:
            if not len(kept := first + np.flatnonzero(self.recorded[first:last])):
                continue
            first, last = int(kept[0]), int(kept[-1]) + 1
            while merged:
                before, until = merged[-1]
                allowed = np.interp(min(last - first, until - before), (20, 120), (20, 100))
                if self.recorded[until:first].sum() > allowed:
                    break
                first, last = min(first, before), max(last, merged.pop()[1])
            merged.append((first, last))
        return merged

    def _with_ends(self, first: int, last: int, earliest: int, latest: int) -> Bout:
        """Each end of a long candidate moves to where the evidence for that end turns."""
        if last - first < _SHORTEST_MAIN_MIN:
            return first, last
        begin, end = max(first - _REACH_MIN, earliest), min(last + _REACH_MIN, latest)
        inwards = min((last - first) // 3, _REACH_MIN)
        begin += _turn(-self.falling[begin : first + inwards])
        return begin, last - inwards + _turn(self.rising[last - inwards : end])


def _odds(features: np.ndarray, model: tuple[float, ...]) -> np.ndarray:
    return features @ np.array(model[:-1]) + model[-1]


def _turn(odds: np.ndarray) -> int:
    """The median place at which log odds turn from positive to negative."""
    sums = np.append(0, np.cumsum(odds))
    chances = np.cumsum(np.exp((sums - sums.max()) / _ALIKE_MIN))
    return int(np.searchsorted(chances, chances[-1] / 2))


def _blocks(recorded: np.ndarray) -> list[Bout]:
    if not len(minutes := np.flatnonzero(recorded)):
        return []
    blocks = np.split(minutes, np.flatnonzero(np.diff(minutes) > _LONGEST_GAP_MIN) + 1)
    return [(int(block[0]), int(block[-1]) + 1) for block in blocks]


def _likeliest(odds: np.ndarray) -> np.ndarray:
    """bool[minute]: the states with the most log odds, less a cost for each change (Viterbi)."""
    awake = asleep = 0.0
    came_from_sleep = []
    for value in odds.tolist():
        came_from_sleep.append((asleep - _SWITCH_COST > awake, asleep >= awake - _SWITCH_COST))
        awake, asleep = max(awake, asleep - _SWITCH_COST), max(asleep, awake - _SWITCH_COST) + value
    states = [asleep > awake]
    for sources in came_from_sleep[:0:-1]:
        states.append(sources[states[-1]])
    return np.array(states[::-1])


def with_mains(periods: list[Found]) -> list[Found]:
    """A main sleep is long, or all that was recorded, and has no longer one within 14 hours."""
    mains: list[Found] = []
    for period in sorted(periods, key=lambda p: p.first - p.last):
        alone = period.main and len(periods) == 1
        distances = (abs(period.first + period.last - m.first - m.last) / 2 for m in mains)
        if (alone or period.last - period.first >= _SHORTEST_MAIN_MIN) and all(
            distance > LONGEST_NIGHT_MIN for distance in distances
        ):
            mains.append(period)
    return [dataclasses.replace(period, main=period in mains) for period in periods]
