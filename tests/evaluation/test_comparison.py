import datetime
import json

import numpy as np
import pytest
from sklearn.metrics import cohen_kappa_score

import stagejax
from stagejax.cli import main
from stagejax.errors import InputError
from stagejax.evaluation.results import write_results
from stagejax.report.night_files import write_night
from stagejax.stages import Event, Hypnogram, Stage
from tests.evaluation.made_up import certain, dod_scorings, made_up_night

STAGES = np.array([0, 0, 1, 2, 3, 3, 4, 4, 2, 0])
START = datetime.datetime(2024, 3, 1, 23, 59)


def write_scoring(path, words):
    path.parent.mkdir(exist_ok=True)
    rows = (f"{30 * i},30,{word}\n" for i, word in enumerate(words.split()))
    path.write_text("onset,duration,stage\n" + "".join(rows))
    return str(path)


def two_epochs_later(**offset):
    return Hypnogram(STAGES[2:], start=START + datetime.timedelta(minutes=1, **offset))


def test_two_folders_of_real_scorings(real_data, capsys):
    folders = [str(real_data / "dod" / f"scorer_{n}") for n in (1, 3)]
    assert main(["compare", *folders, "--coding", "aasm", "--classes", "4", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    both = np.array([np.concatenate(dod_scorings(real_data, n)) for n in (1, 3)])
    both = np.array([0, 1, 1, 2, 3])[both[:, both.min(axis=0) >= 0]]
    assert (found["epochs"], np.sum(found["confusion"])) == (both.shape[1],) * 2
    assert found["kappa"] == pytest.approx(cohen_kappa_score(*both))
    assert found["accuracy"] == pytest.approx(np.mean(both[0] == both[1]))


def test_a_cohort_folder_is_matched_with_predictions(real_data, tmp_path):
    stages = np.loadtxt(real_data / "sleep-accel" / "1066528_cleaned_psg.out")
    labels = np.array([0, 1, 1, 2, 2, 3, -1])[stages[:, 1].astype(int)]
    write_night(tmp_path, "1066528", certain(labels, onset_s=stages[0, 0]), edf=True)
    found = stagejax.compare(real_data / "sleep-accel", tmp_path)
    assert (found["epochs"], found["kappa"]) == (np.sum(labels >= 0), 1)


def test_clocks_align_across_midnight_and_zones():
    found = stagejax.compare(Hypnogram(STAGES, start=START), two_epochs_later())
    assert (found["epochs"], found["accuracy"], found["warnings"]) == (8, 1, [])

    paris = START.replace(tzinfo=datetime.timezone(datetime.timedelta(hours=1)))
    utc = Hypnogram(STAGES[2:], start=datetime.datetime(2024, 3, 1, 23, 0, tzinfo=datetime.UTC))
    assert stagejax.compare(Hypnogram(STAGES, start=paris), utc)["accuracy"] == 1


def test_another_date_is_refused_until_the_user_says_how_to_align():
    sides = Hypnogram(STAGES, start=START), two_epochs_later(days=-9000)
    with pytest.raises(InputError, match="--align time-of-day"):
        stagejax.compare(*sides)
    assert stagejax.compare(*sides, align="time-of-day")["accuracy"] == 1
    assert stagejax.compare(*sides, align="start")["accuracy"] == 0


def test_what_alignment_assumes_is_told():
    found = stagejax.compare(Hypnogram(STAGES, start=START), Hypnogram(STAGES[:5], onset_s=10))
    assert found["accuracy"] == 1
    for told in ("only one scoring tells the clock", "only 5 of 10", "10 s out of step"):
        assert told in " ".join(found["warnings"])


def test_events_stay_on_the_references_clock():
    reference = Hypnogram(STAGES, events=(Event(185, 10, "hypopnea"),), start=START)
    found = stagejax.compare(reference, two_epochs_later())
    assert found["measures"]["rem_ahi_per_h"]["other"]["mean"] == 60


def test_a_tracker_is_compared_at_its_own_classes(tmp_path, capsys):
    psg = write_scoring(tmp_path / "psg.csv", "W N1 N2 N3 REM")
    tracker = write_scoring(tmp_path / "tracker.csv", "awake light light deep light")
    found = stagejax.compare(psg, tracker)
    assert (found["classes"], found["accuracy"]) == (4, 0.8)
    assert main(["compare", psg, tracker, "--report", str(tmp_path / "out")]) == 0
    assert "Total sleep time" in capsys.readouterr().out
    assert (tmp_path / "out/report/nights/psg.png").exists()
    assert main(["compare", psg, tracker, "--classes", "5"]) == 2
    assert "--classes 4" in capsys.readouterr().err


def test_a_little_unstaged_sleep_is_left_out_when_finer_classes_are_asked_for():
    reference, tracker = np.full(20, Stage.N2), np.array([Stage.SLEEP] + [Stage.LIGHT] * 19)
    assert stagejax.compare(Hypnogram(reference), Hypnogram(tracker))["classes"] == 2
    found = stagejax.compare(Hypnogram(reference), Hypnogram(tracker), classes=4)
    assert (found["epochs"], len(found["warnings"])) == (19, 1)


def test_each_side_can_have_its_own_coding(tmp_path, capsys):
    first = write_scoring(tmp_path / "a.csv", "0 2 4")
    second = write_scoring(tmp_path / "b.csv", "0 2 5")
    assert main(["compare", first, second, "--coding=aasm", "--other-coding=rk", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["accuracy"] == 1


def test_folders_match_by_name_and_one_bad_night_loses_no_other(tmp_path, capsys):
    for name in ("s1", "s10", "s2", "s3"):
        write_scoring(
            tmp_path / "psg" / f"{name}_psg.csv", "W N2 REM" if name == "s1" else "W W N3"
        )
    write_scoring(tmp_path / "ring/s1-ring.csv", "W N2 REM")
    write_scoring(tmp_path / "ring/s10-ring.csv", "W W N3")
    (tmp_path / "ring/s2-ring.csv").write_text("")
    assert main(["compare", str(tmp_path / "psg"), str(tmp_path / "ring"), "--json"]) == 2
    printed = capsys.readouterr()
    found = json.loads(printed.out)
    assert (found["epochs"], found["accuracy"], list(found["refused"])) == (6, 1, ["s2"])
    assert "s3_psg" in printed.err


def test_different_nights_of_one_person_are_not_matched(tmp_path):
    write_scoring(tmp_path / "a/s1_night1.csv", "W N2")
    write_scoring(tmp_path / "b/s1_night2.csv", "W N2")
    with pytest.raises(InputError, match="s1_night2"):
        stagejax.compare(tmp_path / "a", tmp_path / "b")


def test_a_manifest_tells_the_subjects_of_a_runs_nights(tmp_path):
    lines = ["recording,subject,hr,stages"]
    for seed, name in enumerate(["a/1", "a/2"]):
        write_scoring(tmp_path / f"{seed}.csv", "W N2 N2")
        lines.append(f"{name},alice,unread.csv,{seed}.csv")
    (tmp_path / "manifest.csv").write_text("\n".join(lines))
    write_results(tmp_path / "run", [made_up_night(i, name=f"a/{i}") for i in (1, 2)], {})
    found = stagejax.compare(tmp_path / "manifest.csv", tmp_path / "run")
    assert (found["recordings"], found["subjects"], found["epochs"]) == (2, 1, 6)
    assert found["calibration"]["bins"]
