import datetime

import numpy as np
import pytest
import wfdb

from stagejax.errors import InputError
from stagejax.readers import list_recordings, read_recording
from tests.readers.writing import gravity, pulse_wave, write


def write_record(folder, frames, *signals, name="a", clock=""):
    """Each signal is (format, gain, label); `frames` are the digital samples, [frame, sample]."""
    folder.mkdir(exist_ok=True)
    np.asarray(frames, "<i2").tofile(folder / f"{name}.dat")
    lines = (f"{name}.dat {form} {gain} 16 0 0 0 0 {label}" for form, gain, label in signals)
    return write(folder / f"{name}.hea", f"{name} {len(signals)} 10 {len(frames)} {clock}", *lines)


def test_wfdb_signals_at_several_rates(tmp_path):
    wave, axes = pulse_wave(10, 100), gravity(250)
    wfdb.wrsamp(
        "a",
        fs=25,
        units=["mg", "mg", "mg", "NU"],
        sig_name=["a_x", "a_y", "a_z", "PLETH"],
        e_p_signal=[*(1000 * axes.T), wave],
        samps_per_frame=[1, 1, 1, 4],
        fmt=["16"] * 4,
        adc_gain=[10, 10, 10, 10000],
        baseline=[0] * 4,
        write_dir=str(tmp_path),
    )
    night = read_recording(tmp_path / "a")
    assert (night.ppg.rate_hz, night.acc.rate_hz) == (100, 25)
    np.testing.assert_allclose(night.ppg.values, wave, atol=1e-4)
    np.testing.assert_allclose(night.acc.values, axes, atol=1e-4)


def test_a_gap_between_wfdb_segments_stays_a_gap(tmp_path):
    wave = pulse_wave(2, 50)
    for name, labels in (("a_1", ["II", "PLETH"]), ("a_2", ["PLETH"])):
        signals = np.stack([wave if label == "PLETH" else -wave for label in labels], axis=1)
        units, forms = ["NU"] * len(labels), ["16"] * len(labels)
        wfdb.wrsamp(name, 50, units, labels, signals, fmt=forms, write_dir=str(tmp_path))
    layout = [f"~ 0 1/NU 16 0 0 0 0 {label}" for label in ("PLETH", "II")]
    write(tmp_path / "a_layout.hea", "a_layout 2 50 0", *layout)
    write(tmp_path / "a.hea", "a/4 2 50 250", "a_layout 0", "a_1 100", "~ 50", "a_2 100")
    values = read_recording(tmp_path / "a.hea").ppg.values
    np.testing.assert_allclose(values, np.r_[wave, np.full(50, np.nan), wave], atol=1e-4)


def test_gain_baseline_and_invalid_samples(tmp_path):
    path = write_record(tmp_path / "night [1]", [30, -32768, 10], ("16", "-4(10)/NU", "PLETH"))
    np.testing.assert_equal(read_recording(path).ppg.values, [-5, np.nan, 0])


def test_a_skewed_signal_moves_and_ends_in_a_gap(tmp_path):
    frames = np.arange(1, 13).reshape(4, 3)
    path = write_record(tmp_path, frames, ("16", "1", "II"), ("16x2:1", "1", "PLETH"))
    ppg = read_recording(path).ppg
    assert ppg.rate_hz == 20
    np.testing.assert_equal(ppg.values, [5, 6, 8, 9, 11, 12, np.nan, np.nan])


def test_a_waveform_called_activity_is_no_counts(tmp_path):
    path = write_record(tmp_path, [1, 2, 3], ("16", "1", "Activity"))
    assert read_recording(path).counts is None
    assert read_recording(f"{path}#Activity").counts.rate_hz == 10


def test_axes_in_different_units_are_refused(tmp_path):
    def axes(*units):
        return [("16", f"10/{unit}", axis) for unit, axis in zip(units, "XYZ", strict=True)]

    with pytest.raises(InputError, match="different units"):
        read_recording(write_record(tmp_path, [[0, 6, 8000]] * 5, *axes("g", "g", "mg")))
    write_record(tmp_path, [[0, 6, 8]] * 5, *axes("g", "g", "g"), name="b_1")
    write_record(tmp_path, [[0, 6000, 8000]] * 5, *axes("mg", "mg", "mg"), name="b_2")
    write(tmp_path / "b_0.hea", "b_0 3 10 0", *(f"~ 0 1/g 16 0 0 0 0 {axis}" for axis in "XYZ"))
    with pytest.raises(InputError, match="between segments"):
        read_recording(write(tmp_path / "b.hea", "b/3 3 10 10", "b_0 0", "b_1 5", "b_2 5"))


@pytest.mark.parametrize(
    ("clock", "start"),
    [
        ("23:07:01.5 19/1/2137", "2137-01-19T23:07:01.5"),
        ("23:07:01", "1900-01-01T23:07:01"),
        ("23:07:01 0/0/0", "1900-01-01T23:07:01"),
        ("31:51.982", "1900-01-01T00:31:51.982"),
        ("0:0:0 19/1/1989", "1989-01-19T00:00"),
        ("0:0:0", None),
        ("", None),
    ],
)
def test_base_times(tmp_path, clock, start):
    write_record(tmp_path, [1, 2], ("16", "1", "II"), clock=clock)
    wfdb.wrann("a", "atr", np.array([5, 15]), ["N", "N"], write_dir=str(tmp_path))
    night = read_recording(tmp_path / "a.atr")
    assert night.start == (start and datetime.datetime.fromisoformat(start))
    assert night.beats.times_s.tolist() == [0.5, 1.5]


def test_annotations_with_a_time_resolution_of_their_own(tmp_path):
    write_record(tmp_path, [1, 2], ("16", "1", "II"))
    samples, symbols = np.array([250, 600, 1250, 2000]), ["N", "+", "V", "N"]
    wfdb.wrann("a", "atr", samples, symbols, fs=1000, write_dir=str(tmp_path))
    beats = read_recording(tmp_path / "a.atr").beats
    assert (beats.times_s.tolist(), beats.normal.tolist()) == ([0.25, 1.25, 2], [True, False, True])


def test_a_header_without_rate_or_length_is_a_record_at_250_hz(tmp_path):
    path = write_record(tmp_path, np.arange(500), ("16", "1", "PLETH"))
    path.write_text(path.read_text().replace("a 1 10 500", "a 1"))
    (entry,) = list_recordings(tmp_path)
    assert (entry.read().ppg.rate_hz, entry.read().ppg.seconds) == (250, 2)
