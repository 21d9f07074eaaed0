"""`train`, for networks, classical models and ensembles of seeds alike."""

import contextlib
import logging

from ml_collections import ConfigDict

from stagejax.config import check_config, get_config
from stagejax.data.cohort import Cohort, open_cohort
from stagejax.errors import InputError
from stagejax.experiments import classical
from stagejax.models import MODELS
from stagejax.runs.ensemble import member_folder
from stagejax.runs.loading import load_run
from stagejax.runs.run import Run
from stagejax.runtime import hosts
from stagejax.runtime.devices import Devices
from stagejax.store.run_files import CONFIG, RunInfo
from stagejax.system.locks import lock_folder
from stagejax.system.paths import Path, PathLike, as_path

logger = logging.getLogger(__name__)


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
