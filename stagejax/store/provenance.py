"""`provenance.json`: what made a run, with an entry for each start and resume."""

import contextlib
import datetime
import importlib.metadata
import json
import logging
import os
import pathlib
import platform
import shlex
import subprocess
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import stagejax
from stagejax.errors import InputError, Interrupted
from stagejax.system.paths import Path, read_versioned, write_json

logger = logging.getLogger(__name__)

FILE = "provenance.json"
_FORMAT_VERSION = 1
_LIBRARIES = (
    *("jax", "jaxlib", "libtpu", "flax", "optax", "orbax-checkpoint", "numpy", "scipy"),
    *("tensorflow", "tensorflow-cpu", "tensorflow-datasets", "ml-collections", "scikit-learn"),
)

Start = dict[str, Any]


def read_starts(run: Path) -> list[Start]:
    """Returns the run's starts, oldest first. Releases 0.1 and 0.2 recorded none."""
    return read_versioned(run / FILE, _FORMAT_VERSION)["starts"] if (run / FILE).exists() else []


def write_starts(run: Path, starts: list[Start]) -> None:
    write_json(run / FILE, {"format_version": _FORMAT_VERSION, "starts": starts})


def copy_starts(run: Path, folder: Path, *, portable: bool) -> None:
    """Gives a copy of a run its provenance. A portable one names no command and no path."""
    starts = read_starts(run)
    for start in starts if portable else ():
        start["command"] = None
        start["init_from"] = start["init_from"] and {**start["init_from"], "path": None}
    if starts:
        write_starts(folder, starts)


@contextlib.contextmanager
def recorded_start(run: Path, written_by: str | None, **facts: Any) -> Iterator[None]:
    """Adds an entry with these `facts` and the environment, and then notes how the block ends.

    Args:
        written_by: The release that the run's `config.json` named, if there was one.
    """
    starts, now = read_starts(run), versions()
    before = starts[-1]["versions"] if starts else {"stagejax": written_by or now["stagejax"]}
    if changes := [f"{k} {x} is now {now.get(k)}" for k, x in before.items() if now.get(k) != x]:
        logger.warning(
            "resuming under other versions, so the result may differ from an uninterrupted "
            "run's: %s",
            ", ".join(changes),
        )
    start = {
        "date": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "command": shlex.join([os.path.basename(sys.argv[0]), *sys.argv[1:]] if sys.argv else []),
        "stagejax_commit": _own_commit(),
        "user_commit": _commit(".") or _handed_over("STAGEJAX_USER_COMMIT"),
        "versions": now,
        "step": None,
        "devices": None,
        "init_from": None,
        "outcome": None,
        **facts,
    }
    write_starts(run, [*starts, start])
    try:
        yield
        start["outcome"] = "finished"
    except BaseException as error:
        is_stop = isinstance(error, Interrupted | KeyboardInterrupt)
        start["outcome"] = "stopped" if is_stop else "failed"
        raise
    finally:
        with contextlib.suppress(InputError):  # on a full disk, it would hide the first error
            write_starts(run, [*starts, start])


def versions() -> dict[str, str]:
    found = {"stagejax": stagejax.__version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[name] = importlib.metadata.version(name)
    return found


def describe_start(start: Mapping[str, Any]) -> dict[str, str]:
    """Returns an entry in words, by title, without what is unknown."""

    def commit(found: Mapping[str, Any] | None) -> str | None:
        return (
            found["commit"][:12] + " with uncommitted changes" * found["dirty"] if found else None
        )

    source, step = start["init_from"], start["step"]
    lines = {
        "started": start["date"] + (f", at step {step}" if step is not None else ""),
        "ended": start["outcome"] or "not known: it is still training, or was killed",
        "command": start["command"],
        "devices": start["devices"],
        "init_from": source
        and f"{source['path'] or 'a run'}: weights {source['weights']} of step {source['step']}"
        + ", before it had finished" * (not source["finished"]),
        "stagejax commit": commit(start["stagejax_commit"]),
        "your commit": commit(start["user_commit"]),
        "versions": ", ".join(f"{name} {version}" for name, version in start["versions"].items()),
    }
    return {title: text for title, text in lines.items() if text}


def _own_commit() -> dict[str, Any] | None:
    """Returns the commit of a checkout, or the one that pip installed from a git URL."""
    if ((root := pathlib.Path(stagejax.__file__).parents[1]) / ".git").exists():
        return _commit(root)
    with contextlib.suppress(importlib.metadata.PackageNotFoundError, KeyError):
        origin = importlib.metadata.distribution("stagejax").read_text("direct_url.json")
        return {"commit": json.loads(origin or "{}")["vcs_info"]["commit_id"], "dirty": False}
    return _handed_over("STAGEJAX_COMMIT")


def _handed_over(variable: str) -> dict[str, Any] | None:
    """Code that was copied to a host has no repository, so a launcher names its commit."""
    commit, dirty, _ = os.environ.get(variable, "").partition("-dirty")
    return {"commit": commit, "dirty": bool(dirty)} if commit else None


def _commit(folder: os.PathLike | str) -> dict[str, Any] | None:
    def git(*words: str) -> str:
        command = ["git", "--no-optional-locks", "-c", "core.fsmonitor=false", *words]
        return subprocess.check_output(
            command, cwd=folder, stderr=subprocess.DEVNULL, text=True, errors="replace", timeout=20
        )

    try:
        changed = git("status", "--porcelain", "--untracked-files=no")
        return {"commit": git("rev-parse", "HEAD").strip(), "dirty": bool(changed)}
    except (OSError, subprocess.SubprocessError):  # no git, or no repository
        return None
