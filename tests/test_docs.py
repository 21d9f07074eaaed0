"""The manual's examples run, its commands parse, and its links lead somewhere."""

import pathlib
import re
import runpy
import shlex

import pytest

import stagejax
from stagejax.cli import _split_overrides, build_parser, main
from stagejax.config.grids import load_grid

ROOT = pathlib.Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def run_examples(page):
    pathlib.Path("example.py").write_text("".join(blocks(ROOT / f"docs/{page}.md", "python")))
    return runpy.run_path("example.py")


def test_the_demo_and_the_worked_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shrunk = [
        "train.max_steps=2",
        "model.depth=1",
        "model.width=2",
        "model.kernel=2",
        "segment.epochs=4",
    ]
    assert (
        main(
            [
                "demo",
                "--nights=4",
                "--hours=0.25",
                "--devices=1",
                *(f"--config.{s}" for s in shrunk),
            ]
        )
        == 0
    )
    assert "simulated" in capsys.readouterr().out.lower()
    assert "Training" in (tmp_path / "demo/run/report.html").read_text()
    names = run_examples("python")
    assert names["over_frequency"].shape == (64, 2) and names["over_time"].any()
    assert names["probabilities"].shape == (4, 4)
    monkeypatch.chdir("demo")
    assert len(list(run_examples("formats")["nights"])) == 4


def test_the_example_config_and_grid(tmp_path):
    for page in ("training", "grids"):
        (tmp_path / f"{page}.py").write_text(blocks(ROOT / f"docs/{page}.md", "python")[0])
    assert stagejax.get_config(tmp_path / "training.py").model.width == 8
    assert len(load_grid(tmp_path / "grids.py").points) == 4


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_parse_and_links_resolve(page):
    lines = "\n".join(blocks(page, "(?:sh|bash|console)")).replace("\\\n", " ").splitlines()
    for words in (shlex.split(line, comments=True) for line in lines):
        if words[:1] == ["stagejax"]:
            rest, overrides = _split_overrides(words[1:])
            config = getattr(build_parser().parse_args(rest), "config", None)
            if config and not config.endswith(".py"):
                assert load_grid(config, overrides).points
    for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
        assert (page.parent / link).exists(), link


def test_the_reference_is_that_of_the_code():
    page = runpy.run_path(str(ROOT / "docs/reference.py"))["page"]()
    assert page == (ROOT / "docs/reference.md").read_text(), "run python docs/reference.py"
    keys = dict(re.findall(r"^\| `([\w.]+)` \| .* \| (.*) \|$", page, re.MULTILINE))
    config = stagejax.get_config("base").to_dict()
    sections = {name: value for name, value in config.items() if isinstance(value, dict)}
    expected = {f"{name}.{key}" for name, section in sections.items() for key in section}
    assert keys.keys() == expected | (config.keys() - sections.keys())
    assert all(keys.values())
