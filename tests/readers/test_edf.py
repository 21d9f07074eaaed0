import datetime
import gzip
import re
import subprocess
import sys
import tracemalloc

import edfio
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


@pytest.mark.parametrize(
    ("times", "seconds", "said"), [(b"0178", 9, "gaps were kept"), (b"0246", 4, "ignored")]
)
def test_a_file_that_is_wrongly_marked_continuous(tmp_path, times, seconds, said):
    path = write_ppg_edf(tmp_path / "a.edf", 4, annotations=[(0, None, "x")])
    data = path.read_bytes()
    path.write_bytes(re.sub(rb"(?<=\+)\d(?=\x14\x14)", lambda n: times[int(n[0]) :][:1], data))
    night = read_recording(path)
    assert (night.ppg.seconds, (~night.ppg.missing).sum()) == (seconds, 4 * 32)
    assert said in night.warnings[0]


def test_a_discontinuous_file_that_starts_between_seconds(tmp_path):
    start = START + datetime.timedelta(seconds=0.5)
    path = write_ppg_edf(tmp_path / "a.edf", 3, start=start, annotations=[(1, 30, "Sleep stage R")])
    data = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    path.write_bytes(data.replace(b"+2.5\x14\x14", b"+4.0\x14\x14"))
    night = read_recording(path)
    assert (night.start, night.hypnogram.onset_s, night.ppg.seconds) == (start, 1, 4.5)
    assert np.flatnonzero(night.ppg.missing).tolist() == list(range(64, 112))


@pytest.mark.parametrize(
    ("short", "spelt", "date", "warnings"),
    [
        (b"14.03.84", b"", "2084-03-14", 0),
        (b"14.03.85", b"", "1985-03-14", 0),
        (b"14.03.yy", b"Startdate 14-MAR-2124 X X X", "2124-03-14", 0),
        (b"14.03.24", b"Startdate 14-MAR-2124 X X X", "2124-03-14", 0),
        (b"14.03.79", b"Startdate 14-MAR-1979 X X X", "1979-03-14", 0),
        (b"01.01.85", b"Startdate 14-MAR-2024 X X X", "2024-03-14", 0),
        (b"03.04.24", b"Startdate 04-MAR-2024 X X X", "2024-03-04", 1),
        (b"14.10.24", b"Startdate 14-OKT-2024 X X X", "2024-10-14", 0),
        (b"14.03.24", b"Startdate 14-MAR-24 X X X", "2024-03-14", 0),
        (b"14.03.24", b"Startdate X X X X", "1900-01-01", 0),
        (b"01.01.85", b"", "1900-01-01", 0),
    ],
)
def test_start_dates(tmp_path, short, spelt, date, warnings):
    path = write_ppg_edf(tmp_path / "a.edf", 2)
    patch(path, 88, spelt.ljust(80) + short)
    night = read_recording(path)
    assert (night.start.isoformat(), len(night.warnings)) == (f"{date}T22:30:00", warnings)


def test_a_negative_gain_is_applied_and_logarithms_are_refused(tmp_path):
    path = write_ppg_edf(tmp_path / "a.edf", 10)
    patch(path, 256 + 104, b"7       5       ")  # in place of the wave's range, 0 to about 1
    wave = pulse_wave(10, 32)
    np.testing.assert_allclose(read_recording(path).ppg.values, 7 - 2 * wave / wave.max(), 1e-4)
    patch(path, 256 + 136, b"sign*LN[sign*(uV)/(0.01)]/(0.005)")
    with pytest.raises(InputError, match="logarithms"):
        read_recording(path)


def write_lists(path, *signals):
    """A file without a clock and with only annotation signals, each the texts of its records."""
    channels = [
        edfio.EdfSignal(np.arange(64.0 * len(texts)), 64, label="EDF_Annotations")
        for texts in signals
    ]
    header = edfio.Edf(channels).to_bytes()[: 256 * (1 + len(signals))]
    records = (text.ljust(128, b"\0") for texts in zip(*signals, strict=True) for text in texts)
    path.write_bytes(header.replace(b"EDF_", b"EDF ") + b"".join(records))
    patch(path, 192, b"EDF+D")
    return path


def test_several_annotation_signals_and_annotations_that_name_their_channel(tmp_path):
    first = [b"+0\x14\x14\0+0\x1530\x14Sleep stage W\x14Lights off\x14", b"+0\x14\x14"]
    second = [b"+30\x1530\x14Sleep stage N2@@EEG C3\x14", b"+40\x15.5\x14Apnea@@Flow\x14"]
    hypnogram = read_hypnogram(write_lists(tmp_path / "a.edf", first, second))
    assert (hypnogram.stages.tolist(), hypnogram.events) == ([0, 2], (Event(40, 0.5, "apnea"),))


def test_a_scoring_whose_records_are_timed_by_its_stages_keeps_their_onsets(tmp_path):
    texts = [b"+%d\x14\x14Sleep stage %b\x14" % row for row in ((90, b"W"), (120, b"R"))]
    hypnogram = read_hypnogram(write_lists(tmp_path / "a.edf", texts))
    assert (hypnogram.onset_s, hypnogram.stages.tolist()) == (90, [0, 4])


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
