"""The lock, and on local stand-ins the parts that only a bucket uses."""

import errno
import fcntl
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from stagejax import InputError
from stagejax.data import shards as reader
from stagejax.system import locks
from stagejax.system.locks import lock_folder
from stagejax.system.paths import as_path

HOLDER = """
import sys
from stagejax.system import locks, paths
with locks.lock_folder(paths.as_path(sys.argv[1])):
    print(flush=True)
    input()
"""


@pytest.fixture(params=["bucket", "file system without locks"])
def leased(request, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    if request.param == "bucket":
        monkeypatch.setattr(locks, "is_local", lambda _: False)
    else:
        monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(locks, "_RENEW_EVERY_S", 0.05)
    monkeypatch.setattr(locks, "_MISSED_RENEWALS", 10**5)
    return as_path(tmp_path)


def test_a_live_process_keeps_others_out_and_a_killed_one_does_not(tmp_path):
    command = [sys.executable, "-c", HOLDER, tmp_path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(InputError, match="in use"), lock_folder(as_path(tmp_path)):
            pass
        holder.kill()
    with lock_folder(as_path(tmp_path)):
        pass


def test_a_lease_that_is_being_renewed_is_refused(leased):
    with lock_folder(leased), pytest.raises(InputError, match="in use"), lock_folder(leased):
        pass
    assert not (leased / ".lease").exists()


def test_the_lease_of_a_dead_process_is_taken_over(leased, monkeypatch):
    monkeypatch.setattr(locks, "_MISSED_RENEWALS", 2)
    (leased / ".lease").write_text("preempted 7\n")
    with lock_folder(leased):
        assert "preempted" not in (leased / ".lease").read_text()


def test_waiting_for_a_lease_ends_when_it_is_given_up(leased):
    order = []

    def second():
        with lock_folder(leased, wait=True):
            order.append("second")

    waiting = threading.Thread(target=second)
    with lock_folder(leased):
        waiting.start()
        time.sleep(0.3)
        order.append("first")
    waiting.join()
    assert order == ["first", "second"]


def test_the_stream_reader_reads_what_the_local_one_does(shards, monkeypatch, tmp_path):
    opened = reader.Shards(shards)
    epochs = np.random.default_rng(0).integers(-1, opened.starts[-1], (4, 50))
    expected = opened.read(epochs)
    monkeypatch.setattr(reader, "is_local", lambda _: False)
    np.testing.assert_array_equal(opened.read(epochs), expected)

    (tmp_path / "short").write_bytes(bytes(100))
    opened._files[0] = str(tmp_path / "short")
    with pytest.raises(InputError, match="short: the shard is damaged"):
        opened.features(0)
