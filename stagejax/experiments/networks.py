"""Sets a network's training up from a config: its checks, its first weights, its validation."""

import logging
import zlib

import jax
from ml_collections import ConfigDict

from stagejax.data.normalization import select_channels
from stagejax.data.pipeline import TrainingBatches
from stagejax.experiments.starts import Start
from stagejax.experiments.validation import validator
from stagejax.runtime import bfloat16, hosts
from stagejax.runtime.devices import Devices
from stagejax.runtime.joining import require_joined
from stagejax.runtime.mesh import batch_size, describe
from stagejax.store.checkpoints import Checkpoints
from stagejax.system.paths import to_json
from stagejax.training import transfer
from stagejax.training.loop import Trainer
from stagejax.training.step import Learner, state_shapes
from stagejax.training.stepper import Stepper

logger = logging.getLogger(__name__)


def check_network(config: ConfigDict, devices: Devices) -> None:
    require_joined()
    batch_size(config.train, devices.total)
    select_channels(config.frontend.inputs, config.data.without, "config.data.without")
    transfer.check_frozen(Learner.from_config(config))
    bfloat16.warn_if_slower(config, devices)


def train_network(start: Start, devices: Devices, restart: bool) -> None:
    workdir, cohort, config = start.folder, start.cohort, start.info.config
    settings = zlib.crc32(to_json(config.to_dict()).encode())
    identity = [settings, cohort.shards.fingerprint, len(devices.local)]
    hosts.require_same(identity, workdir, "config, shards or number of devices")
    checkpoints = Checkpoints(workdir)
    resumed = checkpoints.resume(restart=restart)  # first, so that a failure here changes nothing

    splits, validate = cohort.splits, validator(config, cohort, devices)
    stepper = Stepper(config, devices, cohort.normalization)
    mesh, params = stepper.mesh, state_shapes(stepper.learner).variables["params"]
    where = describe(mesh.busy, devices.total - mesh.busy, mesh.time, devices.local[0].device_kind)
    where += f" on {mesh.hosts} hosts" * (mesh.hosts > 1)
    logger.info(
        "%s: %s parameters on %s; %d people to train on, %d to validate, %d to test",
        *(config.model.name, f"{sum(p.size for p in jax.tree.leaves(params)):,}", where),
        *map(len, (splits.train, splits.validation, splits.test)),
    )
    if validate is None and config.train.monitor != "last":
        logger.warning("nobody is left to validate on, so the last step counts as the best")
    batches = TrainingBatches(cohort, config, stepper.learner.pattern, mesh.batch_size)
    trainer = Trainer(config, stepper, batches, checkpoints, validate, resumed)
    facts = {"step": resumed[1].step, "init_from": None} if resumed else {"step": 0}
    with start.begin(trains=not trainer.finished, devices=where, **facts):
        trainer.fit(start.weights)
