import gzip
import zipfile

import pytest

from stagejax.errors import InputError
from stagejax.readers import read_hypnogram, read_recording
from stagejax.readers.parsing import limits
from tests.readers.writing import patch, write, write_ppg_edf


def test_an_entity_bomb(tmp_path):
    entities = [f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12)]
    lines = ['<!DOCTYPE a [<!ENTITY e0 "x">', *entities, "]><PSGAnnotation>&e12;</PSGAnnotation>"]
    with pytest.raises(InputError, match="entities"):
        read_hypnogram(write(tmp_path / "a.xml", *lines))


def test_many_comments_do_not_stall_the_look_at_a_file(tmp_path):
    with pytest.raises(InputError, match="<Other>"):
        read_hypnogram(write(tmp_path / "a.xml", "<!-- -->" * 200, "<Other/>"))


def test_archives_that_expand_without_end(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_DOCUMENT_BYTES", 2**20)
    content = b"1710455400\n64\n" + b"0\n" * 2**21
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("BVP.csv", content)
        archive.writestr("HR.csv", b"")
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(content))
    for name in ("a.zip", "a.csv.gz"):
        with pytest.raises(InputError, match="expands from"):
            read_recording(tmp_path / name, rate_hz=64)


@pytest.mark.parametrize(
    "lines",
    [
        ["time,hr", "2024-01-01 00:00:00,60", "2024-01-01 00:00:01,60", "2034-01-01 00:00:00,60"],
        ["time,hr", "1710455400,60", "1710455401,60", "0,60"],
        ["onset,duration,stage", "0,30,W", "30,30,W", "60,30,W", "1e9,30,W"],
        ["onset,duration,stage", "0,1e12,W"],
    ],
)
def test_a_time_years_away(tmp_path, lines):
    with pytest.raises(InputError, match=r"span .* days"):
        read_recording(write(tmp_path / "a.csv", *lines))


def test_a_gap_that_would_take_too_many_samples(tmp_path):
    rows = [f"{n / 1000},{n}" for n in range(100)]
    with pytest.raises(InputError, match="samples, and the limit"):
        read_recording(write(tmp_path / "a.csv", "time,ppg", *rows, "5000000,1"))


@pytest.mark.parametrize(("record_s", "cause"), [(b"0.000001", "rate of"), (b"99999999", "span")])
def test_an_impossible_record_length(tmp_path, record_s, cause):
    path = write_ppg_edf(tmp_path / "a.edf")
    patch(path, 244, record_s)
    with pytest.raises(InputError, match=cause):
        read_recording(path)
