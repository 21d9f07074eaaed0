import json

from stagejax.cli import main
from tests.readers.writing import pulse_wave, write, write_edf, write_ppg_edf


def inspect(capsys, *words):
    assert main(["inspect", *map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_recording(tmp_path, capsys):
    wave = pulse_wave(90, 32)
    wave[320:640] = 0.4
    path = write_edf(
        tmp_path / "a.edf", ("Pleth", wave, 32), annotations=[(0, 60, "N2"), (60, 30, "?")]
    )
    found = inspect(capsys, path)
    assert found["signals"] == {
        "ppg": {
            "channel": "Pleth",
            "rate_hz": 32,
            "onset_s": 0,
            "seconds": 90,
            "missing_seconds": 10,
        }
    }
    assert found["stages"] == {"W": 0, "N1": 0, "N2": 2, "N3": 0, "REM": 0, "unscored": 1}
    assert (found["format"], len(found["warnings"])) == ("EDF+C", 1)
    main(["inspect", str(path)])
    assert "Pleth: 32 Hz, 0:01:30, 0:00:10 missing" in capsys.readouterr().out


def test_flags_reach_the_readers(tmp_path, capsys):
    path = write(tmp_path / "a.txt", 0, 4)
    assert main(["inspect", str(path)]) == 2
    assert "--coding" in capsys.readouterr().err
    assert inspect(capsys, path, "--coding", "rk", "--epoch-s", 60)["stages"]["N3"] == 2


def test_a_manifest_is_listed(tmp_path, capsys):
    write_ppg_edf(tmp_path / "a.edf")
    found = inspect(capsys, write(tmp_path / "list.csv", "recording,ppg", "a,a.edf", "b,b.edf"))
    assert [entry["files"] for entry in found["recordings"]] == [["a.edf"], ["b.edf"]]
    assert found["warnings"] == [f"{tmp_path}/b.edf does not exist"]
