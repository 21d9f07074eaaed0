import numpy as np
import pandas as pd
import pytest

from stagejax.errors import InputError
from stagejax.frontends import channel_names, compute_features
from stagejax.simulation import simulate_night
from stagejax.simulation.sleep import simulate_hypnogram
from stagejax.stages import Stage, to_classes


@pytest.fixture(scope="module")
def epochs():
    """Every per-epoch feature of 24 people, with the class and the person."""
    inputs, tables = ["acc_lowres", "acc_features", "counts_raw", "ppg_features"], []
    for seed in range(24):
        night = simulate_night(seed, 1.5)
        features = compute_features(night, inputs)
        table = pd.DataFrame(features.inputs[:, 0, 0], columns=channel_names(inputs))
        pictures = compute_features(night, ["acc_stft", "ppg_stft"]).inputs.astype(np.float32)
        extra = pd.DataFrame(pictures.mean(axis=1).reshape(len(table), -1)).add_prefix("bin_")
        extra = extra.assign(label=to_classes(night.stages, 4), person=seed)
        tables.append(pd.concat([table, extra], axis=1)[features.present.all(axis=1)])
    return pd.concat(tables, ignore_index=True)


def test_no_stage_can_be_read_off_one_feature(epochs):
    """No band of any one feature, even chosen with hindsight, picks out a class with F1 0.85."""
    features = epochs.drop(columns=["label", "person"])
    bins = (features.rank(method="min") - 1).to_numpy(int) * 40 // len(epochs)
    best = np.zeros((4, features.shape[1]))
    for index, column in enumerate(bins.T):
        counts = np.zeros((41, 4))
        np.add.at(counts, (column + 1, epochs["label"]), 1)
        running = counts.cumsum(axis=0)
        hits = np.abs(running[:, None] - running)
        best[:, index] = (2 * hits / (hits.sum(axis=2, keepdims=True) + running[-1])).max((0, 1))
    assert best.max() < 0.85


def test_the_features_together_tell_the_stages_of_unseen_people(epochs):
    from sklearn.linear_model import LogisticRegression
    from sklearn.metrics import cohen_kappa_score

    ranks = epochs.drop(columns=["label", "person"]).rank(pct=True)
    seen = epochs["person"] < 16
    model = LogisticRegression(C=0.1, max_iter=500).fit(ranks[seen], epochs["label"][seen])
    assert cohen_kappa_score(epochs["label"][~seen], model.predict(ranks[~seen])) > 0.6


def test_people_differ_more_in_heart_rate_than_sleep_stages_do(epochs):
    light = epochs[epochs["label"] == 1].groupby("person")["mean_hr_30s"].mean()
    by_class = epochs.groupby("label")["mean_hr_30s"].mean()
    assert by_class[0] > by_class[3] > by_class[1] > by_class[2]
    assert np.ptp(light) > np.ptp(by_class)


def test_even_an_hour_holds_every_stage():
    for seed in range(200):
        stages = simulate_hypnogram(np.random.default_rng(seed), 120).stages
        assert len(stages) == 120
        assert set(stages) == {Stage.W, Stage.N1, Stage.N2, Stage.N3, Stage.REM}


def test_deep_sleep_comes_early_rem_late_and_events_in_sleep():
    nights = [simulate_hypnogram(np.random.default_rng(seed), 960) for seed in range(20)]
    early, late = np.hsplit(np.array([night.stages for night in nights]), 2)
    assert np.mean(early == Stage.N3) > 1.5 * np.mean(late == Stage.N3)
    assert np.mean(late == Stage.REM) > 1.3 * np.mean(early == Stage.REM)
    during = [night.stages[int(event.onset_s // 30)] for night in nights for event in night.events]
    assert len(during) > 100
    assert Stage.W not in during


def test_a_seed_fixes_the_night_and_the_rates_do_not_change_the_person():
    night, again = simulate_night(5, 0.2), simulate_night(5, 0.2)
    np.testing.assert_array_equal(night.ppg.values, again.ppg.values)
    np.testing.assert_array_equal(night.acc.values, again.acc.values)
    faster = simulate_night(5, 0.2, ppg_rate_hz=100, acc_rate_hz=25)
    assert (faster.ppg.values.shape, faster.acc.values.shape) == ((72_000,), (18_000, 3))
    np.testing.assert_array_equal(faster.stages, night.stages)


@pytest.mark.parametrize(
    "change", [{"seed": -1}, {"hours": 0}, {"hours": np.nan}, {"hours": 1e6}, {"ppg_rate_hz": 0}]
)
def test_impossible_settings_are_refused(change):
    with pytest.raises(InputError):
        simulate_night(**{"seed": 0, "hours": 1} | change)
