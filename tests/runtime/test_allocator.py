import os
import platform
import subprocess
import sys

import jax
import pytest

from stagejax.runtime import allocator

# The page faults of filling 200 MB in a thread, as XLA does, once it has been filled and freed.
SCRIPT = """
import resource, runpy, sys, threading
runpy.run_path(sys.argv[1])["tune_allocator"]()
def faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    thread = threading.Thread(target=lambda: b"x" * 200_000_000)
    thread.start(), thread.join()
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before
faults()
print(faults())
"""


def run(script, settings):
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("MALLOC_", "GLIBC_"))}
    command = [sys.executable, "-c", script, allocator.__file__]
    return subprocess.check_output(command, env=environment | settings)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is configured")
@pytest.mark.parametrize(("own", "reused"), [({}, True), ({"MALLOC_ARENA_MAX": "4"}, False)])
def test_freed_memory_is_reused_unless_the_user_has_tuned_malloc(own, reused):
    assert (int(run(SCRIPT, own)) < 50) == reused


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is configured")
def test_blocks_that_outlive_a_step_do_not_displace_its_scratch_memory():
    script = """
import ctypes, runpy, sys
runpy.run_path(sys.argv[1])["tune_allocator"]()
libc = ctypes.CDLL(None)
libc.malloc.restype = ctypes.c_void_p
for step in range(3):
    scratch = libc.malloc(ctypes.c_size_t(1_500_000_000))
    libc.malloc(20_000_000)
    libc.free(ctypes.c_void_p(scratch))
    libc.malloc(20_000_000)
    print(scratch)
"""
    assert len(set(run(script, {}).split())) == 1


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is configured")
def test_scratch_memory_that_was_not_reused_is_given_back():
    script = """
import psutil, runpy, sys
process = runpy.run_path(sys.argv[1])
process["tune_allocator"]()
old, new = b"x" * 300_000_000, b"y" * 300_000_000
del old
before = psutil.Process().memory_info().rss
process["release_old_scratch"]()
print(before - psutil.Process().memory_info().rss)
"""
    assert int(run(script, {})) == pytest.approx(300e6, rel=0.1)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is configured")
def test_only_the_command_tunes_the_process(manifest, tmp_path):
    night = next(manifest.parent.glob("*.edf"))
    script = f"""
import stagejax, stagejax.cli
from stagejax.runtime import allocator
stagejax.load_run(devices=1).predict({str(night)!r})
print("tuned", allocator.tune_allocator.cache_info().currsize)
stagejax.cli.main(["predict", {str(night)!r}, "--no-picture", "--out", {str(tmp_path)!r}])
print("tuned", allocator.tune_allocator.cache_info().currsize)
"""
    said = [line for line in run(script, {}).splitlines() if line.startswith(b"tuned")]
    assert said == [b"tuned 0", b"tuned 1"]


@pytest.mark.parametrize(
    ("platforms", "plugin", "device", "on_cpu"),
    [
        ("cpu", True, "accel0", True),
        ("tpu,cpu", True, "null", False),
        (None, True, "accel0", False),
        (None, True, "nvidiactl", False),
        (None, True, "null", True),  # The compiler alone, for `bench --target`.
        (None, False, "nvidiactl", True),
    ],
)
def test_a_host_with_accelerators_is_left_alone(
    platforms, plugin, device, on_cpu, tmp_path, monkeypatch
):
    (tmp_path / device).touch()
    monkeypatch.setattr(allocator, "_DEVICE_FOLDER", tmp_path)
    monkeypatch.setattr(allocator.importlib.util, "find_spec", lambda _: plugin)
    monkeypatch.setattr(type(jax.config), "values", {"jax_platforms": platforms})
    assert allocator.will_compute_on_cpu() == on_cpu
