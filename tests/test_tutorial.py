"""The tutorial's first five steps as written, on a stand-in for PhysioNet and with few steps."""

import functools
import hashlib
import http.server
import json
import pathlib
import re
import runpy
import shlex
import threading

import numpy as np
import pytest

from stagejax.cli import main

ROOT = pathlib.Path(__file__).parents[1]
SHRUNK = ["--config.train.max_steps=2", "--config.train.warmup_steps=0", "--config.model.depth=1"]
SHRUNK += ["--config.model.towers=1", "--config.segment.epochs=16", "--devices=1"]


@pytest.fixture
def physionet(tmp_path, monkeypatch):
    """Five made-up people's files, laid out as sleep-accel's."""
    folder, files = tmp_path / "server/sleep-accel/1.0.0", {}
    for person in range(1, 6):
        rng = np.random.default_rng(person)
        stages = rng.choice([0, 2, 2, 3, 5], 12).repeat(10)
        rates = 55 + 3 * stages.repeat(6) + rng.normal(size=6 * len(stages))
        files[f"labels/{person}_labeled_sleep.txt"] = "".join(
            f"{30 * epoch} {stage}\n" for epoch, stage in enumerate(stages)
        )
        files[f"heart_rate/{person}_heartrate.txt"] = "".join(
            f"{5 * sample},{rate:.0f}\n" for sample, rate in enumerate(rates)
        )
    files["SHA256SUMS.txt"] = "".join(
        f"{hashlib.sha256(text.encode()).hexdigest()} {name}\n" for name, text in files.items()
    )
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "server")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def blocks(page):
    text = (ROOT / page).read_text()
    steps = text[text.index("## 1.") : text.index("## 6.")]
    return tuple(re.findall(r"(?:as `(\S+)`:\n\n)?```\w+\n(.*?)```", steps, re.DOTALL))


# A release's runs by itself once today's differs from it.
TUTORIALS = {
    blocks(page): page for page in ("tests/release/documented/tutorial-0.2.md", "docs/tutorial.md")
}


@pytest.mark.parametrize("steps", TUTORIALS, ids=TUTORIALS.values())
def test_the_tutorial(steps, physionet, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    added = {"download": ["--base-url", physionet], "train": SHRUNK, "sweep": SHRUNK}
    added |= {"prepare": ["--workers=0"], "predict": ["--devices=1"], "evaluate": ["--devices=1"]}
    for name, block in steps:
        if name:
            pathlib.Path(name).write_text(block)
            continue
        for program, *words in map(shlex.split, block.replace("\\\n", " ").splitlines()):
            if program == "python":
                runpy.run_path(*words)
            else:
                assert main([*words, *added.get(words[0], [])]) == 0, words

    work = tmp_path / "work"
    assert "REM leans most on channel" in capsys.readouterr().out
    assert all((work / name / "report.html").exists() for name in ("hypnograms", "run", "sweep"))
    assert len((work / "sweep/summary.csv").read_text().splitlines()) == 1 + 2
    results = [json.loads((work / run / "results.json").read_text()) for run in ("run", "smooth")]
    first, second = ([night["subject"] for night in found["nights"]] for found in results)
    assert first == second and len(first) == 1
