"""Sets a network's training up from a config: its checks, its first weights, its validation."""

import dataclasses
import logging
import zlib

import jax
from ml_collections import ConfigDict

from stagejax.data.cohort import Cohort
from stagejax.data.normalization import select_channels
from stagejax.data.pipeline import TrainingBatches
from stagejax.errors import InputError, some_of
from stagejax.experiments.validation import validator
from stagejax.runs.network import NetworkRun
from stagejax.runs.run import Run
from stagejax.runs.seen import seen_by
from stagejax.runtime import bfloat16, hosts
from stagejax.runtime.devices import Devices
from stagejax.runtime.joining import require_joined
from stagejax.runtime.mesh import batch_size, describe
from stagejax.store.checkpoints import Checkpoints, check_workdir
from stagejax.store.run_files import CONFIG, RunInfo
from stagejax.system.paths import Path, to_json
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


def train_network(
    config: ConfigDict,
    cohort: Cohort,
    workdir: Path,
    devices: Devices,
    source: Run | None,
    restart: bool,
) -> None:
    """`source` is the run to fine-tune, if any."""
    check_workdir(workdir)
    learner, weights = Learner.from_config(config), None
    if source is not None:
        cohort = _as_source_saw_it(cohort, source, config)
        weights = transfer.fitting_weights(learner, source.variables, source.path)
    info = RunInfo.describe("network", config, cohort)
    settings = zlib.crc32(to_json(config.to_dict()).encode())
    identity = [settings, cohort.shards.fingerprint, len(devices.local)]
    hosts.require_same(identity, workdir, "config, shards or number of devices")
    hosts.on_primary(lambda: info.check_claim(workdir))
    checkpoints = Checkpoints(workdir)
    resumed = checkpoints.resume(restart=restart)  # first, so that a failure here changes nothing
    hosts.on_primary(lambda: info.claim(workdir))
    hosts.require_visible(workdir / CONFIG)

    splits, validate = cohort.splits, validator(config, cohort, devices)
    stepper = Stepper(config, devices, cohort.normalization)
    mesh = stepper.mesh
    logger.info(
        "%s: %s parameters on %s; %d people to train on, %d to validate, %d to test",
        config.model.name,
        f"{sum(p.size for p in jax.tree.leaves(state_shapes(learner).variables['params'])):,}",
        describe(mesh.busy, devices.total - mesh.busy, mesh.time, devices.local[0].device_kind),
        *map(len, (splits.train, splits.validation, splits.test)),
    )
    if validate is None and config.train.monitor != "last":
        logger.warning("nobody is left to validate on, so the last step counts as the best")
    batches = TrainingBatches(cohort, config, learner.pattern, mesh.batch_size)
    Trainer(config, stepper, batches, checkpoints, validate).fit(resumed, weights)


def _as_source_saw_it(cohort: Cohort, source: Run, config: ConfigDict) -> Cohort:
    """Weights only make sense with the normalisation that they were learnt under."""
    if not isinstance(source, NetworkRun):
        raise InputError(source.path, "is not a single network", "Name one, or one of its members/")
    if source.config.frontend.inputs != config.frontend.inputs:
        raise InputError(
            source.path,
            f"takes {source.config.frontend.inputs}, not {config.frontend.inputs}",
            "Fine-tune with its config.frontend.inputs",
        )
    seen = seen_by(source.path, cohort.shards)
    if known := seen.among(cohort.shards.recordings) & set(cohort.splits.test):
        logger.warning(
            "%s has learnt from %d of this run's test subjects (%s), so they will not be scored",
            *(source.path, len(known), some_of(known)),
        )
    off = select_channels(config.frontend.inputs, config.data.without, "config.data.without")
    normalization = source.info.normalization.without(off)
    return dataclasses.replace(cohort, normalization=normalization, inherited=seen)
