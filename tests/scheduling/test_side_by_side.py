import functools
import logging
import os
import signal
import sys
import threading
import time
from unittest import mock

import jax.numpy as jnp
import pytest

from stagejax import InputError, Interrupted
from stagejax.runtime.devices import Devices
from stagejax.runtime.interruption import stop_requests
from stagejax.scheduling.placement import Placement
from stagejax.scheduling.side_by_side import run_side_by_side
from stagejax.scheduling.worker import WorkerProcess
from stagejax.system.bars import progress_bar
from stagejax.system.paths import as_path


def test_workers_run_at_once_on_devices_of_their_own_and_fail_alone(tmp_path):
    both, seen = threading.Barrier(2, timeout=60), []

    def meet(count):
        both.wait()
        seen.append([device.id for device in Devices(count).local])
        assert jnp.zeros(1).device.id == Devices(count).local[0].id

    def refuse(_):
        raise InputError("x", "is wrong", "Mend it")

    tasks = {"a": refuse, "b": meet, "c": lambda _: 1 / 0, "d": sys.exit, "e": meet}
    assert run_side_by_side(tasks, Placement(2, 2), as_path(tmp_path)) == {
        "a": "x: is wrong. Mend it.",
        "c": "ZeroDivisionError: division by zero",
        "d": "SystemExit: 2",
    }
    assert sorted(seen) == [[0, 1], [2, 3]]


def test_a_signal_reaches_every_running_job_and_no_other_starts(tmp_path):
    both, told = threading.Barrier(2, timeout=60), []

    def job(_):
        with stop_requests() as stop:
            if both.wait() == 0:
                os.kill(os.getpid(), signal.SIGTERM)
            told.append(stop.wait(60))

    with pytest.raises(Interrupted):
        run_side_by_side(dict.fromkeys("abcd", job), Placement(2), as_path(tmp_path))
    assert told == [True, True]


def test_one_display_shows_every_running_job(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    shown, both = [], threading.Barrier(2, timeout=60)

    def job(total, _):
        with progress_bar(None, "train", "step", initial=3, total=total):
            for _ in range(600):
                shown.append(capsys.readouterr().err)
                if all(text in "".join(shown) for text in ("a: train 3/7", "b: train 3/9")):
                    return both.wait()
                time.sleep(0.1)
        raise TimeoutError

    tasks = {"a": functools.partial(job, 7), "b": functools.partial(job, 9)}
    assert not run_side_by_side(tasks, Placement(2), as_path(tmp_path))
    assert "jobs: 100%" in capsys.readouterr().err


def speak(devices):
    logging.getLogger("stagejax.job").warning("%s of %s", os.environ["PJRT_NPROC"], devices)


def wait_for_stop(_):
    with stop_requests() as stop:
        os.kill(os.getpid(), signal.SIGINT)  # as a terminal would, which must not count
        progress_bar(None, "train", "step", total=5)
        time.sleep(0.1)
        raise Interrupted(f"asked: {stop.wait(60)}")


def die(_):
    os.kill(os.getpid(), signal.SIGKILL)


def test_a_worker_passes_its_log_on_stops_when_told_and_is_replaced_if_it_dies():
    worker, stop = WorkerProcess(3), threading.Event()
    try:
        assert "ended by signal 9" in worker.run(die, stop, print)
        with mock.patch.object(logging.getLogger("stagejax.job"), "log") as log:
            assert worker.run(speak, stop, print) is None
        log.assert_called_once_with(logging.WARNING, "%s", "3 of 1")
        with pytest.raises(Interrupted, match="asked: True"):
            worker.run(wait_for_stop, stop, lambda _: stop.set())
    finally:
        worker.close()
