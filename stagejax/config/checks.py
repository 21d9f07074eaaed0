"""Refuses a config whose values cannot work, before any time is spent on it."""

import math
from collections.abc import Callable
from typing import Any

from ml_collections import ConfigDict

from stagejax.config.loading import get_config
from stagejax.config.own_parts import PART_KEYS, pin_parts
from stagejax.config.settings import flatten, section_options
from stagejax.errors import InputError
from stagejax.frontends import input_shape
from stagejax.frontends.own import check_recipe_options
from stagejax.parts import is_own

_CHOICES = {
    "classes": (2, 3, 4, 5),
    "data.require": ("all", "any"),
    "segment.sampling": ("balanced", "uniform", "shuffled"),
    "model.convolution": ("auto", "cpu", "tpu", "plain", "tuned", "xla"),
    "model.precision": ("default", "high", "highest"),
    "model.dtype": ("float32", "bfloat16"),
    "train.loss": ("cross_entropy",),
    "train.optimizer": ("adam", "rmsprop"),
    "train.schedule": ("plateau", "constant", "cosine", "restarts"),
    "train.monitor": ("loss", "kappa", "last"),
}
_RANGES: dict[str, tuple[Callable[[Any], bool], str]] = {
    "above 0": (
        lambda value: 0 < value < math.inf,
        """members data.folds segment.epochs segment.spacing segment.hop model.width model.kernel
        model.depth model.window model.towers
        train.batch_size train.batch_per_device train.accumulate
        train.learning_rate train.clip_norm train.restart_passes train.max_passes train.max_steps
        train.validate_every train.checkpoint_every train.keep_checkpoints train.log_every
        train.checkpoint_every_s train.steps_per_call
        evaluate.segment_epochs evaluate.temperature""",
    ),
    "of 0 or more": (
        lambda value: 0 <= value < math.inf,
        """data.fold data.split_seed augment.gain augment.offset augment.noise
        train.weight_decay train.warmup_steps train.min_learning_rate train.plateau_patience
        train.stop_patience""",
    ),
    "from 0 to 4294967295": (lambda value: 0 <= value < 2**32, "seed"),
    "of at least 0 and below 1": (
        lambda value: 0 <= value < 1,
        """data.test_fraction data.validation_fraction model.dropout model.momentum train.balance
        train.average evaluate.overlap""",
    ),
    "from 0 to 1": (
        lambda value: 0 <= value <= 1,
        "augment.polarity augment.time_mask augment.frequency_mask augment.drop_input",
    ),
    "like 10,15, the first and the last step": (
        lambda steps: (
            not steps or ([type(s) for s in steps] == [int, int] and steps[0] <= steps[1])
        ),
        "train.profile_steps",
    ),
}


def check_config(config: ConfigDict) -> None:
    """Also pins the user's own parts, in place, so that all work from here on sees one version."""
    pin_parts(config)
    values = flatten(config)
    for key, default in flatten(get_config("base")).items():
        if values.get(key) is None and default is not None:
            raise InputError(f"config.{key}", "is not set", f"Give a value such as {default!r}")
    for key, choices in _CHOICES.items():
        if values[key] not in choices and not (key in PART_KEYS and is_own(values[key])):
            remedy = f"Choose from {', '.join(map(str, choices))}"
            remedy += ", or name your own as file.py:Name" if key in PART_KEYS else ""
            raise InputError(f"config.{key}", f"cannot be {values[key]!r}", remedy)
    for wanted, (holds, keys) in _RANGES.items():
        for key in keys.split():
            if values[key] is not None and not holds(values[key]):
                remedy = f"Give a value {wanted}"
                raise InputError(f"config.{key}", f"cannot be {values[key]!r}", remedy)
    input_shape(config.frontend.inputs)
    check_recipe_options(config.frontend.inputs, section_options(config.frontend))
