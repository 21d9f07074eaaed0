"""A process that runs jobs on some of a CPU's cores, and both ends of the line to it.

`python -m stagejax.scheduling.worker DESCRIPTOR` is what `WorkerProcess` starts.
"""

import contextlib
import logging
import multiprocessing
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

import jax

from stagejax.errors import InputError, Interrupted
from stagejax.parts import admit, admitted, explain
from stagejax.runtime.allocator import tune_allocator
from stagejax.runtime.compilation_cache import cache_compilations
from stagejax.system.bars import reporting_to

Task = Callable[[int | None], object]
"""A job, which is called with its number of devices. It must survive pickling."""

_THREAD_COUNTS = (
    *("PJRT_NPROC", "TF_NUM_INTRAOP_THREADS", "TF_NUM_INTEROP_THREADS"),
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"),
)


def failure_of(action: Callable[[], object]) -> str | None:
    """Calls it, and says why it failed, if it did."""
    try:
        action()
    except Interrupted:
        raise
    except InputError as error:
        return str(error)
    except Exception as error:  # running out of memory, say
        return explain(error)
    return None


class WorkerProcess:
    """Starts with its first job, and again after it has died. It never outlives this process."""

    def __init__(self, threads: int) -> None:
        self._environment = {
            **os.environ,
            **dict.fromkeys(_THREAD_COUNTS, str(threads)),
            "JAX_PLATFORMS": "cpu",
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        }
        options = {k: v for k, v in jax.config.values.items() if isinstance(v, int | float | str)}
        options.pop("jax_platforms", None)
        if cache := options.get("jax_compilation_cache_dir"):
            # A program is divided for the threads that compile it, and the cache's key omits that.
            options["jax_compilation_cache_dir"] = f"{cache}/{threads}-threads"
        level = logging.getLogger("stagejax").getEffectiveLevel()
        self._setting = options, admitted(), level, sys.argv
        self._process: subprocess.Popen | None = None

    def run(self, task: Task, stop: threading.Event, report: Callable[[str], None]) -> str | None:
        """As `failure_of`. The job's log goes on in this process."""
        process, told = self._process or self._start(), False
        with contextlib.suppress(EOFError, ConnectionError):
            self._line.send((self._setting, task))
            while True:
                if stop.is_set() and not told:
                    process.terminate()  # training saves first, and nothing else has to
                    told = True
                match self._line.poll(0.2) and self._line.recv():
                    case "log", name, level, text:
                        logging.getLogger(name).log(level, "%s", text)
                    case "progress", text:
                        report(text)
                    case "stopped", text:
                        raise Interrupted(text)
                    case "ended", failure:
                        return failure
        status, self._process = process.wait(), None
        if status == -signal.SIGTERM or stop.is_set():
            raise Interrupted("stopped")
        how = f"was ended by signal {-status}" if status < 0 else f"exited with status {status}"
        return f"its process {how}. The same command resumes it; if memory ran out, lower --at-once"

    def close(self) -> None:
        if process := self._process:
            process.kill()
            process.wait()

    def _start(self) -> subprocess.Popen:
        self._line, theirs = multiprocessing.Pipe()
        # Not `multiprocessing`'s own processes, which would run the caller's script again.
        command = [sys.executable, "-P", "-m", __name__, str(theirs.fileno())]
        # The mask is inherited. Ctrl-C reaches the whole group, and is this process's to handle.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            self._process = subprocess.Popen(
                command, env=self._environment, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()]
            )
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            theirs.close()
        return self._process


def _serve(line: Connection) -> None:
    tune_allocator()
    cache_compilations()
    orders: queue.SimpleQueue = queue.SimpleQueue()
    sending = threading.RLock()

    def send(*message: Any) -> None:
        with sending, contextlib.suppress(ConnectionError):
            line.send(message)

    def listen() -> None:
        try:
            while True:
                orders.put(line.recv_bytes())
        finally:
            os._exit(1)  # the parent is gone, and its successor will want the run's lock

    class Forward(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            send("log", record.name, record.levelno, record.getMessage())

    def obey() -> None:
        # A run records the user's command, not this process's.
        (options, parts, level, sys.argv[:]), task = pickle.loads(orders.get())
        for name, value in options.items():
            if jax.config.values.get(name, value) != value:
                jax.config.update(name, value)
        admit(parts)
        logger.setLevel(level)
        task(1)

    logger = logging.getLogger("stagejax")
    logger.handlers, logger.propagate = [Forward()], False
    threading.Thread(target=listen, daemon=True).start()
    with reporting_to(lambda text: send("progress", text)):
        while True:
            try:
                outcome = "ended", failure_of(obey)
            except Interrupted as interruption:
                outcome = "stopped", str(interruption)
            sys.stdout.flush()
            send(*outcome)


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
