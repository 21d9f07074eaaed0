"""Made-up nights for the tests of the analysis and the report."""

import json

import numpy as np

from stagejax.evaluation.nights import Night
from stagejax.evaluation.results import write_results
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


def made_up_sweep(folder, points, *, folds=(0, 1), seeds=(0, 1), unfinished=()):
    """Three nights a fold. A point's settings may hold `classes`; later points are more skilful."""
    jobs = [
        {"point": name, "fold": fold, "seed": seed, "path": f"p{i}/fold{fold}-seed{seed}"}
        for i, name in enumerate(points)
        for fold in folds
        for seed in seeds
    ]
    nights = {}
    for job in jobs:
        name, fold, seed = key = job["point"], job["fold"], job["seed"]
        if key not in unfinished:
            skill = 1 + list(points).index(name) + 0.1 * seed
            classes = points[name].get("classes", 4)
            nights[key] = [
                made_up_night(3 * fold + i, classes=classes, skill=skill) for i in range(3)
            ]
            write_results(folder / job["path"], nights[key], {})
    listed = [{"name": name, "settings": settings} for name, settings in points.items()]
    sweep = {"format_version": 1, "folds": folds, "seeds": seeds, "points": listed, "jobs": jobs}
    (folder / "sweep.json").write_text(json.dumps(sweep))
    return nights


def scored_labels(nights, classes):
    """The reference's and the predicted labels, joined, of the epochs that both score."""
    truth = np.concatenate([to_classes(night.reference.stages, classes) for night in nights])
    other = np.concatenate([to_classes(n.prediction.hypnogram.stages, classes) for n in nights])
    both = (truth >= 0) & (other >= 0)
    return truth[both], other[both]


def dod_scorings(real_data, scorer):
    """One scorer's 25 nights, whose codes happen to be those of `Stage`."""
    paths = sorted((real_data / "dod" / f"scorer_{scorer}").glob("*.json"))
    return [np.array(json.loads(path.read_text())) for path in paths]
