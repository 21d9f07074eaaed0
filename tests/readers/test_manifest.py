import datetime
import pickle

import numpy as np
import pytest

from stagejax.errors import InputError
from stagejax.readers import list_recordings, read_splits
from tests.readers.writing import START, pulse_wave, write, write_columns, write_edf, write_ppg_edf

UNIX_S = 1_710_455_400  # START in UTC


def night(folder, header, row, kinds=None, **options):
    (entry,) = list_recordings(write(folder / "list.csv", header, row), **options)
    return entry.read(kinds)


@pytest.mark.parametrize(
    ("delimiter", "encoding", "title"),
    [(",", "utf-8", []), (";", "cp1252", ["My study", ""]), ("\t", "utf-16", [])],
)
def test_a_manifest(tmp_path, delimiter, encoding, title):
    write_ppg_edf(tmp_path / "raw" / "a.edf")
    write(tmp_path / "a.txt", 0, 4)
    lines = [
        "Recording,SUBJECT,cohort,split,fold,ppg,stages,coding",
        "ne\u0301\xa01, 007 ,clinic,Val,2.0,raw\\a.edf#Pleth,a.txt,aasm",
        ",,,,,,,",
        "NA,,,,,gone.edf,n/a,",
    ]
    lines = [line.replace(",", delimiter) for line in lines]
    if encoding == "cp1252":
        lines = [line.replace("e\u0301", "é") for line in lines]
    write(tmp_path / "manifest.csv", *title, *lines, encoding=encoding)
    one, two = list_recordings(tmp_path)
    assert (one.recording, one.subject, one.cohort) == ("né 1", "007", "clinic")
    assert (one.split, one.fold) == ("validation", 2)
    assert one.files == (tmp_path / "raw/a.edf", tmp_path / "a.txt")
    assert pickle.loads(pickle.dumps(one)).read().stages.tolist() == [0, 4, -1, -1]
    assert (two.recording, two.subject, two.split, two.fold) == ("NA", "NA", None, None)
    with pytest.raises(InputError, match=r"gone\.edf: does not exist"):
        two.read()


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["recording,ppg", "a,a.edf", "a,b.edf"], "line 3 lists a again"),
        (["recording,ppg", ",a.edf"], "line 2 lacks the name"),
        (["recording,ppg", "a,"], "line 2 lacks a signal"),
        (["recording,ppg"], "lists no recordings"),
        (["recording,subject,ppg", "a,s1,a.edf", "b,S1,b.edf"], "differ only in case"),
        (["name,ppg", "a,a.edf"], "needs recording"),
        (["recording,subjct,ppg", "a,b,a.edf"], "none called 'subject'"),
        (["recording,ppg,PPG", "a,a.edf,b.edf"], "two columns called ppg"),
        (["recording,split,ppg", "a,holdout,a.edf"], "line 2 has the split 'holdout'"),
        (["recording,fold,ppg", "a,1.5,a.edf"], "line 2 has the fold '1.5'"),
        (["recording,rate_hz,ppg", "a,fast,a.edf"], "line 2: rate_hz cannot be 'fast'"),
    ],
)
def test_mistakes_in_a_manifest(tmp_path, lines, cause):
    with pytest.raises(InputError, match=cause):
        list_recordings(write(tmp_path / "manifest.csv", *lines))


def test_names_in_another_code_page_are_not_garbled(tmp_path):
    path = write(tmp_path / "a.csv", "recording,ppg", "Ночь,a.edf", encoding="cp1251")
    with pytest.raises(InputError, match="code page"):
        list_recordings(path)
    assert list_recordings(path, encoding="cp1251")[0].recording == "Ночь"


def test_a_file_must_hold_what_its_column_says(tmp_path):
    write_columns(tmp_path / "a.csv", "time,hr", range(60), [60] * 60)
    with pytest.raises(InputError, match="has no counts"):
        night(tmp_path, "recording,counts", "a,a.csv")


def test_devices_that_start_at_different_times(tmp_path):
    write_ppg_edf(tmp_path / "a.edf", start=START + datetime.timedelta(seconds=60))
    write_columns(tmp_path / "hr.csv", "time,hr", UNIX_S - 3600 + np.arange(200), [60] * 200)
    write(tmp_path / "s.csv", "time,stage", "22:31:30,N2", "22:32:00,R")
    manifest = ("recording,ppg,hr,stages", "a,a.edf,hr.csv,s.csv")
    with pytest.raises(InputError, match="--time-zone"):
        night(tmp_path, *manifest)
    for kinds in (None, ["ppg"]):
        found = night(tmp_path, *manifest, kinds, time_zone="Europe/Paris")
        assert found.start.isoformat() == "2024-03-14T22:30:00+01:00"
        assert (found.ppg.onset_s, found.hypnogram.onset_s) == (60, 90)


def test_a_scoring_in_another_edf_is_placed_by_its_start(tmp_path):
    write_ppg_edf(tmp_path / "a.edf")
    earlier = START - datetime.timedelta(seconds=50)
    write_edf(tmp_path / "s.edf", start=earlier, annotations=[(0, 90, "W"), (90, 300, "N2")])
    found = night(tmp_path, "recording,ppg,stages", "a,a.edf,s.edf")
    assert (found.grid.onset_s, found.stages.tolist()) == (10, [0, 2, 2, 2])
    assert found.warnings == (
        "the signals begin 50 s after the scoring",
        "9 scored epochs lie outside the signals",
    )


def test_a_scoring_of_another_night_is_refused(tmp_path):
    write_ppg_edf(tmp_path / "a.edf")
    write(tmp_path / "s.csv", "time,stage", "2024-03-15 22:30:00,W")
    with pytest.raises(InputError, match="do not overlap"):
        night(tmp_path, "recording,ppg,stages", "a,a.edf,s.csv")


def test_days_of_signal_are_cut_to_the_scored_night(tmp_path):
    times = [START + datetime.timedelta(minutes=n) for n in range(3 * 1440)]
    write_columns(tmp_path / "a.csv", "time,counts", times, range(len(times)))
    write(tmp_path / "s.csv", "time,duration,stage", "2024-03-15 22:30:00,120,N2")
    found = night(tmp_path, "recording,counts,stages,counts_scale", "a,a.csv,s.csv,actiware")
    assert (found.counts.values.tolist(), found.counts.scale) == ([1440, 1441], "actiware")
    assert (found.grid.onset_s, found.stages.tolist()) == (86400, [2] * 4)


def test_a_plain_folder_pairs_recordings_with_scorings(tmp_path):
    for name in ("n1.edf", "site/b-PSG.edf", "site/c.edf", "other/c.edf", ".hidden.edf"):
        write_ppg_edf(tmp_path / name)
    write(tmp_path / "n1.txt", "W", "N1")
    write_edf(tmp_path / "site/b-Hypnogram.edf", annotations=[(0, 30, "Sleep stage R")])
    write(tmp_path / "README.txt", "About")
    write(tmp_path / "out/c.csv", "onset,duration,stage,p_wake,p_sleep", "0,30,wake,1,0")
    write(tmp_path / "n1.csv", "onset,duration,stage,p_wake,p_sleep", "0,30,wake,1,0")
    write(tmp_path / "e4/BVP.csv", UNIX_S, 64, *pulse_wave(30, 64))
    entries = {entry.recording: entry for entry in list_recordings(tmp_path)}
    assert sorted(entries) == ["b-PSG", "e4", "n1", "other_c.edf", "site_c.edf"]
    assert entries["n1"].read().stages.tolist() == [0, 1, -1, -1]
    assert entries["b-PSG"].read().stages[0] == 4
    assert entries["e4"].read().ppg.seconds == 30


@pytest.mark.parametrize("ending", ["_hyp", "_sleepscoring", "-scoring"])
def test_the_names_of_edf_scorings(tmp_path, ending):
    write_ppg_edf(tmp_path / "SN001.edf", 30)
    write_edf(tmp_path / f"SN001{ending}.edf", annotations=[(0, 30, "Sleep stage R")])
    (entry,) = list_recordings(tmp_path)
    assert entry.read().stages.tolist() == [4]


def test_splits(tmp_path):
    path = write(
        tmp_path / "a.csv", "Folds", "Subject;Fold", "007;1", ";", "b;0,0", encoding="utf-16"
    )
    assert read_splits(path) == {"007": 1, "b": 0}
    assert read_splits(write(path, "split,subject", "Train,a", "val,b", "train,a")) == {
        "a": "train",
        "b": "validation",
    }


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["subject,split", "a,train", "a,test"], "line 3 puts a in test"),
        (["subject,fold", "a,1", "b,"], "line 3 lacks"),
        (["subject,fold,split", "a,1,train"], "both"),
        (["a,1", "b,2"], "lacks the column"),
    ],
)
def test_mistakes_in_splits(tmp_path, lines, cause):
    with pytest.raises(InputError, match=cause):
        read_splits(write(tmp_path / "a.csv", *lines))
