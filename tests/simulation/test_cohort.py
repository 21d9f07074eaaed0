import numpy as np
import pytest

from stagejax.cli import main
from stagejax.errors import InputError
from stagejax.readers import list_recordings
from stagejax.simulation import simulate_night, write_cohort

SETTINGS = {"nights": 2, "hours": 0.1, "seed": 0}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_command_writes_what_the_readers_read_back(tmp_path, capsys):
    flags = ["--nights", "3", "--hours", "0.25", "--acc-rate-hz", "50"]
    assert main(["simulate", str(tmp_path), *flags]) == 0
    entries = list_recordings(capsys.readouterr().out.strip())
    assert len({entry.subject for entry in entries}) == 3
    recording, night = entries[2].read(), simulate_night(2, 0.25, acc_rate_hz=50)
    np.testing.assert_array_equal(recording.stages, night.stages)
    np.testing.assert_allclose(recording.acc.values, night.acc.values, atol=2e-4)
    kept = ~night.ppg.missing
    np.testing.assert_allclose(recording.ppg.values[kept], night.ppg.values[kept], atol=0.05)


def test_the_same_call_again_completes_the_cohort(tmp_path):
    write_cohort(tmp_path, **SETTINGS)
    before = contents(tmp_path)
    (tmp_path / "sim0-0001.edf").unlink()
    write_cohort(tmp_path, **SETTINGS)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("change", [{"seed": 1}, {"hours": 0.2}, {"nights": 0}])
def test_other_settings_are_refused_and_change_nothing(tmp_path, change):
    write_cohort(tmp_path, **SETTINGS)
    before = contents(tmp_path)
    with pytest.raises(InputError):
        write_cohort(tmp_path, **SETTINGS | change)
    assert contents(tmp_path) == before


def test_someone_elses_manifest_is_left_alone(tmp_path):
    (tmp_path / "manifest.csv").write_text("mine")
    with pytest.raises(InputError, match="would be overwritten"):
        write_cohort(tmp_path, **SETTINGS)
    assert contents(tmp_path) == {"manifest.csv": b"mine"}
