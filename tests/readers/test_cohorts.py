import datetime
import pickle

import numpy as np
import pytest
import scipy.io
import wfdb

from stagejax.errors import InputError
from stagejax.readers import list_recordings
from stagejax.stages import Event
from tests.readers.writing import (
    START,
    gravity,
    pulse_wave,
    write,
    write_columns,
    write_nsrr_xml,
    write_ppg_edf,
    write_remlogic,
)

STAGES = [("Stages|Stages", "Wake|0", 0, 60), ("Stages|Stages", "REM sleep|5", 60, 60)]


def who(entries):
    return [(entry.cohort, entry.subject, entry.recording) for entry in entries]


def write_mesa(folder, linetime="0:00:30"):
    psg = folder / "polysomnography"
    for name in ("mesa-sleep-0001", "mesa-sleep-0002"):
        write_ppg_edf(psg / f"edfs/{name}.edf")
        write_nsrr_xml(psg / f"annotations-events-nsrr/{name}-nsrr.xml", *STAGES)
        write(
            folder / f"actigraphy/{name}.csv",
            "mesaid,line,linetime,offwrist,activity,marker,wake,interval",
            "1,101,23:59:30,0,1,0,1,ACTIVE",
            "1,102,0:00:00,0,2,0,1,ACTIVE",
            "1,103,0:00:30,0,3,0,1,REST",
            "1,104,0:01:00,1,,0,,REST",
            "1,105,0:01:30,0,5,0,0,EXCLUDED",
            "1,106,0:02:00,0,6,0,0,REST-S",
            "1,107,0:02:30,0,7,0,0,REST-S",
        )
    write(
        psg / "annotations-rpoints/mesa-sleep-0001-rpoint.csv",
        '"RPoint","Type","seconds","epoch","stage"',
        *(f"0,{kind},{second},1,0" for kind, second in [(1, 2.5), (1, 0.5), (2, 1.5), (0, 3.5)]),
    )
    write(
        folder / "overlap/mesa-actigraphy-psg-overlap.csv",
        "mesaid,line,linetime,starttime_psg",
        f"1,103,{linetime},00:00:29",
    )


def test_mesa(tmp_path):
    write_mesa(tmp_path)
    entries = list_recordings(tmp_path)
    assert who(entries) == [
        ("mesa", "0001", "mesa-sleep-0001"),
        ("mesa", "0002", "mesa-sleep-0002"),
    ]
    night = pickle.loads(pickle.dumps(entries[0])).read()
    assert (night.ppg.seconds, night.stages.tolist()) == (120, [0, 0, 4, 4])
    np.testing.assert_equal(night.counts.values, [3, np.nan, np.nan, 6])
    assert (night.counts.onset_s, night.counts.scale) == (0, "actiware")
    assert night.beats.times_s.tolist() == [0.5, 1.5, 2.5, 3.5]
    assert night.beats.normal.tolist() == [True, False, True, False]
    counts_only = entries[0].read(["counts"])
    assert (counts_only.stages.tolist(), counts_only.warnings) == ([0, 0, 4, 4], ())
    without_overlap = entries[1].read()
    assert list(without_overlap.signals) == ["ppg"]
    assert "has no row" in without_overlap.warnings[0]


def test_mesa_checks_the_clock_of_the_overlap(tmp_path):
    write_mesa(tmp_path, linetime="0:01:30")
    with pytest.raises(InputError, match="no line 103 at 0:01:30"):
        list_recordings(tmp_path)[0].read(["counts"])


def test_visits_stay_with_their_person_and_cohorts_apart(tmp_path):
    names = ["chat-baseline-nonrandomized-200001", "shhs1-200001", "shhs2-200001"]
    for name in names:
        write_ppg_edf(tmp_path / name[:4] / f"edfs/{name}.edf")
        write_nsrr_xml(tmp_path / name[:4] / f"annotations-events-nsrr/{name}-nsrr.xml", *STAGES)
    entries = list_recordings(tmp_path)
    assert who(entries) == [(name[:4], "200001", name) for name in names]
    assert entries[2].read().stages.tolist() == [0, 0, 4, 4]


@pytest.mark.parametrize("clock", ["22:31:00", "5/6/2018 10:31:00 PM"])
def test_stages(tmp_path, clock):
    for name in ("BOGN00001", "BOGN00001_1"):
        write_ppg_edf(tmp_path / f"BOGN/{name}.edf")
        write(
            tmp_path / f"BOGN/{name}.csv",
            "Start Time,Duration (seconds),Event",
            f"{clock},60, Stage3",
        )
    entries = list_recordings(tmp_path)
    assert who(entries) == [("stages", "BOGN00001", name) for name in ("BOGN00001", "BOGN00001_1")]
    assert entries[1].read().stages.tolist() == [-1, -1, 3, 3]


@pytest.mark.parametrize(
    "name", ["data_64Hz/S002_whole_df.csv", "data_100Hz/S002_PSG_df_updated.csv"]
)
def test_dreamt(tmp_path, name):
    rate_hz = 64 if "64" in name else 100
    times_s = np.arange(167 * rate_hz) / rate_hz
    wave, axes = pulse_wave(167, rate_hz), np.round(64 * gravity(len(times_s)))
    stages = np.array(["P", "P", "W", "N2", "Missing", "R"])[((times_s + 13) // 30).astype(int)]
    apnea = np.where((times_s >= 80) & (times_s < 92), "1.0", "")
    same = [[value] * len(times_s) for value in (61.5, 0.9, "")]
    header = "TIMESTAMP,BVP,ACC_X,ACC_Y,ACC_Z,Sleep_Stage,Obstructive_Apnea,HR,IBI,Hypopnea"
    write_columns(tmp_path / name, header, times_s, wave, *axes.T, stages, apnea, *same)
    entries = list_recordings(tmp_path)
    assert who(entries) == [("dreamt", "S002", "S002")]
    night = entries[0].read()
    assert list(night.signals) == ["ppg", "acc", "hr"]
    assert (night.grid.onset_s, night.stages.tolist()) == (17, [-1, 0, 2, -1, 4])
    np.testing.assert_allclose(night.acc.values, axes / 64)
    np.testing.assert_allclose(night.ppg.values, wave, atol=1e-6)
    assert night.hypnogram.events == (Event(80, pytest.approx(12), "obstructive apnea"),)
    assert entries[0].read(["hr"]).stages.tolist() == [-1, 0, 2, -1, 4]


def test_sleep_accel_as_published(tmp_path):
    times_s = np.r_[-500_000 + np.arange(50) / 50, np.arange(2000, 4500) / 50, np.arange(2000) / 50]
    axes = np.c_[times_s / 1000, gravity(len(times_s))[:, 1:]]
    write_columns(tmp_path / "motion/46343_acceleration.txt", "", times_s, *axes.T, delimiter=" ")
    beats_s = np.tile(np.r_[-400_000, np.arange(-5, 200, 5)], 2)
    write_columns(
        tmp_path / "heart_rate/46343_heartrate.txt", "", beats_s, 60 + beats_s.clip(-5) / 5
    )
    write(tmp_path / "labels/46343_labeled_sleep.txt", "0 -1", "30 4", "60 5")
    entries = list_recordings(tmp_path)
    assert who(entries) == [("sleep-accel", "46343", "46343")]
    night = entries[0].read()
    assert (night.grid.onset_s, night.stages.tolist()) == (0, [-1, 3, 4])
    np.testing.assert_allclose(night.acc.values[:, 0], np.arange(4500) / 50_000, atol=1e-6)
    np.testing.assert_allclose(night.hr.values, 60 + np.arange(90) / 5)


def test_bidsleep(tmp_path):
    start_s = 1_710_469_800  # 22:30 in New York, in daylight saving
    for number in (1, 2):
        folder = tmp_path / f"Bidslab00/{number}"
        times_s = start_s - 20 + np.arange(3000) / 20
        write_columns(folder / "motion.csv", "Timestamp,x,y,z", times_s, *gravity(3000).T)
        write_columns(folder / "hr.csv", "", start_s + np.arange(-50, 200, 5), range(50, 100))
        labels = {"recStart": "2024-03-14 22:30:00", "expert_label": [0, 4, 5], "dreem_label": [1]}
        scipy.io.savemat(folder / "labels.mat", labels)
    entries = list_recordings(tmp_path)
    assert who(entries) == [("bidsleep", "Bidslab00", f"Bidslab00_{n}") for n in (1, 2)]
    night = entries[0].read()
    assert night.start.isoformat() == "2024-03-14T22:30:00-04:00"
    assert (night.grid.onset_s, night.stages.tolist()) == (0, [0, 4, -1])
    assert (night.hr.onset_s, night.hr.values[0]) == (0, 60)
    np.testing.assert_allclose(night.acc.values, gravity(3000)[400:2200], atol=1e-6)


def test_bidsleep_warns_of_shifted_labels_and_passes_over_a_cut_row(tmp_path):
    folder = tmp_path / "Bidslab42/1"
    rows = (f"{1_710_469_800 + i / 20},0,0.6,0.8" for i in range(1800))
    write(folder / "motion.csv", "Timestamp,x,y,z", *rows, "1")
    labels = {"recStart": "2024-03-14 22:30:00", "expert_label": [0, 4, 5]}
    scipy.io.savemat(folder / "labels.mat", labels)
    night = list_recordings(tmp_path)[0].read()
    assert night.acc.seconds == 90
    assert "cut short" in night.warnings[0] and "31 min off" in night.warnings[-1]


def test_slpdb_as_published(tmp_path):
    for name in ("slp01a", "slp01b"):
        write(tmp_path / f"{name}.hea", f"{name} 1 250/0.033333333(94) 22500 23:07:00 19/1/1989")
        beats = np.arange(125, 22500, 250)
        wfdb.wrann(name, "ecg", beats, ["V", *["N"] * 89], write_dir=str(tmp_path))
        notes = {"aux_note": ["4 LA", "R"], "write_dir": str(tmp_path)}
        wfdb.wrann(name, "st", np.array([7500, 15000]), ['"'] * 2, **notes)
    entries = list_recordings(tmp_path)
    assert who(entries) == [("slpdb", "slp01", "slp01a"), ("slpdb", "slp01", "slp01b")]
    night = entries[0].read()
    assert night.stages.tolist() == [-1, 3, 4]
    assert (night.beats.times_s[:2].tolist(), night.beats.normal.sum()) == ([0.5, 1.5], 89)


def test_cap(tmp_path):
    start = datetime.datetime.combine(START, datetime.time(23, 58, 30))
    write_ppg_edf(tmp_path / "nfle12.edf", 150, start=start)
    write_remlogic(tmp_path / "nfle12.txt")
    entries = list_recordings(tmp_path)
    assert who(entries) == [("cap", "nfle12", "nfle12")]
    assert entries[0].read().stages.tolist() == [-1, 0, 1, 3, 4]
