"""`load_run`: a folder to the run of its kind."""

import pathlib

from stagejax.runs.classical.run import ClassicalRun
from stagejax.runs.ensemble import EnsembleRun, member_folder
from stagejax.runs.network import NetworkRun
from stagejax.runs.run import Run
from stagejax.store.run_files import RunInfo
from stagejax.system.paths import PathLike, as_path

SHIPPED_MODEL = pathlib.Path(__file__).parents[1] / "pretrained" / "watch"


def load_run(
    path: PathLike | None = None, step: int | str = "best", *, devices: int | None = None
) -> Run:
    """Opens a run or an export; without a path, the model that ships with the package.

    Args:
        step: "best", "latest" or the number of a kept checkpoint.
        devices: How many devices score; by default all. It need not be the number that trained.
    """
    folder = as_path(SHIPPED_MODEL if path is None else path)
    info = RunInfo.read(folder)
    if info.kind == "ensemble":
        numbers = range(info.config.members)
        members = [load_run(member_folder(folder, n), step, devices=devices) for n in numbers]
        return EnsembleRun(folder, info, members)
    if info.kind == "classical":
        return ClassicalRun(folder, info)
    return NetworkRun(folder, info, step, devices)
