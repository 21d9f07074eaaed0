"""Says so where `model.dtype=bfloat16` would only slow a CPU down."""

import functools
import logging

from ml_collections import ConfigDict

from stagejax.frontends import input_shape
from stagejax.runtime.devices import Devices
from stagejax.system import resources

logger = logging.getLogger(__name__)


def warn_if_slower(config: ConfigDict, devices: Devices) -> None:
    if config.model.dtype != "bfloat16" or devices.platform != "cpu":
        return
    if not resources.multiplies_bfloat16():
        _warn("this processor has no instructions for it")
    elif config.model.name != "unet" or input_shape(config.frontend.inputs)[1] == 1:
        _warn("on a CPU only the U-Net on spectrograms gains from it")


@functools.cache  # once, however many jobs a sweep checks
def _warn(cause: str) -> None:
    logger.warning(
        "model.dtype=bfloat16 is likely to be slower here than float32: %s. "
        "Leave it out when you train on this machine",
        cause,
    )
