"""A run's state, and whether a figure that was derived from it is of its final weights."""

import dataclasses
import hashlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from stagejax.config.settings import flatten
from stagejax.errors import Damaged
from stagejax.store.provenance import read_starts
from stagejax.store.run_files import CHECKPOINTS, CONFIG, MODEL, member_folder
from stagejax.system.archives import read_arrays
from stagejax.system.paths import Path, as_path, children, is_local, read_json


@dataclasses.dataclass(frozen=True)
class RunState:
    """Where a run stands.

    Attributes:
        name: "finished" once its final weights are written; until then "stopped" or "failed" as
            its last start ended, or else "training", which a run that was killed also is.
            "damaged" if the final weights are, which `train` mends from the checkpoints.
        weights: The digest of the final weights.
        step: That of a network's final weights, or of its latest checkpoint until it has any.
    """

    name: str
    weights: str | None = None
    step: int | None = None

    @classmethod
    def read(cls, run: Path) -> "RunState":
        stored = read_json(run / CONFIG)
        if stored["kind"] == "ensemble":
            folders = [member_folder(run, n) for n in range(stored["config"]["members"])]
            members = [cls.read(f) if _is_member(f, stored) else cls("training") for f in folders]
            if waiting := [member.name for member in members if not member.finished]:
                return cls(waiting[0])
            return cls("finished", joint_digest(stored["combine"], (m.weights for m in members)))
        if (run / MODEL).exists():
            try:
                about, arrays = read_arrays(run / MODEL)
            except Damaged:
                return cls("damaged")
            return cls("finished", digest(arrays), about.get("step"))
        outcome = [None, *(start["outcome"] for start in read_starts(run))][-1]
        name = outcome if outcome in ("stopped", "failed") else "training"
        return cls(name, step=max(checkpoint_steps(run), default=None))

    @property
    def finished(self) -> bool:
        return self.name == "finished"

    def __str__(self) -> str:
        if self.finished:
            return f"finished, with {name_weights(self.weights, self.step)}"
        saved = "" if self.step is None else f"; its latest checkpoint is of step {self.step}"
        return f"not finished ({self.name}{', or killed' * (self.name == 'training')}{saved})"


def is_run(folder: Path) -> bool:
    """Tells whether the folder holds a run or an export."""
    if not (folder.is_dir() and (folder / CONFIG).exists()):
        return False
    return isinstance(stored := read_json(folder / CONFIG), dict) and "kind" in stored


def _is_member(folder: Path, ensemble: Mapping[str, Any]) -> bool:
    """An ensemble that was given more steps reaches its members one by one."""
    if not is_run(folder) or "runs" in ensemble["data"] or "fingerprint" not in ensemble["data"]:
        return is_run(folder)  # Copies of other runs have lengths of their own.
    own, wanted = (stored["config"]["train"] for stored in (read_json(folder / CONFIG), ensemble))
    return all(own[key] == wanted[key] for key in ("max_steps", "max_passes"))


def checkpoint_steps(run: Path) -> list[int]:
    """Returns the steps whose writing has ended. A bucket cannot rename, so a file says so."""
    paths = (path for path in children(run / CHECKPOINTS) if path.name.isdecimal())
    return sorted(int(p.name) for p in paths if is_local(p) or (p / "commit_success.txt").exists())


def digest(variables: Mapping[str, Any]) -> str:
    """Returns the name by which results know these weights, be they nested or as stored."""
    found = hashlib.sha256()
    for name, value in sorted(flatten(variables).items()):
        array = np.asarray(value)
        found.update(f"{name} {array.dtype} {array.shape}".encode() + array.tobytes())
    return found.hexdigest()[:16]


def joint_digest(combine: str, members: Iterable[str | None]) -> str:
    """Returns the digest of an ensemble's weights, from those of its members."""
    return hashlib.sha256(repr((combine, *members)).encode()).hexdigest()[:16]


def name_weights(weights: str | None, step: int | None) -> str:
    return "the weights" + f" {weights}" * bool(weights) + f" of step {step}" * (step is not None)


def why_outdated(folder: Path, named: Mapping[str, Any]) -> str:
    """Says why figures in `folder` are not those of their run's final weights, if they are not.

    Args:
        named: The figures' `weights`, and their `step` and `run` if they have them. Releases 0.1
            and 0.2 named only the step.
    """
    run = as_path(named["run"]) if named.get("run") else folder
    used = name_weights(named.get("weights"), named.get("step"))
    if not is_run(run):
        was_final = named.get("final", True)
        return "" if was_final else f"They are of {used}, which were not their run's final ones."
    if not (state := RunState.read(run)).finished:
        return f"They are of {used}, and the run is {state}."
    same = (
        named["weights"] == state.weights if "weights" in named else named.get("step") == state.step
    )
    return "" if same else f"They are of {used}, and the run has {state}."
