import csv
import json
import shutil
import subprocess
import sys
import time

import pytest

import stagejax
from stagejax.cli import main
from tests.tiny import tiny_flags


def modules_after(code):
    script = f"import atexit, sys; atexit.register(lambda: print(*sys.modules)); {code}"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    return set(done.stdout.split()), done.stderr


def test_help_imports_neither_jax_nor_tensorflow():
    code = "import stagejax.cli as c; c.build_parser(); c.main(['--help'])"
    modules, _ = modules_after(code)
    assert "stagejax.cli.train" in modules and not modules & {"jax", "tensorflow", "scipy"}


def test_predict_writes_a_hypnogram_without_the_training_stack(manifest, trained, tmp_path):
    words = [
        "predict",
        f"{manifest.parent}/sim0-0000.edf",
        f"--model={trained}",
        f"--out={tmp_path}",
    ]
    modules, stderr = modules_after(f"import stagejax.cli as c; c.main({words})")
    assert "jax" in modules and not modules & {
        "tensorflow",
        "orbax.checkpoint",
        "optax",
        "matplotlib",
    }
    assert all(line.startswith("warning: sim0-0000: ") for line in stderr.splitlines())
    with open(tmp_path / "sim0-0000.csv") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == ["onset", "duration", "stage", "p_wake", "p_light", "p_deep", "p_rem"]
    assert [float(row["onset"]) for row in rows] == list(range(0, 3600, 30))
    assert (tmp_path / "sim0-0000.png").read_bytes().startswith(b"\x89PNG")


def test_predict_goes_on_after_a_bad_file_and_keeps_its_inputs(manifest, trained, tmp_path, capsys):
    cohort = shutil.copytree(manifest.parent, tmp_path / "cohort")
    (cohort / "sim0-0001.edf").write_bytes(b"")
    common = [f"--model={trained}", "--devices=1", "--no-picture"]
    period = ["--start=600", "--end=1200"]
    assert (
        main(["predict", f"{cohort}/manifest.csv", *common, *period, f"--out={tmp_path}/out"]) == 2
    )
    assert "refused sim0-0001" in capsys.readouterr().err
    assert len(list((tmp_path / "out").glob("*.csv"))) == 5
    scoring = stagejax.read_hypnogram(tmp_path / "out" / "sim0-0000.csv")
    assert (scoring.onset_s, scoring.end_s) == (600, 1200)

    (tmp_path / "night.csv").write_text(text := "time,hr\n0,60\n5,61\n")
    assert main(["predict", f"{tmp_path}/night.csv", *common, f"--out={tmp_path}"]) == 2
    assert "would be overwritten" in capsys.readouterr().err
    assert (tmp_path / "night.csv").read_text() == text

    scoring = tmp_path / "out" / "one.hypnogram.edf"
    scoring.write_text("the reference")
    (tmp_path / "list.csv").write_text(f"recording,hr,stages\none,night.csv,{scoring}\n")
    assert main(["predict", f"{tmp_path}/list.csv", *common, "--edf", f"--out={tmp_path}/out"]) == 2
    assert "one.hypnogram.edf: is an input" in capsys.readouterr().err


def test_bench(trained, capsys):
    import jax

    assert main(["bench", *tiny_flags(), "--devices=1", "--steps=2", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    params = stagejax.load_run(trained).variables["params"]
    assert found["parameters"] == sum(leaf.size for leaf in jax.tree.leaves(params))
    assert len(found["train_step_runs"]) == 2
    for key in ("compile_seconds", "train_step_seconds", "predict_seconds", "peak_memory_bytes"):
        assert found[key] > 0


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"train.batch_size": 2}, "on 4 x cpu (each segment in 2 time shards)"),
        ({"train.batch_size": 3, "model.name": "dilated"}, "on 3 x cpu (1 more stands idle)"),
    ],
)
def test_bench_says_which_devices_work(settings, said, capsys):
    assert main(["bench", *tiny_flags(settings), "--devices=4", "--steps=1"]) == 0
    assert said in capsys.readouterr().out


def test_bench_drives_the_hosts_loop_and_leaves_nothing(shards, tmp_path, monkeypatch, capsys):
    from stagejax.training.stepper import Stepper

    store, places = Stepper.store, [f"--data={shards}", f"--workdir={tmp_path}"]
    monkeypatch.setattr(Stepper, "store", lambda self: time.sleep(0.3) or store(self))
    assert main(["bench", "--host", *tiny_flags(), *places, "--steps=1", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["checkpoint_stall_seconds"] >= 0.3 and found["host_step_seconds"] > 0
    assert found["host_epochs_per_second"] == pytest.approx(4 * 16 / found["host_step_seconds"])
    assert (found["devices"], found["steps_per_call"]) == (4, 8)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("train --config=demo --data={tmp}/none --workdir={tmp}/r", "none: does not exist"),
        (
            "train --config=olsen --config.train.accumulate=3 --data={tmp} --workdir={tmp}/r",
            "a batch of 2 cannot be taken in 3 equal parts",
        ),
        (
            "train --config=watch --config.model.name x --data={tmp} --workdir={tmp}/r",
            "cannot be 'x'",
        ),
        ("train --config=watch --process-id=1 --data={tmp} --workdir={tmp}/r", "Give all three"),
        ("evaluate {tmp}", "holds no config.json"),
        ("bench --config=watch --host", "goes with --data"),
        ("bench --config=watch --devices=64", "JAX sees 4"),
        ("prepare {tmp}/none.csv --config=watch --out={tmp}/s", "none.csv"),
    ],
)
def test_a_mistake_is_one_message_and_status_2(words, message, tmp_path, capsys):
    assert main(words.format(tmp=tmp_path).split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("stagejax: error: ") and message in line
    assert not list(tmp_path.iterdir())
