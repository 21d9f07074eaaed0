import os
import platform
import subprocess
import sys

import pytest

from stagejax.models import process

# The page faults of filling 200 MB in a thread, as XLA does, once it has been filled and freed.
SCRIPT = """
import resource, runpy, sys, threading
runpy.run_path(sys.argv[1])["configure_process"]()
def faults():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    thread = threading.Thread(target=lambda: b"x" * 200_000_000)
    thread.start(), thread.join()
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before
faults()
print(faults())
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc is configured")
@pytest.mark.parametrize(("own", "reused"), [({}, True), ({"MALLOC_ARENA_MAX": "4"}, False)])
def test_freed_memory_is_reused_unless_the_user_has_tuned_malloc(own, reused):
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("MALLOC_", "GLIBC_"))}
    command = [sys.executable, "-c", SCRIPT, process.__file__]
    faults = int(subprocess.check_output(command, env=environment | own))
    assert (faults < 50) == reused
