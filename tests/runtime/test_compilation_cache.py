import os
import shutil
import subprocess
import sys

import pytest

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
