"""`metrics.jsonl`, and the same numbers for TensorBoard."""

import contextlib
import json
import os
import time
from typing import TYPE_CHECKING

from stagejax.errors import InputError
from stagejax.system.paths import Path, failure_reason, is_local, read_bytes, to_json, write_atomic

if TYPE_CHECKING:
    import pandas as pd

FILE = "metrics.jsonl"
_FLUSH_EVERY_S = 5
_FLUSH_BUCKET_EVERY_S = 60  # an upload holds every host up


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


class HistoryWriter:
    """Continues the history from `step`, forgetting rows that no checkpoint vouches for."""

    def __init__(self, workdir: Path, step: int) -> None:
        from tensorboardX.event_file_writer import EventsWriter
        from tensorboardX.proto import event_pb2

        self._path, self._protos = workdir / FILE, event_pb2
        rows = [row for row in read_history(workdir) if row["step"] <= step]
        self._lines = [to_json(row, indent=None) + "\n" for row in rows]
        self._flush_every_s = _FLUSH_EVERY_S if is_local(workdir) else _FLUSH_BUCKET_EVERY_S
        self._flush_at = 0.0
        self._unwritten: list[object] = []
        # Not SummaryWriter: its thread dies of a full disk, and closing it then never returns.
        (workdir / "tensorboard").mkdir(exist_ok=True)
        self._events = EventsWriter(os.fspath(workdir / "tensorboard" / "events"), f".{step}")
        restart = event_pb2.SessionLog(status=event_pb2.SessionLog.START)
        self._add_event(step=step + 1, session_log=restart)

    def write(self, row: dict[str, float]) -> None:
        """Never fails, as only one host writes. `flush` reports what stands in the way."""
        from tensorboardX.summary import scalar

        self._lines.append(to_json(row, indent=None) + "\n")
        for name in row.keys() - {"step"}:
            self._add_event(step=row["step"], summary=scalar(name, row[name]))
        if time.monotonic() > self._flush_at:
            with contextlib.suppress(Exception):
                self.flush()

    def flush(self) -> None:
        self._flush_at = time.monotonic() + self._flush_every_s
        # Whole, not appended: a bucket cannot append, and a kill cannot leave half a line.
        write_atomic(self._path, "".join(self._lines))
        events, self._unwritten = self._unwritten, []
        try:
            for event in events:
                self._events.write_event(event)
            self._events.flush()
        except Exception as error:  # on a bucket, those of Google's client
            raise InputError(
                self._path.parent / "tensorboard",
                f"cannot be written ({failure_reason(error)})",
                "Free some space, and the same command resumes",
            ) from error

    def close(self) -> None:
        self.flush()
        self._events.close()

    def _add_event(self, **fields: object) -> None:
        self._unwritten.append(self._protos.Event(wall_time=time.time(), **fields))
