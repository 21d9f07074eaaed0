"""Damaged files give a refusal or a sound recording, and nothing else.

STAGEJAX_FUZZ_ROUNDS=5000 makes a longer run of it.
"""

import io
import json
import os
import random
import re
import zipfile

import numpy as np
import pytest
from fitdecode.utils import compute_crc

from stagejax.errors import InputError
from stagejax.readers import read_recording, read_splits
from stagejax.readers.parsing import limits
from stagejax.readers.summary import inspect
from stagejax.system.paths import to_json
from tests.readers import trackers, writing
from tests.readers.writing import gravity, pulse_wave, write, write_columns

ROUNDS = int(os.environ.get("STAGEJAX_FUZZ_ROUNDS", 40))
TOKENS = [
    *(b"", b"0", b"-1", b"nan", b"inf", b"1e308", b"-1e308", b"1e-308", b"9" * 30, b"99999999"),
    *(b",", b";", b"\t", b"\n", b'"', b"#", b":", b"\0", b"\xff\xfe", "٣²".encode(), b"W", b"time"),
]
TIMES_S = np.arange(40) / 20


def edf(path):
    channels = [("Pleth", pulse_wave(3, 10), 10)]
    channels += [(name, gravity(6)[:, i], 2, "g") for i, name in enumerate("XYZ")]
    writing.write_edf(path, *channels, annotations=[(0, 30, "Sleep stage W"), (1, 9, "Hypopnea")])
    path.write_bytes(path.read_bytes().replace(b"DF+C", b"DF+D"))


def wfdb_header(path):
    (10 * gravity(20)).repeat([1, 1, 3], axis=1).astype("<i2").tofile(path.with_suffix(".dat"))
    axes = (f"a.dat 16 10/g 16 0 0 0 0 {axis}" for axis in "XYZ")
    write(path, "a 4 10 20 23:07:00 19/1/1989", *axes, "a.dat 16x2:1 5(1)/NU 16 0 0 0 0 PLETH")


def lines(*content):
    return lambda path: write(path, *content)


SAMPLES = {
    "a.edf": edf,
    "a.bdf": edf,
    "continuous.edf": lambda path: writing.write_ppg_edf(path, 3, annotations=[(0, 30, "N2")]),
    "a.hea": wfdb_header,
    "geneactiv.bin": writing.write_geneactiv,
    "signals.csv": lambda path: write_columns(
        path,
        "time,ppg,x,y,z,hr,stage,hypopnea",
        *(TIMES_S, pulse_wave(2, 20).round(2), *gravity(40).T.round(2)),
        *([60] * 40, ["W"] * 20 + ["R"] * 20, [0] * 39 + [1]),
    ),
    "unix.csv": lambda path: write_columns(path, "", 1710455400 + TIMES_S, range(40)),
    "dated.csv": lines("date;time;activity", "14.03.2024;23:59:30;1,5", "15.03.2024;00:00:00;2"),
    "zoned.csv": lines("time,hr", "2024-03-14T22:30:00+01:00,60", "2024-03-14T22:30:09+01:00,70"),
    "rr.csv": lines("time,rr,type", "1,800,N", "2,900,V", "3,850,N", "60,700,N"),
    "lines.txt": lines("W", "1", "2", "R"),
    "epochs.csv": lines("epoch,stage", "1,W", "2,N1", "4,R"),
    "intervals.csv": lines("onset,duration,stage", "0,60,W", "60,30,N2", "90,30,R"),
    "ends.csv": lines("Start,End,Event", "23:59:00,00:00:00,Wake", "00:00:00,00:01:30,N2"),
    "remlogic.txt": writing.write_remlogic,
    "nsrr.xml": lambda path: writing.write_nsrr_xml(
        path, ("Stages|Stages", "Wake|0", 0, 60), ("Respiratory", "Hypopnea|Hypopnea", 9, 12)
    ),
    "profusion.xml": lines(
        "<CMPStudyConfig><EpochLength>30</EpochLength><SleepStages><SleepStage>0</SleepStage>",
        "<SleepStage>5</SleepStage></SleepStages></CMPStudyConfig>",
    ),
    "a.json": lines(json.dumps([{"onset": 30 * i, "duration": 30, "stage": "W"} for i in (0, 1)])),
    "BVP.csv": lines("1710455400.00", "64.0", *range(20)),
    "IBI.csv": lines("1710455400.00, IBI", "3.5,0.75", "4.25,0.75"),
    "a.awd": lines("name", "23-Jan-2018", "13:58", " 4 ", "00", "V6", "X", "0", "71 M", "3 , 0.5"),
    "actilife.csv": lines(
        "--- Data File Created By ActiGraph GT3X+ date format M/d/yyyy at 30 Hz ---",
        *("Start Time 18:40:00", "Start Date 9/17/2019", "Epoch Period (hh:mm:ss) 00:00:00"),
        *["-"] * 6,
        *["0,0.6,0.8"] * 4,
    ),
    "actiware.csv": lines(
        '"Actiware Export File"',
        '"Line","Date","Time","Activity","Interval Status",',
        *(f'"{n}","14/07/2015","09:4{n}:00","{n}","ACTIVE",' for n in range(3)),
    ),
    "slp.an": lines(
        "Elapsed time  Sample #", '0:00.004 1 " 0 0 0\t4 OA', '0:30.000 7500 " 0 0 0\tW'
    ),
    "slp.rr": lines("0:00.000\t[0]\t0.076\tN\t0:00.076", "0:00.076\tN\t0.860\tN\t0:00.936"),
    "1_cleaned_counts.out": lines("0.1,5.0", "15.1,0.0", "30.2,9.0"),
    "manifest.csv": lines(
        "recording,split,fold,ppg,rate_hz", "a,train,0,a.edf#P,", "b,test,1,b.csv,9"
    ),
    "splits.csv": lines("subject,fold", "a,0", "b,1"),
    "info.txt": lambda path: write(path, writing.GT3X_INFO),
    "log.bin": lambda path: path.write_bytes(b"".join(map(writing.gt3x_record, (0, 1, 5)))),
    **{name: writer for name, (_, writer) in trackers.EXPORTS.items()},
    "a.avro": trackers.write_avro,
    "people.csv": lines(
        "subject,start,end,minutes,level,source",
        "a,2024-10-27 02:50:00,2024-10-27 02:20:00,30,light,Watch",
        "a,2024-10-27 02:20:00,2024-10-27 02:40:00,20,rem,Ring",
    ),
    "beats.csv": lines(*(f"{n}.{n % 3};N;" for n in range(1, 9))),
    "ecg.csv": lambda path: write_columns(
        path, "time,ecg", np.arange(600) / 100, (np.arange(600) % 80 == 0).astype(int)
    ),
}


def mutated(data, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, size = rng.randrange(len(data) + 1), rng.choice([1, 1, 2, 8, 64])
        words = [match.span() for match in re.finditer(rb"[\w.+-]+", data)] or [(0, 0)]
        first, last = rng.choice(words)
        token, rows = rng.choice(TOKENS), data.splitlines(keepends=True)
        data = rng.choice(
            [
                data[:at],
                data[:at] + data[at + size :],
                data[:at] + rng.randbytes(size) + data[at + size :],
                data[:at] + token + data[at:],
                data[:first] + token + data[last:],
                data[:first] + token[:8].ljust(8) + data[first + 8 :],  # a field of a fixed width
                b"".join(rng.choices(rows, k=len(rows))),
            ]
        )
    return data


def check(path):
    if path.name == "splits.csv":
        assert all(isinstance(fold, int) for fold in read_splits(path).values())
        return
    if path.name in ("info.txt", "log.bin"):
        with zipfile.ZipFile(path.with_name("a.gt3x"), "w") as archive:
            for name in ("info.txt", "log.bin"):
                archive.write(path.with_name(name), name)
        path = path.with_name("a.gt3x")
    for signal in json.loads(to_json(inspect(path)))["signals"].values():
        assert 0 <= signal["missing_seconds"] <= signal["seconds"] <= limits.MAX_SPAN_S * 1.01
        assert signal["onset_s"] is not None


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_damage(tmp_path, monkeypatch, name):
    monkeypatch.setattr(limits, "MAX_SAMPLES", 10**6)  # so that no round is slow
    for sample in {name, "info.txt", "log.bin"}:
        SAMPLES[sample](tmp_path / sample)
    path = tmp_path / name
    clean = path.read_bytes()
    check(path)
    for seed in range(ROUNDS):
        path.write_bytes(mutated(clean, random.Random(seed)))
        try:
            check(path)
        except InputError as error:
            assert error.cause and error.remedy
        except Exception as error:
            error.add_note(f"seed {seed}: {path.read_bytes()[:500]!r}")
            raise


@pytest.mark.parametrize("name", ["book.xlsx", "monitor.fit"])
def test_damage_beneath_a_checksum(tmp_path, name):
    path = tmp_path / name
    SAMPLES[name](path)
    clean = path.read_bytes()
    for rng in map(random.Random, range(ROUNDS)):
        if name == "monitor.fit":
            body = mutated(clean[12:-2], rng)
            content = clean[:4] + len(body).to_bytes(4, "little") + b".FIT" + body
            path.write_bytes(content + compute_crc(content).to_bytes(2, "little"))
        else:
            with zipfile.ZipFile(io.BytesIO(clean)) as old, zipfile.ZipFile(path, "w") as new:
                for member in old.namelist():
                    content = old.read(member)
                    new.writestr(member, mutated(content, rng) if "sheet2" in member else content)
        try:
            check(path)
        except InputError as error:
            assert error.cause and error.remedy


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("kind", ["counts", "stages"])
def test_damage_to_one_row_moves_no_other(tmp_path, monkeypatch, kind, header):
    monkeypatch.setattr(limits, "MAX_SPAN_S", 10**6)
    expected = np.arange(40) % 5
    cells = expected + 100 if kind == "counts" else np.array(writing.NAMES)[expected]
    rows = [f"{30 * i},{cell}".encode() for i, cell in enumerate(cells)]
    path, read = tmp_path / "a.csv", 0
    for seed in range(3 * ROUNDS):
        rng = random.Random(seed)
        at = rng.randrange(40)
        damaged = [*rows[:at], mutated(rows[at], rng), *rows[at + 1 :]]
        path.write_bytes(b"\n".join([f"time,{kind}".encode()] * header + damaged))
        try:
            night = read_recording(path, signal="counts" if kind == "counts" else None)
        except InputError:
            continue
        read += 1
        if kind == "counts":
            found = night.counts.between(29, 1199).values[:39] - 100
            found = np.r_[
                [np.nan] * round((night.counts.between(29, 1199).onset_s - 30) / 30), found
            ]
        else:
            found = night.hypnogram.on_grid(30, 39)
        # Its own epoch may be lost, and the one that its damaged time now names.
        wrong = len(expected) - 1 - (found == expected[1 : 1 + len(found)]).sum()
        assert wrong <= 2, f"seed {seed}: {damaged[at]!r}"
    assert read
