import bz2
import json
import lzma
import zipfile

import numpy as np
import pytest
import xlsxwriter

from stagejax.errors import InputError
from stagejax.evaluation.comparison import compare
from stagejax.readers import formats, list_recordings, read_hypnogram, read_recording
from stagejax.readers.parsing import limits
from stagejax.readers.summary import inspect
from stagejax.stages import to_classes
from tests.readers.trackers import (
    BEDTIME,
    BPM,
    EXPORTS,
    FITBIT_LEVELS,
    FITBIT_RATES,
    UNIX_S,
    apple_record,
    local,
    named,
    write_apple,
    write_avro,
)
from tests.readers.writing import write, write_edf

CLASSES = [0] * 20 + [1] * 40 + [2] * 40 + [3] * 20
RATES = list(BPM.values())


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
@pytest.mark.parametrize("name", EXPORTS)
def test_the_same_hour_from_every_maker(tmp_path, name, zone):
    (has_rates, has_stages), writer = EXPORTS[name]
    writer(tmp_path / name)
    night = read_recording(tmp_path / name, time_zone=zone)
    assert (night.hr and night.hr.values[::300].tolist()) == (RATES if has_rates else None)
    stages = night.hypnogram and to_classes(night.hypnogram.on_grid(0, 121), 4).tolist()
    assert stages == ([*CLASSES, -1] if has_stages else None)
    if name != "visbrain.txt":
        assert night.start == (BEDTIME if night.start.tzinfo else BEDTIME.replace(tzinfo=None))


def test_one_source_a_night(tmp_path):
    path = write_apple(tmp_path / "export.xml")
    assert any("Watch was read, and App left out" in w for w in read_hypnogram(path).warnings)
    assert set(read_hypnogram(path, only_source="app").stages) == {7}
    with pytest.raises(InputError, match="one of App, Watch"):
        read_hypnogram(path, only_source="Ring")


def test_apples_export_however_it_is_packed(tmp_path):
    path = write_apple(tmp_path / "apple_health_export/exportación.xml")
    with zipfile.ZipFile(tmp_path / "export.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("apple_health_export/export_cda.xml", "<ClinicalDocument/>")
        archive.write(path, f"apple_health_export/{path.name}")
    (tmp_path / "a.xml.xz").write_bytes(lzma.compress(path.read_bytes()))
    (tmp_path / "a.xml.bz2").write_bytes(bz2.compress(path.read_bytes()))
    for name in ("export.zip", "apple_health_export", "a.xml.xz", "a.xml.bz2"):
        (entry,) = list_recordings(tmp_path / name)
        assert entry.read().hr.values[::300].tolist() == RATES


def test_no_record_is_lost_between_blocks(tmp_path, monkeypatch):
    path = write_apple(tmp_path / "export.xml")
    for size in (101, 157, 263):
        monkeypatch.setattr("stagejax.readers.parsing.text._FIRST_BLOCK_BYTES", size)
        monkeypatch.setattr("stagejax.readers.parsing.text._BLOCK_BYTES", size)
        night = read_recording(path)
        assert night.hr.values[::300].tolist() == RATES
        assert not any("damaged" in w or "cut short" in w for w in night.warnings)
    path.write_bytes(path.read_bytes()[:2000])
    assert any("cut short" in warning for warning in read_recording(path).warnings)


def test_years_open_night_by_night_from_one_parsing(tmp_path, monkeypatch):
    path = write_apple(tmp_path / "export.xml", days=(-400, -1, 0))
    reads, read = [], formats.read
    monkeypatch.setattr(formats, "read", lambda source: reads.append(source) or read(source))
    assert inspect(path)["nights"] == ["2023-04-10", "2024-05-13", "2024-05-14"]
    for date in ("2023-04-10", "2024-05-14"):
        night = read_recording(path, only_period=date)
        assert (str(night.start.date()), night.hr.values[::300].tolist()) == (date, RATES)
    assert len(reads) == 1
    part = read_recording(path, only_period="2024-05-14T23:12/2024-05-14T23:30")
    assert (part.hr.seconds, len(part.hypnogram.stages)) == (18 * 60, 36)
    with pytest.raises(InputError, match=r"nothing in the period.*2023-04-10 to 2024-05-14"):
        read_recording(path, only_period="2024-01-01")


def test_a_period_is_on_the_clock_of_its_own_night(tmp_path):
    rows = [f"2024-01-10T23:0{m}:00+01:00,50" for m in range(3)]
    rows += [f"2024-07-10T{h}:{m}0:00+02:00,{40 + h}" for h in (22, 23) for m in range(6)]
    path = write(tmp_path / "a.csv", "time,hr", *rows)
    night = read_recording(path, only_period="2024-07-10T23:00/2024-07-11T07:00")
    assert set(night.hr.values) == {63} and night.start.utcoffset().seconds == 7200


def test_the_other_file_says_which_night_of_years_is_meant(tmp_path):
    export = write_apple(tmp_path / "export.xml", days=(-400, -1, 0))
    rows = (f"{local(s)},{n},{word}" for s, n, word in named("W N2 N3 R"))
    psg = write(tmp_path / "psg.csv", "start,duration,stage", *rows)
    for sides in ((psg, export), (export, psg)):
        results = compare(*sides)
        assert (results["epochs"], results["kappa"]) == (120, 1)
    awake = apple_record("QuantityTypeIdentifierHeartRate", 864_000, 864_000, 70)
    export.write_text(export.read_text().replace("</HealthData>", f"{awake}</HealthData>"))
    results = compare(export, export)
    assert (results["epochs"], results["refused"]) == (360, {})
    (entry,) = list_recordings(
        write(tmp_path / "manifest.csv", "recording,hr,stages", "a,export.xml,psg.csv")
    )
    night = entry.read()
    assert night.hr.values[::300].tolist() == RATES
    assert to_classes(night.stages, 4).tolist() == CLASSES[:110]


def test_a_fitbit_archive(tmp_path):
    write(tmp_path / "heart_rate-2023-01-01.json", "[]")
    write(tmp_path / "heart_rate-2024-05-14.json", json.dumps(FITBIT_RATES[:6]))
    write(tmp_path / "heart_rate-2024-05-15.json", json.dumps(FITBIT_RATES[6:]))
    write(tmp_path / "sleep-2024-05-01.json", json.dumps([{"levels": {"data": FITBIT_LEVELS}}]))
    assert len(inspect(tmp_path)["nights"]) == 3
    assert read_recording(tmp_path, only_period="2024-05-14").hr.values[::300].tolist() == RATES
    assert to_classes(read_hypnogram(tmp_path).stages, 4).tolist() == CLASSES


def test_embraceplus_over_two_dates_with_a_gap(tmp_path):
    for date, later_s in (("2024-05-14", 0), ("2024-05-15", 5)):
        write_avro(tmp_path / date / f"A-1/raw_data/v6/1-1-A_{UNIX_S + later_s}.avro", later_s)
    (entry,) = list_recordings(tmp_path)
    night = entry.read()
    assert (night.start, night.ppg.seconds, night.ppg.missing.sum()) == (BEDTIME, 7, 3 * 32)
    assert night.acc.values[0].tolist() == [0, 0, 1]
    write_avro(tmp_path / f"2024-05-14/B-1/raw_data/v6/1-1-B_{UNIX_S}.avro")
    assert inspect(tmp_path)["people"] == ["1-1-A", "1-1-B"]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"steps": 4, "calories": 9}, "only steps, calories"),
        ([{"time": 0, "steps": 4}, {"time": 60, "steps": 19}], "time, steps"),
        ({"dailySleepDTO": {}}, "neither heart rates nor sleep stages"),
    ],
)
def test_other_json_is_refused_for_what_it_is(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_recording(write(tmp_path / "a.json", json.dumps(content)))


def test_bare_heart_rates_in_json_are_no_stages(tmp_path):
    path = write(tmp_path / "a.json", json.dumps({"hr": RATES}))
    with pytest.raises(InputError, match="--rate-hz"):
        read_recording(path)
    assert read_recording(path, rate_hz=1).hr.values.tolist() == RATES


def test_limits_of_the_new_formats(tmp_path, monkeypatch):
    with xlsxwriter.Workbook(tmp_path / "far.xlsx") as book:
        sheet = book.add_worksheet()
        for at in ("A1", "XFD1048576"):
            sheet.write(at, 1)
    with pytest.raises(InputError, match="cells a sheet"):
        read_recording(tmp_path / "far.xlsx")
    monkeypatch.setattr(limits, "MAX_DOCUMENT_BYTES", 20_000)
    write_avro(tmp_path / "packed.avro", seconds=600, codec="deflate")
    with pytest.raises(InputError, match="expands past the limit"):
        read_recording(tmp_path / "packed.avro")
    monkeypatch.setattr(limits, "MAX_DOCUMENT_BYTES", 200)
    EXPORTS["monitor.fit"][1](tmp_path / "a.fit")
    (tmp_path / "a.fit").write_bytes((tmp_path / "a.fit").read_bytes() * 3)
    write_avro(tmp_path / "a.avro")
    (tmp_path / "a.csv.xz").write_bytes(lzma.compress(b"0\n" * 2**20))
    for name in ("a.fit", "a.avro", "a.csv.xz"):
        with pytest.raises(InputError, match="limit"):
            read_recording(tmp_path / name, rate_hz=64)


def test_predict_takes_years_and_people_and_names_what_it_cannot_use(tmp_path):
    import stagejax

    run = stagejax.load_run(devices=1)
    export = write_apple(tmp_path / "export.xml", days=(-400, 0))
    assert "--per-day" in stagejax.predict(export, run).refused["export"]
    nights = stagejax.predict(export, run, per_day=True).predictions
    assert list(nights) == ["export_2023-04-10", "export_2024-05-14"]
    one = stagejax.predict(export, run, start="2024-05-14T23:10", end="23:40").predictions
    assert len(one["export"].valid) == 60
    rows = (f"{who},{local(s)},{bpm}" for who in "ab" for s, bpm in BPM.items())
    table = write(tmp_path / "all.csv", "subject,time,hr", *rows)
    assert list(stagejax.predict(table, run).predictions) == ["all_a", "all_b"]
    edf = write_edf(tmp_path / "odd.edf", ("Chan 7", 60 + np.arange(3300) % 7, 1))
    refusal = stagejax.predict(edf, run).refused["odd"]
    assert "Chan 7" in refusal and "FILE#NAME --signal hr" in refusal
    assert not stagejax.predict(f"{edf}#Chan 7", run, signal="hr").refused
