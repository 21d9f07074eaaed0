import os
import shutil
import subprocess
import sys
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from stagejax.runtime import compilation_cache
from stagejax.system.paths import Path

PROGRAM = """
import jax, numpy as np
from stagejax.runtime.devices import Devices
Devices()
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
print(jax.jit(lambda x: 2 * x + 1)(np.ones(1)))
"""


def compute(home):
    environment = {**os.environ, "XDG_CACHE_HOME": str(home)}
    done = subprocess.run([sys.executable, "-c", PROGRAM], env=environment, capture_output=True)
    assert done.stdout == b"[3.]\n" and b"Warning" not in done.stderr, done.stderr


@pytest.fixture
def cut(tmp_path):
    compute(tmp_path)
    (entry,) = tmp_path.rglob("*-cache")
    entry.write_bytes(entry.read_bytes()[:100])
    return entry


def test_an_entry_that_was_cut_short_is_made_again(cut, tmp_path):
    compute(tmp_path)
    assert cut.stat().st_size > 100


def test_a_read_only_cache_only_costs_time(cut, tmp_path):
    mount = ["mount", "--bind", "-o", "ro", tmp_path, tmp_path]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a folder read-only needs root")
    try:
        compute(tmp_path)
    finally:
        subprocess.run(["umount", "--lazy", tmp_path], check=True)
    assert cut.stat().st_size == 100


@pytest.mark.parametrize(
    ("workdir", "expected"),
    [("gs://b/run/", "gs://b/run.jax-cache"), ("gs://b", "gs://b/.jax-cache")],
)
def test_the_cache_of_a_shared_workdir_lies_beside_it(workdir, expected, monkeypatch):
    """Nothing is opened: only the name is worked out."""
    monkeypatch.setattr(compilation_cache, "_use", use := Mock())
    for users_own in ("/elsewhere", None):
        config = SimpleNamespace(values={"jax_compilation_cache_dir": users_own})
        monkeypatch.setattr(compilation_cache, "jax", SimpleNamespace(config=config))
        compilation_cache.keep_beside(Path(workdir))
    use.assert_called_once_with(expected)
