import datetime
import gzip
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from stagejax.errors import InputError
from stagejax.readers import read_hypnogram, read_recording
from stagejax.stages import Event
from tests.readers.writing import START, gravity, patch, pulse_wave, write, write_edf, write_ppg_edf


@pytest.mark.parametrize("suffix", ["edf", "bdf"])
def test_each_channel_keeps_its_own_rate(tmp_path, suffix):
    wave, axes = pulse_wave(60, 75), gravity(1200)
    path = write_edf(
        tmp_path / f"night.{suffix}",
        ("Pulse", np.linspace(60, 70, 180), 3, "bpm"),
        ("Pulse Waveform", wave, 75),
        *((f"Acc {name}", axes[:, "XYZ".index(name)], 20, "g") for name in "ZXY"),
        annotations=[(30, 30, "Sleep stage 2")],
    )
    night = read_recording(path)
    assert (night.name, night.start, night.warnings) == ("night", START, ())
    assert (night.ppg.channel, night.ppg.rate_hz) == ("Pulse Waveform", 75)
    assert (night.hr.channel, night.hr.rate_hz) == ("Pulse", 3)
    np.testing.assert_allclose(night.ppg.values, wave, atol=1e-4)
    np.testing.assert_allclose(night.acc.values, axes, atol=1e-4)
    assert night.stages.tolist() == [-1, 2]
    assert list(read_recording(path, kinds=["acc"]).signals) == ["acc"]


@pytest.mark.parametrize(
    ("unit", "per_g"),
    [("g", 1), ("mg", 1000), ("m/s^2", 9.80665), ("m/s2", 9.80665), ("", 1000), ("g", 1000)],
)
def test_acceleration_comes_out_in_g(tmp_path, unit, per_g):
    axes = gravity(200)
    channels = ((f"{name} Axis", per_g * axes[:, i], 20, unit) for i, name in enumerate("XYZ"))
    night = read_recording(write_edf(tmp_path / "a.edf", *channels))
    np.testing.assert_allclose(night.acc.values, axes, atol=1e-4)


def test_a_channel_without_a_scale_spoils_only_itself(tmp_path):
    wave = pulse_wave(10, 32)
    path = write_edf(tmp_path / "a.edf", ("Light", np.arange(10), 1), ("Pleth", wave, 32))
    physical_maxima = 256 + 2 * 112
    patch(path, physical_maxima, b"0       ")
    np.testing.assert_allclose(read_recording(path).ppg.values, wave, atol=1e-4)
    patch(path, physical_maxima + 8, b"0       ")
    with pytest.raises(InputError, match="Pleth has no scale"):
        read_recording(path)


def test_gaps_of_a_discontinuous_file_stay_gaps(tmp_path):
    path = write_ppg_edf(tmp_path / "a.edf", 4, annotations=[(0, None, "x")])
    data = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    path.write_bytes(
        data.replace(b"+3\x14\x14", b"+8\x14\x14").replace(b"+2\x14\x14", b"+7\x14\x14")
    )
    night = read_recording(path)
    assert night.format == "EDF+D"
    assert night.ppg.missing.reshape(9, 32).all(axis=1).tolist() == [0, 0, 1, 1, 1, 1, 1, 0, 0]
    np.testing.assert_allclose(night.ppg.values[7 * 32 :], pulse_wave(2, 32), atol=1e-4)


@pytest.mark.parametrize(("text", "start"), [(b"22:30:00", START), (b"99.xx.00", None)])
def test_start_times(tmp_path, text, start):
    path = write_ppg_edf(tmp_path / "a.edf")
    patch(path, 176, text)
    night = read_recording(path)
    assert (night.start, night.ppg.seconds, len(night.warnings)) == (start, 120, start is None)


def test_a_start_between_seconds_moves_the_annotations_with_it(tmp_path):
    start = START + datetime.timedelta(seconds=0.25)
    path = write_ppg_edf(tmp_path / "a.edf", start=start, annotations=[(30, 30, "Sleep stage R")])
    night = read_recording(path)
    assert (night.start, night.hypnogram.onset_s) == (start, 30)


def test_the_records_that_are_there_are_read(tmp_path):
    path = write_ppg_edf(tmp_path / "a.edf")
    path.write_bytes(path.read_bytes()[: -64 * 20 - 7])
    night = read_recording(path)
    assert night.ppg.seconds == 99
    assert "120 records, and 99" in night.warnings[0]
    patch(path, 236, b"-1      ")
    assert read_recording(path).ppg.seconds == 99


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8"])
def test_duplicate_and_accented_labels(tmp_path, encoding):
    wave = pulse_wave(10, 32)
    path = write_edf(tmp_path / "a.edf", *[("Pleth", n * wave, 32) for n in (1, 2, 3)])
    patch(path, 256 + 32, "Doigt é".encode(encoding))
    night = read_recording(path)
    assert night.ppg.values.max() == pytest.approx(wave.max(), abs=1e-3)
    assert "#2" in night.warnings[0]
    assert read_recording(f"{path}#2").ppg.values.max() == pytest.approx(2 * wave.max(), abs=1e-3)
    assert read_recording(f"{path}#Doigt é").ppg.channel == "Doigt é"
    with pytest.raises(InputError, match="#1 or #2"):
        read_recording(f"{path}#Pleth")
    with pytest.raises(InputError, match=r"no channel 'EEG'.*Pleth"):
        read_recording(f"{path}#EEG")


def test_annotations_of_every_kind(tmp_path):
    notes = [
        (0, 60, "Sleep stage W"),
        (10, None, "Light"),
        (60, 30, "Sleep stage 4"),
        (70, 15, "Apnee obstructive"),
        (90, 30, "Movement time"),
        (150, 30, "Sleep stage R"),
    ]
    path = write_edf(tmp_path / "a.edf", annotations=notes)
    path.write_bytes(path.read_bytes().replace(b"Apnee", b"Apn\xe9e"))
    hypnogram = read_hypnogram(path)
    assert hypnogram.stages.tolist() == [0, 0, 3, -1, -1, 4]
    assert hypnogram.events == (Event(70, 15, "obstructive apnea"),)


def test_annotations_that_are_bare_integers_need_a_coding(tmp_path):
    path = write_edf(tmp_path / "a.edf", annotations=[(0, 30, "0"), (30, 30, "4"), (40, None, "3")])
    with pytest.raises(InputError, match="ambiguous"):
        read_hypnogram(path)
    assert read_hypnogram(path, coding="aasm").stages.tolist() == [0, 4]


def test_a_web_page_is_named_as_one(tmp_path):
    with pytest.raises(InputError, match="web page"):
        read_recording(write(tmp_path / "a.edf", "<!DOCTYPE html>", "<html>Log in</html>"))


def test_gzipped(tmp_path):
    packed = tmp_path / "b.edf.gz"
    packed.write_bytes(gzip.compress(write_ppg_edf(tmp_path / "a.edf").read_bytes()))
    night = read_recording(packed)
    assert (night.name, night.ppg.seconds) == ("b", 120)


def test_forty_channels_cost_the_memory_of_one(tmp_path):
    wave = pulse_wave(100, 256)
    path = write_edf(
        tmp_path / "a.edf", *((f"E{i}", wave, 256) for i in range(39)), ("Pleth", wave, 256)
    )
    with path.open("ab") as file:
        file.write(path.read_bytes()[256 * 41 :] * 39)
    tracemalloc.start()
    night = read_recording(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert night.ppg.seconds == 4000
    assert peak < 0.4 * path.stat().st_size


def test_reading_imports_no_heavy_library(tmp_path):
    script = (
        "import sys, stagejax; stagejax.read_recording(sys.argv[1]);"
        "print({'pandas', 'wfdb', 'scipy', 'pyarrow', 'jax'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, write_ppg_edf(tmp_path / "a.edf")]
    assert subprocess.check_output(command, text=True).strip() == "set()"
