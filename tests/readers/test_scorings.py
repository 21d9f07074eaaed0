import datetime
import json

import numpy as np
import pytest
import wfdb

from stagejax.errors import InputError
from stagejax.readers import read_hypnogram
from stagejax.stages import Event, class_names, to_classes
from tests.readers.writing import NAMES, write, write_nsrr_xml, write_remlogic


@pytest.fixture
def stages(tmp_path):
    def read(*lines, **options):
        return read_hypnogram(write(tmp_path / "a.csv", *lines), **options).stages.tolist()

    return read


@pytest.mark.parametrize(
    "names",
    [
        NAMES,
        ["wake", "n1", "n2", "n4", "r"],
        ["W", "1", "2", "4", "R"],
        ["Sleep stage W", "Stage 1", "NREM2", "SLEEP-S4", "REM sleep"],
        ["Éveil", "Stade 1", "Stade N2", "Sommeil profond", "Sommeil paradoxal"],
        ["Wach", "Stadium 1", "Schlafstadium 2", "Tiefschlaf", "REM-Schlaf"],
    ],
)
def test_one_stage_a_line(stages, names):
    assert stages(*names) == [0, 1, 2, 3, 4]
    assert stages("Stage", *names, "MT", "?", "") == [0, 1, 2, 3, 4, -1, -1]
    assert stages("Scored on Monday", *names) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig"])
def test_accents_in_any_encoding(tmp_path, encoding):
    path = write(tmp_path / "a.txt", "Éveil", "Sommeil léger", encoding=encoding)
    assert read_hypnogram(path).stages.tolist() == [0, 5]


@pytest.mark.parametrize("classes", [2, 3, 4, 5])
def test_our_own_predictions(stages, classes):
    names = class_names(classes)
    rows = [
        f"{30 * i},30,{name}" + ",0.25" * classes for i, name in enumerate([*names, "unscored"])
    ]
    found = stages("onset,duration,stage," + ",".join(f"p_{name}" for name in names), *rows)
    assert to_classes(np.array(found), classes).tolist() == [*range(classes), -1]


def test_bare_integers_are_read_only_under_a_coding(stages):
    with pytest.raises(InputError, match=r"ambiguous.*--coding"):
        stages(0, 1, 2, 3, 4)
    assert stages(0, 1, 4, coding="aasm") == [0, 1, 4]
    assert stages(0, 1, 4, 5, 6, coding="rk") == [0, 1, 3, 4, -1]
    assert stages("0.0", "1.0", "4.0", coding="ucddb") == [0, 4, 3]
    assert stages(3, 2, -1, coding="3=W,2=light,-1=?") == [0, 5, -1]
    assert stages("# 0 = Wake, 1 = REM, 2 = NREM", "stage", 2, 1, 0) == [6, 4, 0]
    with pytest.raises(InputError, match="stage 5, which the coding aasm lacks"):
        stages(0, 5, coding="aasm")


def test_a_bids_sidecar_gives_the_coding(tmp_path):
    path = write(
        tmp_path / "sub-1_task-a_events.tsv", "onset\tduration\tstage", "0\t30\t1", "30\t30\t0"
    )
    write(tmp_path / "task-a_events.json", json.dumps({"stage": {"Levels": {0: "Wake", 1: "REM"}}}))
    assert read_hypnogram(path).stages.tolist() == [4, 0]


def test_an_unknown_name_is_refused_until_it_is_explained(stages):
    with pytest.raises(InputError, match="'Dozing'"):
        stages("W", "Dozing")
    assert stages("W", "Dozing", coding="dozing=N1") == [0, 1]
    events = ["onset,duration,event", "0,30,REM", *(f"{30 * i},30,Sueño" for i in (1, 2, 3))]
    with pytest.raises(InputError, match="'Sueño' fills epochs"):
        stages(*events)
    assert stages(*events, coding="Sueño=N2") == [4, 2, 2, 2]


def test_an_empty_line_is_not_taken_to_be_nothing(stages):
    with pytest.raises(InputError, match="line 3 is empty"):
        stages("W", "N1", "", "N2", "N2")


def test_gaps_overlaps_and_a_late_start(tmp_path):
    rows = ["165,30,REM", "45,90,W", "105,30,N2", "195,30,N1", "195,30,N3", "45,90,W"]
    hypnogram = read_hypnogram(write(tmp_path / "a.csv", "onset,duration,stage", *rows))
    assert (hypnogram.onset_s, hypnogram.stages.tolist()) == (45, [0, 0, 2, -1, 4, -1])
    assert "overlap" in hypnogram.warnings[0]


@pytest.mark.parametrize(
    "lines",
    [
        ["start,end,stage", "0,60,W", "60,150,N2", "150,180,R"],
        ["0,60,W", "60,150,N2", "150,180,R"],
        ["0 60 W", "60 90 N2", "150 30 R"],
        ["onset,stage", "0,W", "60,N2", "150,R"],
        ["stage,duration", "W,60", "N2,90", "R,30"],
        ["onset [min];duration [min];stage", "0;1;W", "1;1,5;N2", "2,5;0,5;R"],
        ["onset,duration,stage", "0,60000,W", "60000,90000,N2", "150000,30000,R"],
        ["epoch,stage", "1,W", "2,W", "3,N2", "4,N2", "5,N2", "6,R"],
        [",stage", "0,W", "1,W", "2,N2", "3,N2", "4,N2", "5,R"],
        ["Start,End,Stage", "23:59:00,00:00:00,W", "00:00:00,00:01:30,N2", "00:01:30,00:02:00,R"],
        [
            "time,duration,stage",
            "11:59 PM,00:01:00,W",
            "12:00 AM,00:01:30,N2",
            "12:01:30 AM,00:00:30,R",
        ],
        ["W,W,N2,N2,N2,R"],
    ],
)
def test_layouts_of_a_table(stages, lines):
    assert stages(*lines) == [0, 0, 2, 2, 2, 4]


def test_twenty_second_epochs_go_by_the_majority(stages):
    names = ["W", "N1", "N2", "N3", "R", "W"]
    assert stages(*names, epoch_s=20) == [0, 2, 3, 0]
    assert stages("onset,stage", *(f"{20 * i},{name}" for i, name in enumerate(names))) == [
        0,
        2,
        3,
        0,
    ]


def test_times_of_two_parts(stages):
    lines = ["onset,stage", "00:00,W", "00:30,N1", "01:00,N2"]
    with pytest.raises(InputError, match="minutes and seconds"):
        stages(*lines)
    assert stages(*lines, time_unit="s") == [0, 1, 2]
    with pytest.raises(InputError, match="lost their seconds"):
        stages("time,stage", *(f"22:{30 + i // 2},W" for i in range(10)))


def test_several_scorers_must_be_told_apart(tmp_path):
    path = write(tmp_path / "a.csv", "onset,anna,ben", "0,W,N1", "30,N2,N2")
    with pytest.raises(InputError, match="anna, ben"):
        read_hypnogram(path)
    assert read_hypnogram(f"{path}#ben").stages.tolist() == [1, 2]


@pytest.mark.parametrize("duration", [0, 30, 2592000])
def test_stages_export(tmp_path, duration):
    hypnogram = read_hypnogram(
        write(
            tmp_path / "a.csv",
            "Start Time,Duration (seconds),Event",
            "23:58:10,0, Calibration, eyes open",
            f"23:59:00,{duration}, Wake",
            f"23:59:30,{duration}, Stage2",
            "23:59:40,0, Awake",
            f"00:00:00,{duration}, UnknownStage",
            "23:59:50,14.5, Hypopnea",
            f"00:00:30,{duration}, REM",
        )
    )
    assert hypnogram.start.time() == datetime.time(23, 58, 10)
    assert (hypnogram.onset_s, hypnogram.stages.tolist()) == (50, [0, 2, -1, 4])
    assert hypnogram.events == (Event(100, 14.5, "hypopnea"),)


def test_a_list_of_events_may_begin_at_midnight(tmp_path):
    path = write(tmp_path / "a.csv", "Start Time,Duration (seconds),Event", "00:00:00,30,Wake")
    assert read_hypnogram(path).start.time() == datetime.time(0)
    assert read_hypnogram(write(path, "onset,stage", "00:00:00,W")).start is None


def test_a_german_profile_below_titles(stages):
    titles = ["Signal ID: SchlafProfil", "Start Time: 14.03.2024 22:30:00", "Rate: 30 s", ""]
    rows = ["22:30:00,000; Wach", "22:30:30,000; Stadium 4", "22:31:00,000; A", "22:31:30,000; Rem"]
    assert stages(*titles, *rows) == [0, 3, -1, 4]


def test_remlogic_export(tmp_path):
    hypnogram = read_hypnogram(write_remlogic(tmp_path / "a.txt"))
    assert hypnogram.stages.tolist() == [0, 1, 3, 4]
    assert hypnogram.events == (Event(65, 12, "obstructive apnea"),)


@pytest.mark.parametrize(("name", "events"), [("mesa-sleep-0001", 2), ("shhs1-200001", 1)])
def test_nsrr_xml(tmp_path, name, events):
    path = write_nsrr_xml(
        tmp_path / f"{name}-nsrr.xml",
        ("Respiratory|Respiratory", "Central apnea|Central Apnea", 40.5, 11),
        ("Respiratory|Respiratory", "Unsure|Unsure", 70, 12),
        ("Stages|Stages", "Wake|0", 0, 60),
        ("Stages|Stages", "Stage 4 sleep|4", 60, 30),
        ("Stages|Stages", "Movement|6", 90, 30),
        ("Stages|Stages", "REM sleep|5", 120, 30),
    )
    hypnogram = read_hypnogram(path)
    assert hypnogram.stages.tolist() == [0, 0, 3, -1, 4]
    assert (
        hypnogram.events == (Event(40.5, 11, "central apnea"), Event(70, 12, "hypopnea"))[:events]
    )


def test_profusion_xml(tmp_path):
    path = write(
        tmp_path / "a.xml",
        "<CMPStudyConfig><EpochLength>30</EpochLength><ScoredEvents><ScoredEvent>",
        "<Name>Mixed Apnea</Name><Start>3</Start><Duration>10</Duration></ScoredEvent>",
        "</ScoredEvents><SleepStages>",
        *(f"<SleepStage>{code}</SleepStage>" for code in (0, 4, 5, 9)),
        "</SleepStages></CMPStudyConfig>",
    )
    hypnogram = read_hypnogram(path)
    assert hypnogram.stages.tolist() == [0, 3, 4, -1]
    assert hypnogram.events == (Event(3, 10, "mixed apnea"),)


@pytest.mark.parametrize(
    "content",
    [
        ["W", None, "REM"],
        {"subject": "a", "stages": ["W", "?", "REM"]},
        [{"onset": 0, "duration": 30, "stage": "W"}, {"onset": 60, "duration": 30, "stage": "R"}],
    ],
)
def test_json(stages, content):
    assert stages(json.dumps(content, indent=1)) == [0, -1, 4]


def test_wfdb_stages(tmp_path):
    notes = ["W", "4 OA", "R"]
    samples = np.array([1, 7500, 22500])
    wfdb.wrann("a", "st", samples, ['"'] * 3, aux_note=notes, fs=250, write_dir=str(tmp_path))
    hypnogram = read_hypnogram(tmp_path / "a.st")
    assert (hypnogram.onset_s, hypnogram.stages.tolist()) == (0, [0, 3, -1, 4])
    assert hypnogram.events == (Event(30, 30, "obstructive apnea"),)
    path = tmp_path / "a.st"
    path.write_bytes(path.read_bytes().replace(b"resolution", b"revolution"))
    with pytest.raises(InputError, match="definition"):  # on which wfdb would never return
        read_hypnogram(path)


@pytest.mark.parametrize("seed", range(10))
def test_any_hypnogram_survives_run_length_coding_and_shuffling(stages, seed):
    rng = np.random.default_rng(seed)
    codes, lengths = rng.integers(5, size=30), rng.integers(1, 9, size=30)
    onsets_s = rng.integers(1000) + 30 * (np.cumsum(lengths) - lengths)
    rows = [f"{onsets_s[i]},{30 * lengths[i]},{NAMES[codes[i]]}" for i in rng.permutation(30)]
    assert stages("onset,duration,stage", *rows) == np.repeat(codes, lengths).tolist()
