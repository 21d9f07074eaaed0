from math import nan

import numpy as np
import pandas as pd
import pytest

from stagejax.evaluation.analysis import score_night, summarise
from stagejax.evaluation.measures import apnea_indices, sleep_measures
from stagejax.stages import Event, Hypnogram
from tests.evaluation.made_up import dod_scorings

YASA = {
    "recording_min": "TIB",
    "total_sleep_min": "TST",
    "sleep_period_min": "SPT",
    "sleep_onset_latency_min": "SOL",
    "wake_after_onset_min": "WASO",
    "wake_min": "WAKE",
    **{f"{name.lower()}_min": name for name in ("N1", "N2", "N3", "REM")},
    **{f"{name.lower()}_percent": f"%{name}" for name in ("N1", "N2", "N3", "REM")},
}


def labels(text):
    return np.array(["WLDR?".index(letter) if letter != "?" else -1 for letter in text], int)


def assert_has(found, **expected):
    assert {key: found[key] for key in expected} == pytest.approx(expected, nan_ok=True, abs=1e-4)


def compared(pairs, classes):
    scores = [
        score_night(*pair, classes, recording=str(i), subject=str(i), cohort="")
        for i, pair in enumerate(pairs)
    ]
    return summarise(scores, classes)


def yasa_statistics(stages):
    import yasa

    scored = np.flatnonzero(stages >= 0)
    names = np.array(["WAKE", "N1", "N2", "N3", "REM", "UNS"])[stages[scored[0] : scored[-1] + 1]]
    return yasa.Hypnogram(names.tolist()).sleep_statistics()


@pytest.mark.parametrize("scorer", [1, 2, 3, 4, 5])
def test_real_nights_equal_yasa(real_data, scorer):
    for stages in dod_scorings(real_data, scorer):
        theirs = yasa_statistics(stages)
        assert_has(
            sleep_measures(stages, 5),
            **{ours: theirs[name] for ours, name in YASA.items()},
            rem_latency_min=theirs["Lat_REM"] - theirs["SOL"],
            # yasa keeps unscored time in the denominator.
            sleep_efficiency_percent=100 * theirs["TST"] / (theirs["TIB"] - theirs.get("UNS", 0)),
        )


@pytest.mark.filterwarnings("ignore")
def test_bland_altman_of_real_scorers_equals_yasa(real_data):
    import yasa

    nights = zip(dod_scorings(real_data, 4), dod_scorings(real_data, 5), strict=True)
    nights = [night for night in nights if np.min(night) >= 0]
    found = compared([map(Hypnogram, night) for night in nights], 5)["measures"]
    names = {"total_sleep_min": "TST", "wake_after_onset_min": "WASO", "rem_min": "REM"}
    first, second = (
        pd.DataFrame([yasa_statistics(night[side]) for night in nights])[list(names.values())]
        for side in (0, 1)
    )
    theirs = yasa.SleepStatsAgreement(first, second).summary(ci_method=None)
    for ours, name in names.items():
        expected = theirs.loc[name, ["bias_mean", "loa_lower", "loa_upper"]].tolist()
        assert [found[ours]["bias"], *found[ours]["limits"]] == pytest.approx(expected)


def test_an_all_wake_night():
    assert_has(
        sleep_measures(labels("WWWW"), 4),
        total_sleep_min=0,
        sleep_efficiency_percent=0,
        sleep_period_min=0,
        wake_min=2,
        sleep_onset_latency_min=nan,
        wake_after_onset_min=nan,
        rem_latency_min=nan,
        light_percent=nan,
    )


def test_a_night_without_rem():
    assert_has(
        sleep_measures(labels("WWLLDWLWWW"), 4),
        total_sleep_min=2,
        sleep_efficiency_percent=40,
        sleep_onset_latency_min=1,
        wake_after_onset_min=0.5,
        final_wake_min=1.5,
        awakenings=1,
        rem_latency_min=nan,
        rem_min=0,
        rem_percent=0,
        light_percent=75,
    )


def test_a_night_with_unscored_gaps():
    assert_has(
        sleep_measures(labels("??W?WL??DR?WLW?"), 4),
        recording_min=6,
        unscored_min=2,
        total_sleep_min=2,
        sleep_efficiency_percent=50,
        sleep_onset_latency_min=1.5,
        sleep_period_min=4,
        wake_after_onset_min=0.5,
        final_wake_min=0.5,
        awakenings=1,
        rem_latency_min=2,
    )


@pytest.mark.parametrize("text", ["", "???"])
def test_a_night_with_nothing_scored_has_no_measures(text):
    assert np.isnan(list(sleep_measures(labels(text), 4).values())).all()


def test_the_parts_of_any_night_add_up():
    rng = np.random.default_rng(0)
    for _ in range(100):
        found = sleep_measures(rng.integers(-1, 4, 40), 4)
        stages = sum(found[f"{name}_min"] for name in ("wake", "light", "deep", "rem"))
        assert stages + found["unscored_min"] == found["recording_min"]
        assert found["wake_after_onset_min"] + found["final_wake_min"] <= found["wake_min"]


def test_events_count_in_the_epoch_in_which_they_begin():
    events = [Event(onset_s, 20, "hypopnea") for onset_s in (50, 125, 130, 190, 219, 225, 250)]
    assert_has(
        apnea_indices(labels("WLLR?"), 4, events, onset_s=100),
        ahi_per_h=3 / (1.5 / 60),
        recording_ahi_per_h=4 / (2 / 60),
        rem_ahi_per_h=2 / (0.5 / 60),
        nrem_ahi_per_h=1 / (1 / 60),
    )


def test_the_three_ahis_are_set_against_the_scored_one():
    events = tuple(Event(onset_s, 10, "obstructive apnea") for onset_s in (5, 35, 65, 70))
    reference = Hypnogram(np.array([0, 2, 2, 0]), events=events)
    found = compared([(reference, Hypnogram(np.array([0, 2, 0, 2])))], 4)["measures"]
    sides = {name: [found[name][s]["mean"] for s in ("reference", "other")] for name in found}
    assert sides["ahi_per_h"] == [180, 60]
    assert sides["recording_ahi_per_h"] == [180, 120]


def test_rmse_and_time_deviation_count_the_epochs_that_both_score():
    nights = [([0, 0, 2, 2, -1], [2, 2, 2, 2, 2]), ([2, 2, 2, 2, 2], [0, 2, 2, 2, -1])]
    found = compared([(Hypnogram(np.array(a)), Hypnogram(np.array(b))) for a, b in nights], 2)
    assert found["measures"]["total_sleep_min"]["rmse"] == pytest.approx(((1 + 0.25) / 2) ** 0.5)
    assert found["time_deviation_min"] == {"wake": -0.25, "sleep": 0.25}
