"""From a name in a config to the object, and which files go with it."""

import os
import sys

import optax
import pytest

import stagejax
from stagejax import InputError, parts
from stagejax.config import check_config
from stagejax.config.grids import load_grid
from stagejax.config.settings import section_options


def test_a_pinned_name_keeps_its_version_of_every_file_that_it_imports(write):
    write(
        "lab/net.py",
        "import numpy\nfrom tools import size\ndef get():\n import late\n return size.N, late.N",
    )
    write("lab/tools/size.py", "from .deep import N")
    write("lab/tools/deep.py", "N = 1")
    write("lab/late.py", "N = 2")
    write("lab/unused.py", "N = 3")
    old = parts.pin("lab/net.py:get")
    assert set(parts.part_of(old).code.files) == {
        "net.py",
        "late.py",
        "tools/size.py",
        "tools/deep.py",
    }
    write("lab/unused.py", "N = 4")
    assert parts.pin("lab/net.py:get") == old == parts.pin(old)
    write("lab/tools/deep.py", "N = 5")
    write("lab/late.py", "N = 6")
    new = parts.pin("lab/net.py:get")
    assert (parts.load(old)(), parts.load(new)()) == ((1, 2), (5, 6))
    assert not {"late", "tools"} & sys.modules.keys()


def test_a_package_is_copied_and_a_library_is_not(write, tmp_path, monkeypatch):
    write("src/mylab/__init__.py", "BASE = 10")
    write("src/mylab/nets.py", "import mylab.sizes\nfrom . import BASE\nN = BASE + mylab.sizes.N")
    write("src/mylab/sizes.py", "N = 1")
    monkeypatch.syspath_prepend(tmp_path / "src")
    name = parts.pin("mylab.nets:N")
    assert len(parts.part_of(name).code.files) == 3 and parts.load(name) == 11
    assert "mylab" not in sys.modules
    assert parts.pin("optax:sgd") == "optax:sgd@installed"
    assert parts.load("optax:sgd@installed") is optax.sgd


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("gone.py:Net", "gone.py: does not exist"),
        ("not_a_module_here:Net", "there is no module"),
        ("__main__:Net", "Put it in a file"),
        ("net.py:", "is not the name of a part"),
        ("net.py:Nett", "defines no Nett. It has Net"),
        ("cut.py:Net", "not valid Python.*line 1"),
        ("net.py:Net@0123456789ab", "has not been read"),
        ("fails.py:Net", r'(?s)fails.py", line 2.*1 / 0.*ZeroDivisionError'),
    ],
)
def test_refusals(write, name, message):
    write("net.py", "Net = 1")
    write("cut.py", "class Net(")
    write("fails.py", "x = 1\nNet = 1 / 0")
    with pytest.raises(InputError, match=message):
        parts.lookup("model.name", parts.pin(name), {})


def test_options_take_their_type_from_the_flag():
    flags = {"a": "4", "b": "1e-3", "c": "false", "d": "gelu", "e": "8,16", "f": "x,2", "g": "None"}
    config = stagejax.get_config("base", {f"model.options.{k}": v for k, v in flags.items()})
    config = stagejax.get_config(config, {"model.options.a": "0.5"})
    config.model.options.h = "4"
    wanted = {"a": 0.5, "b": 1e-3, "c": False, "d": "gelu", "e": (8, 16), "f": ("x", 2), "g": None}
    assert section_options(config.model) == wanted | {"h": "4"}
    config.model.options.i = os.getcwd
    with pytest.raises(InputError, match=r"options.i: cannot be stored"):
        check_config(config)
    with pytest.raises(InputError, match="no such key"):
        stagejax.get_config("base", {"segment.options.a": 1})


def test_a_grid_finds_files_beside_itself_and_names_its_points_without_their_folder(write):
    write("lab/net.py", "Net = 1")
    axes = {"model.name": ("unet", "net.py:Net"), "model.options.heads": (1, 2)}
    write(
        "lab/grid.py",
        f"from stagejax.config import *\nget_config = lambda: make_grid('base', {axes})",
    )
    point = load_grid("lab/grid.py").points[-1]
    assert point.name == "name=net.py:Net,heads=2" and point.config.model.options.heads == 2
    assert point.config.model.name == f"{os.path.abspath('lab/net.py')}:Net"
