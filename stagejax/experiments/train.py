"""`train`, for networks, classical models and ensembles of seeds alike."""

import contextlib
import functools
import logging

from ml_collections import ConfigDict

from stagejax.config import check_config, get_config
from stagejax.config.code import own_parts
from stagejax.config.settings import section_options
from stagejax.data.cohort import Cohort
from stagejax.errors import InputError
from stagejax.evaluation.own_metrics import check_metrics
from stagejax.experiments import classical
from stagejax.experiments.placing import Plan
from stagejax.experiments.starts import Start, member_config
from stagejax.models import MODELS, is_network
from stagejax.parts import check_options, ownership
from stagejax.runs.loading import load_run
from stagejax.runs.run import Run
from stagejax.runtime import hosts
from stagejax.runtime.devices import Devices, request_devices
from stagejax.runtime.joining import require_joined
from stagejax.scheduling.placement import check_at_once
from stagejax.store.run_files import MODEL, member_folder
from stagejax.system.locks import lock_folder
from stagejax.system.paths import Path, PathLike, as_path

logger = logging.getLogger(__name__)


@hosts.together()
def train(
    config: ConfigDict | str,
    data: PathLike,
    workdir: PathLike,
    *,
    devices: int | None = None,
    at_once: int | None = None,
    restart: bool = False,
) -> Run:
    """Trains on the shards in `data`, or resumes the run in `workdir`, and returns it.

    Args:
        at_once: The most members of an ensemble that train side by side.
        restart: Lets a run that has lost all of its checkpoints begin again at step 0.

    Raises:
        Interrupted: After SIGTERM or Ctrl-C, once the state is saved.
    """
    config, folder = get_config(config), as_path(workdir)
    check_at_once(at_once)
    check_system(config, devices)
    ownership.remember(own_parts(config))
    with contextlib.ExitStack() as held:
        # Under the lock, so that the folder stays as it is found; but a refusal should make none.
        if existed := hosts.from_primary(folder.exists):
            hosts.on_primary(lambda: held.enter_context(lock_folder(folder)))
        with hosts.together():
            start = Start.decide(config, data, folder, devices, restart)
        if not existed:
            hosts.on_primary(lambda: held.enter_context(lock_folder(folder)))
        if start.is_over:
            with start.begin(trains=False):
                logger.info("already finished")
        elif start.info.kind == "network":
            from stagejax.experiments.networks import train_network

            train_network(start, Devices(devices), restart)
        elif start.info.kind == "ensemble":
            with start.begin(trains=False):  # Each member has its own provenance.
                _train_members(config, start.cohort, folder, devices, at_once, restart)
        else:
            fit = functools.partial(classical.train_classical, config, start.cohort, folder)
            with start.begin(trains=not (folder / MODEL).exists()):
                hosts.on_primary_at_length(fit, folder)
    return load_run(folder, devices=devices, trust_code=True)  # it names this config's parts


def check_system(config: ConfigDict, devices: int | None) -> None:
    """Everything about a config that can be found wrong without the data."""
    request_devices(devices)  # a user's file may well start JAX, which fixes a CPU's number
    check_config(config)
    check_metrics(config)
    if is_network(config.model.name):
        from stagejax.experiments.networks import check_network
        from stagejax.training.contracts import check_parts

        require_joined()
        check_parts(config)
        check_network(config, Devices(devices))
    elif config.model.name in classical.MODELS:
        check_options("model", section_options(config.model), [])
        classical.check_classical(config)
    else:
        names = ", ".join([*MODELS, *classical.MODELS])
        raise InputError(
            "config.model.name",
            f"cannot be {config.model.name!r}",
            f"Use one of {names}, or your own as file.py:Name",
        )


def _train_members(
    config: ConfigDict,
    cohort: Cohort,
    folder: Path,
    devices: int | None,
    at_once: int | None,
    restart: bool,
) -> None:
    configs, tasks = {}, {}
    for number in range(config.members):
        configs[name := f"member {number + 1}"] = member_config(config, number)
        places = cohort.shards.path, member_folder(folder, number)
        tasks[name] = functools.partial(_train_member, configs[name], *places, restart)
    plan = Plan.of(configs, devices, at_once)
    logger.info("%s", plan.describe("member"))
    failed = plan.run_beside({name: tasks[name] for name in plan.beside}, folder)
    # One that failed may only have lacked room. If not, this raises what it did.
    for name in (*plan.in_turn, *failed):
        logger.info("%s of %d", name, config.members)
        tasks[name](devices)
    for number in range(config.members):
        hosts.require_visible(member_folder(folder, number) / MODEL)


def _train_member(
    config: ConfigDict, data: Path, folder: Path, restart: bool, devices: int | None
) -> None:
    train(config, data, folder, devices=devices, restart=restart)
