"""`metrics.jsonl`, and the same numbers for TensorBoard."""

import collections
import contextlib
import json
import os
import threading
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING

from stagejax.errors import InputError
from stagejax.system.paths import Path, failure_reason, is_local, read_bytes, to_json, write_atomic

if TYPE_CHECKING:
    import pandas as pd

FILE = "metrics.jsonl"
_FLUSH_EVERY_S = 5
_FLUSH_BUCKET_EVERY_S = 60
TIMES = {
    "compiling": "Compiling",
    "steps": "Steps",
    "input": "Waiting for input",
    "validation": "Validation",
    "checkpoints": "Waiting for checkpoints",
}
"""What a run spends its time on. Each row has the totals so far, as `seconds_KIND`."""
_LONG_WAIT_S, _LONG_WAIT_SHARE = 30, 0.2


class History(list[dict[str, float]]):
    """The rows of `metrics.jsonl`."""

    def to_frame(self) -> "pd.DataFrame":
        """By step. The validation's columns are NaN at the steps that had none."""
        import pandas as pd

        return pd.DataFrame(list(self) or {"step": []}).set_index("step")


def read_history(workdir: Path) -> History:
    path = workdir / FILE
    lines = read_bytes(path).splitlines() if path.exists() else []
    try:
        rows = [json.loads(line) for line in lines if line.strip()]
        if not all(isinstance(row, dict) and isinstance(row.get("step"), int) for row in rows):
            raise ValueError("a row has no step")
        return History(rows)
    except ValueError as error:
        raise InputError(path, f"is damaged ({error})", "Mend that line or delete it") from error


def input_advice(row: Mapping[str, float]) -> str:
    """Returns a warning with its remedy if, up to this row, the devices waited much for input."""
    waited_s = row.get("seconds_input", 0)
    total_s = sum(row.get(f"seconds_{kind}", 0) for kind in TIMES if kind != "compiling")
    if waited_s < max(_LONG_WAIT_S, _LONG_WAIT_SHARE * total_s):
        return ""
    return (
        f"The devices have waited for input for {waited_s / total_s:.0%} of the time. Copy the "
        "shards to a local disk, or use a host with more cores and memory enough to cache them; "
        "`stagejax bench --host` tells what a machine can feed."
    )


class HistoryWriter:
    """Continues the history from `step`, forgetting rows that no checkpoint vouches for.

    A thread writes the files now and then, so that the loop never waits for the storage.
    """

    def __init__(self, workdir: Path, step: int) -> None:
        from tensorboardX.event_file_writer import EventsWriter
        from tensorboardX.proto import event_pb2

        self._path, self._protos = workdir / FILE, event_pb2
        rows = [row for row in read_history(workdir) if row["step"] <= step]
        self.last_row = rows[-1] if rows else {"step": -1}
        self._lines = [to_json(row, indent=None) + "\n" for row in rows]
        self._flushing, self._closed = threading.Lock(), threading.Event()
        # Not SummaryWriter: its thread dies of a full disk, and closing it then never returns.
        (workdir / "tensorboard").mkdir(exist_ok=True)
        self._events = EventsWriter(os.fspath(workdir / "tensorboard" / "events"), f".{step}")
        restart = event_pb2.SessionLog(status=event_pb2.SessionLog.START)
        self._unwritten = collections.deque([self._event(step + 1, session_log=restart)])
        every_s = _FLUSH_EVERY_S if is_local(workdir) else _FLUSH_BUCKET_EVERY_S
        self._thread = threading.Thread(target=self._keep_flushing, args=(every_s,), daemon=True)
        self._thread.start()

    def write(self, row: dict[str, float]) -> None:
        """Adds a row, or adds to the last one if the step is the same. Only `flush` can fail."""
        known = self.last_row if self.last_row["step"] == row["step"] else {}
        self.last_row = known | row
        self._lines[len(self._lines) - bool(known) :] = [to_json(self.last_row, None) + "\n"]
        new = (name for name in row if name != "step" and name not in known)
        values = [{"tag": name, "simple_value": row[name]} for name in new]
        self._unwritten.append(self._event(int(row["step"]), summary={"value": values}))

    def flush(self) -> None:
        with self._flushing:
            # Whole, not appended: a bucket cannot append, and a kill cannot leave half a line.
            write_atomic(self._path, "".join(self._lines))
            try:
                for _ in range(len(self._unwritten)):
                    self._events.write_event(self._unwritten.popleft())
                self._events.flush()
            except Exception as error:  # on a bucket, those of Google's client
                raise InputError(
                    self._path.parent / "tensorboard",
                    f"cannot be written ({failure_reason(error)})",
                    "Free some space, and the same command resumes",
                ) from error

    def close(self, totals: dict[str, float]) -> None:
        """Brings the last row's `totals` up to date, and writes the files a last time."""
        if self._lines:
            self.write({"step": self.last_row["step"], **totals})
        self._closed.set()
        self._thread.join()
        self.flush()
        self._events.close()

    def _keep_flushing(self, every_s: float) -> None:
        while not self._closed.wait(every_s):
            with contextlib.suppress(InputError):  # the next checkpoint reports it
                self.flush()

    def _event(self, step: int, **fields: object) -> object:
        return self._protos.Event(wall_time=time.time(), step=step, **fields)
