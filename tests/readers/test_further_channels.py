"""Channels that are none of the five kinds, asked for by name."""

import datetime
import zipfile

import edfio
import numpy as np
import pytest
import wfdb

import stagejax

SPO2 = 90 + np.arange(120) % 7.0


def write_edf(path, second=0, **channels):
    signals = [
        edfio.EdfSignal(values, 1, label=name, physical_range=(0, 255), digital_range=(0, 255))
        for name, values in channels.items()
    ]
    edfio.Edf(signals, starttime=datetime.time(23, 0, second)).write(path)
    return path


@pytest.fixture(params=["edf", "csv", "wfdb"])
def file(request, tmp_path):
    hr = np.full(120, 60.0)
    if request.param == "edf":
        return write_edf(tmp_path / "night.edf", HR=hr, SpO2=SPO2)
    if request.param == "csv":
        rows = "".join(f"{t},60,{value}\n" for t, value in enumerate(SPO2))
        (tmp_path / "night.csv").write_text("time,hr,SpO2 (%)\n" + rows)
        return tmp_path / "night.csv"
    scale = {"fmt": ["16"] * 2, "adc_gain": [1] * 2, "baseline": [0] * 2}
    wfdb.wrsamp(
        "night", 1, ["bpm", "%"], ["HR", "SpO2"], np.c_[hr, SPO2], write_dir=tmp_path, **scale
    )
    return tmp_path / "night.hea"


def test_a_channel_is_read_only_when_asked_for_and_is_cut_with_the_rest(file):
    assert not stagejax.read_recording(file).channels
    night = stagejax.read_recording(file, kinds=["hr", "#spo2", "#Temp"])
    assert list(night.channels) == ["spo2"] and night.hr is not None
    np.testing.assert_array_equal(night.channels["spo2"].values, SPO2)
    np.testing.assert_array_equal(night.between(30, 60).channels["spo2"].values, SPO2[30:60])
    assert stagejax.read_recording(file, kinds="#SpO2").grid.epochs == 4


def test_a_channel_keeps_the_clock_of_its_own_file(tmp_path):
    write_edf(tmp_path / "a.edf", Activity=SPO2)
    write_edf(tmp_path / "b.edf", 20, HR=SPO2, SpO2=SPO2)
    (tmp_path / "manifest.csv").write_text("recording,counts,hr\nnight,a.edf,b.edf\n")
    (entry,) = stagejax.list_recordings(tmp_path)
    night = entry.read(["#SpO2"])
    assert list(night.signals) == ["#SpO2"] and night.channels["SpO2"].onset_s == 20


def test_a_manifest_can_say_where_a_channel_is(tmp_path):
    write_edf(tmp_path / "a.edf", HR=SPO2, SpO2=SPO2 - 50)
    write_edf(tmp_path / "b.edf", 20, SaO2=SPO2)
    (tmp_path / "manifest.csv").write_text("recording,hr,channel:SpO2\nnight,a.edf,b.edf#SaO2\n")
    (entry,) = stagejax.list_recordings(tmp_path)
    found = entry.read(["hr", "#SpO2"]).channels["SpO2"]
    assert found.onset_s == 20 and not entry.traits
    np.testing.assert_array_equal(found.values, SPO2)
    assert not entry.read().channels


def test_from_arrays():
    night = stagejax.from_arrays(channels={"Temp": (-SPO2, 0.5)})
    assert night.grid.epochs == 8
    np.testing.assert_array_equal(night.channels["Temp"].values, -SPO2)


def test_the_temperature_of_a_real_wristband(real_data):
    (file,) = (real_data / "empatica").glob("*.zip")
    found = stagejax.read_recording(file, kinds=["#Temp"]).channels["Temp"]
    with zipfile.ZipFile(file) as archive:
        _, rate_hz, *values = map(float, archive.read("TEMP.csv").split())
    assert found.rate_hz == rate_hz == 4
    np.testing.assert_allclose(found.values, values, rtol=1e-6)
