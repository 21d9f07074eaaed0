"""Made-up nights for the tests of the analysis and the report."""

import numpy as np

from stagejax.evaluation.results import Night
from stagejax.features import Prediction
from stagejax.stages import Event, Hypnogram, to_classes


def certain(labels, classes=4, **fields):
    """A prediction that is sure of `labels`; -1 is unscored."""
    table = np.vstack([np.eye(classes), np.full(classes, np.nan)]).astype(np.float32)
    return Prediction(table[np.asarray(labels, int)], **fields)


def made_up_night(seed, *, name=None, classes=4, epochs=240, skill=2.0, cohort="a", shape=None):
    """The reference depends on `seed` alone, so other skills give other models of one night."""
    rng = np.random.default_rng(seed)
    runs = rng.choice(5, epochs, p=[0.2, 0.1, 0.35, 0.15, 0.2])
    runs[0] = 0
    stages = runs.repeat(rng.integers(2, 25, epochs))[:epochs]
    onsets_s = np.sort(rng.uniform(0, 30 * epochs, rng.integers(1, epochs // 4)))
    events = tuple(Event(float(onset_s), 15.0, "hypopnea") for onset_s in onsets_s)
    noise = np.random.default_rng([seed, round(100 * skill)]).normal(size=(epochs, classes))
    drift = noise[::6].repeat(6, axis=0)[:epochs]
    logits = skill * np.eye(classes)[to_classes(stages, classes)] + drift + 0.3 * noise
    probabilities = np.exp(logits) / np.exp(logits).sum(axis=1, keepdims=True)
    probabilities[epochs // 2 : epochs // 2 + 5] = np.nan
    inputs, channels = None, ()
    if shape:
        level = stages[:, None, None, None] * np.linspace(1, 0, shape[1])[:, None]
        inputs = (rng.normal(size=(epochs, *shape)) + level).astype(np.float16)
        channels = tuple(f"signal {i}" for i in range(shape[-1]))
    stages[epochs // 4 : epochs // 4 + 3] = -1
    name = name or f"night{seed:04}"
    prediction = Prediction(probabilities.astype(np.float32))
    return Night(name, name, cohort, Hypnogram(stages, events=events), prediction, inputs, channels)
