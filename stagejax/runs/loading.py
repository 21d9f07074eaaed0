"""`load_run`: a folder to the run of its kind."""

import pathlib
from collections.abc import Iterator

from stagejax.runs.classical.run import ClassicalRun
from stagejax.runs.ensemble import EnsembleRun, member_folder
from stagejax.runs.network import NetworkRun
from stagejax.runs.run import Run
from stagejax.store.code import admit_code
from stagejax.store.run_files import RunInfo
from stagejax.system.paths import Path, PathLike, as_path

SHIPPED_MODEL = pathlib.Path(__file__).parents[1] / "pretrained" / "watch"


def load_run(
    path: PathLike | None = None,
    step: int | str = "best",
    *,
    devices: int | None = None,
    trust_code: bool = False,
) -> Run:
    """Opens a run or an export; without a path, the model that ships with the package.

    Args:
        step: "best", "latest" or the number of a kept checkpoint.
        devices: How many devices score; by default all. It need not be the number that trained.
        trust_code: Lets a run execute parts of its own that this user has not trained with.
    """
    folder = as_path(SHIPPED_MODEL if path is None else path)
    infos = dict(_read_all(folder))
    admit_code({run: info.config for run, info in infos.items()}, trust_code)
    return _open(folder, infos, step, devices)


def load_weights(path: PathLike) -> Run:
    """A run to fine-tune from. That needs none of its code, so none is admitted."""
    infos = dict(_read_all(folder := as_path(path)))
    return _open(folder, infos, "best", None)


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
