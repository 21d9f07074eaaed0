"""`metrics.jsonl`, and the same numbers for TensorBoard."""

import json
import os
import time

from stagejax.errors import InputError
from stagejax.paths import Path, to_json, write_atomic

FILE = "metrics.jsonl"
_FLUSH_EVERY_S = 5


def read_history(workdir: Path) -> list[dict[str, float]]:
    path = workdir / FILE
    try:
        lines = path.read_text().splitlines() if path.exists() else []
        return [json.loads(line) for line in lines if line.strip()]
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
        self._flushed_at = 0.0
        # Not SummaryWriter: its thread dies of a full disk, and closing it then never returns.
        (workdir / "tensorboard").mkdir(exist_ok=True)
        self._events = EventsWriter(os.fspath(workdir / "tensorboard" / "events"), f".{step}")
        restart = event_pb2.SessionLog(status=event_pb2.SessionLog.START)
        self._write_event(step=0, file_version="brain.Event:2")
        self._write_event(step=step + 1, session_log=restart)

    def write(self, row: dict[str, float]) -> None:
        from tensorboardX.summary import scalar

        self._lines.append(to_json(row, indent=None) + "\n")
        for name in row.keys() - {"step"}:
            self._write_event(step=row["step"], summary=scalar(name, row[name]))
        if time.monotonic() > self._flushed_at + _FLUSH_EVERY_S:
            self.flush()

    def flush(self) -> None:
        # Whole, not appended: a bucket cannot append, and a kill cannot leave half a line.
        write_atomic(self._path, "".join(self._lines))
        self._events.flush()
        self._flushed_at = time.monotonic()

    def close(self) -> None:
        self._events.close()

    def _write_event(self, **fields: object) -> None:
        self._events.write_event(self._protos.Event(wall_time=time.time(), **fields))
