"""The course of a night: sleep cycles, awakenings and respiratory events."""

import numpy as np

from stagejax.stages import EPOCH_S, Event, Hypnogram, Stage

_CYCLE_EPOCHS = 180
_AWAKENINGS_PER_EPOCH = 0.012
_EVENT_SLOT_S = 60.0
_EVENT_PRONENESS = np.array([0.0, 1.5, 1.0, 0.2, 1.6])  # W, N1, N2, N3, REM


def simulate_hypnogram(rng: np.random.Generator, epochs: int) -> Hypnogram:
    """Cycles of about 90 minutes. A shorter night is one compressed cycle, with every stage."""
    cycles = max(1, round(epochs / _CYCLE_EPOCHS * rng.uniform(0.9, 1.1)))
    bouts = [(Stage.W, 12.0)]
    for cycle in range(cycles):
        late = (cycle + 0.5) / cycles  # deep sleep gives way to REM as the night goes on
        bouts += [
            (Stage.N1, 5.0),
            (Stage.N2, 20.0),
            (Stage.N3, 3 + 32 * (1 - late)),
            (Stage.N2, 16.0),
            (Stage.REM, 8 + 24 * late),
        ]
        if rng.random() < 0.5:
            bouts.append((Stage.N2, 8.0))
        if rng.random() < 0.7:
            bouts.append((Stage.W, 7.0))
    order, weights = np.array(bouts).T
    weights = weights * rng.lognormal(0, 0.4, len(weights))
    lengths = rng.multinomial(max(0, epochs - len(bouts)), weights / weights.sum()) + 1
    stages = np.repeat(order, lengths)[:epochs].astype(np.int8)

    # Brief awakenings spare the first epoch of each bout, so that no stage disappears.
    spared = np.diff(stages, prepend=Stage.UNSCORED) != 0
    for epoch in np.flatnonzero(rng.random(epochs) < _AWAKENINGS_PER_EPOCH):
        awakening = [Stage.W] * int(rng.integers(1, 4)) + [Stage.N1] * int(rng.integers(0, 3))
        for index, stage in zip(range(epoch, epochs), awakening, strict=False):
            if not spared[index]:
                stages[index] = stage
    return Hypnogram(stages, events=_respiratory_events(rng, stages))


def _respiratory_events(rng: np.random.Generator, stages: np.ndarray) -> tuple[Event, ...]:
    per_hour = min(rng.lognormal(np.log(5), 0.9), 40)
    slots_s = np.arange(0, len(stages) * EPOCH_S - _EVENT_SLOT_S, _EVENT_SLOT_S)
    onsets_s = slots_s + rng.integers(0, 15, len(slots_s))
    proneness = _EVENT_PRONENESS[stages[(onsets_s // EPOCH_S).astype(int)]]
    happens = rng.random(len(onsets_s)) < proneness * per_hour * _EVENT_SLOT_S / 3600
    kinds = ("hypopnea", "hypopnea", "obstructive apnea")
    return tuple(
        Event(float(onset_s), float(rng.integers(10, 35)), kinds[rng.integers(len(kinds))])
        for onset_s in onsets_s[happens]
    )
