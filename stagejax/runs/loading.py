"""`load_run`: a folder to the run of its kind."""

import logging
import pathlib
from collections.abc import Iterator

from stagejax.config.code import admit_code
from stagejax.runs.classical.run import ClassicalRun
from stagejax.runs.ensemble import EnsembleRun
from stagejax.runs.network import NetworkRun
from stagejax.runs.run import Run
from stagejax.store.run_files import RunInfo, member_folder, scoring_changes
from stagejax.system.paths import Path, PathLike, as_path

logger = logging.getLogger(__name__)

PRETRAINED = pathlib.Path(__file__).parents[1] / "pretrained"
SHIPPED_NAMES = ("wrist", "watch")
SHIPPED_MODEL = PRETRAINED / SHIPPED_NAMES[0]
"""The default."""


def load_run(
    path: PathLike | None = None,
    step: int | str = "best",
    *,
    devices: int | None = None,
    trust_code: bool = False,
) -> Run:
    """Opens a run or an export; without a path, the default of the models that ship.

    Args:
        path: A folder; or if there is none of that name, the shipped "wrist" or "watch".
        step: "best", "latest" or the number of a kept checkpoint.
        devices: How many devices score; by default all. It need not be the number that trained.
        trust_code: Lets a run execute parts of its own that this user has not trained with.
    """
    folder = _folder(path)
    infos = dict(_read_all(folder))
    admit_code({run: info.config for run, info in infos.items()}, trust_code)
    run = _open(folder, infos, step, devices)
    run.is_unnamed = path is None
    return run


def shipped_for(run: Run, inputs: tuple[str, ...]) -> Run:
    """Returns `run`, unless it was not named and another model that ships takes these inputs.

    So a program that prepares shards for an earlier release's default model goes on working.
    """
    for name in SHIPPED_NAMES if run.is_unnamed and run.config.frontend.inputs != inputs else ():
        if (other := load_run(PRETRAINED / name)).config.frontend.inputs == inputs:
            logger.info("scoring with the shipped model %s, whose inputs these shards hold", name)
            chosen = scoring_changes({"settings": run.info.scoring_settings()}, load_run().config)
            return other.with_settings(chosen)
    return run


def load_weights(path: PathLike) -> Run:
    """A run to fine-tune from. That needs none of its code, so none is admitted."""
    infos = dict(_read_all(folder := _folder(path)))
    return _open(folder, infos, "best", None)


def is_shipped(run: Run) -> bool:
    return run.path.parent == as_path(PRETRAINED)


def _folder(path: PathLike | None) -> Path:
    if path is None:
        return as_path(SHIPPED_MODEL)
    folder = as_path(path)
    is_name = str(path) in SHIPPED_NAMES and not (folder / "config.json").exists()
    return as_path(PRETRAINED / str(path)) if is_name else folder


def _read_all(folder: Path) -> Iterator[tuple[Path, RunInfo]]:
    yield folder, (info := RunInfo.read(folder))
    for member in _members(folder, info):
        yield from _read_all(member)


def _members(folder: Path, info: RunInfo) -> Iterator[Path]:
    numbers = range(info.config.members if info.kind == "ensemble" else 0)
    return (member_folder(folder, number) for number in numbers)


def _open(folder: Path, infos: dict[Path, RunInfo], step: int | str, devices: int | None) -> Run:
    info = infos[folder]
    if info.kind == "ensemble":
        members = [_open(member, infos, step, devices) for member in _members(folder, info)]
        return EnsembleRun(folder, info, members)
    if info.kind == "classical":
        return ClassicalRun(folder, info)
    return NetworkRun(folder, info, step, devices)
