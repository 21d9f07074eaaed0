"""The learning rate of a step. It is computed on the host, so no schedule needs compiling."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from stagejax.config.settings import section_options
from stagejax.errors import BrokenPart
from stagejax.parts import Call, blamed, describe, is_own, lookup


def learning_rate(
    train: ConfigDict, step: int, *, last_step: int, steps_per_pass: int, plateaus: int
) -> float:
    """The rate for the update that follows `step` finished ones."""
    rate, since_warmup = train.learning_rate, step - train.warmup_steps
    if since_warmup < 0:
        return rate * (step + 1) / train.warmup_steps
    if is_own(train.schedule):
        return _own_rate(own_schedule(train), since_warmup, last_step - train.warmup_steps)
    if train.schedule == "constant":
        return rate
    if train.schedule == "plateau":
        return max(rate / math.sqrt(10) ** plateaus, train.min_learning_rate)
    period = last_step - train.warmup_steps
    if train.schedule == "restarts":
        period = max(1, round(train.restart_passes * steps_per_pass))
    height = (1 + math.cos(math.pi * (since_warmup % period) / period)) / 2
    return train.min_learning_rate + (rate - train.min_learning_rate) * height


def own_schedule(train: ConfigDict) -> Call:
    """What makes the user's schedule: a function from the step to the rate, as optax has them."""
    make = lookup("config.train.schedule", train.schedule, {})
    offered = {"learning_rate": train.learning_rate, "steps": None}
    return Call.bind(train.schedule, make, (), section_options(train), offered)


def _own_rate(make: Call, step: int, steps: int) -> float:
    with blamed(make.name), _on_host():
        rate = _made(make, steps)(step)
    if np.ndim(rate) or np.asarray(rate).dtype.kind not in "fiu":
        raise BrokenPart(make.name, "a schedule that gives one number", describe(rate))
    if not 0 <= float(rate) < math.inf:
        raise BrokenPart(make.name, "a rate of 0 or more", f"{float(rate)} at step {step}")
    return float(rate)


@functools.lru_cache(4)
def _made(make: Call, steps: int) -> Callable:
    if not callable(schedule := make(steps=steps)):
        raise BrokenPart(make.name, "it to return a function of the step", describe(schedule))
    return schedule


def _on_host() -> Any:
    """On an accelerator, optax's few operations would queue behind the running step."""
    try:
        return jax.default_device(jax.local_devices(backend="cpu")[0])
    except RuntimeError:
        return contextlib.nullcontext()
