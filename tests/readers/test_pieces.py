"""A file that is read in pieces gives what it gives whole."""

import datetime
import zipfile

import numpy as np
import pytest

from stagejax.days.outline import Outline
from stagejax.readers import cutting, list_recordings
from stagejax.readers.pieces import Unjoinable, joined_pieces, read_pieces
from stagejax.recording import SIGNAL_KINDS
from stagejax.simulation import write_cohort
from tests.readers import writing

BPM = 60 + np.arange(6000) % 37
CLOCK = [writing.START + datetime.timedelta(seconds=20 * i) for i in range(len(BPM))]


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(cutting, "PIECE_BYTES", 2**14)
    for name in ("WHOLE_BYTES", "WHOLE_S"):
        monkeypatch.setattr(f"stagejax.readers.pieces.{name}", 0)


def assert_the_same(path, kind, atol=0.0, **options):
    (entry,) = list_recordings(path, **options)
    pieces = list(read_pieces(entry, frozenset(SIGNAL_KINDS)))
    whole, joined = entry.read(), joined_pieces(pieces)
    ours, theirs = joined.signals[kind], whole.signals[kind]
    assert len(pieces) > 1 and joined.start == whole.start and ours.onset_s == theirs.onset_s
    assert abs(len(ours.values) - len(theirs.values)) <= (atol > 0)
    length = min(len(ours.values), len(theirs.values))
    close = np.isclose(ours.values[:length], theirs.values[:length], atol=atol, equal_nan=True)
    assert close.mean() > (0.97 if atol else 0.998)


@pytest.mark.parametrize("suffix", ["edf", "bdf"])
@pytest.mark.parametrize("annotations", [None, [(5, None, "a note")]])
def test_edf(tmp_path, suffix, annotations):
    wave = writing.pulse_wave(900, 32) * np.linspace(1, 2, 900 * 32)
    path = writing.write_edf(tmp_path / f"a.{suffix}", ("Pleth", wave, 32), annotations=annotations)
    assert_the_same(path, "ppg")


@pytest.mark.parametrize(
    "times",
    [CLOCK, [f"{t:%H:%M:%S}" for t in CLOCK], 20 * np.arange(6000), 1.7e9 + np.arange(6000)],
)
def test_tables_by_their_times(tmp_path, times):
    assert_the_same(writing.write_columns(tmp_path / "a.csv", "Export\ntime,hr", times, BPM), "hr")


def test_a_table_without_times(tmp_path):
    path = writing.write_columns(tmp_path / "a.csv", "x,y,z", *writing.gravity(3000).T)
    assert_the_same(path, "acc", rate_hz=25)


def test_gt3x_with_idle_spells(tmp_path):
    seconds = [second for second in range(3000) if second % 100 < 60]
    with zipfile.ZipFile(tmp_path / "a.gt3x", "w") as archive:
        archive.writestr("info.txt", writing.GT3X_INFO)
        archive.writestr("log.bin", b"".join(map(writing.gt3x_record, seconds)))
    assert_the_same(tmp_path / "a.gt3x", "acc")


def test_geneactiv(tmp_path, monkeypatch):
    monkeypatch.setattr(cutting, "PIECE_BYTES", 4500)
    assert_the_same(writing.write_geneactiv(tmp_path / "a.bin"), "acc")


@pytest.mark.parametrize(
    ("name", "atol"), [("ax3_sample.cwa", 0.1), ("TAS1H30182785_2019-09-17.gt3x", 0)]
)
def test_real_accelerometers(real_data, monkeypatch, name, atol):
    monkeypatch.setattr(cutting, "PIECE_BYTES", 2**16)
    assert_the_same(real_data / "accelerometers" / name, "acc", atol)


@pytest.mark.parametrize("order", [np.r_[3000:6000, 0:3000], np.r_[0:4000, 3820:6000]])
def test_rows_out_of_order_are_never_misplaced(tmp_path, order):
    path = writing.write_columns(tmp_path / "a.csv", "time,hr", np.array(CLOCK)[order], BPM[order])
    (entry,) = list_recordings(path)
    ours, whole = Outline.read(entry, ["hr"]).recording.hr, entry.read().hr
    assert np.isclose(ours.values, whole.values).mean() > 0.998


def test_a_bad_line_is_left_for_the_whole_file_to_name(tmp_path):
    path = writing.write_columns(
        tmp_path / "a.csv", "time,hr", CLOCK, [*BPM[:5000], "?!", *BPM[5001:]]
    )
    (entry,) = list_recordings(path)
    with pytest.raises(Unjoinable):
        list(read_pieces(entry, frozenset(["hr"])))
    with pytest.raises(Exception, match="line 5002"):
        Outline.read(entry, ["hr"])


def test_an_outline_has_the_slow_signals_and_finds_the_raw_ones_again(tmp_path, monkeypatch):
    monkeypatch.setattr(cutting, "PIECE_BYTES", 200_000)
    (entry,) = list_recordings(
        write_cohort(tmp_path, nights=1, hours=1, seed=0).parent / "sim0-0000.edf"
    )
    pieced, whole = Outline.read(entry, SIGNAL_KINDS), Outline(entry.read())
    assert pieced.pieces and set(pieced.recording.signals) == {"hr", "counts", "#unrest"}
    for kind in ("hr", "counts"):
        ours, theirs = (outline.slow.signals[kind].values for outline in (pieced, whole))
        assert np.isclose(ours, theirs, atol=1, equal_nan=True).mean() > 0.98
    spans = [(60, 120), (600, 2400), (2400, 3600)]
    for ours, theirs in zip(pieced.raw(spans), whole.raw(spans), strict=True):
        assert ours.grid == theirs.grid
        np.testing.assert_array_equal(ours.ppg.values, theirs.ppg.values)
        np.testing.assert_array_equal(ours.acc.values, theirs.acc.values)


@pytest.mark.parametrize(("every_s", "in_pieces"), [(10, False), (20, True)])
def test_a_day_or_less_is_read_whole(tmp_path, monkeypatch, every_s, in_pieces):
    monkeypatch.setattr("stagejax.readers.pieces.WHOLE_S", 26 * 3600)
    path = writing.write_columns(
        tmp_path / "a.csv", "time,hr", 1.7e9 + every_s * np.arange(6000), BPM
    )
    assert bool(Outline.read(list_recordings(path)[0], ["hr"]).pieces) == in_pieces
