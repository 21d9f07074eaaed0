"""`train`, `evaluate` and `load_run`, for networks, classical models and ensembles alike.

What only training needs is imported where it is used, so that predicting starts quickly.
"""

import contextlib
import logging
import pathlib
from collections.abc import Mapping, Sequence
from typing import Any

from ml_collections import ConfigDict

from stagejax.config import check_config, get_config
from stagejax.data.cohort import Cohort, open_cohort
from stagejax.errors import InputError
from stagejax.evaluation.network_run import NetworkRun
from stagejax.evaluation.run import Run
from stagejax.experiments import classical
from stagejax.experiments.ensembles import EnsembleRun, member_folder, write_ensemble
from stagejax.locks import lock_folder
from stagejax.models import MODELS
from stagejax.paths import Path, PathLike, as_path
from stagejax.training import hosts
from stagejax.training.devices import Devices
from stagejax.training.run_files import CONFIG, RunInfo

logger = logging.getLogger(__name__)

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
        return classical.ClassicalRun(folder, info)
    return NetworkRun(folder, info, step, devices)


@hosts.together()
def train(
    config: ConfigDict | str, data: PathLike, workdir: PathLike, *, devices: int | None = None
) -> Run:
    """Trains on the shards in `data`, or resumes the run in `workdir`, and returns it.

    Raises:
        Interrupted: After SIGTERM or Ctrl-C, once the state is saved.
    """
    config, folder = get_config(config), as_path(workdir)
    check_system(config, devices)
    with contextlib.ExitStack() as held:
        if config.model.name in MODELS:
            config.train.batch_size = Devices(devices).batch_size(config.train)
        cohort = open_cohort(data, config)
        hosts.on_primary(lambda: held.enter_context(lock_folder(folder)))
        if config.members > 1:
            _train_members(config, cohort, folder, devices)
        elif config.model.name in MODELS:
            from stagejax.experiments.networks import train_network

            source = load_run(config.train.init_from) if config.train.init_from else None
            train_network(config, cohort, folder, Devices(devices), source)
        else:
            info = RunInfo.describe("classical", config, cohort)
            hosts.on_primary(lambda: info.claim(folder))
            hosts.on_primary(lambda: classical.train_classical(config, cohort, folder))
    hosts.require_visible(folder / CONFIG)
    return load_run(folder, devices=devices)


@hosts.together()
def evaluate(
    run: PathLike | Run,
    data: PathLike | None = None,
    *,
    split: str = "test",
    segment_epochs: Sequence[int] = (),
    step: int | str = "best",
    overrides: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    devices: int | None = None,
) -> dict[str, Any]:
    """Scores a run, writes `results.json` and `predictions/`, and returns the results.

    Args:
        data: Shards; by default those that the run was trained from.
        split: "test", "validation", "train" or "all". In other shards than the run's own, "test"
            is everybody whom the run has not seen.
        segment_epochs: Further segment sizes to score the same weights at.
        step: With `devices`, how to load a `run` that is a path; see `load_run`.
        overrides: Settings for scoring, such as `{"evaluate.overlap": 0.5}`.
        out: Where to write; by default into the run.
    """
    from stagejax.evaluation.scoring import evaluate_run

    loaded = run if isinstance(run, Run) else load_run(run, step, devices=devices)
    folder = loaded.path if out is None else as_path(out)
    return evaluate_run(loaded.with_settings(overrides or {}), data, folder, split, segment_epochs)


def ensemble(runs: Sequence[PathLike], out: PathLike, *, combine: str = "mean") -> Run:
    """Copies finished runs with the same classes into one that takes their "mean" or "max".

    The same call again copies them anew.
    """
    write_ensemble([load_run(path) for path in runs], as_path(out), combine)
    return load_run(out)


def check_system(config: ConfigDict, devices: int | None) -> None:
    """Everything about a config that can be found wrong without the data."""
    check_config(config)
    if config.model.name in MODELS:
        from stagejax.experiments.networks import check_network

        check_network(config, Devices(devices))
    elif config.model.name in classical.MODELS:
        classical.check_classical(config)
    else:
        names = ", ".join([*MODELS, *classical.MODELS])
        raise InputError(
            "config.model.name", f"cannot be {config.model.name!r}", f"Use one of {names}"
        )


def _train_members(config: ConfigDict, cohort: Cohort, folder: Path, devices: int | None) -> None:
    info = RunInfo.describe("ensemble", config, cohort)
    hosts.on_primary(lambda: info.claim(folder))
    for number in range(config.members):
        logger.info("member %d of %d", number + 1, config.members)
        seed = (config.seed * config.members + number) % 2**32
        member = get_config(config, {"members": 1, "seed": seed})
        train(member, cohort.shards.path, member_folder(folder, number), devices=devices)
